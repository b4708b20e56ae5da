"""An orthonormal basis of the core features, in which no record stands out.

A basis is stored as coefficients T, a row per feature, such that B = X T has Bᵀ W B = I. `gram` is Xᵀ W X.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sdcaudit.arrays import FloatArray
from sdcaudit.masking.blind.features.matrix import FeatureBlock, FeatureMatrix
from sdcaudit.masking.blind.figures.steered import SteeredFigures

MOST_LEVERAGE = 0.25
"""A unit with more would all but show its own PSU's contrast in its factors."""
WEAKEST = 1e-4
"""A combination of standardised features with less variance than this is left out: rounding would swamp it."""


@dataclass(frozen=True, eq=False)
class Core:
    """A basis of the `fixed` features, and one of what the `rest` of the core adds, less `n_outliers` directions.

    `unclustered` is the mean variance of the totals of the basis, if the units were drawn one by one.
    """

    fixed: FloatArray
    rest: FloatArray
    n_outliers: int
    unclustered: float


def find_core(matrix: FeatureMatrix, gram: FloatArray, figures: SteeredFigures) -> Core:
    fixed = _extend(gram, np.empty((len(gram), 0)), range(figures.n_fixed))
    rest = _extend(gram, fixed, figures.core)
    rest = np.hstack([rest, _extend(gram, np.hstack([fixed, rest]), figures.reduced, most=figures.n_components)])
    basis = np.hstack([fixed, rest])

    def leverages(block: FeatureBlock) -> tuple[FloatArray, float]:
        """Return the rows √w·b of the units with a high leverage beside the fixed features, and Σ w²|b|²."""
        points, mass = block.times(basis), matrix.units.mass[block.units]
        of_fixed, of_rest = (np.vecdot(part, part) * mass for part in np.hsplit(points, [fixed.shape[1]]))
        is_high = of_rest > MOST_LEVERAGE
        return points[is_high, fixed.shape[1] :] * np.sqrt(mass[is_high, None]), float(mass @ (of_fixed + of_rest))

    suspects, squares = zip(*matrix.map(leverages, np.count_nonzero(basis, axis=1) > 0), strict=True)
    kept = _without_outliers(rest, np.vstack(suspects))
    return Core(fixed, kept, rest.shape[1] - kept.shape[1], sum(squares) / basis.shape[1])


def loadings(gram: FloatArray, basis: FloatArray) -> FloatArray:
    """Return Bᵀ W X, the regression of every feature on a basis, in double precision."""
    used = np.flatnonzero(basis.any(axis=1))
    return basis[used].T @ gram[used]


def _extend(gram: FloatArray, known: FloatArray, places: Sequence[int], most: int | None = None) -> FloatArray:
    """Return the principal components of some features, after their part in a known basis is taken out."""
    places = [place for place in places if gram[place, place] > 0]
    if not places or most == 0:
        return np.empty((len(gram), 0))
    unit = np.diag(gram)[places].astype(np.float64) ** -0.5
    overlap = loadings(gram, known)[:, places] * unit
    values, vectors = np.linalg.eigh(unit[:, None] * gram[np.ix_(places, places)] * unit - overlap.T @ overlap)
    kept = np.flatnonzero(values > WEAKEST)[::-1][:most]
    vectors = vectors[:, kept] / np.sqrt(values[kept])
    basis = -known @ (overlap @ vectors)
    basis[places] += unit[:, None] * vectors
    return basis


def _without_outliers(basis: FloatArray, points: FloatArray) -> FloatArray:
    """Drop the direction of each record whose leverage is too high. `points` has a row √w·b for each suspect.

    Every direction that is left is 0 at such a record, so it gets no part of the covariance. No other leverage rises,
    so dropping one record never draws in the next.
    """
    dropped = []
    while len(points) and (leverage := np.einsum("ik,ik->i", points, points)).max() > MOST_LEVERAGE:
        direction = points[leverage.argmax()] / np.sqrt(leverage.max())
        points = points[leverage > MOST_LEVERAGE]
        points -= np.outer(points @ direction, direction)
        dropped.append(direction)
    if not dropped:
        return basis
    return basis @ np.linalg.qr(np.transpose(dropped), mode="complete")[0][:, len(dropped) :]
