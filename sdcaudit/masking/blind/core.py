"""An orthonormal basis of the core features, in which no record stands out.

A basis is a matrix T with a row per feature, such that B = X T has Bᵀ W B = I. `gram` is Xᵀ W X.
"""

from collections.abc import Sequence

import numpy as np

from sdcaudit.arrays import FloatArray
from sdcaudit.masking.blind.choice import SteeredFigures

MOST_LEVERAGE = 0.25
WEAKEST = 1e-4
"""A combination of standardised features with less variance than this is left out: rounding would swamp it."""


def core_bases(gram: FloatArray, choice: SteeredFigures) -> tuple[FloatArray, FloatArray]:
    """Return a basis of the fixed features, and one of what the rest of the core adds to them."""
    fixed = _extend(gram, np.empty((len(gram), 0)), range(choice.n_fixed))
    rest = _extend(gram, fixed, choice.core)
    components = _extend(gram, np.hstack([fixed, rest]), choice.pooled, most=choice.n_components)
    return fixed, np.hstack([rest, components])


def _extend(gram: FloatArray, known: FloatArray, places: Sequence[int], most: int | None = None) -> FloatArray:
    """Return the principal components of some features, after their part in a known basis is taken out."""
    places = [place for place in places if gram[place, place] > 0]
    if not places or most == 0:
        return np.empty((len(gram), 0))
    unit = np.diag(gram)[places] ** -0.5
    overlap = known.T @ gram[:, places] * unit
    values, vectors = np.linalg.eigh(unit[:, None] * gram[np.ix_(places, places)] * unit - overlap.T @ overlap)
    kept = np.flatnonzero(values > WEAKEST)[::-1][:most]
    vectors = vectors[:, kept] / np.sqrt(values[kept])
    basis = -known @ (overlap @ vectors)
    basis[places] += unit[:, None] * vectors
    return basis


def without_outliers(basis: FloatArray, points: FloatArray) -> FloatArray:
    """Drop the direction of each record whose leverage is too high. `points` has a row √w·b for each suspect.

    Such a record would show its own PSU's contrast. Every feature that is left is 0 there, so it gets no part of the
    covariance. No other leverage rises, so that dropping one record never draws in the next.
    """
    points, dropped = points.copy(), []
    while len(points) and (leverage := np.einsum("ik,ik->i", points, points)).max() > MOST_LEVERAGE:
        direction = points[leverage.argmax()] / np.sqrt(leverage.max())
        points = points[leverage > MOST_LEVERAGE]
        points -= np.outer(points @ direction, direction)
        dropped.append(direction)
    if not dropped:
        return basis
    return basis @ np.linalg.qr(np.transpose(dropped), mode="complete")[0][:, len(dropped) :]
