"""Compare a release's standard errors and degrees of freedom with those of the true design."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

import numpy as np
import pandas as pd

from sdcaudit.design import Design, Replicates
from sdcaudit.estimation.clustered import least_records
from sdcaudit.estimation.domains import WHOLE_SAMPLE, make_domains
from sdcaudit.precision import beyond_noise
from sdcaudit.precision.notes import cautions, comparison_notes, weight_notes
from sdcaudit.precision.own_analyses import OwnAnalyses
from sdcaudit.precision.reference import Reference
from sdcaudit.precision.result import PrecisionResult, summarise
from sdcaudit.precision.search.search import AnalysisSearch
from sdcaudit.precision.search.shifts import Unprotected
from sdcaudit.precision.selection.statistics import Selection, evenly_spaced
from sdcaudit.precision.selection.steered import SteeredColumns
from sdcaudit.precision.variances.degrees_of_freedom import ReplicateForm
from sdcaudit.precision.variances.estimators import Estimator, ReplicateEstimator, TaylorEstimator
from sdcaudit.replication.weighting.reweight import Weighting, fit_weighting
from sdcaudit.results import Progress, no_progress
from sdcaudit.threads import LEAST_SIZE, side_by_side

MOST_PROBED_MEANS, FEWEST_PROBED_MEANS = 80, 20
"""The means in each domain that nobody named. A large file gets fewer, to read about `_MOST_PROBED_VALUES` values."""
_MOST_PROBED_VALUES = 40_000_000
FEWEST_RECORDS = 30
"""Nobody would publish a figure on fewer records."""
_COLUMNS = [
    *("statistic", "domain", "n", "estimate", "steered"),
    *("true_se", "masked_se", "se_ratio", "true_deff", "masked_deff", "deff_ratio"),
    *("true_nominal_df", "masked_nominal_df", "true_effective_df", "masked_effective_df", "width_change"),
]

T = TypeVar("T")


def estimators_for(
    masked: Replicates | Design, design: Design | None, data: pd.DataFrame, weighting: Weighting | None
) -> tuple[TaylorEstimator | None, Estimator]:
    """Return the true and the released side of a file that was made elsewhere. Both use one full weight."""
    if isinstance(masked, Design):
        fitted = fit_weighting((design or masked).weight, data, weighting)
        return TaylorEstimator(design, fitted) if design else None, TaylorEstimator(masked, fitted)
    truth = TaylorEstimator(design, fit_weighting(design.weight, data, weighting), masked.weight) if design else None
    return truth, ReplicateEstimator(masked)


class Comparison:
    """All that is measured under the true design, computed once. Any number of releases can be compared with it.

    That is the `named` statistics and domains, some means in the `probed` domains that nobody named, the `search` for
    the worst family of analyses, and the agency's `own` analyses.
    """

    def __init__(
        self,
        selection: Selection,
        truth: TaylorEstimator | None,
        progress: Progress = no_progress,
        unprotected: Unprotected | None = None,
    ) -> None:
        self.selection, self.truth = selection, truth
        domains = make_domains(selection.reader, selection.domains)

        def search() -> AnalysisSearch | None:
            return AnalysisSearch(selection, truth, unprotected) if truth and selection.usable else None

        with self._meanwhile(search) as searched:
            self.named = Reference(selection, truth, selection.statistics, domains, progress)
            self.probed = _probe_domains(selection, truth, progress) if truth else None
            self.search = searched()
        data, before = (unprotected.data, unprotected.truth) if unprotected else (selection.published.data, truth)
        self.own = OwnAnalyses(selection, data, before) if selection.own else None

    def compare(
        self, released: Estimator, steering: SteeredColumns, progress: Progress = no_progress
    ) -> PrecisionResult:
        """Compare the standard errors and df that masked codes or replicates give with those of the true design."""
        truth, replicates, search = self.truth, released.replicates, self.search
        form = ReplicateForm.on_design(replicates, truth.design, truth.row) if truth and replicates else None
        with self._meanwhile(lambda: search and search.families.measure(released)) as measured:
            table, by_domain = self.named.compare(released, form, steering, progress)
            probed = _worth_judging(self.probed.compare(released, form, steering, progress)[0]) if self.probed else None
            progress("Searching for the worst analyses", 0.0)
            families = measured()

        is_blurred = truth is not None and not np.allclose(released.weight, truth.weight, rtol=1e-6, atol=0)
        shifts = None
        if search and families and (is_blurred or search.unprotected):
            # A blurred weight may be calibrated to every cell of the search, but not to the probes' subgroups.
            probes = [table[table["is_probe"] & (table["domain"] == WHOLE_SAMPLE)]] if is_blurred else []
            shifts = search.shifts(families, *probes)
        judged = table if probed is None or probed.empty else pd.concat([table, probed])
        weakest = by_domain.loc[by_domain["masked_df"].idxmin()] if by_domain["masked_df"].notna().any() else None
        return PrecisionResult(
            table=table[_COLUMNS + ["imputation_share"] * ("imputation_share" in table) + ["shift"] * is_blurred],
            summary=summarise(table),
            domain_df=by_domain,
            true_nominal_df=truth.nominal_df if truth else None,
            masked_nominal_df=released.nominal_df,
            least_df=None if weakest is None else float(weakest["masked_df"]),
            least_df_domain=None if weakest is None else str(weakest["domain"]),
            n_degenerate=int((~(table["true_se" if truth else "masked_se"] > 0)).sum()),
            notes=(
                *cautions(table, self.selection.statistics, replicates),
                *comparison_notes(table, self.selection.statistics, has_truth=truth is not None),
                *(weight_notes(truth, replicates) if truth and replicates else ()),
            ),
            excess=beyond_noise.excess_errors(judged),
            biases=self._biases(judged, by_domain),
            probed=(table.iloc[:0] if probed is None else probed)[_COLUMNS],
            search=search.worst(families, released) if search and families else None,
            shifts=shifts,
            is_unmoved=bool(search and not is_blurred and not search.unprotected),
            own=self.own.compare(released) if self.own else pd.DataFrame(),
        )

    def _biases(self, judged: pd.DataFrame, named: pd.DataFrame) -> pd.DataFrame:
        tiny = named.loc[named["n"] < FEWEST_RECORDS, "domain"]
        biases = beyond_noise.biases(judged, named=named["domain"], tiny=tiny)
        domains = [*self.named.domains, *(self.probed.domains if self.probed else ())]
        biases.insert(1, "column", biases["domain"].map({domain.name: domain.column for domain in domains}))
        return biases

    @contextmanager
    def _meanwhile(self, work: Callable[[], T]) -> Iterator[Callable[[], T]]:
        """Give a function that returns the result of `work`. On a large file the work starts now, in another thread."""
        # On a small one, a second set of arrays costs more memory than the time is worth.
        if len(self.selection.reader.data) < 4 * LEAST_SIZE:
            yield work
            return
        with side_by_side() as pool:
            yield pool.submit(work).result


def _probe_domains(selection: Selection, truth: TaylorEstimator, progress: Progress) -> Reference | None:
    """Return some of the means in the large levels of the most clustered columns that nobody named."""
    weight, least = truth.weight, least_records(len(truth.weight))
    domains = make_domains(selection.reader, selection.probed)[1:]
    domains = [domain for domain in domains if np.count_nonzero(weight[domain.rows]) >= least]
    means = [each for each in selection.statistics if each.is_mean]
    if not (domains and means):
        return None
    # A statistic costs a pass over the records, and in each domain one over the PSUs' weighting cells.
    cost = max(len(weight), len(domains) * truth.n_groups)
    most = min(MOST_PROBED_MEANS, max(FEWEST_PROBED_MEANS, _MOST_PROBED_VALUES // cost))
    probes = evenly_spaced([each for each in means if each.where], most // 4)
    chosen = evenly_spaced([each for each in means if not each.where], most - len(probes)) + probes
    return Reference(selection, truth, chosen, domains, progress)


def _worth_judging(probed: pd.DataFrame) -> pd.DataFrame:
    """Leave out small figures, and the probes of a domain in which nothing is steered: they would dilute the rest."""
    is_needed = probed["domain"].isin(probed.loc[probed["steered"], "domain"].unique()) | ~probed["is_probe"]
    return probed[is_needed & (probed["n"] >= FEWEST_RECORDS)].reset_index(drop=True)
