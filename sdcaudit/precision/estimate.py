"""Estimates with standard errors, design effects and confidence intervals."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any, Literal

import numpy as np
import pandas as pd

from sdcaudit.columns import Names, split_names, with_columns
from sdcaudit.design import Design, Replicates
from sdcaudit.errors import DataError, UsageError, counted
from sdcaudit.estimation.domains import Domain, make_domains
from sdcaudit.estimation.imputations import Draws, by_draw, pool_draws
from sdcaudit.estimation.statistics import Statistic, each_draw, parse_statistics
from sdcaudit.estimation.terms import TermReader
from sdcaudit.files.source import as_frame
from sdcaudit.precision.notes import cautions, shows_no_clusters
from sdcaudit.precision.settings import PrecisionSettings
from sdcaudit.precision.variances.estimators import Estimator, ReplicateEstimator, TaylorEstimator
from sdcaudit.precision.variances.figures import Figures
from sdcaudit.precision.variances.intervals import korn_graubard, t_quantile
from sdcaudit.replication.weighting.reweight import Weighting, allow_for_second_phase, fit_weighting, reweight

_COLUMNS = ["statistic", "domain", "n", "estimate", "se", "deff", "df", "effective_df", "lower", "upper"]


@dataclass(frozen=True, eq=False)
class Estimates:
    """A row per statistic and domain: `n` records, `estimate`, `se`, `deff`, `df`, `effective_df`, `lower`, `upper`.

    `df` is the domain's own nominal number, and the interval uses it. `deff` compares with a simple random sample
    with replacement. With imputed variables, `imputation_share` is the part of the variance that the imputation makes.
    """

    table: pd.DataFrame
    method: str
    confidence: float
    notes: tuple[str, ...]

    def to_frame(self) -> pd.DataFrame:
        return self.table.copy()

    def __str__(self) -> str:
        heading = f"Standard errors by {self.method}, with {100 * self.confidence:g}% confidence intervals."
        body = self.table.to_string(index=False, max_rows=60, na_rep="", float_format="{:.5g}".format)
        return "\n".join([heading, body, *self.notes])

    __repr__ = __str__


def estimate(
    data: "pd.DataFrame | str | PathLike[str]",
    design: Design | Replicates,
    statistics: str | Sequence[str | Statistic],
    *,
    domains: Names = (),
    weighting: Weighting | Mapping[str, Any] | None = None,
    confidence: float = 0.95,
    interval: Literal["wald", "korn-graubard"] = "wald",
    imputations: str | Mapping[str, str | Sequence[str]] | None = None,
) -> Estimates:
    """Estimate statistics for the whole sample and for each level of the `domains` columns.

    A `Design` gives linearized standard errors and `Replicates` give replicate ones. A `weighting`, such as
    `{"rake": "sex,age_group"}`, is applied to either first, and the standard errors allow for it. A statistic is a
    column or a text such as "quantile(income, 0.9)", and uses the records that have all its variables.
    The "korn-graubard" `interval` applies to proportions, and suits rare ones. `imputations`, such as
    `{"math": "PV*MATH"}`, lets statistics and domains use that name; its draws are combined by Rubin's rules.
    """
    data = as_frame(data)
    if len(design.weight) != len(data):
        raise DataError(
            f"The data has {len(data):,} records, but its design or replicates have {len(design.weight):,}.",
            "Pass the same rows in the same order. For part of the sample, name a domain.",
        )
    draws = PrecisionSettings.given(imputations=imputations).draws(data.columns)
    reader = TermReader(data)
    parsed = parse_statistics(reader, statistics=statistics, draws=draws)
    if not parsed:
        raise UsageError("There is no statistic to estimate.", "Name a column, or a statistic such as mean(income).")
    if not 0 < confidence < 1:
        raise UsageError(f"The confidence level cannot be {confidence}.", "Give a share, such as 0.95.")
    if interval not in ("wald", "korn-graubard"):
        raise UsageError(f"There is no interval named {interval}.", "Choose wald or korn-graubard.")
    weighting = Weighting(**weighting) if isinstance(weighting, Mapping) else weighting
    runs = [Figures(reader, *run) for run in _runs(data, parsed, split_names(domains), draws)]
    estimator = _estimator(design, data, weighting)
    table, replicates = (
        pd.concat([_table(figures, estimator) for figures in runs], ignore_index=True),
        estimator.replicates,
    )
    method = f"{replicates.n_replicates:,} replicates ({replicates.method})" if replicates else "linearization"
    notes = _df_notes(table, replicates)
    table["df"] = table["df"].clip(lower=1)
    if draws:
        table = pool_draws(table.astype({"df": float}), ("estimate", "variance", "df"))
        table["effective_df"] = table[["effective_df", "df"]].min(axis=1, skipna=False)
    table = table.assign(se=np.sqrt(table["variance"]), deff=table["variance"] / table["srs_variance"])
    notes = cautions(table, parsed, replicates) + notes
    notes += _add_intervals(table, table["statistic"].isin(_shares(reader, parsed, draws)), interval, confidence)
    columns = _COLUMNS + ["imputation_share"] * ("imputation_share" in table)
    return Estimates(table[columns], method, confidence, tuple(notes))


def _runs(
    data: pd.DataFrame, statistics: list[Statistic], domains: tuple[str, ...], draws: Draws
) -> Iterator[tuple[list[Statistic], list[Domain]]]:
    """Yield the statistics with their domains: once, or once a draw if a domain is itself imputed."""
    if not draws.keys() & domains:
        yield [each for statistic in statistics for each in each_draw(statistic, draws)], make_domains(data, domains)
        return
    used = {*domains, *(name for statistic in statistics for name in statistic.columns)}
    turns = by_draw({name: columns for name, columns in draws.items() if name in used})
    sets = [
        make_domains(with_columns(data, {name: data[draw] for name, draw in turn.items()}), domains) for turn in turns
    ]
    everywhere = {domain.name: domain.column for found in sets for domain in found}
    for columns, found in zip(turns, sets, strict=True):
        # A level that one draw lacks is an empty domain there, and is not pooled from the others alone.
        own, nobody = {domain.name: domain for domain in found}, np.zeros(0, dtype=np.int64)
        complete = [own.get(name) or Domain(name, nobody, column) for name, column in everywhere.items()]
        yield [statistic.renamed(columns) for statistic in statistics], complete


def _estimator(design: Design | Replicates, data: pd.DataFrame, weighting: Weighting | None) -> Estimator:
    if isinstance(design, Replicates):
        return ReplicateEstimator(reweight(design, data, weighting) if weighting else design)
    return TaylorEstimator(
        allow_for_second_phase(design, data, weighting), fit_weighting(design.weight, data, weighting)
    )


def _table(figures: Figures, estimator: Estimator) -> pd.DataFrame:
    found = figures.measure(estimator)
    return figures.table(
        n=found.n,
        estimate=found.estimate,
        variance=found.variance,
        srs_variance=found.srs_variance,
        lost_replicates=found.lost_replicates,
        df=estimator.nominal_domain_df(figures.domains)[:, None],
        effective_df=estimator.effective_df(figures.domains, found.parts)[1],
    )


def _df_notes(table: pd.DataFrame, replicates: Replicates | None) -> list[str]:
    notes = []
    if lacking := table.loc[(table["df"] < 1) & (table["n"] > 0), "domain"].nunique():
        notes.append(
            f"{counted(lacking, 'domain has', 'domains have')} no degrees of freedom, for lack of two PSUs in one "
            "stratum. The intervals there use 1, and should not be trusted."
        )
    if table["domain"].nunique() > 1 and replicates and shows_no_clusters(replicates):
        notes.append(
            "These replicates do not show how many PSUs hold a domain. One that lives in few areas has fewer degrees "
            "of freedom than stated, and its interval is too short."
        )
    return notes


def _shares(reader: TermReader, statistics: list[Statistic], draws: Draws) -> list[str]:
    """Return the names of the proportions, among them the means of columns that hold only 0 and 1."""

    def is_share(statistic: Statistic) -> bool:
        term = statistic.terms[0]
        low, high, _ = reader.extent(term)
        return low >= 0 and high <= 1 and (term.level is not None or not (reader.values(term) % 1 > 0).any())

    return [each.name for each in statistics if each.is_mean and all(map(is_share, each_draw(each, draws)))]


def _add_intervals(table: pd.DataFrame, is_share: pd.Series, interval: str, confidence: float) -> list[str]:
    """Add the columns `lower` and `upper` to the table, and return notes on the intervals of proportions."""
    half_width = table["se"] * t_quantile(table["df"].to_numpy(float), confidence)
    table["lower"], table["upper"] = table["estimate"] - half_width, table["estimate"] + half_width
    shares = table[is_share]
    if interval == "korn-graubard":
        estimates, variances, n, df = (shares[name].to_numpy() for name in ("estimate", "variance", "n", "df"))
        limits = korn_graubard(estimates, variances, n, df.astype(float), confidence)
        table.loc[is_share, ["lower", "upper"]] = np.column_stack(limits)
        if over := int(((shares["deff"] < 1 - 1e-9) & (shares["variance"] > 0)).sum()):
            return [
                f"The effective sample size of {counted(over, 'proportion')} exceeds the number of records. As in R, "
                "it is not capped there; programs for the NCHS standard cap it, and give wider intervals."
            ]
    elif poor := int(((shares["lower"] <= 0) | (shares["upper"] >= 1)).sum()):
        return [
            f"The interval of {counted(poor, 'proportion')} reaches 0 or 1, where Wald intervals are too short. "
            'Ask for interval="korn-graubard".'
        ]
    return []
