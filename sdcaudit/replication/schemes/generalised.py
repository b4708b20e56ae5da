"""Replicates from the design's quadratic form: Fay's generalised replication and the generalised bootstrap.

A total's variance is UᵀΣU, with U the PSU totals. For a root Σ = AAᵀ and any Z with ZZᵀ = R·I, the factors 1 + c·AZ
reproduce it, with scale 1/(c²R). See Fay (1984) and Beaumont and Patak (2012).
"""

import numpy as np

from sdcaudit.arrays import FloatArray
from sdcaudit.replication.schemes.hadamard import hadamard, next_order
from sdcaudit.replication.schemes.scheme import Scheme, Strata, check_size

LEAST_FACTOR = 0.1
_FEWER = "Ask for fewer replicates, or choose fay, sdr or delete-a-group."


def generalised_fay(strata: Strata, n_replicates: int | None, rng: np.random.Generator, *, affordable: int) -> Scheme:
    """Take Z from a Hadamard matrix, with random signs. With too few rows, the columns of A share them."""
    count = n_replicates or next_order(max(4, strata.df + 1 if strata.df < affordable else 80))
    check_size(strata.n_psus, count, _FEWER)
    rows = rng.permutation(hadamard(count)[1:])
    return _from_draws(strata, rows[np.arange(strata.df) % len(rows)] * rng.choice([-1, 1], (strata.df, 1)), count - 1)


def generalised_bootstrap(strata: Strata, n_replicates: int, rng: np.random.Generator) -> Scheme:
    """Take Z from the normal law. With more replicates than A has columns, make it centred and exactly orthogonal."""
    check_size(strata.n_psus, n_replicates, _FEWER)
    draws = rng.standard_normal((strata.df, n_replicates))
    draws -= draws.mean(axis=1, keepdims=True)
    if strata.df < n_replicates:
        draws = np.linalg.qr(draws.T)[0].T * rng.choice([-1, 1], (strata.df, 1))
    draws *= np.sqrt(n_replicates / (draws**2).sum(axis=1, keepdims=True))
    return _from_draws(strata, draws, n_replicates - 1)


def times_root(strata: Strata, draws: FloatArray) -> FloatArray:
    """Return AZ, a row per PSU, without forming A.

    A stratum's block of Σ is (1 − f) n/(n − 1) (I − J/n). Its eigenvectors are the contrasts that set each PSU
    against those before it.
    """
    place, n = strata.position[:, None], strata.sizes[strata.of_psu, None]
    contrasts = np.zeros((strata.n_psus, draws.shape[1]))
    contrasts[strata.position > 0] = draws
    contrasts /= np.sqrt(np.maximum(place * (place + 1), 1))
    so_far = np.cumsum(contrasts, axis=0)
    later = so_far[(np.cumsum(strata.sizes) - 1)[strata.of_psu]] - so_far
    return (later - place * contrasts) * (np.sqrt(n / (n - 1)) * strata.shrink[strata.of_psu, None])


def _from_draws(strata: Strata, draws: FloatArray, rank: int) -> Scheme:
    """Return the factors 1 + c·AZ for the `draws` Z, with the largest c up to 1 that keeps them at `LEAST_FACTOR`."""
    deviations = times_root(strata, draws)
    reach = min(1.0, (1 - LEAST_FACTOR) / -float(deviations.min()))
    notes: tuple[str, ...] = ()
    if rank < strata.df:
        notes = (
            f"The design has {strata.df:,} degrees of freedom and the replicates {rank:,}, so a variance is unbiased "
            "but differs by chance from the Taylor variance. More replicates than degrees of freedom make it exact.",
        )
    scale = 1 / (reach**2 * draws.shape[1])
    return Scheme(1 + reach * deviations, np.arange(strata.n_psus), scale, min(strata.df, rank), notes=notes)
