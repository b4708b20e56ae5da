"""The price of a masking: standard errors and degrees of freedom beside those of the true design."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray
from sdcaudit.columns import Names
from sdcaudit.design import Design, Replicates
from sdcaudit.errors import counted
from sdcaudit.estimation.domains import Domain, make_domains
from sdcaudit.estimation.scores import Batch, evaluate
from sdcaudit.estimation.statistics import POVERTY, Statistic, parse_statistics
from sdcaudit.estimation.variance import nominal_df
from sdcaudit.precision import degrees_of_freedom as dof
from sdcaudit.precision.result import PrecisionResult, summarise
from sdcaudit.precision.standard_errors import (
    Linearization,
    cautions,
    check_lengths,
    figures,
    replicate_variances,
    t_quantile,
    tabulate,
)
from sdcaudit.replication.weighting.reweight import FittedWeighting, Weighting, fit_weighting
from sdcaudit.results import Progress, no_progress

_COLUMNS = [
    *("statistic", "domain", "n", "estimate", "steered"),
    *("true_se", "masked_se", "se_ratio", "true_deff", "masked_deff", "deff_ratio"),
    *("true_nominal_df", "masked_nominal_df", "true_effective_df", "masked_effective_df", "width_change"),
]


def compare_precision(
    data: pd.DataFrame,
    *,
    truth: Design | None,
    masked: Replicates | Design,
    statistics: str | Sequence[str | Statistic],
    domains: Names = (),
    steered: Collection[str] = (),
    weighting: Weighting | None = None,
    progress: Progress = no_progress,
) -> PrecisionResult:
    """Set what analysts get from `masked` beside the linearized standard errors of the `truth`, if it is known.

    With a `weighting`, designs hold the weight before it, replicates have been through it already, and linearized
    standard errors allow for it. A statistic counts as steered if it uses any of the `steered` columns. Without
    statistics, only the degrees of freedom are compared.
    """
    check_lengths(data, truth, masked)
    parsed, sets = parse_statistics(data, statistics=statistics), make_domains(data, domains)
    linearized = truth or (masked if isinstance(masked, Design) else None)
    fitted = fit_weighting(linearized.weight, data, weighting) if linearized else FittedWeighting(masked.weight)
    replicates = masked if isinstance(masked, Replicates) else None
    weight = fitted.weight if replicates is None else replicates.weight
    comparison = _Comparison(truth, masked, fitted, weight, sets)

    parts = [
        figures(batch)
        | comparison.measure(batch)
        | {"steered": [any(name in steered for name in statistic.columns) for statistic in batch.statistics]}
        for batch in evaluate(data, weight, parsed, sets, replicates, progress)
    ]
    table, notes, n_degenerate = pd.DataFrame(columns=_COLUMNS), [], 0
    if parts:
        table = _with_ratios(tabulate(parts, sets), comparison)
        notes = cautions(table, parsed, masked)
        n_degenerate = int((~(table["true_se" if truth else "masked_se"] > 0)).sum())
        notes += _reading_notes(table, parsed, truth)
    if truth and replicates:
        notes += _weight_notes(truth, replicates, fitted)
    by_domain = comparison.domain_df
    least = by_domain.nsmallest(1, "masked_df").dropna(subset="masked_df")
    return PrecisionResult(
        table=table[_COLUMNS],
        summary=summarise(table),
        domain_df=by_domain,
        true_nominal_df=nominal_df(truth) if truth else None,
        masked_nominal_df=comparison.nominal_df,
        least_df=float(least["masked_df"].iloc[0]) if len(least) else None,
        least_df_domain=str(least["domain"].iloc[0]) if len(least) else None,
        n_degenerate=n_degenerate,
        notes=tuple(notes),
    )


class _Comparison:
    """What is worked out once for the two designs, and then applied to each batch of figures."""

    def __init__(
        self,
        truth: Design | None,
        masked: Replicates | Design,
        fitted: FittedWeighting,
        weight: FloatArray,
        domains: list[Domain],
    ) -> None:
        self.true = Linearization(truth, fitted) if truth else None
        self.masked = Linearization(masked, fitted) if isinstance(masked, Design) else masked
        self.form = dof.ReplicateForm.on_design(masked, truth) if truth and isinstance(masked, Replicates) else None
        self.nominal_df = nominal_df(masked) if isinstance(masked, Design) else masked.df
        reference = truth or masked
        self.limits = dof.df_limits(reference, weight, domains) if isinstance(reference, Design) else {}
        self.domain_df = self._by_domain(truth, masked, weight, domains)
        self.df_of_domain = dict(zip(self.domain_df["domain"], self.domain_df["masked_df"], strict=True))

    def measure(self, batch: Batch) -> dict[str, Any]:
        true_variance = true_df = np.full(len(batch.labels), np.nan)
        masked_df = np.full(len(batch.labels), self.df_of_domain[batch.domain])
        if self.true:
            parts = self.true.by_stratum(batch)
            true_variance, true_df = parts.sum(axis=0), dof.satterthwaite_df(self.true.design, parts)
            if self.form:
                masked_df = self.form.statistic_df(self.true.design, parts, self.nominal_df)
        if isinstance(self.masked, Linearization):
            parts = self.masked.by_stratum(batch)
            masked_variance, masked_df = parts.sum(axis=0), dof.satterthwaite_df(self.masked.design, parts)
        else:
            masked_variance = replicate_variances(self.masked, batch)
        limit = self.limits.get(batch.domain, np.inf)
        return {
            "true_se": np.sqrt(true_variance),
            "masked_se": np.sqrt(masked_variance),
            "true_effective_df": np.minimum(true_df, limit),
            "masked_effective_df": np.minimum(masked_df, limit),
        }

    def _by_domain(
        self, truth: Design | None, masked: Replicates | Design, weight: FloatArray, domains: list[Domain]
    ) -> pd.DataFrame:
        true_df = np.full(len(domains), np.nan)
        if truth:
            variances = dof.psu_variances(truth, weight, domains)
            true_df = dof.true_df(truth, variances)
        if isinstance(masked, Design):
            reference = truth or masked
            masked_df = dof.masked_design_df(masked, reference, dof.psu_variances(reference, weight, domains))
        elif self.form:
            masked_df = dof.effective_df(*self.form.moments(variances))
        else:
            masked_df = dof.released_df(masked, domains)
        limits = np.array([self.limits.get(domain.name, np.inf) for domain in domains])
        true_df, masked_df = np.minimum(true_df, limits), np.minimum(masked_df, np.minimum(limits, self.nominal_df))
        return pd.DataFrame(
            {
                "domain": [domain.name for domain in domains],
                "n": [np.count_nonzero(weight[domain.rows]) for domain in domains],
                "true_df": true_df,
                # A domain whose variance the masking removes altogether has no df left, which is not "unknown".
                "masked_df": np.where(np.isnan(masked_df) & (true_df > 0), 0, masked_df),
                "upper_bound": np.fmin(true_df, self.nominal_df),
            }
        )


def _with_ratios(table: pd.DataFrame, comparison: _Comparison) -> pd.DataFrame:
    ratio = table["masked_se"] / table["true_se"].where(table["true_se"] > 0)
    true_t, masked_t = (t_quantile(table[f"{side}_effective_df"].to_numpy()) for side in ("true", "masked"))
    return table.assign(
        se_ratio=ratio,
        true_deff=table["true_se"] ** 2 / table["srs_variance"],
        masked_deff=table["masked_se"] ** 2 / table["srs_variance"],
        deff_ratio=ratio**2,
        true_nominal_df=nominal_df(comparison.true.design) if comparison.true else np.nan,
        masked_nominal_df=comparison.nominal_df,
        width_change=np.where(ratio == 0, 0, ratio * masked_t / true_t) - 1,
    )


def _reading_notes(table: pd.DataFrame, statistics: list[Statistic], truth: Design | None) -> list[str]:
    if truth is None:
        return ["The true design is not known, so the standard errors cannot be checked for bias."]
    notes = []
    if flat := int((table["true_se"] == 0).sum()):
        notes.append(
            f"The summary leaves out {counted(flat, 'figure')} with a true standard error of 0, such as a constant, "
            "a calibration total or the mean of a domain inside one PSU."
        )
    if table["steered"].all():
        notes.append("Every statistic uses a steered variable. Those that analysts add will fare worse.")
    if any(statistic.kind in ("quantile", *POVERTY) for statistic in statistics):
        notes.append(
            "For quantiles and poverty measures, replicate and linearized standard errors differ even without masking."
        )
    return notes


def _weight_notes(truth: Design, replicates: Replicates, fitted: FittedWeighting) -> list[str]:
    if not np.allclose(fitted.weight, replicates.weight, rtol=1e-6, atol=0):
        return [
            "The replicates' full weight is not the true design's. Both sides use it, but the true standard errors "
            "do not allow for the weighting that made it, so the ratios include its effect."
        ]
    if fitted.steps or _count_patterns(replicates) <= 2 * truth.n_psus:
        return []
    return [
        "The replicate factors vary inside PSUs, as they do after reweighting or noise. The true standard errors "
        "allow for no weighting, so the ratios include its effect."
    ]


def _count_patterns(replicates: Replicates) -> int:
    """Count the distinct rows of factors in a sample of the weighted records."""
    weighted = np.flatnonzero(replicates.weight)
    units = np.unique(replicates.unit[weighted[:: max(1, len(weighted) // 20_000)]])
    # Steps of 0.05 absorb the blur of rounded weights, while reweighting and noise move factors further.
    return len(pd.DataFrame(np.round(replicates.factors[units, :32] * 20)).drop_duplicates())
