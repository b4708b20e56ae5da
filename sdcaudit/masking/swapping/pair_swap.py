"""Lu's swaps, which exchange like units in pairs: match-and-swap, and sequential swapping."""

import numpy as np

from sdcaudit.arrays import FloatArray, IntArray
from sdcaudit.columns import find_columns
from sdcaudit.errors import counted
from sdcaudit.masking.job import Job
from sdcaudit.masking.result import MaskingResult
from sdcaudit.masking.swapping.distances import Cost, LinkageWeights, unit_profiles
from sdcaudit.masking.swapping.matching import choose_pairs, match_units
from sdcaudit.masking.swapping.quotas import plan_pairs, settle_quotas
from sdcaudit.masking.swapping.sequential import SwapsMade, fill_quotas
from sdcaudit.masking.swapping.settings import DEFAULT_NEIGHBOURS
from sdcaudit.masking.swapping.swap_result import swap_result
from sdcaudit.masking.swapping.units import find_units, swap_variables


def sequential_swap(job: Job) -> MaskingResult:
    """Let the PSU that is furthest behind its quota swap its closest pair, until all have met theirs."""
    return _swap_pairs(job, match_first=False)


def match_swap(job: Job) -> MaskingResult:
    """Match all units in pairs, and swap the cheapest that meet the quotas. Sequential swaps make up any shortfall."""
    return _swap_pairs(job, match_first=True)


def _swap_pairs(job: Job, *, match_first: bool) -> MaskingResult:
    """Exchange like units between PSUs. Without named variables, they are alike in every column and in weight."""
    step, rng, units = job.step, job.rng, find_units(job)
    quotas, plan, notes = settle_quotas(units, step, plan_pairs)
    variables, categorical = swap_variables(job), find_columns(job.data.columns, step.categorical)
    weight = None if step.variables else job.design.weight
    profiles = unit_profiles(job.tables[0].prepared, variables, categorical, units, weight)
    linkage = LinkageWeights.estimate(profiles, rng) if step.matching == "fellegi-sunter" else None
    cost: Cost = profiles.distance if linkage is None else linkage.shortfall
    worst_good = np.inf if linkage is None else linkage.agree.sum() - (step.threshold or 0)
    neighbours = step.neighbours or DEFAULT_NEIGHBOURS

    swaps = SwapsMade(units, quotas)
    if match_first:
        pairs, costs = match_units(units, profiles.points, cost, neighbours, rng, job.progress)
        if linkage is not None:  # Random prices draw a sample of the good pairs.
            costs = rng.random(len(costs)) + 100 * (costs > worst_good)
        for a, b in pairs[choose_pairs(units.home[pairs], costs, quotas)].tolist():
            swaps.swap(a, b)
        if short := int(np.maximum(quotas.give - swaps.given, 0).sum()):
            notes += (f"The matching fell {counted(short, 'unit')} short of the quotas; sequential swaps made it up.",)
    if not fill_quotas(swaps, profiles.points, cost, neighbours, rng):
        swaps = SwapsMade(units, quotas, only=plan)
        fill_quotas(swaps, profiles.points, cost, neighbours, rng)
        notes += (
            "The quotas are tight, so the swaps between each two PSUs were counted out first, then made in turn.",
        )

    first = np.flatnonzero(swaps.partner > np.arange(len(units.home)))
    second = swaps.partner[first]
    if linkage is not None and (poor := int(np.sum(_pair_costs(cost, first, second) > worst_good))):
        notes += (f"To meet the quotas, {counted(poor, 'pair')} below the threshold had to be swapped.",)
    destination = units.home.copy()
    destination[first], destination[second] = units.home[second], units.home[first]
    notes += ("Units with no close partner seldom move, so an intruder can often tell who stayed.",)
    distance = float(_pair_costs(profiles.distance, first, second).mean())
    return swap_result(job, units, quotas, destination, tuple(variables), notes, mean_distance=distance)


def _pair_costs(cost: Cost, first: IntArray, second: IntArray, run: int = 64) -> FloatArray:
    """Return the cost of each pair, from the diagonals of small tables of costs."""
    starts = range(0, len(first), run)
    return np.concatenate([cost(first[at : at + run], second[at : at + run]).diagonal() for at in starts])
