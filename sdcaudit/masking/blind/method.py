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
from sdcaudit.masking.blind.construction import construct
from sdcaudit.masking.blind.factors import Noise, Records, as_factors, round_scale
from sdcaudit.masking.blind.features import Units
from sdcaudit.masking.blind.targets import design_targets
from sdcaudit.masking.job import Job
from sdcaudit.masking.result import MaskingResult

NOISE_WIDTH = 64
FEWEST_REPLICATES = 8
_DOUBLE_PRECISION_WORK = 2e10


def blind(job: Job) -> MaskingResult:
    """Make replicate weights that have no clusters, and give the steered figures the variances of the design."""
    units = Units(job.tables, job.household)
    targets = design_targets(job, units)
    choice = targets.choice
    rank = min(targets.df, choice.n_fixed + len(choice.core) + choice.n_components)
    count = _count_replicates(job, rank, units.count)
    noise = Noise(units.count, max(count - 1 - rank, min(count - 1, NOISE_WIDTH)), job.rng)
    is_small = units.count * (len(targets.features) + count) ** 2 <= _DOUBLE_PRECISION_WORK
    records = Records(units, targets.features, noise, np.float64 if is_small else np.float32, job.progress)
    made = construct(records, targets, rank, count, job.rng)
    deviations = replace(records, features=choice.features).deviations(made.coefficients)
    scale = round_scale(deviations)
    factors = as_factors(deviations, scale)

    weight = job.tables[0].weight
    df = targets.df if count > rank + NOISE_WIDTH else min(targets.df, count - 1)
    replicates = Replicates(weight, weight, factors, units.of_record, scale, np.ones(count), df, "blind")
    return _result(job, choice, replicates, made.errors, made.details)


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
    domains = {name: tuple(held) for name, held in choice.domains.items()}
    inside = f", also by {listing(domains)}" if domains else ""
    summary = (
        f"Made {replicates.n_replicates:,} blind replicates, which have no pseudo-PSUs. They give the true design's "
        f"standard errors for the means of {counted(len(choice.variables), 'variable')}{inside}."
    )
    notes = []
    if choice.left_out:
        notes.append(
            f"The file has too few records to steer {counted(len(choice.left_out), 'variable')}: "
            f"{listing(choice.left_out, most=10)}. Their standard errors are estimated. Name those that matter most."
        )
    known = {name.strip().casefold() for name in choice.variables + choice.left_out}
    if rare := [name for name in job.step.variables if name.strip().casefold() not in known]:
        notes.append(f"Not steered, since fewer than three records share or vary in a value: {listing(rare, most=10)}.")
    notes += [
        f"Only {len(domains[name]):,} of the {len(choice.variables):,} steered variables fit inside the domains of "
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
    variables = tuple(choice.variables)
    replicates = replace(replicates, steered=variables, steered_domains=domains)
    return MaskingResult("blind", summary, job.design, None, variables, details, tuple(notes), domains, replicates)
