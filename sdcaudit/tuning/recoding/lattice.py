"""The search of the generalisation lattice: every combination of one recoding for each key.

It works on the table of key counts alone, and the expected matches come from the sizes of the cells. The caller
corrects this rough figure by what the full model finds.
"""

import heapq
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sdcaudit.arrays import FloatArray, IntArray, cross, group_sums
from sdcaudit.risk.cells import distinct_cells
from sdcaudit.risk.screening import matches_by_size
from sdcaudit.tuning.recoding.choices import KeyRecoding

State = tuple[int, ...]
"""The number of the choice that is made for each key."""

KS = (1, 2, 3, 5)
# Past this share of blanks in the keys, coarser keys serve analysts better.
MOST_BLANKED = 0.05
# A blank takes its record out of the tables of its key, and each table has two keys. The rest is for its entropy.
_LOSS_OF_A_BLANK = 2.15
# About this share of a rare record's risk, over k, is left once it has a blank.
_LEFT_BY_A_BLANK = 0.15
# The exhaustive part of a search ends after about so many rows of the table. Each state costs some rows more.
_WORK, _OVERHEAD = 30_000_000, 10_000


class RoughCounts(NamedTuple):
    """The expected correct `matches` under one k, and the `rare` records, which get blanks."""

    matches: float
    rare: int


@dataclass(frozen=True)
class Correction:
    """The full model's `matches` as a multiple of the rough figure, and the mean `blanks` in a rare record."""

    matches: float
    blanks: float = 1.2


class Proposal(NamedTuple):
    loss: float
    state: State
    k: int


@dataclass(eq=False)
class Lattice:
    """Every way to make one of the `choices` for each key. `importance` weighs their losses, and sums to 1."""

    codes: IntArray
    counts: IntArray
    weights: FloatArray
    choices: Sequence[Sequence[KeyRecoding]]
    importance: FloatArray
    _known: dict[State, dict[int, RoughCounts]] = field(default_factory=dict, init=False)

    @classmethod
    def of(
        cls, codes: IntArray, weight: FloatArray, choices: Sequence[Sequence[KeyRecoding]], importance: FloatArray
    ) -> "Lattice":
        """Start from a row of codes for each key, and the number of people that each record stands for."""
        cell, cells = distinct_cells(codes)
        return cls(cells, np.bincount(cell), group_sums(cell, weight, 0), choices, importance)

    def loss(self, state: State, blanks: float = 0.0) -> float:
        """Return what the recodings and so many blanks cost, as about the error in the two-way tables."""
        recoding = self.importance @ [own[number].lost for own, number in zip(self.choices, state, strict=True)]
        return float(recoding + _LOSS_OF_A_BLANK * blanks / (self._n_records * len(self.choices)))

    @cached_property
    def _n_records(self) -> int:
        return int(self.counts.sum())

    def rough(self, state: State) -> dict[int, RoughCounts]:
        """Return the rough figures of a state after strict suppression to each k."""
        if state not in self._known:
            cell = cross(*(own[at].group[row] for own, at, row in zip(self.choices, state, self.codes, strict=True)))
            counts = np.bincount(cell, self.counts).astype(np.int64)
            self._known[state] = _rough(counts, group_sums(cell, self.weights, 0))
        return self._known[state]

    def best(
        self, allowed: float, corrections: Mapping[int, Correction], tried: set[tuple[State, int]]
    ) -> Proposal | None:
        """Return the recoding and the k, among those of `corrections`, that lose least with `allowed` matches.

        Those that were `tried` are passed over. A greedy descent and exchanges between keys find a good one. Then all
        that lose less are taken in order, as far as time allows; in a small lattice that proves the optimum.
        """
        most_blanks = MOST_BLANKED * self._n_records * len(self.choices)

        def judged(state: State, k: int) -> tuple[float, float]:
            """Return the loss, and by what factor the matches or the blanks are too many."""
            rough, own = self.rough(state)[k], corrections[k]
            over = max(rough.matches * own.matches / allowed, rough.rare * own.blanks / most_blanks)
            return self.loss(state, rough.rare * own.blanks), max(over, 1.001 * ((state, k) in tried))

        def best_of(states: Sequence[State]) -> Proposal | None:
            found = ((*judged(state, k), state, k) for state in states for k in corrections)
            return min((Proposal(loss, state, k) for loss, over, state, k in found if over <= 1), default=None)

        for k in corrections:
            state: State | None = (0,) * len(self.choices)
            while state is not None and (now := judged(state, k))[1] > 1:
                rates = [(_progress_per_loss(now, judged(each, k)), each) for each in self._coarser(state, reach=2)]
                state = max(rates)[1] if rates else None
        best = best_of(list(self._known))
        while best and (near := best_of([best.state, *self._exchanges(best.state)])) and near < best:
            best = near
        for state in self._by_loss():
            if best and self.loss(state) >= best.loss:
                break
            best = min(filter(None, (best, best_of([state]))), default=None)
        return best

    def _coarser(self, state: State, reach: int = 1) -> Iterator[State]:
        for key, own in enumerate(self.choices):
            for number in range(state[key] + 1, min(state[key] + 1 + reach, len(own))):
                yield (*state[:key], number, *state[key + 1 :])

    def _exchanges(self, state: State) -> Iterator[State]:
        """Yield the states that give one key a finer coding, and perhaps another a coarser one."""
        for key in (key for key, number in enumerate(state) if number):
            finer = (*state[:key], state[key] - 1, *state[key + 1 :])
            yield from (finer, *(each for each in self._coarser(finer) if self.loss(each) < self.loss(state)))

    def _by_loss(self) -> Iterator[State]:
        """Yield the states in the order of their loss, until the time for that is used up."""
        start = (0,) * len(self.choices)
        queue, seen, work = [(0.0, start)], {start}, 0
        while queue and work < _WORK:
            state = heapq.heappop(queue)[1]
            work += len(self.counts) + _OVERHEAD
            yield state
            for following in set(self._coarser(state)) - seen:
                seen.add(following)
                heapq.heappush(queue, (self.loss(following), following))


def _progress_per_loss(before: tuple[float, float], after: tuple[float, float]) -> float:
    """Return how much nearer to a pass a step leads, for each unit of loss."""
    return float(np.log(before[1] / max(after[1], 1.0))) / max(after[0] - before[0], 1e-6)


def _rough(counts: IntArray, weights: FloatArray) -> dict[int, RoughCounts]:
    matches, records = matches_by_size(counts, weights), np.bincount(np.minimum(counts, KS[-1]), counts)
    left = {k: matches[k:].sum() + matches[:k].sum() * _LEFT_BY_A_BLANK / k for k in KS}
    return {k: RoughCounts(left[k], int(records[:k].sum())) for k in KS}
