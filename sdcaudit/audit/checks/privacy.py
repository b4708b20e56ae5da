"""The check on the privacy budget that a respondent's PSU has spent."""

import math
from typing import Any

from sdcaudit.audit.assessment import Assessment
from sdcaudit.audit.checks.rule import Rule, Ruling, beside
from sdcaudit.masking.privacy.budget import MOST_EPSILON, epsilon_of, mu_of
from sdcaudit.plan.plan import Plan
from sdcaudit.seeds import GUESSABLE

_ROUNDING = 1e-9


def _own_epsilon(plan: Plan) -> float | None:
    return plan.masking[-1].epsilon if plan.masking else None


def _budget(found: Assessment, limit: float, plan: Plan) -> Ruling:
    if (spent := _own_epsilon(plan)) is None:
        advice = "" if plan.existing else " Give method blind an epsilon."
        return "fail", None, f"The replicate weights have no privacy budget, so they have no bound.{advice}"
    if found.series and (spent := found.series.epsilon) is None:
        return "fail", None, "An earlier release of the series has no privacy budget, so together they have no bound."
    value, most = beside(spent, limit, form="f", digits=2)
    reason = f"{'The series spends' if found.series else 'The replicate weights spend'} ε = {value}"
    reason += f" on a respondent's PSU; the limit is {most}."
    if spent > limit + _ROUNDING:
        return "fail", spent, reason
    if plan.attack.earlier_releases:
        return "review", spent, f"{reason} But that leaves out the files under earlier_releases."
    if plan.design.certainty or plan.design.lonely_psu == "split":
        return "review", spent, f"{reason} But that leaves out the PSUs that were taken with certainty, or split."
    if plan.seed is not None and plan.seed < GUESSABLE:
        return "review", spent, f"{reason} But the bound needs a seed that nobody can guess. Leave the seed out."
    return "pass", spent, reason


def _what_is_left(found: Assessment, limit: float, plan: Plan) -> list[dict[str, Any]]:
    """Offer the budget that the limit leaves after the earlier releases, rounded down."""
    own, left = _own_epsilon(plan), mu_of(limit) ** 2
    if found.series:
        if own is None or found.series.epsilon is None:
            return []
        left -= mu_of(found.series.epsilon) ** 2 - mu_of(own) ** 2
    epsilon = min(MOST_EPSILON, math.floor(100 * epsilon_of(math.sqrt(max(left, 0))) + _ROUNDING) / 100)
    if not epsilon or (own and own <= epsilon):
        return []
    options = plan.masking[-1].options if plan.masking and plan.masking[-1].kind.takes("epsilon") else {}
    return [{"masking": [{"method": "blind"} | options | {"epsilon": epsilon}]}]


PRIVACY_BUDGET = Rule(
    "privacy_budget", "The privacy budget is kept", "max_epsilon", _budget, remedies=_what_is_left, is_share=False
)
