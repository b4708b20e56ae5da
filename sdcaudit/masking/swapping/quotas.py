"""How many units each PSU gives up, how many it may take from one other, and whether that can be done."""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sdcaudit.arrays import IntArray
from sdcaudit.errors import DataError
from sdcaudit.masking.swapping.settings import DEFAULT_RATE, DEFAULT_SPREAD, SwapSettings
from sdcaudit.masking.swapping.units import SwapUnits
from sdcaudit.settings import SettingError

_HUNDREDTHS = [step / 100 for step in range(1, 101)]
_SPARE_PARTNERS = 40
"""A plan considers this many partners for a PSU, and two more for each unit that it gives up."""


@dataclass(frozen=True, eq=False)
class Quotas:
    """What each PSU gives up and may take (Lu 2004, §5.6.2).

    Of its n units it gives up `give` = ⌊rate · n⌋ + 1. From any one other PSU it takes at most `cap` =
    max(1, ⌊spread · give⌋).
    """

    rate: float
    spread: float
    give: IntArray
    cap: IntArray

    @classmethod
    def of(cls, units: SwapUnits, rate: float, spread: float) -> "Quotas":
        # The small term keeps 0.29 × 100 from rounding down to 28.
        share = np.minimum(np.floor(rate * units.per_psu + 1e-9).astype(np.int64) + 1, units.per_psu)
        cap = np.maximum(1, np.floor(spread * share + 1e-9).astype(np.int64))
        return cls(rate, spread, share * units.gives, cap)


@dataclass(frozen=True, eq=False)
class Flows:
    """One way to meet the quotas: `count` units go from each `source` PSU to its `target`."""

    source: IntArray
    target: IntArray
    count: IntArray


Planner = Callable[[SwapUnits, Quotas], Flows | None]


def settle_quotas(units: SwapUnits, step: SwapSettings, planner: Planner) -> tuple[Quotas, Flows, tuple[str, ...]]:
    """Return the step's quotas with a way to meet them, or refuse with the nearest settings that have one."""

    def possible(rate: float, spread: float) -> bool:
        return planner(units, Quotas.of(units, rate, spread)) is not None

    def least_spread(rate: float) -> float | None:
        if not possible(rate, 1):
            return None
        return _HUNDREDTHS[bisect_left(_HUNDREDTHS, True, key=lambda spread: possible(rate, spread))]

    def nearest_rate(spread: float) -> float | None:
        others = sorted(_HUNDREDTHS[:-1], key=lambda other: abs(other - rate))
        return next((other for other in others if possible(other, spread)), None)

    rate, spread = step.rate or DEFAULT_RATE, step.spread or DEFAULT_SPREAD
    quotas = Quotas.of(units, rate, spread)
    if (flows := planner(units, quotas)) is not None:
        return quotas, flows, ()
    wider = least_spread(rate)
    if wider is not None and step.spread is None:
        quotas = Quotas.of(units, rate, wider)
        if (flows := planner(units, quotas)) is not None:
            return quotas, flows, (f"The PSUs are too few or too uneven for spread {spread:g}, so it is {wider:g}.",)

    choices = [(rate, wider), (nearest_rate(spread), spread)]
    if all(None in choice for choice in choices) and (other := nearest_rate(1)) is not None:
        choices = [(other, least_spread(other))]
    texts = [f"rate {choice[0]:g} with spread {choice[1]:g}" for choice in choices if None not in choice]
    if not texts:
        raise DataError(
            "No rate and spread can be met: the other PSUs have too few units to exchange with the largest.",
            "Swap smaller units, use broader cells for within, or mask by method combine.",
        )
    raise SettingError(
        "rate" if wider is None else "spread",
        f"cannot be met: at rate {rate:g} with spread {spread:g}, some PSU has too few others to exchange with.",
        f"The nearest possible is {', or '.join(texts)}.",
    )


def plan_circulation(units: SwapUnits, quotas: Quotas) -> Flows | None:
    """Plan for each PSU to give exactly its quota and get as many back, from any PSUs, as a maximum flow."""
    from scipy import sparse
    from scipy.sparse.csgraph import maximum_flow

    give, n = quotas.give, len(quotas.give)
    source, target = _routes(units, give)
    capacity = np.minimum(quotas.cap[target], give[source])
    if (np.bincount(source, capacity, n) < give).any() or (np.bincount(target, capacity, n) < give).any():
        return None
    psus, start, end = np.arange(n), np.full(n, 2 * n), np.full(n, 2 * n + 1)
    tails, heads = np.concatenate([start, source, psus + n]), np.concatenate([psus, target + n, end])
    capacities = np.concatenate([give, capacity, give]).astype(np.int32)
    network = sparse.csr_matrix((capacities, (tails, heads)), shape=(2 * n + 2, 2 * n + 2))
    result = maximum_flow(network, 2 * n, 2 * n + 1)
    if result.flow_value < give.sum():
        return None
    flow = result.flow[:n, n : 2 * n].tocoo()
    return Flows(flow.row.astype(np.int64), flow.col.astype(np.int64), flow.data)


def _routes(units: SwapUnits, give: IntArray) -> tuple[IntArray, IntArray]:
    """Return the ordered pairs of PSUs that a plan may use: all, unless a PSU has far more partners than movers."""
    keys = []
    for cell in np.unique(units.cell[give > 0]):
        members = np.flatnonzero((units.cell == cell) & (give > 0))
        members = members[np.argsort(-give[members], kind="stable")]
        reach = np.minimum(len(members) - 1, _SPARE_PARTNERS + 2 * give[members])
        first = np.repeat(np.arange(len(members)), reach)
        second = (first + 1 + np.arange(len(first)) - np.repeat(np.cumsum(reach) - reach, reach)) % len(members)
        keys += [members[first] * len(give) + members[second], members[second] * len(give) + members[first]]
    return np.divmod(np.unique(np.concatenate(keys)), len(give))


def plan_pairs(units: SwapUnits, quotas: Quotas) -> Flows | None:
    """Plan exchanges in pairs: the largest quota first, with the PSUs that still have most to give.

    Each exchange is listed once, and counts against the caps of both PSUs.
    """
    psus = np.arange(len(quotas.give))
    given = np.zeros(len(psus), dtype=np.int64)
    shared = np.zeros((len(psus), len(psus)), dtype=np.int32)
    for psu in np.argsort(-quotas.give, kind="stable"):
        wanted = int(quotas.give[psu] - given[psu])
        if wanted <= 0:
            continue
        room = np.minimum(np.minimum(quotas.cap[psu], quotas.cap) - shared[:, psu], units.per_psu - given)
        room *= units.may_swap(psu, psus)
        if room.sum() < wanted:
            return None
        shared[psu] = _take_from_fullest(quotas.give - given, room, wanted)
        given += shared[psu]
        given[psu] += wanted
    source, target = np.nonzero(shared)
    return Flows(source, target, shared[source, target])


def _take_from_fullest(level: IntArray, room: IntArray, wanted: int) -> IntArray:
    """Take `wanted` in all, at most `room` from each, lowering the highest levels first."""
    floors = range(int((level - room).min()), int(level.max()) + 1)
    floor = floors[bisect_left(floors, True, key=lambda floor: np.clip(level - floor, 0, room).sum() < wanted)]
    taken = np.clip(level - floor, 0, room)
    taken[np.flatnonzero((level >= floor) & (taken < room))[: wanted - taken.sum()]] += 1
    return taken
