"""What every replication method takes and returns, and the limits on its size."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sdcaudit.arrays import FloatArray, IntArray
from sdcaudit.design import MAX_REPLICATES
from sdcaudit.errors import UsageError

MAX_FACTORS = 250_000_000  # 2 GB.


@dataclass(frozen=True)
class Strata:
    """The number of PSUs (2 or more) and the sampling fraction of each stratum. PSUs count on from one to the next."""

    sizes: IntArray
    fraction: FloatArray

    def __len__(self) -> int:
        return len(self.sizes)

    @property
    def n_psus(self) -> int:
        return int(self.sizes.sum())

    @property
    def df(self) -> int:
        return self.n_psus - len(self)

    @cached_property
    def of_psu(self) -> IntArray:
        """The stratum of each PSU."""
        return np.repeat(np.arange(len(self)), self.sizes)

    @cached_property
    def position(self) -> IntArray:
        """The place of each PSU in its stratum, from 0."""
        return np.arange(self.n_psus) - (np.cumsum(self.sizes) - self.sizes)[self.of_psu]

    @property
    def shrink(self) -> FloatArray:
        """√(1 − f) for each stratum. Multiplying a factor's distance from 1 by it applies the correction 1 − f."""
        return np.sqrt(1 - self.fraction)


@dataclass(frozen=True)
class Scheme:
    """Replicate factors: PSU i has the row `factors[row[i]]`. `rscales` of None are all 1."""

    factors: FloatArray
    row: IntArray
    scale: float
    df: int
    rscales: FloatArray | None = None
    notes: tuple[str, ...] = ()


def check_size(n_rows: int, n_replicates: int, remedy: str) -> None:
    """Refuse a matrix of factors that no analyst could use or that would exhaust the memory."""
    if n_replicates > MAX_REPLICATES:
        raise UsageError(f"This would make {n_replicates:,} replicates; the limit is {MAX_REPLICATES:,}.", remedy)
    if n_rows * n_replicates > MAX_FACTORS:
        raise UsageError(
            f"This would hold {n_rows:,} distinct rows of {n_replicates:,} replicate factors in memory; "
            f"the limit is {MAX_FACTORS:,} factors.",
            remedy,
        )


def without_strata(
    deviations: FloatArray, row: IntArray, strata: Strata, *, scale: float, df: int, notes: tuple[str, ...]
) -> Scheme:
    """Finish a method that treats the sample as one stratum, given each row's factors minus 1.

    One sampling fraction goes into the scale. Several shrink the factors, stratum by stratum.
    """
    shrinks, kind = np.unique(strata.shrink, return_inverse=True)
    if len(shrinks) == 1:
        return Scheme(1 + deviations, row, scale * (1 - float(strata.fraction[0])), df, notes=notes)
    pairs, row = np.unique(row * len(shrinks) + kind[strata.of_psu], return_inverse=True)
    check_size(len(pairs), deviations.shape[1], "Ask for fewer replicates, or round the sampling fractions.")
    factors = 1 + deviations[pairs // len(shrinks)] * shrinks[pairs % len(shrinks), None]
    return Scheme(factors, row, scale, df, notes=notes)
