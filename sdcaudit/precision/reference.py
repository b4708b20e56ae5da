"""Standard errors and degrees of freedom under the true design, computed once, beside those of any release."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sdcaudit.arrays import BoolArray, FloatArray
from sdcaudit.estimation.domains import Domain
from sdcaudit.estimation.imputations import pool_draws
from sdcaudit.estimation.statistics import Statistic, each_draw
from sdcaudit.precision.selection.statistics import Selection
from sdcaudit.precision.selection.steered import FEWEST_CASES, SteeredColumns
from sdcaudit.precision.variances import degrees_of_freedom as dof
from sdcaudit.precision.variances.estimators import Estimator, TaylorEstimator
from sdcaudit.precision.variances.figures import Figures, FigureVariances
from sdcaudit.precision.variances.intervals import t_quantile
from sdcaudit.results import Progress


class Reference:
    """Some statistics in some domains under the `truth`. Where that is not known, the true figures are NaN."""

    def __init__(
        self,
        selection: Selection,
        truth: TaylorEstimator | None,
        statistics: list[Statistic],
        domains: list[Domain],
        progress: Progress,
    ) -> None:
        self.selection, self.truth, self.domains = selection, truth, domains
        drawn = [each for statistic in statistics for each in each_draw(statistic, selection.draws)]
        self.figures = Figures(selection.reader, drawn, domains)
        self.true_domain_df: FloatArray = np.full(len(domains), np.nan)
        self.true_figure_df = self.true_domain_df[:, None]
        if truth:
            self.true = self.figures.measure(truth, progress)
            self.true_domain_df, self.true_figure_df = truth.effective_df(domains, self.true.parts)
            self.psu_variances = dof.psu_variances(truth.design, truth.weight, domains, truth.row)
            self.most_df = truth.most_df(domains)

    def compare(
        self, released: Estimator, form: dof.ReplicateForm | None, steering: SteeredColumns, progress: Progress
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return a row per figure with both sides' standard errors and df, and a row per domain with its df.

        `form` is the quadratic form of released replicates on the true design.
        """
        statistics, masked = self.figures.statistics, self.figures.measure(released, progress)
        true = self.true if self.truth else replace(masked, parts=masked.parts * np.nan)
        domain_df, figure_df = self._masked_df(released, form, masked)
        table = self.figures.table(
            n=true.n,
            estimate=masked.estimate,
            true_estimate=true.estimate,
            srs_variance=true.srs_variance,
            true_variance=true.variance,
            masked_variance=masked.variance,
            lost_replicates=masked.lost_replicates,
            true_nominal_df=self.truth.nominal_df if self.truth else np.nan,
            masked_nominal_df=released.nominal_df,
            true_effective_df=self.true_figure_df,
            masked_effective_df=figure_df,
            steered=self._is_steered(steering, true),
            is_probe=np.array([each.where is not None for each in statistics], dtype=bool),
            is_share=np.array([each.is_mean and each.terms[0].level is not None for each in statistics], dtype=bool),
        )
        is_fair = np.array([not steering.nearly_covers(each) for each in statistics], dtype=bool)
        table = table[np.tile(is_fair, len(self.domains))].reset_index(drop=True)
        if self.selection.draws:
            true_side = ("true_estimate", "true_variance", "true_effective_df")
            table = pool_draws(table, true_side, ("estimate", "masked_variance", "masked_effective_df"))
        return _with_ratios(table), self._domain_table(released, domain_df)

    def _masked_df(
        self, released: Estimator, form: dof.ReplicateForm | None, masked: FigureVariances
    ) -> tuple[FloatArray, FloatArray]:
        """Return the release's effective df for each domain, and for each figure in it."""
        if not self.truth:
            return released.effective_df(self.domains, masked.parts)
        most_by_domain, most_by_figure = self.most_df, self.most_df[:, None]
        if isinstance(released, TaylorEstimator):
            by_domain = dof.masked_design_df(released.design, self.truth.design, self.psu_variances)
            by_figure = dof.satterthwaite_df(released.design, masked.parts)
        else:
            assert form is not None
            by_domain = dof.effective_df(*form.moments(self.psu_variances))
            by_figure = form.statistic_df(self.truth.design, self.true.parts, released.nominal_df)
            if released.replicates.is_blind:  # They copy the true design's variances, and so have no more df than it.
                most_by_domain, most_by_figure = self.true_domain_df, self.true_figure_df
        return np.minimum(by_domain, most_by_domain), np.minimum(by_figure, most_by_figure)

    def _is_steered(self, steering: SteeredColumns, true: FigureVariances) -> BoolArray:
        statistics, columns = self.figures.statistics, [domain.column for domain in self.domains]
        by_column = {column: [steering.covers(each, column) for each in statistics] for column in set(columns)}
        is_covered = np.array([by_column[column] for column in columns], dtype=bool)
        if not steering.blind:
            return is_covered
        # The mean of a flag rests on about n p (1 − p) cases, and (n − 1) times its SRS variance is p (1 − p).
        extents = (
            self.selection.reader.extent(each.terms[0]) if each.is_mean else (0, 0, False) for each in statistics
        )
        is_flag = np.array([high - low == 1 for low, high, _ in extents], dtype=bool)
        n_cases = true.n * np.where(is_flag, (true.n - 1) * np.nan_to_num(true.srs_variance), 1)
        return is_covered & (n_cases >= FEWEST_CASES)

    def _domain_table(self, released: Estimator, df: FloatArray) -> pd.DataFrame:
        weight, df = (self.truth or released).weight, np.minimum(df, released.nominal_df)
        return pd.DataFrame(
            {
                "domain": [domain.name for domain in self.domains],
                "n": [np.count_nonzero(weight[domain.rows]) for domain in self.domains],
                "true_df": self.true_domain_df,
                # A domain whose variance the masking removes altogether has no df left, which is not "unknown".
                "masked_df": np.where(np.isnan(df) & (self.true_domain_df > 0), 0, df),
                "upper_bound": np.fmin(self.true_domain_df, released.nominal_df),
            }
        )


def _with_ratios(table: pd.DataFrame) -> pd.DataFrame:
    """Add the standard errors and design effects, their ratios, the change in a 95% interval, and the shift."""
    names = ("true_variance", "masked_variance", "srs_variance", "true_effective_df", "masked_effective_df")
    true, masked, srs, true_df, masked_df = (table[name].to_numpy(float) for name in names)
    divisor = np.sqrt(np.where(true > 0, true, np.nan))
    ratio = np.sqrt(masked) / divisor
    return table.assign(
        true_se=np.sqrt(true),
        masked_se=np.sqrt(masked),
        se_ratio=ratio,
        true_deff=true / srs,
        masked_deff=masked / srs,
        deff_ratio=ratio**2,
        width_change=np.where(ratio == 0, 0, ratio * t_quantile(masked_df) / t_quantile(true_df)) - 1,
        shift=(table["estimate"] - table["true_estimate"]) / divisor,
    )
