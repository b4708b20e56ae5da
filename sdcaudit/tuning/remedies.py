"""What no masking mends: the changes to a plan that its audit suggests, tried one at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import reduce

import pandas as pd

from sdcaudit.arrays import IntArray, cross, nests
from sdcaudit.attack.findings import Finding
from sdcaudit.audit.policy import RULES
from sdcaudit.errors import SdcauditError
from sdcaudit.plan_lines import PlanLines, only_needed
from sdcaudit.results import jsonable
from sdcaudit.tuning.candidates import AREA_CHECKS, Masking
from sdcaudit.tuning.frontier import Recoding, Remedy
from sdcaudit.tuning.recoding.search import search_recodings
from sdcaudit.tuning.trials import Trial, Trials
from sdcaudit.tuning.wording import effect_of, kinds_of, remedy_label

_LEAK_CHECKS = (*AREA_CHECKS, "side_channels")
_MOST_STEPS = 12
_BLURS = (0.05, 0.1, 0.2, 0.3)
_MOST_DROPPED = _MOST_GIVEN_BACK = 3
# A remedy that leaves its fault open must at least lower the figure to this share.
_PROGRESS = 0.9


@dataclass(frozen=True)
class Fault:
    """One cause of an unmet `check`. `name` tells it from others, and its `remedies` come least loss first."""

    name: tuple[str, ...]
    check: str
    value: float
    remedies: tuple[PlanLines, ...]
    outlasts_masking: bool = False


@dataclass(frozen=True, eq=False)
class MendedPlan:
    """The `trials` of a plan, its `trial` of the masking being mended, and the `remedy` that led to that plan."""

    trials: Trials
    trial: Trial
    remedy: Remedy | None = None


def faults_of(trial: Trial, masking: Masking) -> list[Fault]:
    """Return the faults that have remedies, the leaks first and the worst of them first."""
    leaks = sorted(trial.found.attack.findings, key=lambda finding: -(finding.exposure or 0))
    faults = [fault for finding in leaks if (fault := _leak(finding, trial)) and fault.remedies]
    lasting = {rule.name for rule in RULES if rule.outlasts_masking}
    # No masking hides more than one that has no pseudo-PSUs, and steering it changes no value.
    if hides_most := any(step.kind.makes_replicates for step in masking):
        lasting |= {name for name, x in trial.unmet.items() if x.remedies and kinds_of(x.remedies[0]) == {"steer"}}
    for name, check in trial.unmet.items():
        if check.remedies and name not in (*_LEAK_CHECKS, "matches"):
            faults.append(
                Fault((name, str(check.remedies[0])), name, check.value or 0, check.remedies, name in lasting)
            )
    matches, risk = trial.unmet.get("matches"), trial.found.matches
    if matches and matches.value and risk and (matches.status == "fail" or not risk.lower_bound) and not faults:
        faults.append(Fault(("matches",), "matches", matches.value, (), hides_most or not risk.in_named_area))
    return faults


def _leak(finding: Finding, trial: Trial) -> Fault | None:
    exposure = finding.exposure or 0.0
    counts_in = AREA_CHECKS[:1] if finding.worst_case else AREA_CHECKS
    over = [name for name in counts_in if name in trial.unmet and exposure > trial.unmet[name].limit]
    name, is_column = (finding.intruder, *finding.columns), finding.channel != "replicates"
    if over:
        # The audit offers only what closes a leak at one stroke, and may name a column that has to stay.
        is_few = is_column and 0 < len(finding.columns) <= _MOST_DROPPED
        remedies = finding.remedies + ({"release": {"drop": list(finding.columns)}},) * is_few
        return Fault(name, over[0], exposure, remedies, outlasts_masking=is_column)
    added, side = finding.figures.get("added_exposure", exposure), trial.unmet.get("side_channels")
    if finding.channel == "side channel" and side and added > side.limit:
        return Fault(name, side.name, added, finding.remedies)
    return None


@dataclass(eq=False)
class Remedies:
    """Tries remedies, each by an audit of the amended plan. `tried` keeps what each gave, taken or not."""

    tried: list[Remedy] = field(default_factory=list)
    recodings: list[Recoding] = field(default_factory=list)
    _closed: dict[tuple[Trial, tuple[str, ...]], MendedPlan | None] = field(default_factory=dict, init=False)

    def mend(self, trials: Trials, masking: Masking, trial: Trial, *, lasting_only: bool = False) -> Iterator[Trials]:
        """Yield the trials of ever better plans. With `lasting_only`, leave what another masking might mend."""
        step = best = MendedPlan(trials, trial)
        taken: list[Remedy] = []
        for _ in range(_MOST_STEPS):
            faults = [x for x in faults_of(step.trial, masking) if x.outlasts_masking or not lasting_only]
            mended = next(filter(None, (self._close_once(fault, step, masking) for fault in faults)), None)
            if mended is None or mended.remedy is None:
                break
            step = mended
            taken.append(mended.remedy)
            # One leak can hide behind another, so a remedy counts once it, or a later one, brings a pass nearer.
            if len(step.trial.unmet) < len(best.trial.unmet) or step.trial.miss < best.trial.miss - 0.05:
                self.tried[:] = [replace(each, taken=True) if each in taken else each for each in self.tried]
                best = step
                yield best.trials

    def _close_once(self, fault: Fault, start: MendedPlan, masking: Masking) -> MendedPlan | None:
        if (key := (start.trial, fault.name)) not in self._closed:
            self._closed[key] = self._close(fault, start, masking)
        return self._closed[key]

    def _close(self, fault: Fault, start: MendedPlan, masking: Masking) -> MendedPlan | None:
        """Return the first remedy that closes the fault and spoils no other check, or else the best that helps."""
        helping = []
        for step, left in self._attempts(fault, start, masking):
            spoils = bool(step.trial.unmet.keys() - start.trial.unmet.keys())
            if left is None and not spoils:
                return step
            if left is None or left < _PROGRESS * fault.value:
                helping.append((left or 0.0, step))
        return min(helping, key=lambda pair: (round(pair[1].trial.miss, 1), pair[0]))[1] if helping else None

    def _attempts(self, fault: Fault, start: MendedPlan, masking: Masking) -> Iterator[tuple[MendedPlan, float | None]]:
        """Yield each remedy that can be applied, with what is left of the fault."""
        allowed = [_as_allowed(each, start.trials, fault) for each in _with_blurs(fault, start.trials)]
        if fault.check == "matches":
            self.recodings = search_recodings(start.trials, start.trial)
            allowed = [each.changes for each in self.recodings if each.passes]
        for changes in (each for place, each in enumerate(allowed) if each not in allowed[:place]):
            if (step := self._step([changes], fault.check, start, masking)) is None or step.remedy is None:
                continue
            self.tried.append(step.remedy)
            yield step, _left_of(fault, step.trial, masking)

    def _step(self, lines: list[PlanLines], check: str, start: MendedPlan, masking: Masking) -> MendedPlan | None:
        """Amend the plan and judge it, unless that changes nothing or is refused. The last lines name the remedy."""
        plan, changes = start.trials.plan, lines[-1]
        try:
            if (amended := reduce(lambda old, new: old.amended(new).with_linked_columns({}), lines, plan)) == plan:
                return None
            trials = start.trials.of_plan(amended)
            trials.run.progress(f"Trying to {remedy_label(changes)}", 0.0)
            trial = trials.trial(masking, start.trial.seed)
        except SdcauditError:
            return None
        if isinstance(trial, SdcauditError):
            return None
        remedy = Remedy(
            label=remedy_label(changes),
            effect=effect_of(changes, trials.study, trial.found),
            changes=jsonable(changes),
            check=check,
            before=start.trial.value(check),
            after=trial.value(check),
            se_error_before=start.trial.value("se_error"),
            se_error_after=trial.value("se_error"),
        )
        return MendedPlan(trials, trial, remedy)

    def give_back(self, unmended: Trials, masking: Masking) -> list[MendedPlan]:
        """Give back the columns that an early remedy dropped and later ones made needless.

        Return the remedies that remain, measured afresh, or nothing if all were needed.
        """
        taken = [each for each in self.tried if each.taken]
        lines, data = [each.changes for each in taken], unmended.study.data
        dropped = [name for each in lines[:-1] for name in each.get("release", {}).get("drop", ()) if name in data]
        if not dropped or isinstance(first := unmended.trial(masking, unmended.seed), SdcauditError):
            return []
        steps = [MendedPlan(unmended, first)]

        def lines_with(drops: list[str]) -> list[PlanLines]:
            return [_without_drops(each, {name.casefold() for name in dropped if name not in drops}) for each in lines]

        def are_enough(drops: list[str]) -> bool:
            end = self._step(lines_with(drops), taken[-1].check, steps[0], masking)
            return end is not None and not end.trial.unmet

        doubted = sorted(dropped, key=lambda name: -data[name].astype(str).nunique())[:_MOST_GIVEN_BACK]
        if (fewest := lines_with(only_needed(dropped, doubted, are_enough))) == lines:
            return []
        for changes, old in zip(fewest, taken, strict=True):
            steps += filter(None, [self._step([changes], old.check, steps[-1], masking)])
        return steps[1:]

    def take_instead(self, steps: list[MendedPlan]) -> None:
        """Record that the remedies of these steps are the ones taken."""
        untaken = [each for each in self.tried if not each.taken]
        self.tried[:] = [*untaken, *(replace(step.remedy, taken=True) for step in steps if step.remedy)]


def _left_of(fault: Fault, trial: Trial, masking: Masking) -> float | None:
    if fault.check == "matches":
        return trial.value("matches") if "matches" in trial.unmet else None
    return next((each.value for each in faults_of(trial, masking) if each.name == fault.name), None)


def _with_blurs(fault: Fault, trials: Trials) -> Iterator[PlanLines]:
    """Yield the remedies. One that adds blur is tried from the least blur up, since estimates move in proportion."""
    now = trials.plan.release.weight_noise or 0.0
    for lines in fault.remedies:
        release = lines.get("release", {})
        is_blur = "weight_noise" in release and fault.check in _LEAK_CHECKS
        sizes = [size for size in _BLURS if is_blur and size > now]
        yield from [lines | {"release": release | {"weight_noise": size}} for size in sizes] or [lines]


def _as_allowed(changes: PlanLines, trials: Trials, fault: Fault) -> PlanLines:
    """Return what tune may do of a remedy. A column that the plan needs, such as a key, is the owner's to drop."""
    plan, study = trials.plan, trials.study
    needed = {column.casefold() for key, column in plan.named_columns() if key != "release.drop"}
    drops = [name for name in changes.get("release", {}).get("drop", ()) if name in study.published]
    if drops and fault.check in AREA_CHECKS:
        staying = [name for name in study.public_columns if name.casefold() in needed]
        needed |= {name.casefold() for name in _repeating(study.published, drops, staying)}
    rest = _without_drops(changes, needed)
    return rest if kinds_of(rest) <= set(plan.tune.remedies) else {}


def _repeating(data: pd.DataFrame, names: list[str], others: list[str]) -> list[str]:
    """Return the columns that follow from one of the others, as a region's dummy does. Dropping them hides nothing."""

    def coded(name: str) -> IntArray:
        return cross(pd.factorize(data[name].astype(str))[0])

    groupings = [codes for codes in map(coded, others) if codes.max() < len(data) // 10]
    own = {name: coded(name) for name in names}
    return [name for name in names if any(nests(codes, own[name]) for codes in groupings)]


def _without_drops(changes: PlanLines, kept: set[str]) -> PlanLines:
    lines = dict(changes.get("release", {}))
    if dropped := [name for name in lines.pop("drop", ()) if name.casefold() not in kept]:
        lines["drop"] = dropped
    return {section: own for section, own in (changes | {"release": lines}).items() if own}
