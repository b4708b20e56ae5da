"""What blind replicates are to reproduce. Their construction sees the design through this alone."""

from dataclasses import dataclass

import numpy as np

from sdcaudit.arrays import FloatArray
from sdcaudit.errors import DataError, UsageError
from sdcaudit.estimation.variance import nominal_df
from sdcaudit.masking.blind.choice import SteeredFigures
from sdcaudit.masking.blind.choosing import choose_features, draw_probes
from sdcaudit.masking.blind.covariance import OWN_VARIANCE, design_covariance
from sdcaudit.masking.blind.features import Feature, Units
from sdcaudit.masking.job import Job
from sdcaudit.masking.privacy.guarantee import Guarantee
from sdcaudit.masking.privacy.measuring import measure_privately


@dataclass(frozen=True, eq=False)
class Targets:
    """The `covariance` of the totals of the `features`, and the degrees of freedom of the design.

    The features are those of the `choice`, followed by random subgroup means that set the size of the noise.
    `psu_size` is the mean number of units in a PSU, and `noise_effect` the design effect that is expected beyond the
    core. Under a privacy budget there are no such subgroup means, and there is a `guarantee`.
    """

    choice: SteeredFigures
    features: list[Feature]
    covariance: FloatArray
    df: int
    psu_size: float = 1.0
    noise_effect: float = 1.0
    guarantee: Guarantee | None = None

    @property
    def rank(self) -> int:
        """The number of replicates that the covariance of the core takes up. A private one has full rank."""
        size = self.choice.n_fixed + len(self.choice.core) + self.choice.n_components
        return size - self.choice.n_fixed + self.choice.n_tables if self.guarantee else min(self.df, size)


def design_targets(job: Job, units: Units) -> Targets:
    """Choose the figures to steer, and compute their covariance under the true design."""
    if not (df := nominal_df(job.design)):
        raise DataError(
            "Every stratum was taken with certainty or has one PSU, so there is no sampling variance to estimate.",
            "Check the fpc and certainty columns and the lonely_psu rule.",
        )
    choice = choose_features(job, units.n_weighted)
    psu_size = units.n_weighted / job.design.n_psus
    if job.step.epsilon:
        _check_private(job)
        made = measure_privately(job, units, choice, df)
        return Targets(
            made.choice, made.choice.features, made.covariance, made.df, psu_size, made.noise_effect, made.guarantee
        )
    features = choice.features + draw_probes(job, choice)
    return Targets(choice, features, design_covariance(job, features), df, psu_size, _unsampled(job))


def _unsampled(job: Job) -> float:
    """Return the mean of 1 − f over the records, weighted as their variance is."""
    squares = job.tables[0].weight ** 2
    return max(0.01, float(np.average(1 - job.design.fraction[job.design.stratum], weights=squares)))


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
