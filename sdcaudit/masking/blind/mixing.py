"""From a covariance and noise to the deviations of the replicates (Fay 1984; Kim and Wu 2013).

All is small matrices. The records' deviations are D = X·M + E·Q, with X their features and E their noise. The
features' totals then change by Y = Xᵀ W D in the replicates, and have the covariance Y Yᵀ.
"""

import numpy as np

from sdcaudit.arrays import FloatArray

TOLERANCE = 1e-4
DITHER = 0.01
"""The noise on the root of the covariance. Exact to many digits, it would let an outsider solve for sums of weights."""
_DAMPING = 1e-2
_NOISE_RANGE = (0.05, 4.0)


def rotation(count: int, rng: np.random.Generator) -> FloatArray:
    """Draw `count` − 1 orthonormal rows that sum to 0, so that the replicates average to the full weight."""
    q, r = np.linalg.qr(np.column_stack([np.ones(count), rng.standard_normal((count, count - 1))]))
    return (q * np.sign(np.diag(r))).T[1:]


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
    left, _, right = np.linalg.svd(vectors.T @ draws, full_matrices=False)
    return (vectors * np.sqrt(values * max(1, len(values) / width))) @ (left @ right)


def dithered(root: FloatArray, n_fixed: int, size: float, rng: np.random.Generator) -> FloatArray:
    """Add noise to all rows but the first, in proportion to `size`, a row's length in an unclustered sample."""
    noise = rng.standard_normal(root.shape) * DITHER * size / np.sqrt(root.shape[1])
    noise[:n_fixed] = 0
    return root + noise


def noise_size(gram: FloatArray, covariance: FloatArray, basis: FloatArray, noise: FloatArray, probes: slice) -> float:
    """Return the root of the median design effect of what the probes have beyond the basis.

    `noise` is Xᵀ W E. One factor for all records stands for clustering, strata and sampling fractions alike.
    """
    residuals = -basis @ (basis.T @ gram[:, probes])
    residuals[probes] += np.eye(residuals.shape[1])
    is_new = np.einsum("jp,jp->p", residuals, gram @ residuals) > 0.01 * np.diag(gram)[probes]
    if not is_new.any():
        return 1.0
    true, unclustered = (
        np.einsum("jp,jp->p", residuals, covariance @ residuals),
        ((residuals.T @ noise) ** 2).sum(axis=1),
    )
    return float(np.sqrt(np.clip(np.median(true[is_new] / unclustered[is_new]), *_NOISE_RANGE)))


def match_variances(
    gram: FloatArray, held: FloatArray, changes: FloatArray, variances: FloatArray, rounding: float
) -> FloatArray:
    """Return the least further M that gives each feature its variance, and leaves the `held` basis as it is.

    `changes` is Y so far. Each step of Gauss and Newton stretches every row of Y along itself, so that the design
    enters through one number for each feature. Steps are damped where the `rounding` of `gram` could mislead them.
    """
    from scipy.sparse.linalg import cg

    overlap = held.T @ gram
    free = gram - overlap.T @ overlap
    doubt = 10 * rounding * (np.diag(gram) + np.diag(gram) @ (held @ overlap) ** 2)
    live = np.flatnonzero(np.diag(free) > np.maximum(10 * doubt, 1e-9 * np.diag(gram)))
    more = np.zeros_like(changes)
    if len(live):
        # A feature that lies within the dither of the basis is as right as the basis. Stretching its sliver any
        # further would take deviations so large that they swell every variance that is not steered.
        reach = np.diag(free)[live] * np.median(variances[live] / np.diag(gram)[live])
        live = live[reach >= DITHER**2 * np.maximum(variances[live], (changes[live] ** 2).sum(axis=1))]
    if not len(live):
        return more
    size = np.sqrt(np.diag(free)[live])
    free, damping = (
        (free[np.ix_(live, live)] / size / size[:, None]).astype(np.float32),
        _DAMPING + doubt[live] / size**2,
    )
    found, wanted = changes[live] / size[:, None], np.sqrt(variances[live]) / size
    floor = 1e-3 * np.linalg.norm(found, axis=1) + np.finfo(float).tiny
    for _ in range(int(np.clip(2e7 / len(live) ** 2, 6, 30))):
        lengths = np.linalg.norm(found, axis=1)
        gap = wanted - lengths
        if (np.abs(gap) <= TOLERANCE * np.maximum(wanted, floor)).all():
            break
        along = (found / np.maximum(lengths, floor)[:, None]).astype(np.float32)
        system = along @ along.T
        system *= free
        system[np.diag_indices_from(system)] += damping
        largest = np.abs(gap).max()
        step = along * cg(system, (gap / largest).astype(np.float32), rtol=1e-2, maxiter=25)[0][:, None]
        moved = largest * (free @ step)
        if np.linalg.norm(wanted - np.linalg.norm(found + moved, axis=1)) >= np.linalg.norm(gap):
            damping *= 10
            continue
        found += moved
        more[live] += largest * step / size[:, None]
    return more - held @ (overlap @ more)
