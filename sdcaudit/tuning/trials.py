"""One masking under one seed, judged in memory, and the bench that runs each such trial once."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import log

from sdcaudit.audit.assessment import Assessment, Check, Status
from sdcaudit.audit.examination import Examination
from sdcaudit.audit.policy import verdict_of
from sdcaudit.errors import SdcauditError
from sdcaudit.plan.plan import Plan
from sdcaudit.release.making import build_release
from sdcaudit.release.release import Release
from sdcaudit.release.study import Study
from sdcaudit.results import Progress, no_progress
from sdcaudit.risk.geography import Geography
from sdcaudit.tuning.candidates import Masking, label_of
from sdcaudit.tuning.workers import Workers

# A release is kept for the final report, so that it need not be made again, if it has at most this many factors.
_SMALL = 10_000_000

Task = tuple[Masking, int]
"""A masking and a seed."""


@dataclass(frozen=True, eq=False)
class Trial:
    """What one draw of a masking gave. `notes` are those that it added to the study."""

    seed: int
    found: Assessment
    geography: Geography
    release: Release | None
    notes: tuple[str, ...]

    @property
    def verdict(self) -> Status:
        return verdict_of(self.found.checks)

    @cached_property
    def unmet(self) -> dict[str, Check]:
        """The checks that count and do not pass, by name, the worst first."""
        checks = [check for check in self.found.checks if check.status != "pass" and not check.waived]
        return {check.name: check for check in sorted(checks, key=lambda each: (each.status != "fail", -each.strain))}

    @property
    def miss(self) -> float:
        """How far the checks are from passing: the sum of the logarithms of each failing figure over its limit."""
        return sum(log(max(check.strain, 1.0)) for check in self.unmet.values())

    def value(self, name: str) -> float | None:
        return next((check.value for check in self.found.checks if check.name == name), None)


def run_trial(study: Study, plan: Plan, seed: int) -> Trial | SdcauditError:
    """Judge one masking. A refusal is returned, not raised, so that the other trials go on."""
    n_notes = len(study.notes)
    try:
        release = build_release(study, plan, seed, no_progress)
        look = Examination(study, release, plan, seed)
        found = look.judged
    except SdcauditError as error:
        return error
    is_small = len(release.order) * len(release.replicate_names) <= _SMALL
    return Trial(seed, found, look.geography, release if is_small else None, tuple(study.notes[n_notes:]))


@dataclass(eq=False)
class Bench:
    """The trials of one study. What they give does not depend on the number of workers."""

    study: Study
    workers: Workers
    progress: Progress
    _done: list[tuple[Task, Trial | SdcauditError]] = field(default_factory=list, init=False)

    def trial(
        self, masking: Masking, seed: int, ahead: Iterable[Task] = (), share: float = 0.0
    ) -> Trial | SdcauditError:
        """Return a trial. Spare workers run those that may be asked for next, which are `ahead`."""
        if (known := self.known(masking, seed)) is not None:
            return known
        self.progress(f"Trying {label_of(masking)}", share)
        tasks = [(masking, seed)]
        # The first runs here and alone, so that the workers are handed all that does not depend on the masking.
        if self._done:
            tasks += [task for task in ahead if task != tasks[0] and self.known(*task) is None]
        tasks = tasks[: self.workers.count(self.study)]
        plan = self.study.plan.without_baseline()
        calls = [(self.study, replace(plan, masking=each), drawn) for each, drawn in tasks]
        outcomes = self.workers.map(run_trial, calls) if len(calls) > 1 else [run_trial(*calls[0])]
        self._done += zip(tasks, outcomes, strict=True)
        return outcomes[0]

    def known(self, masking: Masking, seed: int) -> Trial | SdcauditError | None:
        return next((outcome for task, outcome in self._done if task == (masking, seed)), None)
