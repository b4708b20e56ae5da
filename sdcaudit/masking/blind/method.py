"""Blind replicates: a function of the released data, the design covariance of its features, and the seed.

They are made for the final weight. The covariance allows for the weighting, under which a control total has no
variance, so every replicate meets it, and no cell of a withheld variable leaves its mark on the factors.
"""

from dataclasses import replace

import numpy as np

from sdcaudit.arrays import FloatArray
from sdcaudit.design import Replicates
from sdcaudit.errors import UsageError, counted, listing
from sdcaudit.files.limits import check_memory, check_size
from sdcaudit.masking.blind.choosing import Choice
from sdcaudit.masking.blind.construction import NOISE_WIDTH, construct, core_rank, standard_error_misses
from sdcaudit.masking.blind.factors import as_factors, round_scale
from sdcaudit.masking.blind.features import FEWEST_CASES, Units
from sdcaudit.masking.blind.following import follow
from sdcaudit.masking.blind.targets import design_targets
from sdcaudit.masking.job import Job
from sdcaudit.masking.result import MaskingResult

FEWEST_REPLICATES = 8


def blind(job: Job) -> MaskingResult:
    """Make replicate weights that have no clusters, and give the steered figures the variances of the design."""
    if job.step.variables:
        job = replace(job, step=job.step.model_copy(update={"variables": (*job.step.variables, *job.changes)}))
    units = Units(job.tables, job.household)
    targets = design_targets(job, units)
    choice, rank = targets.choice, core_rank(targets)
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
    return _result(job, choice, replicates, errors, details)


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


def _result(
    job: Job, choice: Choice, replicates: Replicates, errors: FloatArray, details: dict[str, float]
) -> MaskingResult:
    variables = tuple(name for name in choice.variables if name not in job.changes)
    domains = {name: tuple(each for each in held if each not in job.changes) for name, held in choice.domains.items()}
    inside = f", also by {listing(domains)}" if domains else ""
    summary = (
        f"Made {replicates.n_replicates:,} blind replicates, which have no pseudo-PSUs. They give the true design's "
        f"standard errors for the means of {counted(len(variables), 'variable')}{inside}."
    )
    notes = []
    if choice.left_out:
        notes.append(
            f"The file has too few records to steer {counted(len(choice.left_out), 'variable')}: "
            f"{listing(choice.left_out, most=10)}. Their standard errors are estimated. Name those that matter most."
        )
    known = {name.strip().casefold() for name in (*choice.variables, *choice.left_out, *job.changes)}
    if rare := [name for name in job.step.variables if name.strip().casefold() not in known]:
        notes.append(
            f"Not steered, since fewer than {FEWEST_CASES} units share or vary in a value: {listing(rare, most=10)}."
        )
    notes += [
        f"Only {len(domains[name]):,} of the {len(variables):,} steered variables fit inside the domains of "
        f"{name}. Name fewer variables, or domains with fewer levels."
        for name in choice.cut_short
    ]
    if missed := int((np.abs(errors) > 0.02).sum()):
        notes.append(
            f"{missed:,} of the {len(errors):,} steered figures miss their standard error by more than 2%, "
            f"at worst by {np.abs(errors).max():.0%}. More replicates or fewer domains would help."
        )
    details |= {
        "figures": len(errors),
        "replicates": replicates.n_replicates,
        "worst_error": float(np.abs(errors).max()),
    }
    replicates = replace(replicates, steered=variables, steered_domains=domains)
    return MaskingResult("blind", summary, job.design, None, variables, details, tuple(notes), domains, replicates)
