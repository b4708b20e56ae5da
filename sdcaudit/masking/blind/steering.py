"""What blind replicates are to reproduce, and all else that they need before anything is drawn."""

from dataclasses import dataclass

import numpy as np

from sdcaudit.arrays import FloatArray
from sdcaudit.errors import DataError, UsageError
from sdcaudit.estimation.variance import nominal_df
from sdcaudit.masking.blind.choice import SteeredFigures
from sdcaudit.masking.blind.choosing import choose_features
from sdcaudit.masking.blind.core import Core, find_core
from sdcaudit.masking.blind.covariance import OWN_VARIANCE, design_variances
from sdcaudit.masking.blind.differences import Differences
from sdcaudit.masking.blind.probes import subgroup_means
from sdcaudit.masking.blind.units import FeatureMatrix, Units
from sdcaudit.masking.job import Job
from sdcaudit.masking.privacy.guarantee import Guarantee
from sdcaudit.masking.privacy.measuring import measure_privately


@dataclass(frozen=True, eq=False)
class Targets:
    """The `variances` of the totals of the features, and the `covariance` of those that are members of the core.

    The construction sees the design through this alone. The features are those of the `choice`, followed by random
    subgroup means that set the size of the noise. `psu_size` is the mean number of units in a PSU, and `noise_effect`
    the design effect that is expected beyond the core. Under a privacy budget there are no such subgroup means, and
    there is a `guarantee`.
    """

    choice: SteeredFigures
    variances: FloatArray
    covariance: FloatArray
    differences: Differences
    df: int
    psu_size: float
    noise_effect: float
    guarantee: Guarantee | None = None

    @property
    def rank(self) -> int:
        """The number of replicates that the covariance of the core takes up. A private one has full rank."""
        size = self.choice.n_fixed + len(self.choice.core) + self.choice.n_components
        return size - self.choice.n_fixed + self.choice.n_tables if self.guarantee else min(self.df, size)

    def covariance_of(self, basis: FloatArray) -> FloatArray:
        """Return the covariance of the totals of sums of the core's members."""
        return basis[self.choice.members].T @ self.covariance @ basis[self.choice.members]


@dataclass(frozen=True, eq=False)
class Steering:
    """The `targets`, the `matrix` X of their features, its `gram` Xᵀ W X, and a basis of the `core`."""

    targets: Targets
    matrix: FeatureMatrix
    gram: FloatArray
    core: Core

    @property
    def steered_gram(self) -> FloatArray:
        """The `gram` of the chosen features alone."""
        count = len(self.targets.choice.features)
        return self.gram[:count, :count]

    def controls(self) -> FloatArray:
        """Return a basis of the features that have no variance under the design: the control totals."""
        values, vectors = np.linalg.eigh(self.targets.covariance_of(self.core.fixed))
        return self.core.fixed @ vectors[:, values <= 1e-12 * self.targets.variances.max()]

    def misses(self, changes: FloatArray) -> FloatArray:
        """Return the relative error in each figure's standard error: the features', and then the differences'.

        A figure above its floor has none, and nor has one with next to no variance.
        """
        pairs, unclustered = self.targets.differences, np.diag(self.steered_gram) / self.matrix.units.count
        wanted = np.r_[self.targets.variances[: len(changes)], pairs.variances]
        found = np.r_[(changes**2).sum(axis=1), pairs.squares(changes)]
        varies = wanted > 1e-8 * np.r_[unclustered, pairs.if_independent(unclustered)]
        errors = np.sqrt(np.divide(found, wanted, out=np.ones_like(found), where=varies)) - 1
        return np.where(np.r_[np.full(len(changes), True), pairs.is_exact], errors, np.minimum(errors, 0))


def find_steering(job: Job) -> Steering:
    """Choose the figures to steer, find their variances under the true design, and measure their features."""
    targets, matrix = _targets(job, Units(job.tables, job.household))
    gram = matrix.gram(job.progress)
    return Steering(targets, matrix, gram, find_core(matrix, gram, targets.choice))


def _targets(job: Job, units: Units) -> tuple[Targets, FeatureMatrix]:
    if not (df := nominal_df(job.design)):
        raise DataError(
            "Every stratum was taken with certainty or has one PSU, so there is no sampling variance to estimate.",
            "Check the fpc and certainty columns and the lonely_psu rule.",
        )
    choice = choose_features(job, units.n_weighted)
    psu_size = units.n_weighted / job.design.n_psus
    if not job.step.epsilon:
        matrix = FeatureMatrix(units, choice.features + subgroup_means(job, choice, np.random.default_rng(0)))
        return Targets(choice, *design_variances(job, choice, matrix), df, psu_size, _unsampled(job)), matrix
    _check_private(job)
    made = measure_privately(job, units, choice, df)
    choice = made.choice
    figures = np.diag(made.covariance), made.covariance[np.ix_(choice.members, choice.members)], Differences.of(choice)
    targets = Targets(choice, *figures, made.df, psu_size, made.noise_effect, made.guarantee)
    return targets, FeatureMatrix(units, choice.features)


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
