"""From a privacy budget to the covariance that the replicates are to carry.

Of the design, this reads only what the guarantee takes as given: the number of strata. The rest is handed to the
mechanism unread.
"""

from dataclasses import dataclass
from itertools import islice
from typing import cast

import numpy as np

from sdcaudit.arrays import FloatArray, IntArray, first_rows
from sdcaudit.masking.blind.choice import SteeredFigures
from sdcaudit.masking.blind.probes import subgroup_differences
from sdcaudit.masking.blind.units import Units
from sdcaudit.masking.job import Job
from sdcaudit.masking.privacy.budget import mu_of
from sdcaudit.masking.privacy.effects import common_effect, shrunk_effects, with_variances
from sdcaudit.masking.privacy.guarantee import Guarantee
from sdcaudit.masking.privacy.mechanism import FIRST_SHARE, clipped, measure_variances
from sdcaudit.masking.privacy.scores import UnitScores
from sdcaudit.masking.privacy.spending import cut_to, spend

_USUAL_EFFECT = 2.0
_PROBES, _PROBE_SHARE = 8, 0.04
"""Random differences that size the noise of the replicates, and their budget for each 1 that the figures get."""
_NOISE_AT_MEAN_LENGTH, _MANY_DF = 0.045, 75
_LEAST_THRESHOLD = 14
"""The least squared threshold, in unclustered variances of a typical stratum."""
_MOST_ERROR = 0.35


@dataclass(frozen=True, eq=False)
class PrivateCovariance:
    """The `choice` as the budget cut it, the `covariance` of its features, and what analysts are to be told.

    `noise_effect` is the design effect of what lies beyond the features, and `df` allows for the noise.
    """

    choice: SteeredFigures
    covariance: FloatArray
    noise_effect: float
    df: int
    guarantee: Guarantee


def measure_privately(job: Job, units: Units, choice: SteeredFigures, df: int) -> PrivateCovariance:
    """Spend the step's budget on the first features of a `choice` that was made without the design."""
    mu, n_strata, df = mu_of(job.step.epsilon), job.design.n_strata, min(df, max(1, units.n_weighted - 1))
    # With H like strata, the largest has about (3 + 2 ln H) / H of a variance, and only that share needs noise.
    largest = min(1, (3 + 2 * np.log(n_strata)) / n_strata)
    per_figure = 4 * largest / (units.n_weighted * mu**2 * (1 - FIRST_SHARE) * _USUAL_EFFECT)
    places, sizes = spend(choice, per_figure, job.step.features)
    choice = cut_to(choice, places)
    count, probes = len(choice.features), list(islice(subgroup_differences(job, choice, job.rng), _PROBES))
    places = np.r_[places, count + np.arange(len(probes))]
    sizes = np.r_[sizes, np.full(len(probes), np.sqrt(_PROBE_SHARE * (sizes @ sizes) / _PROBES))]
    scores = UnitScores(units, choice.features + probes, range(choice.n_tables, choice.n_fixed))
    places, sizes = places[scores.varies[places]], sizes[scores.varies[places]]
    figures = _measure(job, scores, places, sizes, per_figure, mu, df) if len(places) else np.empty((3, 0))
    noise_effect = common_effect(*figures[:2, places >= count])
    (found, noise, kept), places = figures[:, places < count], places[places < count]

    is_mean = places >= choice.n_tables  # A weight's total is unlike a mean, so it is shrunk apart from them.
    means, totals = (shrunk_effects(found[part], noise[part]) for part in (is_mean, ~is_mean))
    usual, is_few = float(means.values[-1]), np.array([each.is_coarse for each in choice.features])
    effects = dict(zip(places[is_mean], means.values, strict=False))
    effects |= dict(zip(places[~is_mean], totals.values, strict=False))
    effects |= dict.fromkeys(np.flatnonzero(is_few & scores.varies[:count]), min(1, usual))
    wanted = {int(place): effect * scores.unclustered[place, place] for place, effect in effects.items()}
    covariance = with_variances(usual * scores.unclustered[:count, :count], wanted)

    # A standard error is off by half as much as its variance. What was clipped away is missed, and misjudged too.
    errors = np.full(len(is_few), means.doubts[-1] / 2)
    errors[places[is_mean]] = np.sqrt(means.doubts[:-1] ** 2 / 4 + (1 - kept[is_mean] ** 2) / df)
    of_means = [errors[place] for place in range(choice.n_fixed, choice.n_means) if not is_few[place]]
    error = float(np.sqrt(np.mean(np.square(of_means or [means.doubts[-1] / 2]))))
    lowered = max(1, round(1 / (1 / df + 2 * min(error, _MOST_ERROR) ** 2)))  # The relative variances add.
    unit = "record" if job.household is None else "household"
    guarantee = Guarantee(job.step.epsilon, mu, unit, figures.shape[1], error)
    return PrivateCovariance(choice, covariance, min(noise_effect, usual), lowered, guarantee)


def _measure(
    job: Job, scores: UnitScores, places: IntArray, sizes: FloatArray, per_figure: float, mu: float, df: int
) -> FloatArray:
    """Return three rows: noisy design effects, their noise, and each score's squared correlation once clipped."""
    units, cost = scores.units, float(sizes @ sizes)
    scales = sizes / np.sqrt(np.diag(scores.unclustered)[places])
    # Longer rows lose less to clipping, and need more noise. So they are longer where the noise is small, and
    # where few degrees of freedom leave what is clipped little room to average out.
    stretch = np.clip(_NOISE_AT_MEAN_LENGTH * max(1, _MANY_DF / df) / np.sqrt(per_figure * cost), 0.5, 20)
    length = float(np.sqrt(stretch * cost / units.n_weighted))
    sums = np.zeros((4, len(places)))
    for rows, whole in scores.blocks(places, scales):
        short, per_mass = clipped(whole, length), 1 / np.where(units.mass[rows] > 0, units.mass[rows], 1)
        sums += [(short**2).sum(axis=0), (short * whole).sum(axis=0), per_mass @ (short * whole), per_mass @ whole**2]
    unclustered, shared, slope = sums[0], sums[1], sums[2] / sums[3]

    record = first_rows(units.of_record)
    measured = measure_variances(
        job.design,
        ((record[rows], block) for rows, block in scores.blocks(places, scales)),
        length=length,
        least=np.sqrt(unclustered * min(0.5, _LEAST_THRESHOLD / job.design.n_strata)),
        mu=mu,
        secret=_secret(job.rng),
    )
    # Clipping flattens the differences between PSUs by the slope of the clipped score on the whole one.
    flattened, kept = (slope * sizes) ** 2, np.minimum(shared**2 / (unclustered * sizes**2), 1)
    return np.array([1 + (measured.variance - unclustered) / flattened, measured.noise / flattened, kept])


def _secret(rng: np.random.Generator) -> bytes:
    """Return the whole key of a stream. Its draws will not do: the release shows others, which can give its state."""
    return repr(cast(np.random.SeedSequence, rng.bit_generator.seed_seq).state).encode()
