"""Run every family of analyses under the true design and under a release, and compare them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from sdcaudit.design import Design
from sdcaudit.errors import counted
from sdcaudit.estimation.clustered import least_records
from sdcaudit.estimation.domains import make_domains
from sdcaudit.estimation.terms import TermReader
from sdcaudit.precision.search.columns import choose_columns
from sdcaudit.precision.search.families import CELL, Families, FamilyFigures
from sdcaudit.precision.search.shifts import EstimateShifts, Unprotected
from sdcaudit.precision.search.worst import worst_families
from sdcaudit.precision.selection.statistics import Selection
from sdcaudit.precision.variances.degrees_of_freedom import count_psus
from sdcaudit.precision.variances.estimators import Estimator, TaylorEstimator
from sdcaudit.precision.variances.figures import Figures
from sdcaudit.precision.variances.significance import SIGNIFICANCE

LEAST_RECORDS = 30
"""A figure counts if each of its groups has so many records."""
BALANCED = ("brr", "fay", "jk2", "jkn", "boma", "generalised-fay")
"""The methods that give a total its linearized variance exactly, if they have enough replicates."""


@dataclass(frozen=True, eq=False)
class FamilySearch:
    """The worst of `n_families` families of analyses, each taken for up to `n_outcomes` variables.

    `families` has a row for each that was chosen, the worst first: its `kind`, `column` and `name`, the `count` of its
    standard errors, their `median_ratio` and `least_ratio` to the true ones, and the `shortfall`, the share by which
    they are too small beyond chance, on the variables that did not choose it. Of `n_tests` tests at the 5% level,
    `n_gained` are significant only in the release, and `n_lost` only under the true design.
    """

    n_families: int
    n_outcomes: int
    families: pd.DataFrame
    n_tests: int
    n_gained: int
    n_lost: int

    @property
    def worst(self) -> pd.Series | None:
        return self.families.iloc[0] if len(self.families) else None

    @property
    def changed_share(self) -> float | None:
        """The share of the tests whose conclusion changes."""
        return (self.n_gained + self.n_lost) / self.n_tests if self.n_tests else None

    def __str__(self) -> str:
        if self.changed_share is None:
            return ""
        return (
            f"Of {counted(self.n_tests, 'test')}, {self.changed_share:.1%} change their conclusion at the 5% level: "
            f"{self.n_gained:,} become significant, and {self.n_lost:,} cease to be."
        )


class AnalysisSearch:
    """The families of analyses under the true design, computed once. Any release can be compared with them."""

    def __init__(self, selection: Selection, truth: TaylorEstimator, unprotected: Unprotected | None = None) -> None:
        self.truth, self.unprotected = truth, unprotected
        changed = unprotected.changed if unprotected else ()
        self.columns = choose_columns(selection, truth.weight, truth.design.psu[truth.row], changed)
        self.families = Families(selection.published, self.columns, truth.weight)
        self.names, self.true = self.families.names, self.families.measure(truth)

        domains = self.families.domains
        counts = count_psus(truth.design, truth.weight, domains, truth.row)
        n_psus = {domain.name: count for domain, count in zip(domains, counts, strict=True)}
        most_df = np.array([max(1, sum(n_psus[name] - 1 for name in names)) for names in self.names["domains"]])
        self.df = np.minimum(self.true.df, most_df[:, None])
        outcomes = np.array([outcome.columns[0] for outcome in self.columns.outcomes], dtype=object)
        is_itself = self.names["column"].to_numpy(object)[:, None] == outcomes  # Such as the mean age by age.
        self.is_usable = (self.true.n >= LEAST_RECORDS) & ~is_itself
        self.is_cell = (self.names["kind"] == CELL).to_numpy()

    def worst(self, released: FamilyFigures, estimator: Estimator) -> FamilySearch:
        """Return the worst families, given the figures that a release's `estimator` has measured."""
        counts = self.is_usable & (self.true.variance > 1e-20 * self.true.estimate**2) & ~np.isnan(released.variance)
        ratios = np.sqrt(released.variance / np.where(counts, self.true.variance, np.nan))
        is_test = counts & ~self.is_cell[:, None]
        # A standard error of 0 has no p-value, and makes any difference look real.
        was, is_now = self.true.p_value[is_test] < SIGNIFICANCE, ~(released.p_value[is_test] >= SIGNIFICANCE)
        return FamilySearch(
            n_families=int(counts.any(axis=1).sum()),
            n_outcomes=int(counts.any(axis=0).sum()),
            families=worst_families(self.names, ratios, self.df, self.columns.correlations, self._noise_of(estimator)),
            n_tests=int(is_test.sum()),
            n_gained=int((is_now & ~was).sum()),
            n_lost=int((was & ~is_now).sum()),
        )

    def shifts(self, released: FamilyFigures, *others: pd.DataFrame) -> EstimateShifts | None:
        """Return how far the estimates of the table cells have moved, and those of any `others`."""
        rows, before = self._cells_before
        cells = before.assign(estimate=released.estimate[rows].ravel())[self.is_usable[rows].ravel()]
        return EstimateShifts.of([cells, *others], least_records(len(self.truth.weight)))

    def _noise_of(self, estimator: Estimator) -> float:
        """Return the variance that random replicates add to a log variance, even on the true design: 2/R, or else 0."""
        if (replicates := estimator.replicates) is None or replicates.is_blind:
            return 0.0
        is_balanced = replicates.method in BALANCED and replicates.n_replicates >= self.truth.nominal_df
        return 0.0 if is_balanced else 2 / replicates.n_replicates

    @cached_property
    def _cells_before(self) -> tuple[list[int], pd.DataFrame]:
        """The families that are table cells, and their estimates before protection and blurring."""
        reader, weight, outcomes = self.families.reader, self.truth.weight, self.columns.outcomes
        if self.unprotected:
            reader, weight = TermReader(self.unprotected.in_place_of(reader.data)), self.unprotected.truth.weight
        family = {self.names["domains"][row][0]: int(row) for row in np.flatnonzero(self.is_cell)}
        domains = [each for each in make_domains(reader, list(self.columns.groupings)) if each.name in family]
        rows, figures = [family[each.name] for each in domains], Figures(reader, outcomes, domains)
        # No design variance is needed here, and a census of one PSU is the quickest design.
        census = Design.from_codes(weight=weight, psu=np.zeros(len(weight), np.int8), fraction=np.ones(len(weight)))
        before = figures.measure(TaylorEstimator(census))
        return rows, figures.table(
            n=self.true.n[rows].astype(np.int64),
            true_estimate=before.estimate,
            true_variance=self.true.variance[rows],
            srs_variance=before.srs_variance,
            is_share=np.array([each.terms[0].level is not None for each in outcomes], dtype=bool),
        )
