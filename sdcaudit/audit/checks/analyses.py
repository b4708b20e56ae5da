"""The checks on what analysts will find: the worst family of analyses, the estimates, and the agency's own results."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sdcaudit.audit.assessment import Assessment
from sdcaudit.audit.checks.precision import MOST_NAMED, NO_RATIOS, every_precision
from sdcaudit.audit.checks.rule import Rule, Ruling, beside
from sdcaudit.errors import counted, listing
from sdcaudit.plan.plan import Plan
from sdcaudit.precision.own_analyses import ABSENT, SAME
from sdcaudit.precision.search.families import SLOPE
from sdcaudit.precision.selection.steered import FEWEST_CASES


def _worst_family(found: Assessment, limit: float, plan: Plan) -> Ruling | None:
    precision = found.precision
    if precision is None or precision.true_nominal_df is None:
        return "review", None, NO_RATIOS
    if precision.search is None or (worst := precision.search.worst) is None:
        return None
    shortfall, searched = float(worst["shortfall"]), counted(precision.search.n_families, "family", "families")
    size, most = beside(shortfall, limit)
    if shortfall < min(0.01, limit):
        return "pass", shortfall, f"In none of {searched} of analyses are standard errors clearly too small."
    reason = (
        f"The worst of {searched} is {worst['name']}, where standard errors are at least {size} too small, and down "
        f"to {worst['least_ratio']:.2f} of the truth; the limit is {most}."
    )
    if shortfall <= limit:
        return "pass", shortfall, reason
    if lines := _steer_families(replace(found, further=()), limit, plan):
        reason += f" Add {listing(lines[0]['precision']['domains'])} to the domains, which the masking then spares."
    elif worst["kind"] == SLOPE and not plan.existing:
        reason += f" Try another masking, or release {worst['column']} in classes and name it as a domain."
    return "fail", shortfall, reason


def _steer_families(found: Assessment, limit: float, plan: Plan) -> list[dict[str, Any]]:
    """Name the groupings as domains. No line of a plan steers all regressions on an amount."""
    tables = [each.search.families for each in every_precision(found) if each.search and len(each.search.families)]
    if plan.existing or not tables:
        return []
    bad = pd.concat(tables).sort_values("shortfall", ascending=False).dropna(subset="column")
    bad, named = bad[bad["shortfall"] > limit], {name.casefold() for name in plan.precision.domains}
    groupings = [name for name in bad.loc[bad["kind"] != SLOPE, "column"].unique() if name.casefold() not in named]
    return [{"precision": {"domains": groupings[:MOST_NAMED]}}] if groupings else []


def _estimate_shift(found: Assessment, limit: float, plan: Plan) -> Ruling | None:
    if plan.existing:  # Its values are all that there is, so there is nothing to compare them with.
        return None
    if found.precision is None or (shifts := found.precision.shifts) is None:
        is_unmoved = found.precision and found.precision.is_unmoved  # A linked table that protection leaves alone.
        if (plan.release.weight_noise or plan.protection) and not is_unmoved:
            return "review", None, "Not run: it needs a variable with enough records."
        return "pass", 0.0, "No value and no full-sample weight is changed, so no estimate moves."
    size, most = beside(shifts.typical, limit, digits=0)
    reason = f"They typically move by {size} of a standard error; the limit is {most}. {shifts.in_points}".strip()
    if shifts.typical <= limit:
        return "pass", shifts.typical, reason
    worst = shifts.by_variable.iloc[0]
    causes = ["blur the weight less"] * bool(plan.release.weight_noise) + ["protect less"] * bool(plan.protection)
    advice = f"{worst['statistic']} moves most, by {worst['shift']:.1f} standard errors: {' or '.join(causes)}."
    return "fail", shifts.typical, f"{reason} {advice}"


def _blur_less(found: Assessment, limit: float, plan: Plan) -> list[dict[str, Any]]:
    """The shifts that a blur causes grow in proportion to it."""
    typical = max((each.shifts.typical for each in every_precision(found) if each.shifts), default=0.0)
    noise = np.floor(95 * (plan.release.weight_noise or 0) * limit / typical) / 100 if typical else 0
    return [{"release": {"weight_noise": float(noise)}}] if noise else []


def _own_analyses(found: Assessment, limit: float, plan: Plan) -> Ruling | None:
    if not plan.precision.listed:
        return None
    if found.precision is None or found.precision.true_nominal_df is None:
        return "review", None, NO_RATIOS
    if (own := found.precision.own).empty:
        return None
    is_share = (own["kind"] == "table") & own["statistic"].str.startswith("proportion(")
    is_rare = own["n"] * (0.5 - (own["estimate_before"] - 0.5).abs()).where(is_share, 1) < FEWEST_CASES
    squares = (own["se_after"] / own["se_before"].where(~is_rare & (own["se_before"] > 0)) - 1) ** 2
    errors = np.sqrt(squares.groupby(own["analysis"]).mean().dropna())
    error, sentences = float(errors.max()) if len(errors) else None, []
    if error is not None:
        size, most = beside(error, limit)
        sentences += [f"Their standard errors change most in {errors.idxmax()}, by {size}; the limit is {most}."]
    absent, changed = own[own["outcome"] == ABSENT], own[~own["outcome"].isin([SAME, ABSENT])]
    if len(absent):
        sentences += [f"The release lacks {counted(len(absent), 'figure')} of {listing(absent['analysis'].unique())}."]
    if len(changed):
        first = changed.iloc[0]
        sentences += [
            f"{counted(len(changed), 'conclusion changes', 'conclusions change')} at the 5% level: in "
            f"{first['analysis']}, p goes from {first['p_before']:.2g} to {first['p_after']:.2g}."
        ]
    elif own["p_after"].notna().any():
        sentences += ["No conclusion changes."]
    is_open = len(absent) or len(changed) or not sentences
    reason = " ".join(sentences) or "None of their figures can be estimated."
    return "fail" if (error or 0) > limit else "review" if is_open else "pass", error, reason


# max_se_bias limits an average. The worst of hundreds of families may lie half as far off again: 0.85 of the truth.
WORST_FAMILY = Rule(
    "worst_family", "No analysis gets false findings", "max_se_bias", _worst_family, remedies=_steer_families, times=1.5
)
ESTIMATE_SHIFT = Rule(
    "estimate_shift", "Estimates stay close", "max_estimate_shift", _estimate_shift, remedies=_blur_less
)
OWN_ANALYSES = Rule("own_analyses", "Your own analyses are reproduced", "max_se_error", _own_analyses)
