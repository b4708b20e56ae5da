"""Blind replicates: a function of the released data, the design covariance of its features, and the seed.

They are made for the final weight. The covariance allows for the weighting, under which a control total has no
variance, so every replicate meets it, and no cell of a withheld variable leaves its mark on the factors.
"""

from collections.abc import Collection, Iterable
from dataclasses import replace

import numpy as np

from sdcaudit.design import Replicates
from sdcaudit.errors import UsageError
from sdcaudit.files.limits import check_memory, check_size
from sdcaudit.masking.blind.account import account
from sdcaudit.masking.blind.choice import SteeredFigures
from sdcaudit.masking.blind.construction import NOISE_WIDTH, construct, standard_error_misses
from sdcaudit.masking.blind.factors import as_factors, round_scale
from sdcaudit.masking.blind.features import Units
from sdcaudit.masking.blind.following import follow
from sdcaudit.masking.blind.targets import design_targets
from sdcaudit.masking.job import Job
from sdcaudit.masking.result import MaskingResult

FEWEST_REPLICATES = 8


def blind(job: Job) -> MaskingResult:
    """Make replicate weights that have no clusters, and give the steered figures the variances of the design."""
    units = Units(job.tables, job.household)
    targets = design_targets(_steering_changes(job), units)
    choice, rank = targets.choice, targets.rank
    if job.earlier:
        last = job.earlier[-1].replicates(0)
        count, scale = last.n_replicates, last.scale
        deviations, errors, details = follow(job, units, targets, count, scale)
    else:
        count, variances = (
            _count_replicates(job, rank, units.count),
            np.diag(targets.covariance)[: len(choice.features)],
        )
        made = construct(job, units, targets, count).matched(variances)
        deviations, errors = made.deviations(), standard_error_misses(made.changes, variances, made.noise)
        scale, details = round_scale(deviations), made.details

    weight, factors = job.tables[0].weight, as_factors(deviations, scale)
    df = targets.df if count > rank + NOISE_WIDTH else min(targets.df, count - 1)
    replicates = Replicates(weight, weight, factors, units.of_record, scale, np.ones(count), df, "blind")
    return account(job, replace(targets, choice=_as_released(choice, job.changes)), replicates, errors, details)


def _count_replicates(job: Job, rank: int, n_units: int) -> int:
    """By default, enough for the covariance and the noise to lie apart, while the release stays a manageable file."""
    affordable = int(np.clip(100_000_000 // job.design.n_records, 80, 320))
    count = job.replication.replicates or min(8 * ((rank + NOISE_WIDTH) // 8 + 1), affordable)
    if count < FEWEST_REPLICATES:
        raise UsageError(
            f"{count} replicates are too few for method blind.", f"Ask for {FEWEST_REPLICATES} or more; 80 is usual."
        )
    check_size(job.design.n_records, count)
    check_memory(4 * n_units * count, "Making blind replicates", "Ask for fewer replicates.")
    return count


def _steering_changes(job: Job) -> Job:
    """Add the respondents' changes to the variables, if the step names any. Otherwise all are steered anyway."""
    variables = (*job.step.variables, *job.changes) if job.step.variables else ()
    return replace(job, step=job.step.model_copy(update={"variables": variables}))


def _as_released(choice: SteeredFigures, changes: Collection[str]) -> SteeredFigures:
    """Leave the changes out of the names of what is steered, since they are no columns of the release."""

    def released(names: Iterable[str]) -> list[str]:
        return [name for name in names if name not in changes]

    domains = {name: released(choice.domains[name]) for name in released(choice.domains)}
    return replace(choice, variables=released(choice.variables), domains=domains)
