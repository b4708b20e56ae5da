"""The Rao-Wu bootstrap and the mean bootstrap."""

import numpy as np

from sdcaudit.replication.schemes.scheme import Scheme, Strata, check_size


def bootstrap(strata: Strata, n_replicates: int, rng: np.random.Generator, *, draws: int = 1) -> Scheme:
    """Draw n − 1 of a stratum's n PSUs with replacement; a PSU's factor is its count × n/(n − 1).

    The mean bootstrap averages the counts over several `draws`. The scale is draws/R. See Lu (2004), equation 2.12.
    """
    check_size(strata.n_psus, n_replicates, "Ask for fewer replicates, or choose fay, sdr or delete-a-group.")
    factors = np.empty((strata.n_psus, n_replicates))
    for start, n, shrink in zip(np.cumsum(strata.sizes) - strata.sizes, strata.sizes, strata.shrink, strict=True):
        for columns in np.array_split(np.arange(n_replicates), 1 + n // 10_000):  # Bounds the counts held at once.
            counts = rng.multinomial(draws * (n - 1), np.full(n, 1 / n), size=len(columns)).T
            factors[start : start + n, columns] = 1 + shrink * (counts * n / (draws * (n - 1)) - 1)
    note = (
        f"With {n_replicates:,} bootstrap replicates, a standard error differs by chance from the Taylor one, "
        f"by about {(2 * n_replicates) ** -0.5:.0%}."
    )
    return Scheme(factors, np.arange(strata.n_psus), draws / n_replicates, min(strata.df, n_replicates), notes=(note,))
