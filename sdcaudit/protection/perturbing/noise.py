"""Correlated noise: amounts get normal errors with their own covariance, and are shrunk to keep it."""

import numpy as np

from sdcaudit.arrays import FloatArray, IntArray
from sdcaudit.protection.perturbing.method import ChangingUnits, Perturbation, Perturbed
from sdcaudit.protection.settings import Protection
from sdcaudit.results import Progress
from sdcaudit.risk.cells import members

# With fewer values in a cell, its mean and spread would give each of them away.
_FEWEST = 3
_MOST_DECIMALS = 6


def add_noise(
    values: FloatArray, weight: FloatArray, cell: IntArray, share: float, rng: np.random.Generator
) -> FloatArray:
    """Return m + (x − m + e) / √(1 + share), where e has `share` times the covariance of the x in their cell.

    Weighted means m hold exactly, and covariances on average. A column with too few values in a cell becomes NaN.
    """
    result = np.full(values.shape, np.nan)
    for rows in members(cell):
        columns = np.flatnonzero((~np.isnan(values[rows])).sum(axis=0) >= _FEWEST)
        if len(columns):
            result[np.ix_(rows, columns)] = _noisy(values[np.ix_(rows, columns)], weight[rows], share, rng)
    return result


def _noisy(values: FloatArray, weight: FloatArray, share: float, rng: np.random.Generator) -> FloatArray:
    known = ~np.isnan(values)
    weights = known * weight[:, None]
    weights = np.where((weights > 0).sum(axis=0) >= _FEWEST, weights, known)
    weights /= weights.sum(axis=0)
    mean = (weights * np.nan_to_num(values)).sum(axis=0)
    # The cross-products of these rows are a covariance matrix even where values are missing.
    root = np.linalg.qr(np.nan_to_num(values - mean) * np.sqrt(weights), mode="r")
    noise = np.sqrt(share) * rng.standard_normal((len(values), len(root))) @ root
    noise -= (weights * noise).sum(axis=0)
    return np.asarray(mean + (values - mean + noise) / np.sqrt(1 + share))


def _draw(units: ChangingUnits, rng: np.random.Generator, progress: Progress) -> Perturbed:
    noisy = add_noise(units.values, units.weight, units.cell, units.table.rules.noise_share, rng)
    return Perturbed(np.column_stack(list(map(_as_precise_as, noisy.T, units.values.T))))


def _as_precise_as(new: FloatArray, old: FloatArray) -> FloatArray:
    """Round to the decimals that the old values have, so that whole numbers stay whole."""
    known = old[~np.isnan(old)]
    decimals = next((n for n in range(_MOST_DECIMALS + 1) if np.array_equal(known.round(n), known)), None)
    return new if decimals is None else new.round(decimals) + 0.0


def _describe(rules: Protection, within: str, n_levels: int | None) -> str:
    is_limited = rules.only(rules.add_noise).coarsened
    return (
        f"Random noise was added to {{}}{within}. Means, variances and the covariances among these amounts hold"
        f"{', but for the rounding and limits that followed' if is_limited else ', and values may be negative'}. "
        "Quantiles and shares beyond a limit do not hold. A covariance with any other variable, "
        f"or a difference between subgroups{' of one cell' if within else ''}, shrinks: divide it and its standard "
        f"error by {(1 + rules.noise_share) ** -0.5:.3f}."
    )


NOISE = Perturbation("add_noise", "noise", _draw, _describe, of_amounts=True, columns_together=True)
