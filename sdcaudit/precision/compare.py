"""Compare a release's standard errors and degrees of freedom with those of the true design."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

import numpy as np
import pandas as pd

from sdcaudit.design import Design, Replicates
from sdcaudit.estimation.clustered import least_records
from sdcaudit.estimation.domains import WHOLE_SAMPLE, Domain, make_domains
from sdcaudit.estimation.imputations import pool_draws
from sdcaudit.estimation.statistics import Statistic, each_draw
from sdcaudit.precision import beyond_noise
from sdcaudit.precision.notes import cautions, reading_notes, weight_notes
from sdcaudit.precision.own_analyses import OwnAnalyses
from sdcaudit.precision.reference import Reference, ReleasedVariance, Truth
from sdcaudit.precision.result import PrecisionResult, summarise
from sdcaudit.precision.search.search import AnalysisSearch
from sdcaudit.precision.selection.statistics import Selection, evenly_spaced
from sdcaudit.precision.selection.steered import FEWEST_CASES, SteeredColumns
from sdcaudit.precision.unprotected import Unprotected
from sdcaudit.precision.variances.intervals import t_quantile
from sdcaudit.replication.weighting.reweight import FittedWeighting, Weighting, fit_weighting
from sdcaudit.results import Progress, no_progress
from sdcaudit.threads import LEAST_SIZE, side_by_side

PROBED_STATISTICS, LEAST_PROBED_STATISTICS = 80, 20
LEAST_PROBED_RECORDS = 30
_MOST_PROBED_VALUES = 40_000_000
_COLUMNS = [
    *("statistic", "domain", "n", "estimate", "steered"),
    *("true_se", "masked_se", "se_ratio", "true_deff", "masked_deff", "deff_ratio"),
    *("true_nominal_df", "masked_nominal_df", "true_effective_df", "masked_effective_df", "width_change"),
]

T = TypeVar("T")


def truth_beside(
    masked: Replicates | Design, design: Design | None, data: pd.DataFrame, weighting: Weighting | None
) -> Truth:
    """Return the truth for weights that were made elsewhere. Both sides use their full weight."""
    linearized = design or (masked if isinstance(masked, Design) else None)
    fitted = fit_weighting(linearized.weight, data, weighting) if linearized else FittedWeighting(masked.weight)
    return Truth(design, fitted, masked.weight if isinstance(masked, Replicates) else fitted.weight)


class Comparison:
    """The selected statistics under the true design, computed once. `price` compares any release with them."""

    def __init__(
        self,
        selection: Selection,
        truth: Truth,
        progress: Progress = no_progress,
        unprotected: Unprotected | None = None,
    ) -> None:
        self.selection, self.truth = selection, truth
        domains = make_domains(selection.reader, selection.domains)
        has_search = truth.linearization is not None and selection.usable
        with _meanwhile(lambda: AnalysisSearch(selection, truth, unprotected) if has_search else None, truth) as search:
            self.named = self._reference(selection.statistics, domains, progress)
            self.probed = self._probed(progress)
            self.search = search()
        data, before = (unprotected.data, unprotected.truth) if unprotected else (selection.published.data, truth)
        self.own = OwnAnalyses(selection, data, before.estimator) if selection.own else None

    def price(
        self, given: Replicates | Design, steering: SteeredColumns, progress: Progress = no_progress
    ) -> PrecisionResult:
        """Compare the standard errors and df that masked codes or replicates give with those of the true design."""
        design, masked = self.truth.design, ReleasedVariance(given, self.truth, blind=steering.blind)
        with _meanwhile(lambda: self.search and self.search.families.measure(masked.estimator), self.truth) as families:
            table, by_domain = self._table(self.named, masked, steering, progress)
            probed = self._table(self.probed, masked, steering, progress)[0] if self.probed else table.iloc[:0]
            progress("Searching for the worst analyses", 0.0)
            released = families()
        # Probes are there to see past the steering. In a domain without any, they would only dilute the rest.
        is_needed = probed.groupby("domain")["steered"].transform("any") | ~probed["is_probe"]
        probed = probed[is_needed & (probed["n"] >= LEAST_PROBED_RECORDS)].reset_index(drop=True)
        is_blurred = not np.allclose(masked.estimator.weight, self.truth.weight, rtol=1e-6, atol=0)
        search = shifts = None
        if self.search and released:
            search = self.search.worst(released, masked.estimator)
            # A blurred weight may be calibrated to every cell of the search, but not to the probes' subgroups.
            probes = [table[table["is_probe"] & (table["domain"] == WHOLE_SAMPLE)]] * is_blurred
            shifts = self.search.shifts(released, *probes) if is_blurred or self.search.unprotected else None
        notes = cautions(table, self.selection.statistics, given)
        notes += reading_notes(table, self.selection.statistics, design) if len(table) else []
        notes += weight_notes(self.truth, given) if isinstance(given, Replicates) and not steering.blind else []
        judged = pd.concat([table, probed]) if len(probed) else table
        domains = [*self.named.domains, *(self.probed.domains if self.probed else ())]
        tiny = by_domain.loc[by_domain["n"] < LEAST_PROBED_RECORDS, "domain"]
        biases = beyond_noise.biases(judged, named=by_domain["domain"], tiny=tiny)
        biases.insert(1, "column", biases["domain"].map({domain.name: domain.column for domain in domains}))
        least = by_domain.nsmallest(1, "masked_df").dropna(subset="masked_df")
        return PrecisionResult(
            table=table[_COLUMNS + ["imputation_share"] * ("imputation_share" in table) + ["shift"] * is_blurred],
            summary=summarise(table),
            domain_df=by_domain,
            true_nominal_df=self.truth.nominal_df,
            masked_nominal_df=masked.nominal_df,
            least_df=float(least["masked_df"].iloc[0]) if len(least) else None,
            least_df_domain=str(least["domain"].iloc[0]) if len(least) else None,
            n_degenerate=int((~(table["true_se" if design else "masked_se"] > 0)).sum()),
            notes=tuple(notes),
            excess=beyond_noise.excess_errors(judged),
            biases=biases,
            probed=probed[_COLUMNS],
            search=search,
            shifts=shifts,
            is_unmoved=bool(self.search and not is_blurred and not self.search.unprotected),
            own=self.own.beside(masked.estimator) if self.own else pd.DataFrame(),
        )

    def _probed(self, progress: Progress) -> Reference | None:
        """Return some of the means in the large levels of the most clustered columns that nobody named."""
        weight, least = self.truth.weight, least_records(len(self.truth.weight))
        domains = make_domains(self.selection.reader, self.selection.probed)[1:]
        domains = [domain for domain in domains if np.count_nonzero(weight[domain.rows]) >= least]
        means = [each for each in self.selection.statistics if each.is_mean]
        if not (domains and means and self.truth.linearization):
            return None
        # A statistic costs a pass over the records, and in each domain one over the PSUs' weighting cells.
        cost = max(len(weight), len(domains) * len(self.truth.linearization.group_psu))
        most = min(PROBED_STATISTICS, max(LEAST_PROBED_STATISTICS, _MOST_PROBED_VALUES // cost))
        probes = evenly_spaced([each for each in means if each.where], most // 4)
        chosen = evenly_spaced([each for each in means if not each.where], most - len(probes)) + probes
        return self._reference(chosen, domains, progress)

    def _reference(self, statistics: list[Statistic], domains: list[Domain], progress: Progress) -> Reference:
        drawn = [each for statistic in statistics for each in each_draw(statistic, self.selection.draws)]
        return Reference(self.selection.reader, self.truth, drawn, domains, progress)

    def _kind(self, statistic: Statistic) -> tuple[bool, bool]:
        """Say whether a statistic is the mean of values that span 1, as a flag's do, and whether it is a proportion."""
        low, high, _ = self.selection.reader.extent(statistic.terms[0]) if statistic.is_mean else (0, 0, False)
        return high - low == 1, statistic.is_mean and statistic.terms[0].level is not None

    def _table(
        self, reference: Reference, masked: ReleasedVariance, steering: SteeredColumns, progress: Progress
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        table, by_domain = reference.beside(masked, progress)
        figures = [each for each in reference.figures.statistics for _ in each.labels]
        flags = [(each.where is not None, steering.nearly_covers(each), *self._kind(each)) for each in figures]
        is_probe, is_left_out, is_flag, is_share = np.array(flags * len(reference.domains), bool).reshape(-1, 4).T
        steered = np.array([steering.covers(each, domain) for domain in reference.domains for each in figures], bool)
        if steering.blind:  # A figure on two values rests on about n p (1 − p) cases.
            n, srs_variance = table["n"].to_numpy(), np.nan_to_num(table["srs_variance"].to_numpy())
            steered &= n * np.where(is_flag, (n - 1) * srs_variance, 1) >= FEWEST_CASES
        table = table.assign(steered=steered, is_probe=is_probe, is_share=is_share)
        table = table[~is_left_out].reset_index(drop=True)
        if self.selection.draws:
            true_side = ("true_estimate", "true_variance", "true_effective_df")
            table = pool_draws(table, true_side, ("estimate", "masked_variance", "masked_effective_df"))
        true_se, masked_se = np.sqrt(table["true_variance"]), np.sqrt(table["masked_variance"])
        divisor = true_se.where(true_se > 0)
        ratio = masked_se / divisor
        true_t, masked_t = (t_quantile(table[f"{side}_effective_df"].to_numpy()) for side in ("true", "masked"))
        table = table.assign(
            true_se=true_se,
            masked_se=masked_se,
            se_ratio=ratio,
            true_deff=table["true_variance"] / table["srs_variance"],
            masked_deff=table["masked_variance"] / table["srs_variance"],
            deff_ratio=ratio**2,
            true_nominal_df=np.nan if self.truth.nominal_df is None else self.truth.nominal_df,
            masked_nominal_df=masked.nominal_df,
            width_change=np.where(ratio == 0, 0, ratio * masked_t / true_t) - 1,
            shift=(table["estimate"] - table["true_estimate"]) / divisor,
        )
        return table, by_domain


@contextmanager
def _meanwhile(work: Callable[[], T], truth: Truth) -> Iterator[Callable[[], T]]:
    """Give a function that returns the result of `work`. On a large file the work starts at once, in another thread."""
    if len(truth.weight) < 4 * LEAST_SIZE:  # Below, a second set of arrays costs more memory than the time is worth.
        yield work
        return
    with side_by_side() as pool:
        yield pool.submit(work).result
