"""The check that suppression, recodes and random changes are not undone by the rest of the release."""

from typing import Any

from sdcaudit.audit.assessment import Assessment
from sdcaudit.audit.checks.rule import Rule, Ruling, beside
from sdcaudit.plan.plan import Plan
from sdcaudit.protection.prediction.predictability import REPLICATES


def _hidden_values(found: Assessment, limit: float, plan: Plan) -> Ruling | None:
    if not found.readings:
        return None
    worst = max(found.readings, key=lambda each: (each.gain > limit and not each.is_doubtful, each.gain))
    if not worst.gain:
        return "pass", 0.0, "Nothing in the release tells more of the hidden values than the released keys do."
    reason = "{} That closes {} of the gap; the limit is {}.".format(worst.text, *beside(worst.gain, limit))
    if worst.gain <= limit:
        return "pass", worst.gain, reason
    advice = worst.advice(plan.design.weight)
    if worst.is_doubtful:
        return "review", worst.gain, f"{reason} So few values may be luck. {advice}"
    return "fail", worst.gain, f"{reason} {advice}"


def _remedies(found: Assessment, limit: float, plan: Plan) -> list[dict[str, Any]]:
    """Return plan lines that may stop the predictions beyond the limit, the least costly first."""
    over = [each for each in found.readings if each.gain > limit]
    spared = {REPLICATES, plan.design.weight, *plan.release.extra_weights, *(plan.risk.keys if plan.risk else ())}
    keep = [each.column for each in over if each.how == "blanked"]
    drop = [name for each in over for name in each.sources[:1] if name not in spared]
    return [
        {section: {key: names}}
        for section, key, names in (("protection", "keep", keep), ("release", "drop", drop))
        if names
    ]


HIDDEN_VALUES = Rule(
    "hidden_values", "Protected values stay hidden", "max_read_back", _hidden_values, remedies=_remedies
)
