"""Sequential swapping: the PSU furthest behind its quota swaps its closest allowed pair (Lu 2004, §5.6.2)."""

import heapq
from collections.abc import Iterator

import numpy as np

from sdcaudit.arrays import FloatArray
from sdcaudit.masking.swapping.distances import Cost, like_blocks, nearest_pairs
from sdcaudit.masking.swapping.quotas import Flows, Quotas
from sdcaudit.masking.swapping.units import SwapUnits

BLOCK = 1500  # Up to this many units, every pair is compared.


class SwapsMade:
    """Each unit's `partner` (−1 if none), the units that each PSU has `given`, and the `room` between two PSUs."""

    def __init__(self, units: SwapUnits, quotas: Quotas, only: Flows | None = None) -> None:
        """Start with the room that the caps give or, with `only`, with the room of that plan."""
        self.units, self.quotas = units, quotas
        self.partner = np.full(len(units.home), -1)
        self.given = np.zeros(len(quotas.give), dtype=np.int64)
        psus, cap = np.arange(len(quotas.give)), quotas.cap.astype(np.int32)
        if only is None:
            self.room = np.minimum(cap[:, None], cap) * units.may_swap(psus[:, None], psus)
        else:
            self.room = np.zeros((len(psus), len(psus)), dtype=np.int32)
            self.room[only.source, only.target] = only.count
            self.room = self.room + self.room.T

    def swap(self, a: int, b: int) -> bool:
        """Swap two units if both are free and their PSUs have room."""
        if self.partner[a] >= 0 or self.partner[b] >= 0:
            return False
        i, j = self.units.home[a], self.units.home[b]
        if self.room[i, j] == 0:
            return False
        self.partner[a], self.partner[b] = b, a
        self.room[i, j] = self.room[j, i] = self.room[i, j] - 1
        self.given[i] += 1
        self.given[j] += 1
        return True

    def share_given(self, psu: int) -> float:
        """Return the share of its quota that a PSU has given."""
        return self.given[psu] / self.quotas.give[psu]


def fill_quotas(swaps: SwapsMade, points: FloatArray, cost: Cost, neighbours: int, rng: np.random.Generator) -> bool:
    """Swap until every PSU has met its quota. Return False if one is left with no allowed partner."""
    behind = [(swaps.share_given(psu), psu) for psu in np.flatnonzero(swaps.given < swaps.quotas.give).tolist()]
    if not behind:
        return True
    candidates = _Candidates(swaps, points, cost, neighbours, rng)
    heapq.heapify(behind)
    while behind:
        was, psu = heapq.heappop(behind)
        # An entry is stale if the PSU has since been another's partner; it then only goes back in line.
        if was == swaps.share_given(psu) and not any(swaps.swap(a, b) for a, b in candidates.of(psu)):
            return False
        if swaps.share_given(psu) < 1:
            heapq.heappush(behind, (swaps.share_given(psu), psu))
    return True


class _Candidates:
    """For each PSU, the pairs of its units with near ones of other PSUs, closest first."""

    def __init__(
        self, swaps: SwapsMade, points: FloatArray, cost: Cost, neighbours: int, rng: np.random.Generator
    ) -> None:
        self.swaps, self.cost, self.neighbours, self.rng = swaps, cost, neighbours, rng
        units = swaps.units
        blocks = like_blocks(points, np.flatnonzero(swaps.partner < 0), units.cell[units.home], BLOCK, rng)
        short = (swaps.given < swaps.quotas.give)[units.home]
        found = [nearest_pairs(cost, units, block[short[block]], block, neighbours, rng) for block in blocks]
        own, other, costs = (np.concatenate(part) for part in zip(*found, strict=True))
        order = np.lexsort((costs, units.home[own]))
        ends = np.cumsum(np.bincount(units.home[own], minlength=len(units.cell)))
        self.queues = [zip(own[rows], other[rows], strict=True) for rows in np.split(order, ends[:-1])]

    def of(self, psu: int) -> Iterator[tuple[int, int]]:
        """Go on through the PSU's pairs. When they run out, search afresh among the units that are still allowed."""
        yield from self.queues[psu]
        swaps, home = self.swaps, self.swaps.units.home
        free = self.rng.permutation(np.flatnonzero(swaps.partner < 0))
        own, others = free[home[free] == psu][:BLOCK], free[swaps.room[psu, home[free]] > 0][: 2 * BLOCK]
        if len(own) and len(others):
            own, others, costs = nearest_pairs(self.cost, swaps.units, own, others, self.neighbours, self.rng)
            order = np.argsort(costs, kind="stable")
            self.queues[psu] = zip(own[order], others[order], strict=True)
            yield from self.queues[psu]
