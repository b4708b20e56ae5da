"""From a privacy budget to the covariance that the replicates are to carry.

Of the design, this reads only what the guarantee takes as given: the numbers of strata and PSUs. The rest is handed to
the mechanism unread.
"""

from itertools import islice
from typing import cast

import numpy as np

from sdcaudit.arrays import FloatArray, IntArray, first_rows
from sdcaudit.errors import UsageError
from sdcaudit.masking.blind.covariance import OWN_VARIANCE
from sdcaudit.masking.blind.features.matrix import FactorUnits
from sdcaudit.masking.blind.figures.random_subgroups import subgroup_differences
from sdcaudit.masking.blind.figures.steered import SteeredFigures
from sdcaudit.masking.blind.targets import Constraints, Targets, rounded_variances
from sdcaudit.masking.job import Job
from sdcaudit.masking.privacy.budget import Guarantee, mu_of
from sdcaudit.masking.privacy.effects import common_effect, shrunk_effects, with_variances
from sdcaudit.masking.privacy.mechanism import FIRST_SHARE, clipped, measure_variances
from sdcaudit.masking.privacy.scores import UnitScores
from sdcaudit.masking.privacy.spending import cut_to, spend

_USUAL_EFFECT = 2.0
"""The design effect that is assumed in planning how many figures the budget can afford."""
_PROBES, _PROBE_SHARE = 8, 0.04
"""Random differences that size the noise of the replicates, and their budget for each 1 that the figures get."""
_NOISE_AT_MEAN_LENGTH, _MANY_DF = 0.045, 75
"""With this noise in a standard error, and this many df or more, rows are clipped at their root mean square length."""
_LEAST_THRESHOLD = 14
"""The least squared threshold, in unclustered variances of a typical stratum."""
_MOST_ERROR = 0.35


def private_targets(job: Job, figures: SteeredFigures, units: FactorUnits, df: int) -> Targets:
    """Spend the step's budget on the first of some `figures` that were chosen without the design."""
    _check_private(job)
    mu, n_strata, df = mu_of(job.step.epsilon), job.design.n_strata, min(df, max(1, units.n_weighted - 1))
    # With H like strata, the largest has about (3 + 2 ln H) / H of a variance, and only that share needs noise.
    largest = min(1, (3 + 2 * np.log(n_strata)) / n_strata)
    per_figure = 4 * largest / (units.n_weighted * mu**2 * (1 - FIRST_SHARE) * _USUAL_EFFECT)
    places, sizes = spend(figures, per_figure, job.step.features)
    figures = cut_to(figures, places)

    count, probes = len(figures.features), list(islice(subgroup_differences(figures, job.rng), _PROBES))
    places = np.r_[places, count + np.arange(len(probes))]
    sizes = np.r_[sizes, np.full(len(probes), np.sqrt(_PROBE_SHARE * (sizes @ sizes) / _PROBES))]
    scores = UnitScores(units, figures.features + probes, range(figures.n_tables, figures.n_fixed))
    places, sizes = places[scores.varies[places]], sizes[scores.varies[places]]
    measured = _measure(job, scores, places, sizes, per_figure, mu, df) if len(places) else np.empty((3, 0))

    is_probe = places >= count
    covariance, usual, error = _estimate_covariance(figures, scores, places[~is_probe], measured[:, ~is_probe], df)
    variances, unit = np.diag(covariance), "record" if job.household is None else "household"
    return Targets(
        figures,
        variances,
        covariance[np.ix_(figures.members, figures.members)],
        Constraints.of(figures, rounded_variances(variances)),
        df=max(1, round(1 / (1 / df + 2 * min(error, _MOST_ERROR) ** 2))),  # The relative variances add.
        psu_size=units.n_weighted / job.design.n_psus,
        noise_effect=min(common_effect(*measured[:2, is_probe]), usual),
        guarantee=Guarantee(job.step.epsilon, mu, unit, len(places), error),
    )


def _estimate_covariance(
    figures: SteeredFigures, scores: UnitScores, places: IntArray, measured: FloatArray, df: int
) -> tuple[FloatArray, float, float]:
    """Return the covariance of all features, given what `_measure` found for those in `places`.

    Also return the usual design effect of a mean, and the expected relative error in the standard errors of means.
    """
    (found, noise, kept), count = measured, len(figures.features)
    is_mean = places >= figures.n_tables  # A weight's total is unlike a mean, so it is shrunk apart from them.
    means, totals = (shrunk_effects(found[part], noise[part]) for part in (is_mean, ~is_mean))
    usual, is_coarse = float(means.values[-1]), np.array([each.is_coarse for each in figures.features])
    effects = dict(zip(places[is_mean], means.values[:-1], strict=True))
    effects |= dict(zip(places[~is_mean], totals.values[:-1], strict=True))
    effects |= dict.fromkeys(np.flatnonzero(is_coarse & scores.varies[:count]), min(1, usual))
    wanted = {int(place): effect * scores.unclustered[place, place] for place, effect in effects.items()}
    covariance = with_variances(usual * scores.unclustered[:count, :count], wanted)

    # A standard error is off by half as much as its variance. What was clipped away is missed, and misjudged too.
    if_unmeasured = means.log_errors[-1] / 2
    errors = np.full(count, if_unmeasured)
    errors[places[is_mean]] = np.sqrt(means.log_errors[:-1] ** 2 / 4 + (1 - kept[is_mean] ** 2) / df)
    of_means = [errors[place] for place in range(figures.n_fixed, figures.n_means) if not is_coarse[place]]
    return covariance, usual, float(np.sqrt(np.mean(np.square(of_means or [if_unmeasured]))))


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


def _check_private(job: Job) -> None:
    """Refuse what would let the design into the replicates by another way than the mechanism."""
    if job.replication.method in OWN_VARIANCE:
        raise UsageError(
            f"epsilon does not apply to replication {job.replication.method}, whose variance depends on the order of "
            "the PSUs.",
            "Leave out one of them.",
        )
    weighting = job.tables[0].weighting
    if weighting and weighting[1].phase2 and job.design.fraction.any():
        raise UsageError(
            "epsilon does not apply to two phases with sampling fractions, which depend on who is in each stratum.",
            "Leave out epsilon, or the fpc and certainty columns.",
        )
