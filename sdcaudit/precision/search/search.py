"""Run every family of analyses under the true design and under a release, and compare them."""

from functools import cached_property

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray
from sdcaudit.design import Replicates
from sdcaudit.estimation.clustered import least_records
from sdcaudit.estimation.domains import make_domains
from sdcaudit.estimation.terms import TermReader
from sdcaudit.precision.reference import Truth
from sdcaudit.precision.search.columns import choose_columns
from sdcaudit.precision.search.confirming import worst_families
from sdcaudit.precision.search.families import CELL, Families, FamilyFigures
from sdcaudit.precision.search.result import EstimateShifts, FamilySearch
from sdcaudit.precision.selection.statistics import Selection
from sdcaudit.precision.unprotected import Unprotected
from sdcaudit.precision.variances.covariance import SIGNIFICANCE, Estimator
from sdcaudit.precision.variances.degrees_of_freedom import df_limits
from sdcaudit.precision.variances.figures import Figures
from sdcaudit.precision.variances.standard_errors import Linearization

LEAST_RECORDS = 30
BALANCED = ("brr", "fay", "jk2", "jkn", "boma", "generalised-fay")
"""The methods that give a total its linearized variance exactly, if they have enough replicates."""


class AnalysisSearch:
    """The families of analyses under the true design, computed once. Any release can be compared with them."""

    def __init__(self, selection: Selection, truth: Truth, unprotected: Unprotected | None = None) -> None:
        assert truth.design is not None and truth.linearization is not None
        changed = unprotected.changed if unprotected else ()
        self.columns = choose_columns(selection, truth.weight, truth.design.psu[truth.row], changed)
        self.families = Families(selection.published, self.columns, truth.weight)
        self.names, self.weight, self.unprotected = self.families.names, truth.weight, unprotected
        self.true = self.families.measure(Estimator(truth.weight, truth.linearization))
        self.true_df = truth.linearization.nominal_df

        domains = self.families.domains
        held = dict(
            zip((x.name for x in domains), df_limits(truth.design, truth.weight, domains, truth.row), strict=True)
        )
        most_df = np.array([max(1, sum(held[name] - 1 for name in names)) for names in self.names["domains"]])
        self.df = np.minimum(self.true.df, most_df[:, None])
        outcomes = np.array([outcome.columns[0] for outcome in self.columns.outcomes], dtype=object)
        is_itself = self.names["column"].to_numpy(object)[:, None] == outcomes
        self.is_large = (self.true.n >= LEAST_RECORDS) & ~is_itself
        self.is_cell = (self.names["kind"] == CELL).to_numpy()

    def shifts(self, released: FamilyFigures, *others: pd.DataFrame) -> EstimateShifts | None:
        """Return how far the estimates of the cells have moved, and those of any `others`."""
        return EstimateShifts.of([self._cells(released.estimate), *others], least_records(len(self.weight)))

    def _random_replicates(self, method: Linearization | Replicates) -> float:
        """Count the replicates if they would have noise of their own even on the true design, or return infinity."""
        if isinstance(method, Linearization) or method.is_blind:
            return np.inf
        is_balanced = method.method in BALANCED and method.n_replicates >= self.true_df
        return np.inf if is_balanced else method.n_replicates

    def worst(self, released: FamilyFigures, estimator: Estimator) -> FamilySearch:
        """Return the worst families, given the figures that a release's `estimator` has measured."""
        n_replicates = self._random_replicates(estimator.method)
        counts = self.is_large & (self.true.variance > 1e-20 * self.true.estimate**2) & ~np.isnan(released.variance)
        ratios = np.sqrt(released.variance / np.where(counts, self.true.variance, np.nan))
        is_test = counts & ~self.is_cell[:, None]
        # A standard error of 0 has no p-value, and makes any difference look real.
        was, is_now = self.true.p_value[is_test] < SIGNIFICANCE, ~(released.p_value[is_test] >= SIGNIFICANCE)
        return FamilySearch(
            n_families=int(counts.any(axis=1).sum()),
            n_outcomes=int(counts.any(axis=0).sum()),
            families=worst_families(self.names, ratios, self.df, self.columns.correlations, n_replicates),
            n_tests=int(is_test.sum()),
            n_gained=int((is_now & ~was).sum()),
            n_lost=int((was & ~is_now).sum()),
        )

    @cached_property
    def _before(self) -> FloatArray:
        """The cells before protection and blurring, and their variances in a simple random sample. Others are NaN."""
        old, data = self.unprotected, self.families.reader.data
        data, weight = (old.in_place_of(data), old.truth.weight) if old else (data, self.weight)
        rows = {self.names["domains"][row][0]: row for row in np.flatnonzero(self.is_cell)}
        domains = [each for each in make_domains(data, list(self.columns.groupings)) if each.name in rows]
        cells = Figures(TermReader(data), self.columns.outcomes, domains).measure(weight, None)
        found = np.full((2, *self.true.estimate.shape), np.nan)
        found[:, [rows[each.name] for each in domains]] = np.reshape(
            [cells.estimate, cells.srs_variance], (2, len(domains), -1)
        )
        return found

    def _cells(self, after: FloatArray) -> pd.DataFrame:
        (before, srs_variance), outcomes = self._before, self.columns.outcomes
        family, outcome = places = np.nonzero(self.is_large & np.isfinite(before))
        return pd.DataFrame(
            {
                "statistic": np.array([each.name for each in outcomes], dtype=object)[outcome],
                "domain": self.names["domains"].str[0].to_numpy()[family],
                "n": self.true.n[places].astype(np.int64),
                "true_estimate": before[places],
                "estimate": after[places],
                "true_variance": self.true.variance[places],
                "srs_variance": srs_variance[places],
                "is_share": np.array([each.terms[0].level is not None for each in outcomes], dtype=bool)[outcome],
            }
        )
