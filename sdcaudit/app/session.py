"""One run of the workbench: the starting folder, the open plan, and the jobs of its two workers."""

import secrets
import threading
from collections.abc import Callable
from contextlib import suppress
from itertools import chain, count
from pathlib import Path
from typing import Any

from sdcaudit.app.editing import value_at
from sdcaudit.app.folder import STATE_SUFFIX, ListedFile, StartingFolder, write_whole
from sdcaudit.app.history import History
from sdcaudit.app.jobs import Worker, WorkerCall
from sdcaudit.app.project import Draft, Project, digest
from sdcaudit.errors import SdcauditError, UsageError
from sdcaudit.plan.plan_file import parse_plan, read_plan_text

DEMO_FOLDER = "sdcaudit-demo"
_QUICK_TASKS = ("header", "sketches", "preview")
_FOLLOW_THE_PLAN = ("preview", "risk", "report")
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

    @classmethod
    def starting_at(cls, path: Path | None) -> "Session":
        """Start in the current folder, or in that of `path` if it lies elsewhere, and open `path`."""
        here = Path.cwd().resolve()
        path = path.resolve() if path else here
        is_folder = path.is_dir() and path.suffix != ".parquet"
        session = cls(path if is_folder else here if path.is_relative_to(here) else path.parent)
        try:
            if not is_folder:
                session.open(path)
        except SdcauditError as error:
            session.problem = error
        return session

    def close(self) -> None:
        for worker in (self.quick, self.slow):
            worker.close()

    def touch(self) -> None:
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

    def open(self, path: Path, reading: dict[str, Any] | None = None) -> None:
        """Open a plan, or the plan for a survey file. One is drafted if there is none, or if `reading` is given."""
        plan_path = path if path.suffix.lower() == ".toml" else self._plan_for(path)
        if plan_path == path or (plan_path.exists() and reading is None):
            self.opening = None
            self._use(self._history(plan_path))
            return
        draft = Draft({"data": {"file": path.name, **(reading or {})}}, path.parent)
        for named in draft.paths:
            self.folder.inside(named)
        self._start_opening("draft", draft.arguments(), f"Opening {path.name}", plan_path)

    def open_demo(self) -> None:
        folder = self.folder.inside(DEMO_FOLDER)
        if (folder / "plan.toml").exists():
            self.open(self.folder.inside(folder / "plan.toml"))
        else:
            self._start_opening("demo", {"folder": str(folder)}, "Opening the demo", folder / "plan.toml")

    def job(self, task: str, arguments: dict[str, Any]) -> WorkerCall | None:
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

    def _start_opening(self, task: str, arguments: dict[str, Any], title: str, plan_path: Path) -> None:
        def keep(text: str) -> None:
            with self.lock:
                if self.opening is not job:
                    return
                if plan_path.exists():
                    history = self._history(plan_path)
                    history.add(text, "Drafted the plan anew")
                else:
                    write_whole(plan_path, text)
                    history = self._history(plan_path, "Drafted the plan")
                    history.save()
                self._use(history)

        with self.lock:
            self.opening = job = WorkerCall(task, arguments, title, keep)
            for other in self.slow.jobs:
                self.drop(other)
            self.slow.submit(job)
            if not self.quick.jobs:
                self.quick.start()
            self.touch()

    def _history(self, plan_path: Path, first_change: str = "Opened the plan") -> History:
        self.folder.inside(plan_path.with_suffix(STATE_SUFFIX))  # It could be a link that leads outside.
        return History(plan_path, first_change)

    def _use(self, history: History) -> None:
        self.project, self.problem = Project(history, self.folder), None
        self.plan_changed()

    def _plan_for(self, data: Path) -> Path:
        """Return the plan beside a survey file that names it, or else a name that is free."""
        for entry in self.folder.entries(data.parent):
            if entry.kind == "Plan":
                with suppress(SdcauditError):
                    path = self.folder.inside(entry.path)
                    if value_at(parse_plan(read_plan_text(path), path.name), "data.file") == data.name:
                        return path
        names = chain(["plan", data.stem], (f"{data.stem}-{number}" for number in count(2)))
        paths = (data.with_name(f"{name}.toml") for name in names)
        return next(path for path in paths if not (path.exists() or path.is_symlink()))
