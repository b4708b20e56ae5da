"""The faults of a trial that remedies may close, and which of those remedies `tune` may use."""

from collections.abc import Iterator

import pandas as pd

from sdcaudit.arrays import IntArray, cross, nests
from sdcaudit.attack.findings import Finding
from sdcaudit.audit.policy import RULES
from sdcaudit.remedies import Fault, PlanLines, dropped_by, dropping, without
from sdcaudit.tuning.candidates import AREA_CHECKS
from sdcaudit.tuning.trials import Trial, Trials
from sdcaudit.tuning.wording import kinds_of

_LEAK_CHECKS = (*AREA_CHECKS, "side_channels")
_BLURS = (0.05, 0.1, 0.2, 0.3)
_MOST_DROPPED = 3


def faults_of(trial: Trial) -> list[Fault]:
    """Return the faults that have remedies, the leaks first and the worst of them first."""
    leaks = sorted(trial.found.attack.findings, key=lambda finding: -(finding.exposure or 0))
    faults = [fault for finding in leaks if (fault := _leak(finding, trial)) and fault.remedies]
    lasting = {rule.name for rule in RULES if rule.outlasts_masking}
    # No masking hides more than one that has no pseudo-PSUs, and steering it changes no value.
    if hides_most := any(step.kind.makes_replicates for step in trial.masking):
        lasting |= {name for name, x in trial.unmet.items() if x.remedies and kinds_of(x.remedies[0]) == {"steer"}}
    faults += [
        Fault((name, str(check.remedies[0])), check.value or 0, check.remedies, name, name in lasting)
        for name, check in trial.unmet.items()
        if check.remedies and name not in (*_LEAK_CHECKS, "matches")
    ]
    matches, risk = trial.unmet.get("matches"), trial.found.matches
    if matches and matches.value and risk and (matches.status == "fail" or not risk.lower_bound) and not faults:
        faults.append(Fault(("matches",), matches.value, (), "matches", hides_most or not risk.in_named_area))
    return faults


def allowed_remedies(fault: Fault, trials: Trials) -> list[PlanLines]:
    """Return what the plan lets `tune` do of each remedy."""
    allowed = [_as_allowed(lines, fault, trials) for lines in _with_blurs(fault, trials)]
    return [lines for place, lines in enumerate(allowed) if lines not in allowed[:place]]


def _leak(finding: Finding, trial: Trial) -> Fault | None:
    exposure = finding.exposure or 0.0
    counts_in = AREA_CHECKS[:1] if finding.worst_case else AREA_CHECKS
    over = [name for name in counts_in if name in trial.unmet and exposure > trial.unmet[name].limit]
    name, is_column = (finding.intruder, *finding.columns), finding.channel != "replicates"
    if over:
        # The audit offers only what closes a leak at one stroke, and may name a column that has to stay.
        is_few = is_column and 0 < len(finding.columns) <= _MOST_DROPPED
        return Fault(name, exposure, finding.remedies + (dropping(*finding.columns),) * is_few, over[0], is_column)
    added, side = finding.figures.get("added_exposure", exposure), trial.unmet.get("side_channels")
    if finding.channel == "side channel" and side and added > side.limit:
        return Fault(name, added, finding.remedies, side.name)
    return None


def _with_blurs(fault: Fault, trials: Trials) -> Iterator[PlanLines]:
    """Yield the remedies. One that adds blur is tried from the least blur up, since estimates move in proportion."""
    now = trials.plan.release.weight_noise or 0.0
    for lines in fault.remedies:
        release = lines.get("release", {})
        is_blur = "weight_noise" in release and fault.check in _LEAK_CHECKS
        sizes = [size for size in _BLURS if is_blur and size > now]
        yield from [lines | {"release": release | {"weight_noise": size}} for size in sizes] or [lines]


def _as_allowed(lines: PlanLines, fault: Fault, trials: Trials) -> PlanLines:
    """A column that the plan needs, such as a key, is the owner's to drop."""
    plan, study = trials.plan, trials.study
    needed = {column.casefold() for key, column in plan.named_columns() if key != "release.drop"}
    staying = [name for name in dropped_by(lines) if name.casefold() in needed]
    if fault.check in AREA_CHECKS and (drops := [name for name in dropped_by(lines) if name in study.published]):
        staying += _repeating(study.published, drops, [x for x in study.public_columns if x.casefold() in needed])
    rest = without(lines, dropping(*staying))
    return rest if kinds_of(rest) <= set(plan.tune.remedies) else {}


def _repeating(data: pd.DataFrame, names: list[str], others: list[str]) -> list[str]:
    """Return the columns that follow from one of the others, as a region's dummy does. Dropping them hides nothing."""

    def coded(name: str) -> IntArray:
        return cross(pd.factorize(data[name].astype(str))[0])

    groupings = [codes for codes in map(coded, others) if codes.max() < len(data) // 10]
    own = {name: coded(name) for name in names}
    return [name for name in names if any(nests(codes, own[name]) for codes in groupings)]
