"""What no masking mends: the remedies that an audit suggests, each judged by an audit of the amended plan."""

from collections.abc import Iterator, Set
from dataclasses import dataclass, field, replace
from functools import reduce

from sdcaudit.errors import SdcauditError
from sdcaudit.remedies import Fault, PlanLines, RemedySearch, only_needed, single_drops
from sdcaudit.results import jsonable
from sdcaudit.tuning.candidates import Masking
from sdcaudit.tuning.faults import allowed_remedies, faults_of
from sdcaudit.tuning.frontier import Recoding, Remedy
from sdcaudit.tuning.recoding.search import search_recodings
from sdcaudit.tuning.trials import Trial, Trials
from sdcaudit.tuning.wording import effect_of, remedy_label

_MOST_STEPS = 12
_MOST_GIVEN_BACK = 3
# A smaller fall in a trial's `miss` may be the luck of the draw.
_LEAST_GAIN = 0.05


@dataclass(frozen=True, eq=False)
class MendedPlan:
    """The `trials` of a plan, its `trial` of the masking being mended, and the `remedy` that led to that plan."""

    trials: Trials
    trial: Trial
    remedy: Remedy | None = None

    @property
    def faults(self) -> list[Fault]:
        return faults_of(self.trial)

    @property
    def unmet(self) -> Set[str]:
        return self.trial.unmet.keys()

    @property
    def miss(self) -> float:
        return self.trial.miss

    def amended(self, remedies: list[PlanLines], check: str) -> "MendedPlan | None":
        """Audit the plan with more lines, unless they change nothing or are refused. The last ones name the remedy."""
        plan, lines, before = self.trials.plan, remedies[-1], self.trial
        try:
            if (amended := reduce(lambda old, new: old.amended(new), remedies, plan)) == plan:
                return None
            trials = self.trials.of_plan(amended)
            trials.run.progress(f"Trying to {remedy_label(lines)}", 0.0)
            after = trials.trial(before.masking, before.seed)
        except SdcauditError:
            return None
        if isinstance(after, SdcauditError):
            return None
        remedy = Remedy(
            label=remedy_label(lines),
            effect=effect_of(lines, trials.study, after.found),
            changes=jsonable(lines),
            check=check,
            before=before.value(check),
            after=after.value(check),
            se_error_before=before.value("se_error"),
            se_error_after=after.value("se_error"),
        )
        return MendedPlan(trials, after, remedy)


@dataclass(eq=False)
class PlanRemedies(RemedySearch[MendedPlan]):
    """The search of one `tune`. `tried` keeps what each remedy gave, taken or not."""

    tried: list[Remedy] = field(default_factory=list)
    recodings: list[Recoding] = field(default_factory=list)
    _closed: dict[tuple[Trial, tuple[str, ...]], MendedPlan | None] = field(default_factory=dict, init=False)

    def mend(self, trials: Trials, trial: Trial, *, lasting_only: bool) -> Iterator[Trials]:
        """Yield the trials of ever better plans. With `lasting_only`, leave what another masking might mend.

        A remedy counts as taken once it, or a later one, brings a pass nearer.
        """
        best, applied = MendedPlan(trials, trial), []
        for step in self.steps(best, _MOST_STEPS, lambda fault: fault.outlasts_masking or not lasting_only):
            applied.append(step.remedy)
            if len(step.unmet) < len(best.unmet) or step.miss < best.miss - _LEAST_GAIN:
                yield (best := step).trials
                self.tried = [replace(each, taken=True) if each in applied else each for each in self.tried]

    def close(self, fault: Fault, start: MendedPlan) -> MendedPlan | None:
        """Each fault of a trial is searched once, however often that trial is the best."""
        if (key := (start.trial, fault.name)) not in self._closed:
            self._closed[key] = super().close(fault, start)
        return self._closed[key]

    def attempts(self, fault: Fault, start: MendedPlan) -> Iterator[tuple[MendedPlan, float | None]]:
        remedies = allowed_remedies(fault, start.trials)
        if fault.check == "matches":
            self.recodings = search_recodings(start.trials, start.trial)
            remedies = [each.changes for each in self.recodings if each.passes]
        for lines in remedies:
            if (step := start.amended([lines], fault.check)) and step.remedy:
                self.tried.append(step.remedy)
                yield step, _left_of(fault, step)

    def give_back(self, unmended: Trials, masking: Masking) -> list[MendedPlan]:
        """Give back the columns that an early remedy dropped and later ones made needless.

        Return the remedies that remain, measured afresh, or nothing if all were needed.
        """
        taken = [each for each in self.tried if each.taken]
        remedies = [each.changes for each in taken]
        doubted = single_drops(remedies[:-1], unmended.study.data)[:_MOST_GIVEN_BACK]
        if not doubted or isinstance(first := unmended.trial(masking, unmended.seed), SdcauditError):
            return []
        steps = [MendedPlan(unmended, first)]

        def are_enough(rest: list[PlanLines]) -> bool:
            end = steps[0].amended(rest, taken[-1].check)
            return end is not None and not end.unmet

        if (fewest := only_needed(remedies, doubted, are_enough)) == remedies:
            return []
        for lines, old in zip(fewest, taken, strict=True):
            steps += filter(None, [steps[-1].amended([lines], old.check)])
        return steps[1:]

    def take_instead(self, steps: list[MendedPlan]) -> None:
        """Record that the remedies of these steps are the ones taken."""
        untaken = [each for each in self.tried if not each.taken]
        self.tried = [*untaken, *(replace(step.remedy, taken=True) for step in steps if step.remedy)]


def _left_of(fault: Fault, step: MendedPlan) -> float | None:
    if fault.check == "matches":
        return step.trial.value("matches") if "matches" in step.unmet else None
    return next((each.value for each in step.faults if each.name == fault.name), None)
