"""How well a grouping of records matches the true PSUs, and how well chance would."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sdcaudit.arrays import BoolArray, FloatArray, IntArray, cross, first_rows

# A pure group of this many records, or of half a PSU, is enough to study an area by. A household is not.
TELLING_SIZE = 30
LARGER_THAN_A_HOUSEHOLD = 10


@dataclass(frozen=True)
class Scores:
    """A grouping against the truth.

    `placed` is the share of records in a group that their own PSU dominates, with tiny groups discounted.
    `error_rate` is the share misassigned under the best one-to-one matching of groups to PSUs. Of the pairs of
    records put together, `pair_precision` truly share a PSU; of those that share one, `pair_recall` are put together.
    """

    placed: float
    error_rate: float
    adjusted_rand: float
    pair_precision: float
    pair_recall: float


class Overlap:
    """The table of groups by true PSUs, held as its non-empty cells. A record in group −1 stands alone.

    `group`, `psu` and `counts` have an entry for each cell, and `record_group` and `record_cell` for each record.
    """

    def __init__(self, groups: IntArray, psu: IntArray) -> None:
        if groups.min(initial=0) < 0:
            groups = np.where(groups < 0, groups.max() + 1 + np.arange(len(groups)), groups)
        self.record_group = cross(groups)
        self.record_cell = cross(self.record_group, psu)
        members = first_rows(self.record_cell)
        self.group, self.psu = self.record_group[members], psu[members]
        self.psu_sizes = np.bincount(psu)
        self.counts = np.bincount(self.record_cell)
        self.group_sizes = np.bincount(self.record_group)
        self.n_records = len(psu)

    @cached_property
    def dominant(self) -> IntArray:
        """Each group's fullest cell."""
        most = np.maximum.reduceat(self.counts, first_rows(self.group))
        fullest = np.flatnonzero(self.counts == most[self.group])
        return fullest[first_rows(self.group[fullest])]

    @cached_property
    def discount(self) -> FloatArray:
        """Per cell: 1 if its group is large enough for full credit, falling to 0 for a lone record."""
        psu_size, group_size = self.psu_sizes[self.psu], self.group_sizes[self.group]
        return np.where(psu_size == 1, 1.0, np.minimum(1.0, (group_size - 1) / (full_credit_size(psu_size) - 1)))

    def credit(self) -> FloatArray:
        """Per record: the discount of its group if its PSU dominates there, else 0."""
        credit = np.zeros(len(self.counts))
        credit[self.dominant] = self.discount[self.dominant]
        return credit[self.record_cell]

    def placed(self) -> float:
        return float(self.counts[self.dominant] @ self.discount[self.dominant] / self.n_records)

    def dominant_psu(self) -> IntArray:
        """Per record: the PSU that has most records in its group."""
        return self.psu[self.dominant][self.record_group]

    def is_foreign(self) -> BoolArray:
        """Per record: whether another PSU than its own dominates its group."""
        return self.dominant[self.record_group] != self.record_cell

    def error_rate(self) -> float:
        if np.bincount(self.psu[self.dominant]).max() == 1:  # No two groups compete for a PSU.
            return float(1 - self.counts[self.dominant].sum() / self.n_records)
        if len(self.group_sizes) == self.n_records:  # Every record stands alone, so each PSU matches one.
            return 1 - np.count_nonzero(self.psu_sizes) / self.n_records
        return 1 - _best_matching(self.group, self.psu, self.counts) / self.n_records

    def pair_scores(self) -> tuple[float, float, float]:
        """Return the adjusted Rand index, pair precision and pair recall."""
        both, grouped, true = (_pairs(sizes) for sizes in (self.counts, self.group_sizes, self.psu_sizes))
        expected = grouped * true / max(1.0, _pairs(np.array([self.n_records])))
        most = (grouped + true) / 2
        rand = (both - expected) / (most - expected) if most > expected else 1.0
        return rand, both / max(1.0, grouped), both / max(1.0, true)

    def scores(self) -> Scores:
        return Scores(self.placed(), self.error_rate(), *self.pair_scores())

    def psu_shares(self) -> tuple[FloatArray, FloatArray]:
        """Per PSU, its discounted share of a group: on average over its records, and in its best group."""
        share = self.counts / self.group_sizes[self.group] * self.discount
        best = np.zeros(len(self.psu_sizes))
        np.maximum.at(best, self.psu, share)
        return np.bincount(self.psu, weights=share * self.counts) / np.maximum(1, self.psu_sizes), best


def _best_matching(first: IntArray, second: IntArray, counts: IntArray) -> float:
    """Return the greatest total of a sparse table's cells with at most one from each row and each column."""
    from scipy import sparse
    from scipy.sparse.csgraph import min_weight_full_bipartite_matching

    rows, columns = sorted((first, second), key=np.max)
    n_rows, n_columns = int(rows.max()) + 1, int(columns.max()) + 1
    # Each row may also go to a column of its own that matches no record, so that a full matching exists.
    spare = np.arange(n_rows)
    places = (np.r_[rows, spare].astype(np.int32), np.r_[columns, n_columns + spare].astype(np.int32))
    gains = sparse.csr_array((np.r_[counts + 1.0, np.ones(n_rows)], places))
    return float(gains[min_weight_full_bipartite_matching(gains, maximize=True)].sum() - n_rows)


def _pairs(sizes: IntArray) -> float:
    return float(sizes @ (sizes - 1.0) / 2)


def full_credit_size(psu_size: IntArray | float) -> FloatArray:
    """Return the size from which a group counts in full, given that of the PSU which dominates it."""
    return np.clip(np.divide(psu_size, 2), 2, TELLING_SIZE)


def share_placed(groups: IntArray, psu: IntArray) -> float:
    """Return `Overlap.placed`, several times faster where the table of groups by PSUs is small enough to hold whole."""
    sizes, n_groups = np.bincount(psu), int(groups.max()) + 2
    if n_groups * len(sizes) > 20 * len(psu) or sizes.min() < 2 or groups.min() < -1:
        return Overlap(groups, psu).placed()
    table = np.bincount((groups + 1) * np.int64(len(sizes)) + psu, minlength=n_groups * len(sizes))
    table = table.reshape(n_groups, len(sizes))[1:]
    needed = full_credit_size(sizes[table.argmax(axis=1)])
    return float(table.max(axis=1) @ np.clip((table.sum(axis=1) - 1) / (needed - 1), 0, 1) / len(psu))


def shuffled(groups: IntArray, rng: np.random.Generator, within: IntArray | None = None) -> IntArray:
    """Shuffle the group labels among the records, keeping each inside its cell of `within`."""
    order = rng.permutation(len(groups))
    if within is None:
        return groups[order]
    result = np.empty_like(groups)
    within = within.astype(np.int16) if within.max(initial=0) < 2**15 else within  # Short integers sort in linear time.
    result[np.argsort(within, kind="stable")] = groups[order[np.argsort(within[order], kind="stable")]]
    return result


def exposure(placed: float, by_chance: float) -> float:
    """Rescale a share of records placed so that chance is 0 and every record is 1."""
    return max(0.0, (placed - by_chance) / (1 - by_chance)) if by_chance < 1 - 1e-9 else 0.0
