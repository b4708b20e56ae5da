"""Greedy suppression with missing as a wildcard, in which one record's blanks count as matches for others.

A mask is a set of keys to blank in a record, and a tier is the masks of one cost. A set of records is the bits of a
Python integer, so that comparing one record with thousands takes a few operations.
"""

from collections.abc import Iterable, Iterator
from itertools import groupby, starmap
from typing import Any, cast

import numpy as np

from sdcaudit.arrays import BoolArray, IntArray
from sdcaudit.protection.suppression.targets import BlankPatterns
from sdcaudit.results import Progress
from sdcaudit.risk.cells import distinct_cells

# Records are compared with each other in runs of this many, which keeps the time linear.
RUN_LENGTH = 7_000
# Fewer runs than this take less time than starting a process.
RUNS_PER_PROCESS = 10


def share_blanks(
    codes: IntArray, fk: IntArray, k: int, masks: BlankPatterns, progress: Progress
) -> tuple[IntArray, BoolArray]:
    """Blank values one record at a time, so that each blank also serves the records that it comes to match.

    `fk` is the number that match each record now. Return the new codes, and the records that may still be short of k.
    """
    result, is_short = codes.copy(), np.zeros(len(fk), dtype=bool)
    # Sorted by the keys that are spared longest, a run holds the records that can best stand in for each other.
    kept = np.setdiff1d(np.arange(len(codes)), masks.keys)
    small = codes[[*masks.keys, *kept]].astype(np.min_scalar_type(codes.max()))
    order = np.lexsort(small)
    # No record needs more than k of one cell.
    order = np.append(order[:k], order[k:][(small[:, order[k:]] != small[:, order[:-k]]).any(axis=0)])
    by_cost = np.argsort(masks.cost, kind="stable")[1:].tolist()
    tiers = [list(tier) for _, tier in groupby(by_cost, masks.cost.__getitem__)]
    runs = np.array_split(order, -(-len(order) // RUN_LENGTH))
    runs = [rows for rows in runs if (fk[rows] < k).any()]
    solved = _solve_all([(codes.take(rows, axis=1), k - fk[rows], masks, tiers, k) for rows in runs])
    for number, (rows, (mask, need)) in enumerate(zip(runs, solved, strict=True)):
        progress("Suppressing", number / len(runs))
        result[:, rows] *= ~masks.blanks[:, mask]
        is_short[rows] = need > 0
    return result, is_short


def _solve_all(runs: list[tuple[Any, ...]]) -> Iterable[tuple[IntArray, IntArray]]:
    """Solve the runs in their order. Python's integers hold the interpreter's lock, so many runs go to processes."""
    if len(runs) < RUNS_PER_PROCESS * 2:
        return starmap(_solve, runs)
    import joblib

    n_jobs = min(joblib.cpu_count(), len(runs) // RUNS_PER_PROCESS)
    # By default joblib hands large arrays over in temporary files, and these are confidential.
    pool = joblib.Parallel(n_jobs, backend="loky", max_nbytes=None, return_as="generator")
    return cast(Iterable[tuple[IntArray, IntArray]], pool(starmap(joblib.delayed(_solve), runs)))


def _solve(
    codes: IntArray, need: IntArray, masks: BlankPatterns, tiers: list[list[int]], k: int
) -> tuple[IntArray, IntArray]:
    """Return each record's mask, and the matches that it still needs."""
    run = _GreedySearch(codes, need, masks, tiers)
    run.solve(k)
    return np.array(run.mask), np.array(run.need)


def _bits(marked: BoolArray) -> int:
    return int.from_bytes(np.packbits(marked, bitorder="little").tobytes(), "little")


def _members(bits: int) -> Iterator[int]:
    """Yield the places of the bits that are set."""
    while bits:
        row = bits.bit_length() - 1
        yield row
        bits ^= 1 << row


class _Holders(dict[int, int]):
    """For each value of a key, the records that hold it. A missing value is held by all."""

    def __init__(self, codes: IntArray) -> None:
        super().__init__({0: (1 << len(codes)) - 1})
        self.codes = codes

    def __missing__(self, value: int) -> int:
        self[value] = _bits(self.codes == value)
        return self[value]


class _GreedySearch:
    """A greedy search among a few thousand records, which keeps current how many more matches each will `need`.

    `unsafe` holds the records that still need a match, and `at_stake` those that did at the start. Matches gained
    outside the run are not counted, so the needs can only be too high.
    """

    def __init__(self, codes: IntArray, need: IntArray, masks: BlankPatterns, tiers: list[list[int]]) -> None:
        self.codes = codes[[*masks.keys, *np.setdiff1d(np.arange(len(codes)), masks.keys)]]
        self.n_keys, self.tiers = len(masks.keys), tiers
        self.holders = [_Holders(row) for row in self.codes]
        self.blank = [_bits(row == 0) for row in self.codes]
        self.need, self.mask = need.tolist(), [0] * len(need)
        self.unsafe = self.at_stake = _bits(need > 0)

    def solve(self, k: int) -> None:
        """Start with the records that have fewest neighbours one key away: they need blanks in any case."""
        rows = np.flatnonzero(np.array(self.need) > 0)
        near = np.zeros(len(rows))
        for key in range(self.n_keys):
            group = distinct_cells(np.delete(self.codes, key, axis=0))[0]
            near += np.minimum(np.bincount(group)[group[rows]], 2 * k)
        order = rows[np.argsort(near, kind="stable")].tolist()
        for row in order:
            if self.need[row] > 0:
                self._blank(row)
        for row in order:
            if self.mask[row]:
                self._restore(row)

    def _agreeing(self, row: int) -> list[int]:
        """Return, for each key, the records that agree with the original value of `row`."""
        values = self.codes[:, row].tolist()
        keys = zip(self.holders, values, self.blank, strict=True)
        return [holders[value] | blank if blank else holders[value] for holders, value, blank in keys]

    def _blank(self, row: int) -> None:
        """Apply the cheapest mask that makes the record safe; of several, the one that serves most unsafe records."""
        agreeing, half = self._agreeing(row), self.n_keys // 2
        # The matches under a mask are those of its low bits that are also those of its high bits.
        low, high = [self.holders[0][0]], [self.holders[0][0]]
        for records in agreeing[self.n_keys :]:
            high[0] &= records
        for key, records in enumerate(agreeing[: self.n_keys]):
            table = low if key < half else high
            table[:0] = [each & records for each in table]
        now, low_bits = low[0] & high[0], (1 << half) - 1
        enough = now.bit_count() + self.need[row]
        if len(agreeing) > self.n_keys and high[-1].bit_count() < enough:
            return
        for tier in self.tiers:
            options = [
                ((matches & self.unsafe).bit_count(), -mask, matches)
                for mask in tier
                if (matches := low[mask & low_bits] & high[mask >> half]) != now and matches.bit_count() >= enough
            ]
            if options:
                break
        else:
            return
        _, mask, matches = max(options)
        self.mask[row] = -mask
        for key in _members(-mask):
            self.blank[key] |= 1 << row
        gained = matches ^ now
        self.need[row] -= gained.bit_count()
        self.unsafe ^= 1 << row
        for other in _members(gained & self.at_stake):
            self.need[other] -= 1
            if self.need[other] == 0:
                self.unsafe ^= 1 << other

    def _restore(self, row: int) -> None:
        """Put back each value that later blanks have made needless."""
        agreeing = self._agreeing(row)
        for key in _members(self.mask[row]):
            matches = self.holders[0][0]
            for other, records in enumerate(agreeing):
                if not self.mask[row] >> other & 1:
                    matches &= records
            lost = matches ^ (matches & agreeing[key])
            if self.need[row] + lost.bit_count() > 0 or any(self.need[i] >= 0 for i in _members(lost & self.at_stake)):
                continue
            self.mask[row] ^= 1 << key
            self.blank[key] ^= 1 << row
            self.need[row] += lost.bit_count()
            for other in _members(lost & self.at_stake):
                self.need[other] += 1
