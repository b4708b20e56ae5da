"""Trials: each audits one masking under one seed, in memory."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import log
from time import process_time

from sdcaudit.attack.result import AttackResult
from sdcaudit.audit.assessment import Assessment, Check, Status
from sdcaudit.audit.examination import Examination
from sdcaudit.audit.policy import verdict_of
from sdcaudit.audit.stage import Memory, Run, StageValue, with_inner
from sdcaudit.audit.stages.release import confidential_study
from sdcaudit.errors import SdcauditError
from sdcaudit.files.source import Source
from sdcaudit.plan.plan import Plan
from sdcaudit.progress import Meter
from sdcaudit.release.release import Release
from sdcaudit.release.study import Study
from sdcaudit.risk.geography import Geography
from sdcaudit.threads import one_matrix_thread
from sdcaudit.tuning.candidates import Masking, label_of
from sdcaudit.tuning.workers import Workers

# A trial keeps its stages for the final report if its release has at most this many replicate weights in all.
_SMALL = 10_000_000

Task = tuple[Masking, int]
"""A masking and a seed."""


@dataclass(frozen=True, eq=False)
class Trial:
    """What one draw of a masking gave: its figures, the areas that intruders recovered, and its `stages`."""

    masking: Masking
    seed: int
    found: Assessment
    geography: Geography | None = None
    stages: tuple[StageValue, ...] = ()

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


@dataclass(eq=False)
class Trials:
    """The trials of one plan, each run once. What they give does not depend on the number of workers."""

    run: Run
    source: Source
    seed: int
    workers: Workers
    _done: list[tuple[Task, Trial | SdcauditError]] = field(default_factory=list, init=False)
    _shared: list[StageValue] = field(default_factory=list, init=False)
    _seconds: float = field(default=0.0, init=False)

    @property
    def plan(self) -> Plan:
        return self.run.plan

    @cached_property
    def study(self) -> Study:
        return confidential_study(self.run, self.source, self.seed)[0]

    def of_plan(self, plan: Plan) -> "Trials":
        return Trials(replace(self.run, plan=plan, notes=[], used=[]), self.source, self.seed, self.workers)

    def trial(self, masking: Masking, seed: int, ahead: Iterable[Task] = ()) -> Trial | SdcauditError:
        """Return a trial, or the error that refused it. Spare workers run the tasks that may come next, `ahead`."""
        if (known := self._known(masking, seed)) is not None:
            return known
        tasks = [(masking, seed)]
        # The first runs here and alone, so that the workers are handed all that does not depend on the masking.
        if self._done:
            tasks += [task for task in ahead if task != tasks[0] and self._known(*task) is None]
        count = self.workers.count(self.study, self._seconds)
        tasks = tasks[:count]
        with self.run.progress.part(0.2):
            outcomes = self._elsewhere(tasks, count) if len(tasks) > 1 else [self._here(masking, seed)]
        self._done += zip(tasks, outcomes, strict=True)
        return outcomes[0]

    def _known(self, masking: Masking, seed: int) -> Trial | SdcauditError | None:
        return next((outcome for task, outcome in self._done if task == (masking, seed)), None)

    def _run_of(self, masking: Masking) -> Run:
        label, meter = f"Trying {label_of(masking)}", self.run.progress
        plan = replace(self.plan.without_baseline(), masking=masking)
        return Run(plan, self.run.memory, Meter(lambda _, share: meter(label, share)), repeats=True)

    def _here(self, masking: Masking, seed: int) -> Trial | SdcauditError:
        run, start = self._run_of(masking), process_time()
        try:
            return _audit(run, self.source, seed, _SMALL)
        finally:
            # Processor time, since more processes gain nothing on a busy machine. The first does what all share.
            self._seconds = (process_time() - start) / (1 if self._done else 3)
            self._shared = self._shared or _without_releases(run.used)
            run.memory.hold(_without_releases(run.used))

    def _elsewhere(self, tasks: list[Task], count: int) -> list[Trial | SdcauditError]:
        calls = []
        for masking, seed in tasks:
            run = self._run_of(masking)
            run.progress("", 0.0)
            with suppress(SdcauditError):  # The worker meets it again.
                confidential_study(run, self.source, seed)  # Workers cannot read the files.
            calls.append((run.plan, [*self._shared, *run.used], self.source, seed))
        return self.workers.map(_audit_in_worker, calls, count)


def _audit(run: Run, source: Source, seed: int, most_kept: int) -> Trial | SdcauditError:
    try:
        own = Examination.of(run, source, seed)
        found = own.assess()
    except SdcauditError as error:
        return error
    is_small = len(own.release.order) * len(own.release.replicate_names) <= most_kept
    geography = own.geography() if run.plan.risk else None
    return Trial(run.plan.masking, seed, found, geography, tuple(run.used) if is_small else ())


def _audit_in_worker(plan: Plan, known: list[StageValue], source: Source, seed: int) -> Trial | SdcauditError:
    with one_matrix_thread():
        return _audit(Run(plan, Memory(known)), source, seed, most_kept=0)


def _without_releases(used: list[StageValue]) -> list[StageValue]:
    """Return the stages that no masking changes."""
    masked = (Release, AttackResult, Geography)
    return [x for x in with_inner(used) if not any(isinstance(part, masked) for part in (x.value, *x.arguments))]
