"""What a comparison of precision finds, and its summaries."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray
from sdcaudit.errors import counted
from sdcaudit.estimation.domains import WHOLE_SAMPLE
from sdcaudit.precision.beyond_noise import BIAS_COLUMNS
from sdcaudit.precision.own_analyses import SAME
from sdcaudit.precision.search.search import FamilySearch
from sdcaudit.precision.search.shifts import EstimateShifts
from sdcaudit.results import NOT_IN_JSON

Scope = Literal["all", "whole sample", "domains"]
Steered = Literal["all", "steered", "unsteered"]

NOTABLE_BIAS = 0.1
"""A bias above this is named in the printed summary, whatever the policy."""
_LEAST_SHOWN = 10
SUMMARY_COLUMNS = ["count", "mean", "sd", "kurtosis", "skewness", "min", "median", "max", "rms_error"]


@dataclass(frozen=True, eq=False)
class PrecisionResult:
    """Standard errors and degrees of freedom under a masking, beside those of the true design if it is known.

    `table` has a row per statistic and domain: `n`, `estimate`, `steered`; `true_` and `masked_` versions of `se`,
    `deff`, `nominal_df` and `effective_df`; `se_ratio`, `deff_ratio`, and `width_change`, the relative change in a 95%
    interval on the effective df. A ratio is NaN where the true standard error is 0 or undefined; `n_degenerate`
    counts those rows. `summary` describes each ratio (`measure`) over a `scope` of domains and a selection of
    `statistics`, in the columns of Lu (2004), Table 5.9, and by `rms_error`, the root mean square of ratio − 1.
    `domain_df` has a row per domain: its `n`, and the effective df by design: `true_df`, `masked_df`, `upper_bound`.
    `least_df` is the least `masked_df`, found in `least_df_domain`.

    With imputed variables, `table` has `imputation_share`, the part of the variance that the imputation makes. Under a
    blurred weight it has `shift`, the estimate's move in true standard errors. `probed` is a like table for the most
    clustered domains that nobody named. `excess` and `biases` judge both tables beyond the true design's own noise.

    `search` has the families of analyses that go most wrong, and `shifts` how far blurring and protection move table
    cells; `is_unmoved` says that neither was applied. `own` has a row per figure of the plan's tables, tests and
    models, before and after.
    """

    table: pd.DataFrame
    summary: pd.DataFrame
    domain_df: pd.DataFrame
    true_nominal_df: int | None
    masked_nominal_df: int
    least_df: float | None
    least_df_domain: str | None
    n_degenerate: int
    notes: tuple[str, ...]
    excess: pd.DataFrame = field(default_factory=pd.DataFrame)
    biases: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=BIAS_COLUMNS))
    probed: pd.DataFrame = field(default_factory=pd.DataFrame, metadata=NOT_IN_JSON)
    search: FamilySearch | None = None
    shifts: EstimateShifts | None = None
    is_unmoved: bool = False
    own: pd.DataFrame = field(default_factory=pd.DataFrame)

    def se_error(self, statistics: Steered = "all", scope: Scope = "all") -> float | None:
        """Return the root mean square of (masked SE / true SE − 1), or None if no figure there has a ratio."""
        return self._errors.get(("se_ratio", scope, statistics))

    @cached_property
    def _errors(self) -> dict[tuple[str, str, str], float]:
        rows = self.summary.to_dict("records")
        return {(row["measure"], row["scope"], row["statistics"]): float(row["rms_error"]) for row in rows}

    @property
    def judged_error(self) -> float | None:
        """The error of the steered or of the unsteered statistics, whichever is greater."""
        errors = (self.se_error("steered"), self.se_error("unsteered"))
        return max((error for error in errors if error is not None), default=None)

    @cached_property
    def worst_domain(self) -> pd.Series | None:
        """The row of `biases` for the domain whose standard errors are most biased, the whole sample aside."""
        rows = self.worst_domains(1)
        return rows.iloc[0] if len(rows) else None

    def worst_domains(self, count: int) -> pd.DataFrame:
        """Return the rows of `biases` for single domains, the most biased first. The mean ratio breaks ties."""
        rows = self.biases[self.biases["domain"] != WHOLE_SAMPLE]
        return rows.iloc[np.lexsort((-(rows["mean_ratio"] - 1).abs(), -rows["bias"].abs()))[:count]]

    def biased_columns(self, limit: float) -> list[str]:
        """Return the domain columns that nobody named with a level biased beyond the limit, the worst first."""
        rows = self.biases[~self.biases["named"].astype(bool) & (self.biases["bias"].abs() > limit)]
        return list(dict.fromkeys(rows.sort_values("bias", key=abs, ascending=False)["column"]))

    def worst(self, count: int = 10) -> pd.DataFrame:
        """Return the rows of `table` whose standard errors changed most."""
        return self.table.loc[(self.table["se_ratio"] - 1).abs().dropna().nlargest(count).index]

    def own_shown(self, count: int) -> pd.DataFrame:
        """Return rows of `own` for a page: the changed outcomes, then the first of each analysis. "Same" is blank.

        An estimate from a handful of records is nearly a record, and is left out.
        """
        own = self.own[self.own["n"] >= _LEAST_SHOWN]
        is_same = own["outcome"] == SAME
        first = (own.groupby("analysis").cumcount() + 1).where(is_same, 0).nsmallest(count).index
        return own.assign(outcome=own["outcome"].mask(is_same)).loc[first.sort_values()]

    def to_frame(self) -> pd.DataFrame:
        return self.table.copy()

    @property
    def excess_error(self) -> float | None:
        """The greatest error that the noise in the true design's own standard errors does not explain."""
        return float(self.excess["excess_error"].max()) if len(self.excess) else None

    @cached_property
    def plain_error(self) -> float | None:
        """The root mean square error to quote beside `excess_error`, with the true design's noise left in.

        It is `judged_error`, unless the probed domains have a greater error even beyond the noise. Then it is theirs.
        """
        if self.judged_error is None or (self.excess_error or 0) <= self.judged_error:
            return self.judged_error
        return float(self.excess.loc[self.excess["excess_error"].idxmax(), "rms_error"])

    @property
    def overview(self) -> list[str]:
        """A sentence or two on the standard errors and the tests, and on the estimates if they move."""
        if self.plain_error is None or self.excess_error is None:
            return []
        errors = (
            f"Standard errors change by {self.plain_error:.1%}, or {self.excess_error:.1%} beyond the true ones' noise"
        )
        if self.search and (share := self.search.changed_share) is not None:
            errors += f"; {share:.1%} of tests change their conclusion"
        return [f"{errors}.", *([str(self.shifts)] if self.shifts else [])]

    def __str__(self) -> str:
        lines = []
        if (error := self.se_error()) is not None:
            ratios = self.table["se_ratio"].dropna()
            lines.append(
                f"Standard errors differ from the true design's by {error:.1%} (root mean square over "
                f"{counted(len(ratios), 'figure')}); their ratios run from {ratios.min():.2f} to {ratios.max():.2f}."
            )
        steered, unsteered = self.se_error("steered"), self.se_error("unsteered")
        if steered is not None and unsteered is not None:
            lines.append(f"That is {steered:.1%} for the steered variables and {unsteered:.1%} for the others.")
        if self.excess_error is not None and error is not None and error >= 0.0005:
            lines.append(f"Beyond the noise in the true design's own, it is at most {self.excess_error:.1%}.")
        if self.search and (family := self.search.worst) is not None and family["shortfall"] > NOTABLE_BIAS:
            lines.append(f"In {family['name']}, they are at least {family['shortfall']:.0%} too small.")
        elif (worst := self.worst_domain) is not None and abs(worst["bias"]) > NOTABLE_BIAS:
            lines.append(f"Where {worst['domain']}, they average {worst['mean_ratio']:.2f} of the true design's.")
        lines += filter(None, (str(part) for part in (self.search, self.shifts) if part))
        if len(self.own):
            changed = counted(int((self.own["outcome"] != SAME).sum()), "has", "have")
            lines.append(f"Of the {len(self.own):,} figures of your own analyses, {changed} another outcome.")
        lines.append(self._df_sentence())
        return "\n".join([*lines, *self.notes])

    __repr__ = __str__

    def _df_sentence(self) -> str:
        whole = self.domain_df.iloc[0]
        sentence = f"Degrees of freedom: {self.masked_nominal_df:,} nominal and {whole['masked_df']:.1f} effective"
        if self.true_nominal_df is not None:
            sentence += f", against {self.true_nominal_df:,} and {whole['true_df']:.1f} for the true design"
        if len(self.domain_df) > 1 and self.least_df is not None:
            sentence += f"; the least in any domain is {self.least_df:.1f} ({self.least_df_domain})"
        return sentence + "."


def summarise(table: pd.DataFrame) -> pd.DataFrame:
    """Describe the ratios for each scope and selection that has any."""
    is_whole, is_steered = (table["domain"] == WHOLE_SAMPLE).to_numpy(bool), table["steered"].to_numpy(bool)
    rows = []
    for measure in ("se_ratio", "deff_ratio"):
        ratios = table[measure].to_numpy(float)
        for scope, in_scope in (("all", True), ("whole sample", is_whole), ("domains", ~is_whole)):
            for selection, is_selected in (("all", True), ("steered", is_steered), ("unsteered", ~is_steered)):
                chosen = ratios[np.isfinite(ratios) & in_scope & is_selected]
                if len(chosen):
                    rows.append((measure, scope, selection, *_describe(chosen)))
    return pd.DataFrame(rows, columns=["measure", "scope", "statistics", *SUMMARY_COLUMNS])


def _describe(ratios: FloatArray) -> tuple[object, ...]:
    """Kurtosis (0 for a normal) and skewness are corrected for sample size, as in SAS."""
    series = pd.Series(ratios)
    shape = (series.kurt(), series.skew()) if np.ptp(ratios) > 1e-9 else (np.nan, np.nan)
    error = np.sqrt(np.mean((ratios - 1) ** 2))
    return len(ratios), ratios.mean(), series.std(), *shape, ratios.min(), np.median(ratios), ratios.max(), error
