"""The checks on what the masking costs analysts."""

from typing import Any

import numpy as np
import pandas as pd

from sdcaudit.audit.assessment import Assessment
from sdcaudit.audit.checks.rule import Rule, Ruling, beside
from sdcaudit.errors import listing
from sdcaudit.estimation.domains import WHOLE_SAMPLE
from sdcaudit.plan.plan import Plan
from sdcaudit.precision.result import PrecisionResult

KEPT_DF = 0.9
"""A domain that was always short of degrees of freedom is not held against a masking that keeps this share of them."""
MOST_NAMED = 3
"""The most columns that one remedy adds to the domains."""
_NOTHING = 0.0005
"""A bias that prints as 0.0%."""
NO_RATIOS = "Not run: it needs the true design, the variance scale and a statistic to compare."
_ALL_STEERED = "But every statistic was steered, which flatters the masking."


def _effective_df(found: Assessment, limit: float, plan: Plan) -> Ruling:
    precision = found.precision
    if precision is None or precision.least_df is None:
        return "review", None, "Not run: it needs the variance scale. Give it under [existing]."
    # Swapping and splitting raise the formula's figure, but they add no information, so they earn no credit for it.
    table = precision.domain_df.assign(df=precision.domain_df[["masked_df", "true_df"]].astype(float).min(axis=1))
    table, aside = table.dropna(subset="df"), ""
    true_df = table["true_df"].astype(float)
    is_excused = (table["df"] < limit) & (table["df"] >= true_df * np.where(true_df < limit, KEPT_DF, 0.99))
    if plan.policy.df_only_if_lowered and is_excused.any():
        table, aside = table[~is_excused], _always_short(table[is_excused], limit)
        if table.empty:
            return "pass", None, f"The masking does not lower the effective degrees of freedom.{aside}"
    weakest = table.loc[table["df"].idxmin()]
    where = f"in the weakest {'judged ' if aside else ''}domain ({weakest['domain']})"
    where = "for the whole sample" if len(table) == 1 and weakest["domain"] == WHOLE_SAMPLE else where
    same = ", as under the true design" if weakest["df"] >= 0.999 * float(weakest["true_df"] or "nan") else ""
    df, least = beside(weakest["df"], limit, form="f")
    reason = f"There are {df} effective degrees of freedom {where}{same}; the least allowed is {least}.{aside}"
    return "pass" if weakest["df"] >= limit else "fail", float(weakest["df"]), reason


def _always_short(domains: pd.DataFrame, limit: float) -> str:
    """Return a sentence on the weakest of the domains that lack degrees of freedom under the true design too."""
    short = domains.iloc[domains["df"].argmin()]
    place = "The whole sample" if short["domain"] == WHOLE_SAMPLE else f"The domain {short['domain']}"
    than = "" if short["df"] >= 0.999 * short["true_df"] else f" than {short['true_df']:.1f}"
    return f" {place} has only {beside(short['df'], limit, form='f')[0]}, but the true design gives it no more{than}."


def _se_error(found: Assessment, limit: float, plan: Plan) -> Ruling:
    precision = found.precision
    error = precision.judged_error if precision else None
    if precision is None or error is None:
        return "review", None, NO_RATIOS
    steered, unsteered = precision.se_error("steered"), precision.se_error("unsteered")
    subject, plain = "Standard errors", ""
    if plan.policy.se_beyond_noise:
        plain = f", or {precision.plain_error:.1%} with that noise"
        worst = precision.excess.groupby("statistics")["excess_error"].max()
        error, steered, unsteered = float(worst.max()), worst.get("steered"), worst.get("unsteered")
        subject = "Beyond the noise in the true design's own, standard errors"
    change, most = beside(error, limit)
    if steered is not None and unsteered is not None:
        change = f"{beside(steered, limit)[0]} for steered statistics and {beside(unsteered, limit)[0]} for others"
    reason = f"{subject} typically change by {change}{plain}; the limit is {most}."
    if error <= limit and unsteered is None:
        return "review", error, f"{reason} {_ALL_STEERED}"
    return "pass" if error <= limit else "fail", error, reason


def _se_bias(found: Assessment, limit: float, plan: Plan) -> Ruling:
    precision, policy = found.precision, plan.policy
    if precision is None or precision.se_error() is None:
        return "review", None, NO_RATIOS
    table = precision.biases if policy.se_beyond_noise else precision.biases.assign(bias=precision.biases["plain_bias"])
    overall = table.loc[table["domain"] == WHOLE_SAMPLE, "bias"]
    if not policy.se_beyond_noise or overall.empty:
        overall = precision.table.groupby("steered")["se_ratio"].mean() - 1
    bias = float(overall[overall.abs().idxmax()])
    reason = f"On average{', beyond chance,' if policy.se_beyond_noise else ''} they are {_off(bias, limit)}"
    domains = table[table["domain"] != WHOLE_SAMPLE]
    if policy.se_bias_by_domain and len(domains):
        worst = domains.loc[domains["bias"].abs().idxmax()]
        if abs(worst["bias"]) < _NOTHING:
            reason += ", and too small in no domain"
        else:
            reason += f", and {_off(worst['bias'], limit)} in the worst domain ({worst['domain']})"
        bias = max(bias, float(worst["bias"]), key=abs)
    reason += f"; the limit is {beside(abs(bias), limit)[1]}."
    return "pass" if abs(bias) <= limit else "fail", abs(bias), reason + _unnamed_domains(precision, limit, plan)


def _off(bias: float, limit: float) -> str:
    side = "off" if abs(bias) < _NOTHING else "too small" if bias < 0 else "too large"
    return f"{beside(abs(bias), limit)[0]} {side}"


def _unnamed_domains(precision: PrecisionResult, limit: float, plan: Plan) -> str:
    """Say which domains to name. A policy that does not judge them still hears of them."""
    columns, worst = precision.biased_columns(limit), precision.worst_domain
    if not columns or worst is None:
        return ""
    remedy = "" if plan.existing else f" Add {listing(columns)} to the domains, which the masking then spares."
    if plan.policy.se_bias_by_domain:
        return remedy
    seen = f"where {worst['domain']} they average {worst['mean_ratio']:.2f} of the truth"
    return f" This policy does not judge single domains, but {seen}.{remedy}"


def every_precision(found: Assessment) -> list[PrecisionResult]:
    """Return the figures of the main weight, and those of each further weight and table."""
    return [each for each in (found.precision, *(view.precision for view in found.further)) if each]


def _name_biased_domains(found: Assessment, limit: float, plan: Plan) -> list[dict[str, Any]]:
    columns = list(dict.fromkeys(name for each in every_precision(found) for name in each.biased_columns(limit)))
    return [{"precision": {"domains": columns[:MOST_NAMED]}}] if columns and not plan.existing else []


EFFECTIVE_DF = Rule("effective_df", "Enough degrees of freedom", "min_effective_df", _effective_df, is_minimum=True)
SE_ERROR = Rule("se_error", "Standard errors stay close", "max_se_error", _se_error)
SE_BIAS = Rule("se_bias", "Standard errors are not biased", "max_se_bias", _se_bias, remedies=_name_biased_domains)
