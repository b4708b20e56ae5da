"""Orthonormal bases and rotations. A matrix of features has a row for each, and a column for each unit."""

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
    return orthonormalising(rows, weakest) @ rows


def orthonormalising(rows: FloatArray, weakest: float = WEAKEST) -> FloatArray:
    """Return the matrix that `orthonormal` multiplies by. Each row counts the same, whatever its length."""
    products = (rows @ rows.T).astype(np.float64)
    lengths = np.sqrt(np.diag(products))
    lengths[lengths == 0] = np.inf
    return (whitening(products / np.outer(lengths, lengths), weakest, least_share=1e-6).T / lengths).astype(np.float32)


def whitening(covariance: FloatArray, least: float = 0.0, *, least_share: float = 0.0) -> FloatArray:
    """Return the principal axes as columns, scaled to give components of variance 1, the strongest last.

    Those with less variance than `least`, or than `least_share` of the greatest, are left out.
    """
    variances, axes = np.linalg.eigh(covariance.astype(np.float64))
    is_kept = variances > max(least, least_share * variances.max(initial=0))
    return axes[:, is_kept] / np.sqrt(variances[is_kept])


def polar(matrix: FloatArray) -> FloatArray:
    """Return the nearest matrix with orthonormal columns, or rows if it is wide (the orthogonal Procrustes fit)."""
    left, _, right = np.linalg.svd(matrix, full_matrices=False)
    return left @ right


def likeliest_scale(size: float, fit: float, count: int) -> float:
    """Return the s that maximises count · log s + fit · s − size · s² / 2: the likeliest scale of normal values."""
    return float((fit + np.sqrt(fit**2 + 4 * size * count)) / (2 * size))
