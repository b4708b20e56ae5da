"""The checks that each protection did what it promises, and that amounts no longer lead to their records."""

from typing import Any

from sdcaudit.audit.assessment import Assessment
from sdcaudit.audit.checks.rule import Rule, Ruling, beside
from sdcaudit.errors import counted
from sdcaudit.plan.plan import Plan
from sdcaudit.protection.verifying.table import broken_text


def _promises(found: Assessment, limit: float, plan: Plan) -> Ruling | None:
    if not found.promises:
        return None
    if reason := broken_text(found.promises):
        return "fail", sum(each.n_broken > 0 for each in found.promises) / len(found.promises), reason
    kept = counted(len(found.promises), "promise")
    return "pass", 0.0, f"The released values and labels were held to {kept} of the rules, and break none."


def _drop_leaks(found: Assessment, limit: float, plan: Plan) -> list[dict[str, Any]]:
    leaks = list(dict.fromkeys(name for each in found.promises for name in each.leaks))
    return [{"release": {"drop": leaks}}] if leaks else []


def _linkage(found: Assessment, limit: float, plan: Plan) -> Ruling | None:
    if found.linkage is None:
        return None
    reason = "Someone who knows a respondent's true amounts finds {} of the records; the limit is {}."
    reason = reason.format(*beside(found.linkage, limit))
    if found.linkage > limit:
        return "fail", found.linkage, f"{reason} Raise group_size, rank_window or noise_share, or add a top code."
    return "pass", found.linkage, reason


def _stronger(found: Assessment, limit: float, plan: Plan) -> list[dict[str, Any]]:
    """Double the strength of every perturbation of amounts, and then double it again."""
    rules = plan.protection
    assert rules is not None
    lines = []
    for times in (2, 4):
        options = [
            (rules.microaggregate, "group_size", times * rules.group_size),
            (rules.rank_swap, "rank_window", min(times * rules.rank_window, 1.0)),
            (rules.add_noise, "noise_share", times**2 * rules.noise_share),
        ]
        lines.append({"protection": {key: value for columns, key, value in options if columns}})
    return lines


PROMISES = Rule(
    "protections",
    "Each protection is in the released file",
    None,
    _promises,
    remedies=_drop_leaks,
    outlasts_masking=True,
)
LINKAGE = Rule(
    "linkage",
    "Amounts do not lead to their records",
    "max_linkage",
    _linkage,
    remedies=_stronger,
    outlasts_masking=True,
)
