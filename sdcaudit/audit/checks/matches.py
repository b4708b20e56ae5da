"""The check on how many people an intruder can identify."""

from typing import Any

from sdcaudit.audit.assessment import Assessment
from sdcaudit.audit.checks.rule import Rule, Ruling, beside
from sdcaudit.plan.plan import Plan
from sdcaudit.risk.result import about

_USUAL_KS = (2, 3, 5, 10)


def _matches(found: Assessment, limit: float, plan: Plan) -> Ruling:
    risk = found.matches
    if risk is None:
        return "review", None, "Not run: name the variables that an intruder may know, as keys under [risk]."
    rate, high = risk.all_matches / risk.n_records, risk.all_high / risk.n_records
    reason = "An intruder can expect {} correct matches, or {} of the records; the limit is {}.".format(
        about(risk.all_matches), *beside(rate, limit, digits=2)
    )
    if rate > limit:
        remedy = "Mask more, or recode the keys." if risk.in_named_area else "Recode or suppress the keys."
        return "fail", rate, f"{reason} {remedy}"
    if high > limit:
        return "review", rate, f"{reason} But its 95% interval reaches {beside(high, limit, digits=2)[0]}."
    if not risk.lower_bound:
        return "pass", rate, reason
    assert risk.areas is not None
    most = beside(risk.areas.matches_at(0).high / risk.n_records, limit, digits=2)[0]
    reason += f" This is a lower bound: if the PSUs had no people but their respondents, it could reach {most}."
    if (least := risk.under(limit).least_population) == 0:
        return "pass", rate, f"{reason} So the limit holds however few people live in a PSU."
    turn = f" The check passes if a PSU has {least:,} people or more." if least else ""
    return "review", rate, f"{reason} For the true figure, give psu_population or psu_probability.{turn}"


def _remedies(found: Assessment, limit: float, plan: Plan) -> list[dict[str, Any]]:
    """Suppress by the strict rule. Under the other, a few blanks count as everybody's match, and the risk stays."""
    risk = found.matches
    if risk is None or plan.existing or (risk.lower_bound and risk.all_high <= limit * risk.n_records):
        return []
    least = max(plan.protection.target_k if plan.protection else 1, 2)
    return [{"protection": {"k": k, "strict": True}} for k in sorted({*_USUAL_KS, least}) if k >= least]


MATCHES = Rule("matches", "Few people can be identified", "max_match_rate", _matches, remedies=_remedies)
