"""The two ways to a variance: Taylor linearization on a design, and replicate weights.

Both give *deviations*: a matrix C with a row per PSU or replicate and a column per figure, such that CᵀC is the
covariance of the figures. Everything else here, from a standard error to a chi-square test, is computed from C.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from sdcaudit.arrays import FloatArray, IntArray, cross, first_rows, group_sums
from sdcaudit.design import Design, Replicates
from sdcaudit.estimation.domains import Domain
from sdcaudit.estimation.means import Means
from sdcaudit.estimation.scores import Batch
from sdcaudit.estimation.terms import Rows
from sdcaudit.estimation.variance import nominal_df, scaled_deviations
from sdcaudit.precision.variances import degrees_of_freedom as dof
from sdcaudit.precision.variances.intervals import design_df, replicate_df
from sdcaudit.replication.weighting.reweight import FittedWeighting
from sdcaudit.replication.weighting.steps import WeightingStep
from sdcaudit.results import Progress


class TaylorEstimator:
    """Linearized variances on a `design`, with the scores replaced by their residuals under its `weighting`.

    Estimates use the `weight`, by default the weighting's final one. For a linked table, `row` gives each record's
    row in the design, and `linked_steps` the table's own calibration, which comes after the design's weighting.
    """

    replicates = None

    def __init__(
        self,
        design: Design,
        weighting: FittedWeighting | None = None,
        weight: FloatArray | None = None,
        row: Rows = slice(None),
        linked_steps: Sequence[WeightingStep] = (),
    ) -> None:
        self.design, self.weighting, self.row = design, weighting or FittedWeighting(design.weight), row
        self.weight = self.weighting.weight if weight is None else weight
        self.nominal_df = self.weighting.limit_df(nominal_df(design), design.psu)
        self.rows_per_stratum = design.psus_per_stratum
        self._main = _GroupedSteps(self.weighting.steps, design.psu, design.n_psus)
        self._linked = _GroupedSteps(linked_steps, self._main.group[row], self._main.n_groups)
        self.n_groups = self._main.n_groups

    def mean_batches(self, means: Means, progress: Progress) -> Iterator[Batch]:
        return means.batches(self.weight, self._linked.group, progress)

    def deviations(self, batch: Batch) -> FloatArray:
        return self._of_weighted_scores(batch.scores, batch.rows)

    def score_deviations(self, scores: FloatArray) -> FloatArray:
        """Return the deviations of figures from their scores z, a row per figure. The scores are overwritten."""
        return self._of_weighted_scores(np.multiply(scores, self.weight, out=scores), slice(None))

    def nominal_domain_df(self, domains: list[Domain]) -> IntArray:
        return np.minimum(design_df(self.design, self.weight, domains), self.nominal_df)

    def most_df(self, domains: list[Domain]) -> FloatArray:
        """Return the bound on each domain's effective df: the PSUs that hold it, and the df of any second phase."""
        n_psus = dof.count_psus(self.design, self.weight, domains, self.row)
        return np.minimum(n_psus, self.nominal_df) if self.weighting.phase2_strata else n_psus

    def effective_df(self, domains: list[Domain], parts: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the effective df of each domain, and of each figure from the strata's `parts` of its variance."""
        by_domain = dof.taylor_df(self.design, dof.psu_variances(self.design, self.weight, domains, self.row))
        most = self.most_df(domains)
        return np.minimum(by_domain, most), np.minimum(dof.satterthwaite_df(self.design, parts), most[:, None])

    def _of_weighted_scores(self, scores: FloatArray, rows: Rows) -> FloatArray:
        group, count = self._linked.group[rows], self._linked.n_groups
        if len(group) > 20 * max(count, len(scores)):  # Long rows are summed where they lie, without a transposed copy.
            sums: FloatArray = np.array([group_sums(group, row, count) for row in scores]).reshape(-1, count).T
        else:
            sums = group_sums(group, scores.T, count)
        return scaled_deviations(self.design, self._main.unit_totals(self._linked.unit_totals(sums)))


class ReplicateEstimator:
    """Variances from replicate weights. The methods are those of `TaylorEstimator`; all replicates make one stratum."""

    def __init__(self, replicates: Replicates) -> None:
        self.replicates, self.weight, self.nominal_df = replicates, replicates.weight, replicates.df
        self.rows_per_stratum = np.array([replicates.n_replicates])

    def mean_batches(self, means: Means, progress: Progress) -> Iterator[Batch]:
        return means.replicated(self.replicates, progress)

    def deviations(self, batch: Batch) -> FloatArray:
        return self.replicates.deviations(np.asarray(batch.replicated).T, batch.estimate)

    def score_deviations(self, scores: FloatArray) -> FloatArray:
        return self.replicates.deviations(self.replicates.totals(scores.T), scores @ self.weight)

    def nominal_domain_df(self, domains: list[Domain]) -> IntArray:
        return replicate_df(self.replicates, domains)

    def effective_df(self, domains: list[Domain], parts: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Replicates alone do not show how a variable clusters, so each figure gets the df of its domain."""
        by_domain = dof.released_df(self.replicates, domains)
        return by_domain, by_domain[:, None]


Estimator = TaylorEstimator | ReplicateEstimator


def by_stratum(estimator: Estimator, squares: FloatArray) -> FloatArray:
    """Sum squared deviations into each stratum's part of the variance."""
    return np.add.reduceat(squares, np.cumsum(estimator.rows_per_stratum) - estimator.rows_per_stratum)


class _GroupedSteps:
    """Weighting steps, applied to scores that are already summed within each `group`: a unit × every step's cell.

    A step is linear in the scores and treats a cell's records alike, so this gives the same totals for the units.
    """

    def __init__(self, steps: Sequence[WeightingStep], unit: IntArray, n_units: int) -> None:
        self.group, self.n_groups, self._n_units, self._steps = unit, n_units, n_units, []
        if steps:
            self.group = cross(unit, *(step.cell for step in steps))
            leaders = first_rows(self.group)
            self.n_groups, self._unit = len(leaders), unit[leaders]
            self._steps = [
                (step.linearize, step.cell[leaders], group_sums(self.group, step.before, 0)) for step in steps
            ]

    def unit_totals(self, sums: FloatArray) -> FloatArray:
        """Return each unit's total of the linearized scores, from the groups' `sums` of weighted scores."""
        for linearize, cell, before in reversed(self._steps):
            sums = linearize(sums, cell, before)
        return group_sums(self._unit, sums, self._n_units) if self._steps else sums
