"""Judging a release by a policy. Each check gives pass, review or fail with its reason.

A check that could not run is never a pass.
"""

from dataclasses import dataclass, replace
from typing import Literal

from sdcaudit.attack.findings import Finding, percent
from sdcaudit.attack.result import AttackResult
from sdcaudit.plan.sections import CheckName, Policy
from sdcaudit.precision.result import PrecisionResult
from sdcaudit.risk.geography import GeographyRisk
from sdcaudit.risk.result import about

Status = Literal["pass", "review", "fail"]

TITLES: dict[CheckName, str] = {
    "exposure": "Sample areas stay hidden",
    "side_channels": "No side channel leaks",
    "matches": "Few people can be identified",
    "effective_df": "Enough degrees of freedom",
    "se_error": "Standard errors stay close",
    "se_bias": "Standard errors are not biased",
}


@dataclass(frozen=True)
class Check:
    """One threshold of the policy. `value` is None if the check could not run. The verdict ignores a `waived` check."""

    name: CheckName
    title: str
    status: Status
    value: float | None
    limit: float
    reason: str
    waived: bool

    @property
    def strain(self) -> float:
        """How much of the limit is used: over 1 fails."""
        if self.value is None:
            return 0.0
        used, allowed = (self.limit, self.value) if self.name == "effective_df" else (self.value, self.limit)
        return used / max(allowed, 1e-9)

    def __str__(self) -> str:
        return f"{self.status.upper():6} {self.title}{' (waived)' if self.waived else ''}. {self.reason}"


def verdict_of(checks: tuple[Check, ...]) -> Status:
    """Return the worst status of the checks that are not waived. Waiving them all passes nothing."""
    statuses = {check.status for check in checks if not check.waived}
    return "fail" if "fail" in statuses else "pass" if statuses == {"pass"} else "review"


def judge(
    policy: Policy, attack: AttackResult, precision: PrecisionResult | None, matches: GeographyRisk | None
) -> tuple[Check, ...]:
    """Run every check of the policy on one release."""
    outcomes: dict[CheckName, tuple[float, _Outcome]] = {
        "exposure": (policy.max_exposure, _exposure(attack, policy.max_exposure)),
        "side_channels": (policy.max_side_channel, _side_channels(attack, policy.max_side_channel)),
        "matches": (policy.max_match_rate, _matches(matches, attack.n_records, policy.max_match_rate)),
        "effective_df": (policy.min_effective_df, _effective_df(precision, policy.min_effective_df)),
        "se_error": (policy.max_se_error, _se_error(precision, policy.max_se_error)),
        "se_bias": (policy.max_se_bias, _se_bias(precision, policy.max_se_bias)),
    }
    return tuple(
        Check(name, TITLES[name], status, value, limit, reason, name in policy.waive)
        for name, (limit, (status, value, reason)) in outcomes.items()
    )


def judged_se_error(precision: PrecisionResult | None) -> float | None:
    """Return the error of the steered or of the unsteered statistics, whichever is greater."""
    errors = [precision.se_error("steered"), precision.se_error("unsteered")] if precision else []
    return max((error for error in errors if error is not None), default=None)


def strongest_finding(findings: list[Finding] | tuple[Finding, ...]) -> Finding | None:
    """Return the finding with the greatest exposure, even if it comes from the released columns alone."""
    return max((each for each in findings if each.exposure is not None), key=lambda f: f.exposure or 0, default=None)


_Outcome = tuple[Status, float | None, str]
_NO_RATIOS = "Not run: it needs the true design, the variance scale and a statistic to compare."


def _exposure(attack: AttackResult, limit: float) -> _Outcome:
    if attack.exposure is None:
        return "review", None, f"Not run: it needs the true PSUs. {attack.headline}"
    return _intruders(list(attack.findings), limit, "The strongest intruder ({}) reaches")


def _side_channels(attack: AttackResult, limit: float) -> _Outcome:
    findings = [finding for finding in attack.findings if finding.channel == "side channel"]
    if attack.exposure is None:
        found = "".join(f" {finding.text}" for finding in findings if finding.status == "found")
        return "review", None, f"Not run: it needs the true PSUs.{found}"
    added = [replace(each, exposure=each.figures.get("added_exposure", each.exposure)) for each in findings]
    return _intruders(added, limit, "The strongest side channel ({}) adds")


def _intruders(findings: list[Finding], limit: float, opening: str) -> _Outcome:
    strongest = strongest_finding(findings)
    if strongest is None or strongest.exposure is None:
        return "review", None, "Not run: no intruder could be scored on this file."
    value = strongest.exposure
    name = strongest.title[:1].lower() + strongest.title[1:]
    reason = f"{opening.format(name)} an exposure of {percent(value)}; the limit is {percent(limit)}."
    if value > limit:
        return "fail", value, f"{reason} {_remedy(findings, strongest, limit)}".rstrip()
    # The baseline is there for comparison, and is never stronger than the clustering that always runs.
    missed = [each.title for each in findings if each.status == "could not run" and each.intruder != "baseline"]
    if missed:
        return "review", value, f"{reason} But this intruder could not run: {', '.join(missed)}."
    return "pass", value, reason


def _remedy(findings: list[Finding], strongest: Finding, limit: float) -> str:
    """Say what to change, naming any column at fault. One that fails by itself comes first: no masking mends it."""
    columns = [each for each in findings if each.channel == "released columns" and (each.exposure or 0) > limit]
    cause = (columns or [strongest])[0]
    names_columns = cause.intruder in ("released_columns", "running_ids", "crossing", "sorting")
    return f"{cause.text} {cause.advice}" if names_columns else cause.advice


def _matches(risk: GeographyRisk | None, n_records: int, limit: float) -> _Outcome:
    if risk is None:
        return "review", None, "Not run: name the variables that an intruder may know, as keys under [risk]."
    rate = risk.expected_matches / n_records
    reason = (
        f"An intruder can expect {about(risk.expected_matches)} correct matches, or {rate:.2%} of the records; "
        f"the limit is {limit:.2%}."
    )
    if rate > limit:
        return "fail", rate, f"{reason} Mask more, or recode the keys."
    if risk.lower_bound:
        return "review", rate, f"{reason} But this is only a lower bound: give psu_population or psu_probability."
    if risk.high > limit * n_records:
        return "review", rate, f"{reason} But its 95% interval reaches {risk.high / n_records:.2%}."
    return "pass", rate, reason


def _effective_df(precision: PrecisionResult | None, limit: float) -> _Outcome:
    if precision is None or precision.least_df is None:
        return "review", None, "Not run: it needs the variance scale. Give it under [existing]."
    # Swapping and splitting raise the formula's figure, but they add no information, so they earn no credit for it.
    table = precision.domain_df.assign(df=precision.domain_df[["masked_df", "true_df"]].astype(float).min(axis=1))
    weakest = table.loc[table["df"].idxmin()]
    where = "for the whole sample" if len(table) == 1 else f"in the weakest domain ({weakest['domain']})"
    same = ", as under the true design" if weakest["df"] >= 0.999 * float(weakest["true_df"] or "nan") else ""
    reason = (
        f"There are {weakest['df']:.1f} effective degrees of freedom {where}{same}; the least allowed is {limit:g}."
    )
    return "pass" if weakest["df"] >= limit else "fail", float(weakest["df"]), reason


def _se_error(precision: PrecisionResult | None, limit: float) -> _Outcome:
    error = judged_se_error(precision)
    if precision is None or error is None:
        return "review", None, _NO_RATIOS
    steered, unsteered = precision.se_error("steered"), precision.se_error("unsteered")
    change = f"{error:.1%}"
    if steered is not None and unsteered is not None:
        change = f"{steered:.1%} for steered statistics and {unsteered:.1%} for others"
    reason = f"Standard errors typically change by {change}; the limit is {limit:.0%}."
    if error <= limit and unsteered is None:
        return "review", error, f"{reason} But every statistic was steered, which flatters the masking."
    return "pass" if error <= limit else "fail", error, reason


def _se_bias(precision: PrecisionResult | None, limit: float) -> _Outcome:
    if precision is None or precision.se_error() is None:
        return "review", None, _NO_RATIOS
    biases = precision.table.groupby("steered")["se_ratio"].mean() - 1
    bias = float(biases[biases.abs().idxmax()])
    side = "" if abs(bias) < 0.0005 else " too small" if bias < 0 else " too large"
    reason = f"On average they are {abs(bias):.1%}{side or ' off'}; the limit is {limit:.0%}."
    return "pass" if abs(bias) <= limit else "fail", abs(bias), reason
