"""Judging a release by a policy. Each check gives pass, review or fail with its reason."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from sdcaudit.audit.assessment import RANK, Assessment, Check, Status
from sdcaudit.audit.checks import (
    analyses,
    areas,
    contents,
    hidden_values,
    matches,
    precision,
    privacy,
    protections,
    series,
)
from sdcaudit.errors import UsageError, counted
from sdcaudit.plan.plan import Plan

RULES = (
    areas.EXPOSURE,
    areas.OUTSIDERS,
    areas.SIDE_CHANNELS,
    privacy.PRIVACY_BUDGET,
    contents.IDENTIFIERS,
    contents.AREA_POPULATION,
    matches.MATCHES,
    hidden_values.HIDDEN_VALUES,
    protections.PROMISES,
    protections.LINKAGE,
    precision.EFFECTIVE_DF,
    precision.SE_ERROR,
    precision.SE_BIAS,
    analyses.WORST_FAMILY,
    analyses.ESTIMATE_SHIFT,
    analyses.OWN_ANALYSES,
    series.POOLING,
    series.JOINING,
)
TITLES = {rule.name: rule.title for rule in RULES}


def judge(found: Assessment, plan: Plan) -> tuple[Check, ...]:
    """Run every check that has a threshold in the plan's policy, and a bearing on this release."""
    checks = []
    for rule in RULES:
        limit = getattr(plan.policy, rule.threshold) if rule.threshold else 0.0
        limit = limit and round(limit * rule.times, 12)
        if limit is not None and (ruling := rule.judge(found, limit, plan)):
            status, value, reason = ruling
            offered = () if status == "pass" else rule.remedies(found, limit, plan)
            remedies = tuple(lines for lines in offered if _is_accepted(lines, plan))
            waived = rule.name in plan.policy.waive
            check = Check(rule.name, rule.title, status, value, limit, reason, waived, rule.is_minimum, remedies)
            checks.append(replace(check, is_share=rule.is_share and not rule.is_minimum))
    return tuple(checks)


def _is_accepted(lines: Mapping[str, Any], plan: Plan) -> bool:
    try:
        return plan.amended(lines) != plan
    except UsageError:
        return False


def worst_of(checks: tuple[Check, ...], further: Mapping[str, tuple[Check, ...]]) -> tuple[Check, ...]:
    """Replace each check by its worst outcome under a further weight or table, and say which that is."""
    named = [replace(each, reason=f"With {name}: {each.reason}") for name, own in further.items() for each in own]
    return tuple(
        max([check, *(each for each in named if each.name == check.name)], key=lambda c: (RANK[c.status], c.strain))
        for check in checks
    )


def verdict_of(checks: tuple[Check, ...]) -> Status:
    """Return the worst status of the checks that are not waived. Waiving them all passes nothing."""
    statuses = {check.status for check in checks if not check.waived}
    return "fail" if "fail" in statuses else "pass" if statuses == {"pass"} else "review"


def verdict_headline(checks: tuple[Check, ...]) -> str:
    """Say in one sentence whether a release meets the policy."""
    counts = {status: sum(c.status == status and not c.waived for c in checks) for status in RANK}
    waived = sum(check.waived for check in checks)
    rest = f", and {counted(waived, 'is', 'are')} waived" if waived else ""
    match verdict_of(checks):
        case "pass":
            return f"The release meets the policy: {'' if waived else 'all '}{counts['pass']} checks pass{rest}."
        case "fail":
            return f"The release does not meet the policy: it fails {counts['fail']} of {len(checks)} checks{rest}."
        case _:
            return (
                f"The release is not cleared: {counted(counts['review'], 'check needs', 'checks need')} review{rest}."
            )
