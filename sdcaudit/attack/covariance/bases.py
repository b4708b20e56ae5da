"""Orthonormal bases of features, with a row for each feature and a column for each unit."""

import numpy as np

from sdcaudit.arrays import FloatArray

# Blind replicates leave the direction of a unit with more leverage than this out of the core.
MOST_LEVERAGE = 0.25
# A combination of standardised features with less variance than this is left out.
WEAKEST = 1e-4


def outlier_directions(points: FloatArray) -> FloatArray:
    """Return a direction for each unit that must go until none has too much leverage in these orthonormal rows."""
    leverage = np.einsum("ji,ji->i", points, points)
    suspects = points[:, leverage > MOST_LEVERAGE].T
    leverage, dropped = leverage[leverage > MOST_LEVERAGE], np.zeros((min(suspects.shape), len(points)), np.float32)
    count = 0
    while count < len(dropped) and leverage.max() > MOST_LEVERAGE:
        point = suspects[leverage.argmax()]
        direction = point - dropped[:count].T @ (dropped[:count] @ point)
        dropped[count] = direction / np.linalg.norm(direction)
        leverage, count = leverage - (suspects @ dropped[count]) ** 2, count + 1
    return dropped[:count]


def orthonormal(rows: FloatArray, weakest: float = WEAKEST) -> FloatArray:
    """Return orthonormal rows that span these, but for combinations that are nearly 0."""
    rows = rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-30)
    sizes, axes = np.linalg.eigh((rows @ rows.T).astype(np.float64))
    kept = sizes > max(weakest, 1e-6 * sizes.max(initial=0))
    return (axes[:, kept] / np.sqrt(sizes[kept])).T.astype(np.float32) @ rows
