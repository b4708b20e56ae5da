"""The variances of a batch of estimates by linearization on a design."""

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, cross, first_rows, group_sums
from sdcaudit.design import Design, Replicates
from sdcaudit.errors import DataError
from sdcaudit.estimation.scores import Batch
from sdcaudit.estimation.terms import Rows
from sdcaudit.estimation.variance import nominal_df, scaled_deviations, stratum_variances
from sdcaudit.replication.weighting.reweight import FittedWeighting


class Linearization:
    """Taylor variances on one design, with the scores replaced by their residuals under the weighting.

    For the scores of a linked table, `row` is the design's record that each of its records belongs to. The records
    of one `group` share their PSU and every weighting cell, so their scores may be added up beforehand. `own` is
    a calibration of the linked table that follows the weighting of the design's records.
    """

    def __init__(
        self, design: Design, weighting: FittedWeighting, row: Rows = slice(None), own: FittedWeighting | None = None
    ) -> None:
        self.design = design
        self.nominal_df = weighting.limit_df(nominal_df(design), design.psu)
        # A weighting step is linear and treats a cell's records alike, so it can work on sums over PSUs × cells.
        self.group = cross(design.psu, *(step.cell for step in weighting.steps)) if weighting.steps else design.psu
        leaders = first_rows(self.group)
        self.group_psu = design.psu[leaders]
        self.steps = [
            (step.undo, step.cell[leaders], group_sums(self.group, step.before, len(leaders)))
            for step in weighting.steps
        ]
        main_group, own_steps = self.group[row], own.steps if own else ()
        self.group = cross(main_group, *(step.cell for step in own_steps)) if own_steps else main_group
        leaders = first_rows(self.group) if own_steps else leaders[:0]
        self.main_group = main_group[leaders]
        self.own_steps = [
            (step.undo, step.cell[leaders], group_sums(self.group, step.before, len(leaders))) for step in own_steps
        ]

    def by_stratum(self, batch: Batch) -> FloatArray:
        """Return each stratum's part of each figure's variance."""
        parts = stratum_variances(self.design, self._psu_totals(batch.rows, batch.scores))
        return parts * without_noise(parts.sum(axis=0), batch.estimate, batch.srs_variance)

    def deviations(self, rows: Rows, scores: FloatArray) -> FloatArray:
        """Return C, a row per PSU and a column per row of weighted `scores`, such that CᵀC is their covariance."""
        return scaled_deviations(self.design, self._psu_totals(rows, scores))

    def _psu_totals(self, rows: Rows, scores: FloatArray) -> FloatArray:
        group, count = self.group[rows], len(self.main_group if self.own_steps else self.group_psu)
        if len(group) > 20 * max(
            count, len(scores)
        ):  # Long rows are summed where they lie, without turning the matrix.
            sums: FloatArray = np.array([group_sums(group, row, count) for row in scores]).reshape(-1, count).T
        else:
            sums = group_sums(group, scores.T, count)
        for undo, cell, before in reversed(self.own_steps):
            sums = undo(sums, cell, before)
        if self.own_steps:
            sums = group_sums(self.main_group, sums, len(self.group_psu))
        for undo, cell, before in reversed(self.steps):
            sums = undo(sums, cell, before)
        return group_sums(self.group_psu, sums, self.design.n_psus) if self.steps else sums


def check_lengths(data: pd.DataFrame, *designs: Design | Replicates | None) -> None:
    for design in designs:
        if design is not None and len(design.weight) != len(data):
            raise DataError(
                f"The data has {len(data):,} records, but its design or replicates have {len(design.weight):,}.",
                "Pass the same rows in the same order. For part of the sample, name a domain.",
            )


def without_noise(variances: FloatArray, estimate: FloatArray, srs_variance: FloatArray) -> FloatArray:
    """Return 1 for each real variance, 0 for one that is rounding error (of a calibration total, say), else NaN."""
    is_noise = (variances <= 1e-12 * srs_variance) | (np.sqrt(variances) <= 1e-10 * np.abs(estimate))
    return np.where(np.isnan(estimate), np.nan, ~is_noise)
