"""The true design's standard errors and degrees of freedom, worked out once and set beside any number of maskings."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray
from sdcaudit.design import Design, Replicates
from sdcaudit.estimation.domains import Domain
from sdcaudit.estimation.statistics import Statistic
from sdcaudit.estimation.terms import Rows, TermReader
from sdcaudit.estimation.variance import nominal_df
from sdcaudit.precision.variances import degrees_of_freedom as dof
from sdcaudit.precision.variances.covariance import Estimator
from sdcaudit.precision.variances.figures import Figures
from sdcaudit.precision.variances.standard_errors import Linearization
from sdcaudit.replication.weighting.reweight import FittedWeighting
from sdcaudit.results import Progress, no_progress


@dataclass(frozen=True, eq=False)
class Truth:
    """The true `design` if it is known, its weighting, and the `weight` of the records that are estimated on.

    If these are a linked table's, `row` is the design's record that each belongs to, and `own` their calibration.
    """

    design: Design | None
    fitted: FittedWeighting
    weight: FloatArray
    row: Rows = field(default_factory=lambda: dof.ALL_ROWS)
    own: FittedWeighting | None = None

    @cached_property
    def linearization(self) -> Linearization | None:
        return Linearization(self.design, self.fitted, self.row, self.own) if self.design else None

    @property
    def estimator(self) -> Estimator | None:
        return Estimator(self.weight, self.linearization) if self.linearization else None

    @property
    def nominal_df(self) -> int | None:
        return self.linearization.nominal_df if self.linearization else None


class ReleasedVariance:
    """What analysts get: masked codes or replicates. `blind` ones copy the true design's variances, so its df too."""

    def __init__(self, given: Design | Replicates, truth: Truth, *, blind: bool = False) -> None:
        self.given, self.blind = given, blind
        self.linearization = Linearization(given, truth.fitted) if isinstance(given, Design) else None
        self.nominal_df = truth.fitted.limit_df(nominal_df(given), given.psu) if isinstance(given, Design) else given.df
        if isinstance(given, Replicates):
            self.estimator = Estimator(given.weight, given)
        elif self.linearization:
            self.estimator = Estimator(truth.weight, self.linearization)
        self.form = None
        if truth.design and isinstance(given, Replicates):
            self.form = dof.ReplicateForm.on_design(given, truth.design, truth.row)


class Reference:
    """All that is known of some figures before any masking."""

    def __init__(
        self,
        reader: TermReader,
        truth: Truth,
        statistics: Sequence[Statistic],
        domains: list[Domain],
        progress: Progress = no_progress,
    ) -> None:
        self.truth, self.domains = truth, domains
        self.figures = Figures(reader, statistics, domains)
        self.measured = self.figures.measure(truth.weight, truth.linearization, progress)
        self.sizes = [np.count_nonzero(truth.weight[domain.rows]) for domain in domains]
        self.limits, self.true_df = np.full(len(domains), np.inf), np.full(len(domains), np.nan)
        self.statistic_df = np.full(len(self.figures.names), np.nan)
        if truth.design:
            self.limits = dof.df_limits(truth.design, truth.weight, domains, truth.row)
            if truth.fitted.phase2_strata:
                self.limits = np.minimum(self.limits, truth.nominal_df or 1)
            self.psu_variances = dof.psu_variances(truth.design, truth.weight, domains, truth.row)
            self.true_df = np.minimum(dof.true_df(truth.design, self.psu_variances), self.limits)
            by_strata = dof.satterthwaite_df(truth.design, self.measured.parts)
            self.statistic_df = np.minimum(by_strata, self.figures.per_figure(self.limits))

    def beside(self, masked: ReleasedVariance, progress: Progress = no_progress) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return a row per figure with its variance and df on both sides, and a row per domain with its df."""
        given, truth, measured = masked.given, self.truth, self.measured
        limits = self.limits
        if isinstance(given, Design) and not truth.design:
            limits = dof.df_limits(given, truth.weight, self.domains)
        by_domain = self._by_domain(masked, limits)
        if isinstance(given, Design):
            on_codes = self.figures.measure(truth.weight, masked.linearization, progress)
            estimate, variance, lost = on_codes.estimate, on_codes.variance, np.zeros_like(measured.n)
            df = dof.satterthwaite_df(given, on_codes.parts)
        else:
            estimate, variance, lost = self.figures.replicate(given, measured, progress)
            df = self.figures.per_figure(by_domain["masked_df"].to_numpy())
            if masked.form and truth.design and len(df):
                df = masked.form.statistic_df(truth.design, measured.parts, masked.nominal_df)
        table = self.figures.table(measured).assign(
            estimate=estimate,
            true_estimate=measured.estimate,
            lost_replicates=lost,
            true_variance=measured.variance,
            masked_variance=variance,
            true_effective_df=self.statistic_df,
            masked_effective_df=np.minimum(df, self.statistic_df if masked.blind else self.figures.per_figure(limits)),
        )
        return table, by_domain

    def _by_domain(self, masked: ReleasedVariance, limits: FloatArray) -> pd.DataFrame:
        given, design = masked.given, self.truth.design
        if isinstance(given, Design):
            variances = self.psu_variances if design else dof.psu_variances(given, self.truth.weight, self.domains)
            df = dof.masked_design_df(given, design or given, variances)
        elif masked.form:
            df = dof.effective_df(*masked.form.moments(self.psu_variances))
        else:
            df = dof.released_df(given, self.domains)
        df = np.minimum(df, np.minimum(self.true_df if masked.blind else limits, masked.nominal_df))
        return pd.DataFrame(
            {
                "domain": [domain.name for domain in self.domains],
                "n": self.sizes,
                "true_df": self.true_df,
                # A domain whose variance the masking removes altogether has no df left, which is not "unknown".
                "masked_df": np.where(np.isnan(df) & (self.true_df > 0), 0, df),
                "upper_bound": np.fmin(self.true_df, masked.nominal_df),
            }
        )
