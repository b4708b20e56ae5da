"""One run of the workbench: the starting folder, the open plan, and the jobs of its two workers."""

import secrets
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from sdcaudit.app.draft import digest
from sdcaudit.app.folder import ListedFile, StartingFolder
from sdcaudit.app.history import History
from sdcaudit.app.jobs import Worker, WorkerCall
from sdcaudit.app.project import Project
from sdcaudit.errors import SdcauditError, UsageError

_QUICK_TASKS = ("header", "sketches", "preview")
_FOLLOW_THE_PLAN = ("preview", "risk", "report")
"""The tasks that are dropped when the plan changes. An audit or a search goes on, since undo may want it."""
_MOST_JOBS = 200


class Session:
    """What all tabs share. Hold `lock` to use it.

    Counts and charts have a worker of their own, so that they keep up while the other audits or searches. `changes`
    rises whenever there is something new to show, and `revision` names the plan that a form was made for.
    """

    def __init__(self, root: Path) -> None:
        self.folder = StartingFolder(root)
        self.lock = threading.RLock()
        self.project: Project | None = None
        self.opening: WorkerCall | None = None
        self.problem: SdcauditError | None = None
        self.changes = 0
        self.revision = secrets.token_hex(8)
        self.quick, self.slow = Worker(self.touch), Worker(self.touch)
        self._jobs: dict[str, WorkerCall] = {}

    def close(self) -> None:
        for worker in (self.quick, self.slow):
            worker.close()

    def touch(self) -> None:
        """Tell the pages that there is something new to show."""
        self.changes += 1

    def opened(self) -> Project:
        if self.project is None:
            raise UsageError("No plan is open.", "Open a survey file or a plan first.")
        return self.project

    def neighbours(self) -> list[ListedFile]:
        """Return the data files and folders beside the open plan."""
        with suppress(SdcauditError):
            return [entry for entry in self.folder.entries(self.opened().path.parent) if entry.kind not in ("", "Plan")]
        return []

    def follow_file(self) -> None:
        """Notice edits that another program made to the plan. While they cannot be read, nothing is written."""
        if self.project:
            try:
                if self.project.history.follow_file() or self.problem:
                    self.problem = None
                    self.plan_changed()
            except SdcauditError as error:
                self.problem = error

    def plan_changed(self) -> None:
        """Tell every tab, and drop the work that only served the plan as it was."""
        self.revision = secrets.token_hex(8)
        for job in (*self.quick.jobs, *self.slow.jobs):
            if job.task in _FOLLOW_THE_PLAN:
                self.drop(job)
        self.retry()

    def use(self, history: History) -> None:
        """Make this the open plan."""
        self.project, self.problem = Project(history, self.folder), None
        self.plan_changed()

    def edit(self, values: Mapping[str, Any], change: str) -> None:
        """Give keys of the open plan new values. `change` names this step of its history."""
        project = self.opened()
        before = project.history.current
        project.edit(values, change)
        if project.history.current is not before:
            self.plan_changed()

    def ready(self) -> Project:
        """Return the open plan, valid and saved with its seed, so that the command line can repeat what is run."""
        project = self.opened()
        if problem := self.problem or project.draft.problem:
            raise problem
        project.history.save()
        return project

    def job(self, task: str, arguments: dict[str, Any]) -> WorkerCall | None:
        """Return the job that was started with these arguments, whether or not it has ended."""
        return self._jobs.get(digest([task, arguments]))

    def need(
        self, task: str, arguments: dict[str, Any], title: str, keep: Callable[[Any], None] | None = None
    ) -> WorkerCall:
        """Return the job that answers a question, and start it if there is none. `keep` is given its answer."""
        key = digest([task, arguments])
        if key not in self._jobs:
            self._jobs[key] = WorkerCall(task, arguments, title, keep)
            self._worker(task).submit(self._jobs[key])
            self._jobs = dict(list(self._jobs.items())[-_MOST_JOBS:])
            if task not in _QUICK_TASKS:
                self.touch()
        return self._jobs[key]

    def run(
        self, task: str, arguments: dict[str, Any], title: str, keep: Callable[[Any], None] | None = None
    ) -> WorkerCall:
        """Start work that the user asked for, in the place of an audit or a search of an earlier plan."""
        job = self.job(task, arguments)
        if job and job.is_active and not job.is_stopping:
            return job
        self._jobs.pop(digest([task, arguments]), None)
        for other in self.slow.jobs:
            if {task, other.task} <= {"audit", "tune"} and other.arguments != arguments:
                self.drop(other)
        return self.need(task, arguments, title, keep)

    def drop(self, job: WorkerCall) -> None:
        """Stop a job that nobody waits for, and forget it."""
        self._worker(job.task).stop(job)
        self._jobs.pop(digest([job.task, job.arguments]), None)

    def retry(self) -> None:
        """Forget what failed or was stopped, so that the screens ask for it again."""
        self._jobs = {key: job for key, job in self._jobs.items() if job.state not in ("failed", "stopped")}
        self.touch()

    @property
    def running(self) -> WorkerCall | None:
        """The long work that the progress bar shows."""
        return next(iter(self.slow.jobs), None)

    def _worker(self, task: str) -> Worker:
        return self.quick if task in _QUICK_TASKS else self.slow
