"""All that blind replicates need before anything is drawn, and so all that the draws of `tune` share."""

from dataclasses import dataclass

import numpy as np

from sdcaudit.arrays import FloatArray
from sdcaudit.errors import DataError
from sdcaudit.estimation.variance import nominal_df
from sdcaudit.masking.blind.core import Core, find_core
from sdcaudit.masking.blind.covariance import design_targets
from sdcaudit.masking.blind.features.matrix import FactorUnits, FeatureMatrix
from sdcaudit.masking.blind.figures.priorities import choose_figures
from sdcaudit.masking.blind.figures.random_subgroups import subgroup_means
from sdcaudit.masking.blind.targets import Targets
from sdcaudit.masking.job import Job
from sdcaudit.masking.privacy.measuring import private_targets


@dataclass(frozen=True, eq=False)
class Steering:
    """The `targets`, the `matrix` X of their features and probes, its `gram` Xᵀ W X, and a basis of the `core`."""

    targets: Targets
    matrix: FeatureMatrix
    gram: FloatArray
    core: Core

    @property
    def steered(self) -> slice:
        """The places of the features that are steered. The probes come after them."""
        return slice(len(self.targets.figures.features))

    @property
    def steered_gram(self) -> FloatArray:
        return self.gram[self.steered, self.steered]

    def controls(self) -> FloatArray:
        """Return a basis of the features that have no variance under the design: the control totals."""
        values, vectors = np.linalg.eigh(self.targets.covariance_of(self.core.fixed))
        return self.core.fixed @ vectors[:, values <= 1e-12 * self.targets.variances.max()]

    def errors(self, changes: FloatArray) -> FloatArray:
        """Return the relative error in each constraint's standard error, given the features' `changes` Y.

        A figure above its floor has none, and nor has one with next to no variance.
        """
        wanted = self.targets.constraints.with_features(self.targets.variances[self.steered])
        unclustered = wanted.if_independent(np.diag(self.steered_gram) / self.matrix.units.count)
        found, varies = wanted.squares(changes), wanted.variances > 1e-8 * unclustered
        errors = np.sqrt(np.divide(found, wanted.variances, out=np.ones_like(found), where=varies)) - 1
        return np.where(wanted.is_exact, errors, np.minimum(errors, 0))


def find_steering(job: Job) -> Steering:
    """Choose the figures to steer, measure their variances, and find a basis of the core."""
    if not (df := nominal_df(job.design)):
        raise DataError(
            "Every stratum was taken with certainty or has one PSU, so there is no sampling variance to estimate.",
            "Check the fpc and certainty columns and the lonely_psu rule.",
        )
    units = FactorUnits(job.tables, job.household)
    figures = choose_figures(job, units)
    if job.step.epsilon:
        targets = private_targets(job, figures, units, df)
        matrix = FeatureMatrix(units, targets.figures.features)
    else:
        matrix = FeatureMatrix(units, figures.features + subgroup_means(figures, np.random.default_rng(0)))
        targets = design_targets(job, figures, matrix, df)
    gram = matrix.gram(job.progress)
    return Steering(targets, matrix, gram, find_core(matrix, gram, targets.figures))
