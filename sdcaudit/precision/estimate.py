"""Estimates with standard errors, design effects and confidence intervals."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sdcaudit.columns import Names
from sdcaudit.design import Design, Replicates
from sdcaudit.errors import UsageError
from sdcaudit.estimation.domains import make_domains
from sdcaudit.estimation.scores import evaluate
from sdcaudit.estimation.statistics import Statistic, parse_statistics
from sdcaudit.estimation.variance import nominal_df
from sdcaudit.precision.degrees_of_freedom import df_limits, released_df, satterthwaite_df
from sdcaudit.precision.standard_errors import (
    Linearization,
    cautions,
    check_lengths,
    figures,
    replicate_variances,
    t_quantile,
    tabulate,
)
from sdcaudit.replication.weighting.reweight import Weighting, fit_weighting, reweight

_COLUMNS = ["statistic", "domain", "n", "estimate", "se", "deff", "df", "effective_df", "lower", "upper"]


@dataclass(frozen=True, eq=False)
class Estimates:
    """A row per statistic and domain: `n` records, `estimate`, `se`, `deff`, `df`, `effective_df`, `lower`, `upper`.

    `df` is nominal, and the interval uses it. `deff` compares with a simple random sample with replacement.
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
    data: pd.DataFrame,
    design: Design | Replicates,
    statistics: str | Sequence[str | Statistic],
    *,
    domains: Names = (),
    weighting: Weighting | Mapping[str, Any] | None = None,
    confidence: float = 0.95,
) -> Estimates:
    """Estimate statistics for the whole sample and for each level of the `domains` columns.

    A `Design` gives linearized standard errors and `Replicates` give replicate ones. A `weighting`, such as
    `{"rake": "sex,age_group"}`, is applied to either first, and the standard errors allow for it. A statistic is a
    column or a text such as "quantile(income, 0.9)", and uses the records that have all its variables.
    """
    check_lengths(data, design)
    parsed, sets = parse_statistics(data, statistics=statistics), make_domains(data, domains)
    if not parsed:
        raise UsageError("There is no statistic to estimate.", "Name a column, or a statistic such as mean(income).")
    if not 0 < confidence < 1:
        raise UsageError(f"The confidence level cannot be {confidence}.", "Give a share, such as 0.95.")
    weighting = Weighting(**weighting) if isinstance(weighting, Mapping) else weighting
    parts = []
    if isinstance(design, Design):
        fitted = fit_weighting(design.weight, data, weighting)
        linearization, limits = Linearization(design, fitted), df_limits(design, fitted.weight, sets)
        for batch in evaluate(data, fitted.weight, parsed, sets):
            by_stratum = linearization.by_stratum(batch)
            effective = np.minimum(satterthwaite_df(design, by_stratum), limits[batch.domain])
            parts.append(figures(batch) | {"variance": by_stratum.sum(axis=0), "effective_df": effective})
        method, df = "linearization", nominal_df(design)
    else:
        design = design if weighting is None else reweight(design, data, weighting)
        by_domain = dict(zip([domain.name for domain in sets], released_df(design, sets), strict=True))
        for batch in evaluate(data, design.weight, parsed, sets, design):
            effective = np.full(len(batch.labels), by_domain[batch.domain])
            parts.append(figures(batch) | {"variance": replicate_variances(design, batch), "effective_df": effective})
        method, df = f"{design.n_replicates:,} replicates ({design.method})", design.df
    table = tabulate(parts, sets)
    table = table.assign(se=np.sqrt(table["variance"]), deff=table["variance"] / table["srs_variance"], df=df)
    half_width = table["se"] * t_quantile(np.array(df), confidence)
    table = table.assign(lower=table["estimate"] - half_width, upper=table["estimate"] + half_width)
    return Estimates(table[_COLUMNS], method, confidence, tuple(cautions(table, parsed, design)))
