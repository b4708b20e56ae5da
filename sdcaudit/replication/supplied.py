"""Replicate weights made elsewhere, with what their producer says about them."""

from typing import Literal

import numpy as np
from pydantic import Field

from sdcaudit.arrays import FloatArray, row_blocks
from sdcaudit.design import Replicates
from sdcaudit.errors import DataError, UsageError, counted
from sdcaudit.replication.methods import Method
from sdcaudit.settings import Settings

# The replicates of these methods sum to a multiple of the full sample, though reweighting hides that from the rank.
_ONE_CONSTRAINT = ("jk1", "delete-a-group", "random-groups")
_FEWEST_FOR_SCATTER = 8


class Declared(Settings):
    """What the producer of a file says about its replicate weights."""

    replication: Method | None = Field(None, description="The method that made the weights; it fixes the scale.")
    fay_rho: float | None = Field(None, ge=0, lt=1, description="Fay's factor, if the method is fay.")
    scale: float | None = Field(None, gt=0, description="The published multiplier of the sum of squares.")
    rscales: tuple[float, ...] | None = Field(None, description="A multiplier for each replicate, as jkn needs.")
    center: Literal["full", "mean"] = Field(
        "full", description="Take squares about the full-sample estimate, or about the mean of the replicates."
    )
    df: int | None = Field(None, ge=1, description="The published degrees of freedom. By default the weights' rank.")


def supplied_replicates(weight: FloatArray, matrix: FloatArray, declared: Declared) -> Replicates:
    """Wrap a records × replicates matrix of weights, or of factors, which are recognised and noted."""
    count = matrix.shape[1]
    method = declared.replication or ("fay" if declared.fay_rho is not None else "other")
    scale, rscales = _scale(declared, method, count), _rscales(declared, count)
    notes = []
    if _holds_factors(weight, matrix):
        base, factors = weight, matrix
        notes.append("The replicate columns hold factors, not weights, so each was multiplied by the full weight.")
    else:
        base = np.where(weight != 0, weight, matrix.any(axis=1))
        factors = matrix / np.where(base != 0, base, 1)[:, None]
        if strays := int((base != weight).sum()):
            notes.append(f"{counted(strays, 'record')} with a full weight of 0 had replicate weight; it is used.")
    some = np.flatnonzero(weight)
    notes += mismatch_notes(factors[some[:: 1 + len(some) // 2000]])
    products = _deviation_products(weight, factors)
    is_copy = np.diag(products) <= 1e-14 * (weight @ weight)
    if is_copy.all():
        raise DataError(
            "Every replicate column equals the full weight, so they measure no variance.",
            "Check that these are the replicate weights.",
        )
    if is_copy.any():
        notes.append(
            f"{counted(int(is_copy.sum()), 'replicate column equals', 'replicate columns equal')} the full weight. "
            "Such a column adds no variance, but it counts among the replicates; leave it out if it is only a copy."
        )
    return Replicates(
        weight=weight,
        base=base,
        factors=factors,
        unit=np.arange(len(weight)),
        scale=scale,
        rscales=rscales,
        df=declared.df or min(_rank(products[~is_copy][:, ~is_copy]), count - (method in _ONE_CONSTRAINT)),
        method=method,
        center=declared.center,
        notes=tuple(notes),
    )


def mismatch_notes(factors: FloatArray) -> list[str]:
    """Warn if records' factors average further from 1 than their own scatter explains."""
    gap = float(np.median(np.abs(factors.mean(axis=1) - 1)))
    scatter = float(np.median(factors.std(axis=1))) / factors.shape[1] ** 0.5
    if factors.shape[1] < _FEWEST_FOR_SCATTER or gap < max(0.02, 2 * scatter):
        return []
    return [
        f"A record's replicate weights typically average {gap:.0%} away from its full weight. Check that they belong "
        "to this weight: standard errors are wrong if they belong to another."
    ]


def _scale(declared: Declared, method: str, count: int) -> float:
    if declared.fay_rho is not None and method != "fay":
        raise UsageError(f"Fay's factor is given, but the method is {method}.", "Leave one of them out.")
    if declared.scale is not None:
        return declared.scale
    if method == "fay" and declared.fay_rho is not None:
        return 1 / (count * (1 - declared.fay_rho) ** 2)
    if declared.rscales is not None:  # Published multipliers, as for jkn, include the scale.
        return 1.0
    scales = {
        "jk1": (count - 1) / count,
        "delete-a-group": (count - 1) / count,
        "jk2": 1.0,
        "brr": 1 / count,
        "boma": 1 / count,
        "bootstrap": 1 / count,
        "fpbb": (1 + 1 / count) / count,
        "sdr": 4 / count,
        "random-groups": 1 / max(1, count * (count - 1)),
    }
    if method in scales:
        return scales[method]
    remedies = {
        "fay": "Give --fay-rho, often 0.5 or 0.3, or the published --scale.",
        "jkn": "Give rscales, (n − 1)/n for a replicate of a stratum with n PSUs; with 2 PSUs each, give --scale 0.5.",
        "mean-bootstrap": "Give --scale: the number of draws in a replicate divided by the number of replicates.",
        "other": "Give --replication, or the published --scale. The file's documentation states them.",
    }
    raise UsageError(
        "The variance scale of the replicate weights is not known.", remedies.get(method, "Give the published --scale.")
    )


def _rscales(declared: Declared, count: int) -> FloatArray:
    rscales = np.ones(count) if declared.rscales is None else np.array(declared.rscales)
    if len(rscales) != count or rscales.min() < 0 or not rscales.any():
        raise UsageError(
            f"The {len(rscales):,} rscales do not fit {count:,} replicates.", "Give each replicate one, of 0 or more."
        )
    return rscales


def _holds_factors(weight: FloatArray, matrix: FloatArray) -> bool:
    """Say whether a record's mean over the columns is nearer 1 than its full weight, which holds for mean 1 too."""
    is_weighted = weight != 0
    mean = matrix.mean(axis=1)[is_weighted]
    return bool(np.abs(mean - 1).sum() < 0.5 * np.abs(mean - weight[is_weighted]).sum())


def _deviation_products(weight: FloatArray, factors: FloatArray) -> FloatArray:
    """Return DᵀD, where D holds each replicate weight less the full weight."""
    products = np.zeros((factors.shape[1], factors.shape[1]))
    for rows in row_blocks(*factors.shape):
        deviations = weight[rows, None] * (factors[rows] - 1)
        products += deviations.T @ deviations
    return products


def _rank(products: FloatArray) -> int:
    """Count the directions in which the replicates vary, leaving out the faint ones of rounding and reweighting."""
    size = np.sqrt(np.diag(products))
    strengths = np.linalg.eigvalsh(products / size / size[:, None])
    return int((strengths > 1e-4).sum())
