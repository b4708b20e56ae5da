"""Random orthonormal matrices and random roots. They hide which directions of a covariance are whose."""

import numpy as np

from sdcaudit.arrays import FloatArray


def rotation(count: int, rng: np.random.Generator, leading: FloatArray | None = None) -> FloatArray:
    """Draw `count` − 1 orthonormal rows that sum to 0, so that the replicates average to the full weight.

    The first of them span the `leading` rows, which must be orthonormal and sum to 0 too.
    """
    given = np.empty((0, count)) if leading is None else leading
    drawn = rng.standard_normal((count, count - 1 - len(given)))
    q, r = np.linalg.qr(np.column_stack([np.ones(count), given.T, drawn]))
    return (q * np.sign(np.diag(r))).T[1:]


def nearest_orthonormal(matrices: FloatArray) -> FloatArray:
    """Return the nearest matrix with orthonormal rows, or columns if it has fewer of those (Procrustes)."""
    left, _, right = np.linalg.svd(matrices, full_matrices=False)
    return left @ right


def random_root(covariance: FloatArray, width: int, rng: np.random.Generator) -> FloatArray:
    """Return A with `width` columns and A Aᵀ = covariance, or a random projection of it if its rank is larger.

    A does not depend on which eigenvectors the decomposition happens to pick, since they could tell of the design.
    """
    draws = rng.standard_normal((len(covariance), width))
    values, vectors = np.linalg.eigh(covariance)
    kept = values > 1e-11 * values.max(initial=0)
    if not kept.any():
        return np.zeros_like(draws)
    values, vectors = values[kept], vectors[:, kept]
    return (vectors * np.sqrt(values * max(1, len(values) / width))) @ nearest_orthonormal(vectors.T @ draws)
