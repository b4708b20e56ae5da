"""What a weighting did to the weights, and how the methods for nonresponse compare."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import get_args

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray
from sdcaudit.columns import find_columns
from sdcaudit.errors import DataError, listing
from sdcaudit.replication.flags import flag_values
from sdcaudit.replication.weighting.propensity import PropensityMethod, Response
from sdcaudit.replication.weighting.reweight import fit_weighting
from sdcaudit.replication.weighting.settings import Weighting
from sdcaudit.replication.weighting.steps import WeightingStep

_LARGE_FACTOR = 10


@dataclass(frozen=True, eq=False, repr=False)
class WeightingResult:
    """A row for each of the `steps`, and with propensities a row for each of the `methods`.

    `records` have weight. `weighting_effect` is 1 + CV² of their weights: about what the weights' spread multiplies a
    variance by. `least_factor` and `greatest_factor` bound the change in a weight. `imbalance` is the largest gap
    between the weighted respondents and the whole sample in the share of a predictor's category.
    """

    headline: str
    steps: pd.DataFrame
    methods: pd.DataFrame
    notes: tuple[str, ...]

    def to_frame(self) -> pd.DataFrame:
        """Return the comparison of the propensity methods, or without one the steps."""
        return (self.methods if len(self.methods) else self.steps).copy()

    def __str__(self) -> str:
        tables = (table for table in (self.steps, self.methods) if len(table))
        texts = (table.to_string(index=False, na_rep="", float_format="{:.4g}".format) for table in tables)
        return "\n\n".join([self.headline, *texts, *self.notes])

    __repr__ = __str__


def summarise_weighting(
    weight: FloatArray, data: pd.DataFrame, settings: Weighting, *, withheld: Collection[str] = ()
) -> WeightingResult:
    """Describe the weighting that starts from `weight`. No value or code of the data enters the result."""
    fitted = fit_weighting(weight, data, settings)
    rows = [{"step": "Before weighting"} | _spread(weight)]
    steps = pd.DataFrame(rows + [{"step": step.name} | _effect(step) for step in fitted.steps])
    first, last = steps.iloc[0], steps.iloc[-1]
    headline = (
        f"After weighting, {last['records']:,} of {len(weight):,} records have weight. Unequal weights multiply a "
        f"variance by about {last['weighting_effect']:.2f}, against {first['weighting_effect']:.2f} before."
    )
    methods, notes = _compare_methods(weight, data, settings) if settings.propensity else (pd.DataFrame(), [])
    if settings.respondent and (greatest := steps["greatest_factor"][1]) > _LARGE_FACTOR:
        notes.append(
            f"Nonresponse weighting multiplies a weight by as much as {greatest:,.0f}, which makes estimates unstable. "
            "Use fewer cells or predictors, or the propensity method collapsed."
        )
    flags = find_columns(data.columns, [name for name in (settings.respondent, settings.phase2) if name])
    if secret := [name for name in find_columns(data.columns, settings.columns) if name in set(withheld) - {*flags}]:
        notes.append(
            f"The weighting reads {listing(secret, most=20)}, which the release leaves out. Records with the same "
            "values are adjusted alike, so assume that an outsider can read those groups from the weights."
        )
    if dropped := int(first["records"] - last["records"]):
        notes.append(
            f"The weighting gives {dropped:,} records weight 0. They stay in the release, where they count in no "
            "estimate but can be recognised like any other."
        )
    return WeightingResult(headline, steps, methods, (*fitted.notes, *notes))


def _compare_methods(weight: FloatArray, data: pd.DataFrame, settings: Weighting) -> tuple[pd.DataFrame, list[str]]:
    assert settings.respondent is not None
    responded = flag_values(data, settings.respondent, needed=weight != 0)
    response = Response.read(data, settings.propensity, weight, responded)
    rows = []
    for method in get_args(PropensityMethod):
        row = {"method": method, "used": method == settings.propensity_method}
        try:
            step = response.step(method)
        except DataError:  # Its words name values of the data. The empty row says that the method does not fit.
            rows.append(row)
            continue
        gap = step.after / step.after.sum() - weight / weight.sum()
        imbalance = max(np.abs(np.bincount(group.level, gap)).max() for group in response.groups)
        rows.append(row | _effect(step) | {"imbalance": imbalance})
    quantities = [term.name for term in response.terms if term.amount is not None]
    note = f"The response model takes {listing(quantities, most=20)} as quantities. Write factor(x) for categories."
    return pd.DataFrame(rows).drop(columns="records"), [note] if quantities else []


def _spread(weight: FloatArray) -> dict[str, object]:
    records = int(np.count_nonzero(weight))
    return {"records": records, "weighting_effect": float(records * (weight @ weight) / weight.sum() ** 2)}


def _effect(step: WeightingStep) -> dict[str, object]:
    factors = step.after[step.after != 0] / step.before[step.after != 0]
    return _spread(step.after) | {"least_factor": factors.min(), "greatest_factor": factors.max()}
