"""Greedy suppression with missing as a wildcard, in which one record's blanks count as matches for others."""

import numpy as np

from sdcaudit.arrays import BoolArray, FloatArray, IntArray, first_rows
from sdcaudit.protection.suppression.targets import Masks, Target
from sdcaudit.results import Progress
from sdcaudit.risk.measures.counts import distinct_cells, key_counts, tally

# Records are compared with each other in runs of this many, which keeps the time linear.
RUN_LENGTH = 6_000


def share_blanks(codes: IntArray, weight: FloatArray, target: Target, masks: Masks, progress: Progress) -> IntArray:
    """Blank values one record at a time, so that each blank also serves the records that it comes to match."""
    result = codes.copy()
    sums = np.array(key_counts(codes, weight, wildcard=True), dtype=np.float64)
    unsafe = ~target.met(*sums)
    cell = distinct_cells(codes)[0]
    # Safe records never change, so one stands for each of their cells.
    unit = distinct_cells(np.where(unsafe, len(cell) + np.arange(len(cell)), cell)[None, :])[0]
    values = tally(unit, weight)
    leader = first_rows(unit)
    # Sorted by the keys that are spared longest, a run holds the records that can best stand in for each other.
    kept = np.setdiff1d(np.arange(len(codes)), masks.keys)
    order = np.lexsort(codes[[*masks.keys, *kept]][:, leader])
    runs = np.array_split(order, -(-len(order) // RUN_LENGTH))
    for number, run in enumerate(runs):
        progress("Suppressing", number / len(runs))
        rows = leader[run]
        if unsafe[rows].any():
            result[:, rows] = _Run(codes[:, rows], values[:, run], sums[:, rows], target, masks).solve()
    return result


class _Run:
    """A greedy search among a few thousand records, which keeps `sums`, each one's matches in the whole file, current.

    Matches gained outside the run are not counted, so the sums can only be too low.
    """

    def __init__(self, codes: IntArray, values: FloatArray, sums: FloatArray, target: Target, masks: Masks) -> None:
        self.original, self.codes = codes, codes.copy()
        self.values, self.sums = values, sums.copy()
        self.target, self.masks = target, masks
        self.bits = np.full(len(codes), len(masks.cost), dtype=np.int32)  # No mask covers a key that is kept.
        self.bits[masks.keys] = 1 << np.arange(len(masks.keys))
        self.present = np.bitwise_or.reduce((codes != 0) * self.bits[:, None])

    def solve(self) -> IntArray:
        """Treat the loneliest records first: they need blanks in any case, and those help the most."""
        unsafe = ~self.target.met(*self.sums)
        changed = []
        for row in self._loneliest_first(np.flatnonzero(unsafe)):
            if unsafe[row] and self._blank(row, unsafe):
                changed.append(row)
        for row in changed:
            self._restore(row)
        return self.codes

    def _loneliest_first(self, rows: IntArray) -> IntArray:
        near = np.zeros(len(rows))
        for key in self.masks.keys:
            group = distinct_cells(np.delete(self.codes, key, axis=0))[0]
            near += np.minimum(np.bincount(group, self.values[0])[group[rows]], 2 * self.target.k)
        return rows[np.argsort(near, kind="stable")]

    def _conflicts(self, row: int) -> IntArray:
        """Return, for each record, the keys on which it differs from the original values of `row`, as a mask."""
        conflicts = np.zeros(len(self.present), dtype=np.int32)
        for values, own, bit in zip(self.codes, self.original[:, row], self.bits, strict=True):
            if own:
                conflicts |= (values != own) * bit
        return conflicts & self.present

    def _blank(self, row: int, unsafe: BoolArray) -> bool:
        """Apply the cheapest mask that makes the record safe; of several, the one that serves most unsafe records."""
        conflicts = self._conflicts(row)
        n_masks = len(self.masks.cost)
        gains = np.array([np.bincount(conflicts, part, 2 * n_masks)[:n_masks] for part in (*self.values, unsafe)])
        gains[:, 0] = 0
        for bit in range(len(self.masks.keys)):  # Add up over subsets: a mask gains every record that it covers.
            halves = gains.reshape(3, -1, 2, 1 << bit)
            halves[:, :, 1] += halves[:, :, 0]
        enough = np.flatnonzero(self.target.met(*(gains[:2] + self.sums[:, [row]])))
        if not len(enough):
            return False
        cheapest = enough[self.masks.cost[enough] == self.masks.cost[enough].min()]
        mask = int(cheapest[np.argmax(gains[2, cheapest])])
        gained = np.flatnonzero((conflicts != 0) & (conflicts & ~mask == 0))
        self._rematch(row, gained, 1)
        self.codes[self.masks.blanks[:, mask], row] = 0
        self.present[row] &= ~mask
        unsafe[gained] = ~self.target.met(*self.sums[:, gained])
        unsafe[row] = False
        return True

    def _restore(self, row: int) -> None:
        """Put back each value that later blanks have made needless."""
        conflicts = self._conflicts(row)
        for key in self.masks.keys[::-1]:
            if self.codes[key, row] == self.original[key, row]:
                continue
            lost = np.flatnonzero((conflicts & self.present[row] == 0) & (conflicts & self.bits[key] != 0))
            self._rematch(row, lost, -1)
            if self.target.met(*self.sums[:, np.append(lost, row)]).all():
                self.codes[key, row] = self.original[key, row]
                self.present[row] |= self.bits[key]
            else:
                self._rematch(row, lost, 1)

    def _rematch(self, row: int, others: IntArray, sign: int) -> None:
        self.sums[:, others] += sign * self.values[:, [row]]
        self.sums[:, row] += sign * self.values[:, others].sum(axis=1)
