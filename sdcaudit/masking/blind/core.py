"""An orthonormal basis of the core features, in which no record stands out.

A basis is a matrix T with a row per feature, such that B = X T has Bᵀ W B = I. `gram` is Xᵀ W X.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sdcaudit.arrays import FloatArray
from sdcaudit.masking.blind.choice import SteeredFigures
from sdcaudit.masking.blind.units import Block, FeatureMatrix

MOST_LEVERAGE = 0.25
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


def find_core(matrix: FeatureMatrix, gram: FloatArray, choice: SteeredFigures) -> Core:
    fixed = _extend(gram, np.empty((len(gram), 0)), range(choice.n_fixed))
    rest = _extend(gram, fixed, choice.core)
    rest = np.hstack([rest, _extend(gram, np.hstack([fixed, rest]), choice.pooled, most=choice.n_components)])
    basis = np.hstack([fixed, rest]).astype(matrix.dtype)

    def leverages(block: Block) -> tuple[FloatArray, float]:
        points, mass = basis[block.places].T @ block.values, matrix.units.mass[block.units]
        of_fixed, of_rest = (np.einsum("ki,ki->i", part, part) * mass for part in np.split(points, [fixed.shape[1]]))
        is_high = of_rest > MOST_LEVERAGE
        return (points[fixed.shape[1] :, is_high] * np.sqrt(mass[is_high])).T, float(mass @ (of_fixed + of_rest))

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

    Such a record would show its own PSU's contrast. Every feature that is left is 0 there, so it gets no part of the
    covariance. No other leverage rises, so that dropping one record never draws in the next.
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
