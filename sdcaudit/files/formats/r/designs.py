"""The weights of a design object of R's survey package, which it keeps apart from its data frame."""

from typing import Any

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray
from sdcaudit.columns import as_numbers
from sdcaudit.design import replicate_names
from sdcaudit.files.formats.r.objects import RObject

_NEW_WEIGHT = "design_weight"


def is_design(candidate: RObject) -> bool:
    has_class = any(kind.startswith(("survey.design", "svyrep")) for kind in candidate.classes)
    return has_class and candidate.member("variables").kind == "VEC"


def add_weights(design: RObject, data: dict[str, pd.Series]) -> tuple[dict[str, Any], list[str]]:
    """Put the weights that R would estimate with into `data`. Return the variance formula, and notes."""
    if design.member("repweights").node is None:
        base = 1 / np.prod([stage.numbers() for stage in design.member("allprob").items()], axis=0)
        name, notes = _place_weight(data, 1 / design.member("prob").numbers(), base)
        return {"weight": name}, notes
    weight = _matrix(design.member("pweights"))[:, 0]
    name, notes = _place_weight(data, weight, weight)
    stored = design.member("repweights")
    if "repweights_compressed" in stored.classes:
        replicates = _matrix(stored.member("weights"))[stored.member("index").numbers().astype(np.int64) - 1]
    else:
        replicates = _matrix(stored)
    if design.member("combined.weights").values() != [True]:
        replicates = replicates * weight[:, None]
    names = _holding(data, replicates)
    if not names:
        names = replicate_names(replicates.shape[1])
        while not data.keys().isdisjoint(names):
            names = [f"design_{name}" for name in names]
        data |= {name: pd.Series(column) for name, column in zip(names, replicates.T, strict=True)}
        notes.append(f"The design's replicate weights are the columns {names[0]} to {names[-1]}.")
    variance = {
        "weight": name,
        "replicates": names,
        "scale": float(design.member("scale").numbers()[0]),
        "rscales": np.broadcast_to(design.member("rscales").numbers(), len(names)).tolist(),
        "center": "full" if design.member("mse").values() == [True] else "mean",
        "df": next(iter(design.member("degf").values()), None),
    }
    return variance, notes


def _place_weight(data: dict[str, pd.Series], weight: FloatArray, base: FloatArray) -> tuple[str, list[str]]:
    """Return the weight's column. A calibrated weight takes the place of the `base` weight that it was made from."""
    if same := _holding(data, weight[:, None]):
        return same[0], []
    if before := _holding(data, np.broadcast_to(base, weight.shape)[:, None]):
        data[before[0]] = pd.Series(weight)
        return before[0], [f"{before[0]} holds the design's calibrated weights, in place of those it started from."]
    name = _NEW_WEIGHT
    while name in data:
        name += "_"
    data[name] = pd.Series(weight)
    return name, [f"No column holds the weights that the design estimates with, so they were added as {name}."]


def _holding(data: dict[str, pd.Series], matrix: FloatArray) -> list[str]:
    """Return a column of the data for each column of the matrix that equals it, or none if one has no such column."""
    numeric = {name: as_numbers(column) for name, column in data.items() if column.dtype.kind in "iuf"}
    found: list[str] = []
    for wanted in matrix.T:
        likely = (name for name in numeric if name not in found and np.allclose(numeric[name][:50], wanted[:50]))
        name = next((name for name in likely if np.allclose(numeric[name], wanted, rtol=1e-12, atol=0)), None)
        if name is None:
            return []
        found.append(name)
    return found


def _matrix(numbers: RObject) -> FloatArray:
    """Return a matrix, a data frame or a vector as a matrix."""
    columns = numbers.items() or (numbers.matrix_columns() if numbers.attribute("dim").values()[1:] else [numbers])
    return np.column_stack([column.numbers() for column in columns])
