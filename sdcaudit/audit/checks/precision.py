"""The checks on what the masking costs analysts."""

from sdcaudit.audit.assessment import Assessment
from sdcaudit.audit.checks.rule import Rule, Ruling, beside
from sdcaudit.plan.plan import Plan

_NO_RATIOS = "Not run: it needs the true design, the variance scale and a statistic to compare."


def _effective_df(found: Assessment, limit: float, plan: Plan) -> Ruling:
    precision = found.precision
    if precision is None or precision.least_df is None:
        return "review", None, "Not run: it needs the variance scale. Give it under [existing]."
    # Swapping and splitting raise the formula's figure, but they add no information, so they earn no credit for it.
    table = precision.domain_df.assign(df=precision.domain_df[["masked_df", "true_df"]].astype(float).min(axis=1))
    weakest = table.loc[table["df"].idxmin()]
    where = "for the whole sample" if len(table) == 1 else f"in the weakest domain ({weakest['domain']})"
    same = ", as under the true design" if weakest["df"] >= 0.999 * float(weakest["true_df"] or "nan") else ""
    df, least = beside(weakest["df"], limit, form="f")
    reason = f"There are {df} effective degrees of freedom {where}{same}; the least allowed is {least}."
    return "pass" if weakest["df"] >= limit else "fail", float(weakest["df"]), reason


def _se_error(found: Assessment, limit: float, plan: Plan) -> Ruling:
    precision = found.precision
    error = precision.judged_error if precision else None
    if precision is None or error is None:
        return "review", None, _NO_RATIOS
    steered, unsteered = precision.se_error("steered"), precision.se_error("unsteered")
    change, most = beside(error, limit)
    if steered is not None and unsteered is not None:
        change = f"{beside(steered, limit)[0]} for steered statistics and {beside(unsteered, limit)[0]} for others"
    reason = f"Standard errors typically change by {change}; the limit is {most}."
    if error <= limit and unsteered is None:
        return "review", error, f"{reason} But every statistic was steered, which flatters the masking."
    return "pass" if error <= limit else "fail", error, reason


def _se_bias(found: Assessment, limit: float, plan: Plan) -> Ruling:
    precision = found.precision
    if precision is None or precision.se_error() is None:
        return "review", None, _NO_RATIOS
    biases = precision.table.groupby("steered")["se_ratio"].mean() - 1
    bias = float(biases[biases.abs().idxmax()])
    side = "" if abs(bias) < 0.0005 else " too small" if bias < 0 else " too large"
    reason = "On average they are {1}{0}; the limit is {2}.".format(side or " off", *beside(abs(bias), limit))
    return "pass" if abs(bias) <= limit else "fail", abs(bias), reason


EFFECTIVE_DF = Rule("effective_df", "Enough degrees of freedom", "min_effective_df", _effective_df, is_minimum=True)
SE_ERROR = Rule("se_error", "Standard errors stay close", "max_se_error", _se_error)
SE_BIAS = Rule("se_bias", "Standard errors are not biased", "max_se_bias", _se_bias)
