"""The effective degrees of freedom of combined strata, and their bounds (Lu 2004, §3.1 and §3.3)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sdcaudit.arrays import FloatArray, IntArray, first_rows, group_sums


@dataclass(frozen=True, eq=False)
class VarianceStrata:
    """The strata to be grouped, a row each.

    `a` has a column per domain that sums to 1: the stratum's share of the domain's variance. Only strata of one
    `cell` can share a group, and they all have the same number of `sides`: 2, or 3 for triples of PSUs.
    """

    a: FloatArray
    cell: IntArray
    sides: IntArray
    kurtosis: float = 3.0

    @cached_property
    def cell_sizes(self) -> IntArray:
        return np.bincount(self.cell)

    @cached_property
    def cell_df(self) -> IntArray:
        """The degrees of freedom of one group in each cell."""
        return self.sides[first_rows(self.cell)] - 1

    @cached_property
    def excess(self) -> FloatArray:
        """What heavy tails add to the denominator of the df: ¼ a² (β − 3) for a pair of PSUs."""
        return self.a**2 * ((self.kurtosis - 3) / (2 * self.sides))[:, None]

    def group_totals(self, group: IntArray) -> FloatArray:
        """Return S: each group's share of each domain's variance."""
        return group_sums(group, self.a, int(group.max()) + 1)

    def df(self, group: IntArray) -> FloatArray:
        """Return Rust's effective df in each domain: (Σ a)² / (Σ S² + ¼ Σ a² (β − 3)) for pairs of PSUs."""
        group_df = self.sides[first_rows(group)] - 1
        return 1 / ((1 / group_df) @ self.group_totals(group) ** 2 + self.excess.sum(axis=0))

    def uncombined_df(self) -> FloatArray:
        """Return the df with every stratum in a group of its own."""
        return self.df(np.arange(len(self.a)))

    def upper_bound(self, allotment: IntArray) -> FloatArray:
        """Return the df that no grouping exceeds when each cell has the allotted number of groups."""
        squares = [_least_squares(self.a[self.cell == cell], int(count)) for cell, count in enumerate(allotment)]
        return 1 / ((1 / self.cell_df) @ np.array(squares) + self.excess.sum(axis=0))


def _least_squares(a: FloatArray, n_groups: int) -> FloatArray:
    """Bound Σ S² from below: strata above the even share of what is left stand alone, and the rest spread evenly."""
    ordered = -np.sort(-a, axis=0)
    left = np.cumsum(ordered[::-1], axis=0)[::-1][:n_groups]
    even_share = left / np.arange(n_groups, 0, -1)[:, None]
    # The even share falls while strata above it are taken out, and rises after that.
    return np.sum(np.maximum(ordered[:n_groups], even_share.min(axis=0)) ** 2, axis=0)


def lpt_lower_bound(a: FloatArray, n_groups: int) -> float:
    """Return the df that Algorithm 1 is sure to reach in a single domain, with kurtosis 3 (Lemma 3.2)."""
    ordered = -np.sort(-a)
    first, rest = ordered[:n_groups], ordered[n_groups:]
    imbalance = n_groups * np.sum((first - first.mean()) ** 2) + (n_groups - 1) * np.sum(rest**2)
    return float(n_groups / (1 + imbalance / a.sum() ** 2))
