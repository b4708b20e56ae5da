"""The checks on what intruders learn of the sample areas."""

from collections.abc import Callable
from dataclasses import replace

from sdcaudit.attack.findings import Finding
from sdcaudit.attack.intruders.small_domains import SMALL_DOMAINS
from sdcaudit.attack.remedies import remedy_text
from sdcaudit.attack.scoring.summary import strongest_finding
from sdcaudit.audit.assessment import Assessment
from sdcaudit.audit.checks.rule import Rule, Ruling, beside
from sdcaudit.plan.plan import Plan
from sdcaudit.remedies import PlanLines

_ABOUT_AS_STRONG = 0.1


def _exposure(found: Assessment, limit: float, plan: Plan) -> Ruling | None:
    attack = found.attack
    doubts = " ".join(attack.doubts)
    if attack.exposure is None:
        if _nothing_to_hide(plan):
            return ("review", None, doubts) if doubts else None
        return "review", None, f"Not run: it needs the true PSUs. {attack.headline} {doubts}".rstrip()
    status, value, reason = _intruders(list(attack.findings), limit, "The strongest intruder ({}) reaches")
    if status == "pass" and (pairs := [x for x in attack.findings if x.intruder == SMALL_DOMAINS.name and x.advice]):
        status, reason = "review", f"{reason} {pairs[0].text} {pairs[0].advice}"
    return "review" if doubts and status == "pass" else status, value, f"{reason} {doubts}".rstrip()


def _outsiders(found: Assessment, limit: float, plan: Plan) -> Ruling | None:
    if found.attack.exposure is None:
        return None if _nothing_to_hide(plan) else ("review", None, "Not run: it needs the true PSUs.")
    outsiders = [finding for finding in found.attack.findings if not finding.worst_case]
    return _intruders(outsiders, limit, "The strongest outsider ({}) reaches")


def _side_channels(found: Assessment, limit: float, plan: Plan) -> Ruling | None:
    attack = found.attack
    findings = [finding for finding in attack.findings if finding.channel == "side channel"]
    if attack.exposure is None:
        leaks = "".join(f" {finding.text}" for finding in findings if finding.status == "found")
        return None if _nothing_to_hide(plan) else ("review", None, f"Not run: it needs the true PSUs.{leaks}")
    added = [replace(each, exposure=each.figures.get("added_exposure", each.exposure)) for each in findings]
    return _intruders(added, limit, "The strongest side channel ({}) adds")


def _nothing_to_hide(plan: Plan) -> bool:
    """Say whether the plan states that the sample has no secret areas: neither as clusters nor as strata."""
    return plan.attack.clusters != "areas" and (plan.attack.public_strata or not plan.design.stratum)


def _intruders(findings: list[Finding], limit: float, opening: str) -> Ruling:
    strongest = strongest_finding(findings)
    if strongest is None or strongest.exposure is None:
        return "review", None, "Not run: no intruder could be scored on this file."
    value = strongest.exposure
    name = strongest.title[:1].lower() + strongest.title[1:]
    reason = "{} an exposure of {}; the limit is {}.".format(opening.format(name), *beside(value, limit))
    if value > limit:
        return "fail", value, f"{reason} {_remedy(findings, strongest, limit)}".rstrip()
    # The baseline is there for comparison, and is never stronger than the clustering that always runs.
    missed = [each.title for each in findings if each.status == "could not run" and each.intruder != "baseline"]
    if missed:
        return "review", value, f"{reason} But this intruder could not run: {', '.join(missed)}."
    return "pass", value, reason


def _remedy(findings: list[Finding], strongest: Finding, limit: float) -> str:
    """Say what to change, naming any column at fault. Columns come first, since no masking mends them.

    Of intruders that are about as strong, the later is the more general, and its remedy closes more.
    """
    columns = [each for each in findings if each.channel == "released columns" and (each.exposure or 0) > limit]
    causes = [*columns[::-1], *[strongest] * bool(strongest.columns)] or [strongest]
    most = max(each.exposure or 0 for each in causes)
    cause = next(each for each in causes if (each.exposure or 0) >= most - _ABOUT_AS_STRONG)
    return f"{cause.text} {remedy_text(cause) or cause.advice}" if cause.columns else cause.advice


def _plan_lines(counts: Callable[[Finding], bool]) -> Callable[[Assessment, float, Plan], list[PlanLines]]:
    """Return the function that lists the remedies of the findings that count in a check, the worst leak's first."""

    def remedies(found: Assessment, limit: float, plan: Plan) -> list[PlanLines]:
        leaks = [each for each in found.attack.findings if counts(each) and (each.exposure or 0) > limit]
        lines = [lines for each in sorted(leaks, key=lambda each: -(each.exposure or 0)) for lines in each.remedies]
        return [each for place, each in enumerate(lines) if each not in lines[:place]]

    return remedies


EXPOSURE = Rule("exposure", "Sample areas stay hidden", "max_exposure", _exposure, remedies=_plan_lines(lambda _: True))
OUTSIDERS = Rule(
    "outsider_exposure",
    "Outsiders learn little",
    "max_outsider_exposure",
    _outsiders,
    remedies=_plan_lines(lambda each: not each.worst_case),
)
SIDE_CHANNELS = Rule(
    "side_channels",
    "No side channel leaks",
    "max_side_channel",
    _side_channels,
    remedies=_plan_lines(lambda each: each.channel == "side channel"),
)
