"""Blind replicates: a function of the released data, the design covariance of its features, and the seed.

They are made for the final weight. The covariance allows for the weighting, under which a control total has no
variance, so every replicate meets it, and no cell of a withheld variable leaves its mark on the factors.
"""

import math
from dataclasses import replace

import numpy as np

from sdcaudit.arrays import FloatArray
from sdcaudit.design import Replicates
from sdcaudit.errors import UsageError
from sdcaudit.files.limits import check_memory, check_size
from sdcaudit.masking.blind.construction import construct
from sdcaudit.masking.blind.covariance import OWN_VARIANCE
from sdcaudit.masking.blind.noise import NOISE_WIDTH
from sdcaudit.masking.blind.series.later_release import later_deviations
from sdcaudit.masking.blind.steering import Steering, find_steering
from sdcaudit.masking.blind.summary import summarise
from sdcaudit.masking.job import Job
from sdcaudit.masking.result import MaskingResult

FEWEST_REPLICATES = 8
LEAST_FACTOR = 0.25
"""Later releases keep the scale of the first, so its factors leave them room to fall."""
_ROUND_SCALES = (1, 1.5, 2, 3, 5, 7, 10)
_MANAGEABLE_VALUES, _DEFAULT_REPLICATES = 100_000_000, (80, 320)


def blind(job: Job) -> MaskingResult:
    """Make replicate weights w (1 + D/√scale) that have no clusters, and give the steered figures their variances."""
    steering: Steering = job.prepared or find_steering(_with_changes(job))
    targets, units = steering.targets, steering.matrix.units
    if job.earlier:
        last = job.earlier[-1].replicates(0)
        count, scale = last.n_replicates, last.scale
        deviations, changes, details = later_deviations(job, steering, count, scale)
    else:
        count = _count_replicates(job, targets.rank, units.count)
        made = construct(job, steering, count).matched()
        deviations, changes, details = made.deviations(job.progress), made.changes, made.details
        scale = round_scale(deviations)

    weight, factors = job.tables[0].weight, deviations  # In place, since this is the largest array of a run.
    factors *= 1 / math.sqrt(scale)
    factors += 1
    df = targets.df if count > targets.rank + NOISE_WIDTH else min(targets.df, count - 1)
    replicates = Replicates(weight, weight, factors, units.of_record, scale, np.ones(count), df, "blind")
    return summarise(job, targets, replicates, steering.errors(changes), details)


def prepare(job: Job) -> Steering | None:
    """Do the work that all draws share, unless the targets are themselves drawn."""
    return None if job.step.epsilon or job.replication.method in OWN_VARIANCE else find_steering(job)


def round_scale(deviations: FloatArray) -> float:
    """Return the least round scale under which no factor is below `LEAST_FACTOR`."""
    least = max((float(deviations.min()) / (1 - LEAST_FACTOR)) ** 2, 1e-6)
    digits = -math.floor(math.log10(least))
    return round(next(step for step in _ROUND_SCALES if step >= least * 10**digits) / 10**digits, digits + 1)


def _count_replicates(job: Job, rank: int, n_units: int) -> int:
    """By default, enough for the covariance and the noise to lie apart, while the release stays a manageable file."""
    affordable = int(np.clip(_MANAGEABLE_VALUES // job.design.n_records, *_DEFAULT_REPLICATES))
    count = job.replication.replicates or min(8 * ((rank + NOISE_WIDTH) // 8 + 1), affordable)
    if count < FEWEST_REPLICATES:
        raise UsageError(
            f"{count} replicates are too few for method blind.", f"Ask for {FEWEST_REPLICATES} or more; 80 is usual."
        )
    check_size(job.design.n_records, count)
    check_memory(4 * n_units * count, "Making blind replicates", "Ask for fewer replicates.")
    return count


def _with_changes(job: Job) -> Job:
    """Add the respondents' changes to the variables, if the step names any. Otherwise all are steered anyway."""
    variables = (*job.step.variables, *job.changes) if job.step.variables else ()
    return replace(job, step=job.step.model_copy(update={"variables": variables}))
