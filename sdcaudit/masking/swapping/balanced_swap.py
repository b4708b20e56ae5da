"""The balanced swap: draw the movers at random, and steer only where they go.

Swaps of nearest pairs move typical, light records and leave the others, so an intruder can tell who stayed. Here
every unit of a PSU has the same chance to move, whatever its values or weight.
"""

from dataclasses import replace

import numpy as np

from sdcaudit.arrays import IntArray, rank_within
from sdcaudit.columns import find_columns
from sdcaudit.estimation.variance import stratum_multipliers
from sdcaudit.masking.job import Job
from sdcaudit.masking.result import MaskingResult
from sdcaudit.masking.swapping.covariates import with_covariates
from sdcaudit.masking.swapping.destinations import PsuTerms, improve_destinations
from sdcaudit.masking.swapping.quotas import Flows, Quotas, plan_circulation, settle_quotas
from sdcaudit.masking.swapping.steered_scores import steered_scores, steered_statistics
from sdcaudit.masking.swapping.swap_result import swap_result
from sdcaudit.masking.swapping.units import find_units

SHUFFLES = 12


def balanced_swap(job: Job) -> MaskingResult:
    """Swap units between PSUs so that the variances of the variables' means, in every domain, stay as they were."""
    design, main, step, rng = job.design, job.tables[0], job.step, job.rng
    units = find_units(job)
    quotas, flows, notes = settle_quotas(units, step, plan_circulation)
    domains = find_columns(job.data.columns, step.domains)
    variables, statistics, cut_short = steered_statistics(job, domains)

    movers = draw_movers(units.home, quotas.give, rng)
    home = units.home[movers]
    scores = steered_scores(design, statistics, domains, main, units, movers)
    scores = with_covariates(scores, design, main.prepared, statistics, units, movers)
    psus = PsuTerms(design.psu_stratum, stratum_multipliers(design)[design.psu_stratum], units.cell, quotas.cap)
    destination = units.home.copy()
    drawn = random_destinations(home, units.cell, quotas, flows, rng)
    destination[movers] = improve_destinations(scores, psus, home, drawn, rng, job.progress)

    steered = tuple(dict.fromkeys(variables + domains))
    notes += (
        *cut_short,
        "The swap keeps each PSU's profile, so an intruder may still name the area behind a pseudo-PSU, but is then "
        "wrong about the records that moved in.",
    )
    result = swap_result(job, units, quotas, destination, steered, notes)
    return replace(result, steered_domains=dict.fromkeys(domains, steered))


def draw_movers(home: IntArray, give: IntArray, rng: np.random.Generator) -> IntArray:
    """Draw a simple random sample of `give` units from each PSU."""
    return np.flatnonzero(rank_within(home, rng.random(len(home))) < give[home])


def random_destinations(
    home: IntArray, cell: IntArray, quotas: Quotas, flows: Flows, rng: np.random.Generator
) -> IntArray:
    """Send the movers along the planned flows, then shuffle them as the caps allow, since the plan is no secret."""
    n_psus, by_source = len(cell), np.argsort(flows.source, kind="stable")
    destination = np.empty(len(home), dtype=np.int64)
    destination[np.lexsort((rng.random(len(home)), home))] = np.repeat(flows.target[by_source], flows.count[by_source])
    for _ in range(SHUFFLES):
        a, b = np.lexsort((rng.random(len(home)), cell[home]))[: len(home) // 2 * 2].reshape(-1, 2).T
        proposed = destination.copy()
        proposed[a], proposed[b] = destination[b], destination[a]
        # Count every present and every proposed arrival, so that the caps hold whichever exchanges are made.
        route = np.unique(np.tile(home, 2) * n_psus + np.concatenate([destination, proposed]), return_inverse=True)[1]
        queue = rank_within(route, np.arange(len(route)))[len(home) :]
        fits = (queue < quotas.cap[proposed]) & (proposed != home) & (cell[proposed] == cell[home])
        made = np.concatenate([a, b])[np.tile(fits[a] & fits[b], 2)]
        destination[made] = proposed[made]
    return destination
