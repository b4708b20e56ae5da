"""Weighted linear and logistic regression, and the scores of their coefficients (Binder 1996)."""

from collections.abc import Callable

import numpy as np

from sdcaudit.arrays import FloatArray


def coefficients(
    y: FloatArray, x: FloatArray, weight: FloatArray, *, logistic: bool, start: FloatArray | None = None
) -> FloatArray:
    """Solve Σ w x (y − μ) = 0 by Newton steps. `x` has a row per predictor.

    A predictor that is 0 throughout, such as a level that a domain lacks, gets NaN. All get NaN if the others are
    collinear, or if they separate the outcomes of a logistic model.
    """
    beta = np.zeros(len(x)) if start is None else np.nan_to_num(start)
    is_used = (x != 0) @ (weight != 0)
    for _ in range(30):
        fitted, slope = _fit(beta, x, logistic)
        step = _inverse_information(x, weight * slope) @ (x @ (weight * (y - fitted)))
        beta = beta + step
        if not logistic or np.isnan(step).any() or np.abs(step @ x)[weight != 0].max() < 1e-7:
            return np.where(is_used, beta, np.nan)
    return np.full(len(x), np.nan)


def refitted(y: FloatArray, x: FloatArray, beta: FloatArray, totals: Callable[[FloatArray], FloatArray]) -> FloatArray:
    """Return a linear model's coefficients, a column per replicate, from the replicates' `totals` of cross-products."""
    beta = np.nan_to_num(beta)
    both = np.vstack([x, y - beta @ x]).T
    sums = np.stack([totals(both * predictor[:, None]) for predictor in x], axis=1)
    information, pull = sums[:, :, :-1], sums[:, :, -1:]
    steps = (_inverse(information) @ pull)[:, :, 0]
    return np.where(np.diagonal(information, axis1=1, axis2=2) != 0, beta + steps, np.nan).T


def coefficient_scores(
    y: FloatArray, x: FloatArray, weight: FloatArray, beta: FloatArray, *, logistic: bool
) -> FloatArray:
    """Return z = (Σ w μ′ x xᵀ)⁻¹ x (y − μ), a row per coefficient."""
    fitted, slope = _fit(np.nan_to_num(beta), x, logistic)
    return _inverse_information(x, weight * slope) @ (x * (y - fitted))


def _fit(beta: FloatArray, x: FloatArray, logistic: bool) -> tuple[FloatArray, FloatArray | float]:
    if not logistic:
        return beta @ x, 1.0
    chance = (1 + np.tanh(beta @ x / 2)) / 2
    return chance, chance * (1 - chance)


def _inverse_information(x: FloatArray, weight: FloatArray) -> FloatArray:
    return _inverse(((x * weight) @ x.T)[None])[0]


def _inverse(matrices: FloatArray) -> FloatArray:
    """Invert each matrix of a stack. A singular one gives NaN."""
    identity, diagonal = np.eye(matrices.shape[1]), np.diagonal(matrices, axis1=1, axis2=2)[:, None]
    matrices = matrices + identity * (diagonal == 0)  # Holds an absent predictor's coefficient at 0.
    size = np.sqrt(np.abs(diagonal + (diagonal == 0)))
    size = size * size.transpose(0, 2, 1)
    scaled = matrices / size
    is_sound = np.isfinite(scaled).all(axis=(1, 2))
    is_sound[is_sound] = np.linalg.cond(scaled[is_sound]) <= 1e13 if is_sound.any() else False
    scaled[~is_sound] = identity
    return np.where(is_sound[:, None, None], np.linalg.inv(scaled) / size, np.nan)
