"""The check on how many people an intruder can identify."""

from sdcaudit.audit.assessment import Assessment
from sdcaudit.audit.checks.rule import Rule, Ruling, beside
from sdcaudit.plan.plan import Plan
from sdcaudit.risk.result import about


def _matches(found: Assessment, limit: float, plan: Plan) -> Ruling:
    risk, n_records = found.matches, found.attack.n_records
    if risk is None:
        return "review", None, "Not run: name the variables that an intruder may know, as keys under [risk]."
    rate = risk.expected_matches / n_records
    reason = "An intruder can expect {} correct matches, or {} of the records; the limit is {}.".format(
        about(risk.expected_matches), *beside(rate, limit, digits=2)
    )
    if rate > limit:
        return "fail", rate, f"{reason} Mask more, or recode the keys."
    if risk.lower_bound:
        return "review", rate, f"{reason} But this is only a lower bound: give psu_population or psu_probability."
    if risk.high > limit * n_records:
        return (
            "review",
            rate,
            f"{reason} But its 95% interval reaches {beside(risk.high / n_records, limit, digits=2)[0]}.",
        )
    return "pass", rate, reason


MATCHES = Rule("matches", "Few people can be identified", "max_match_rate", _matches)
