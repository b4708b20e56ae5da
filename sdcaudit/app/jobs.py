"""Work that runs in another process, so that a long or failed run costs neither the page nor the plan."""

import json
import os
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Literal

from sdcaudit.errors import DataError, SdcauditError

State = Literal["waiting", "running", "done", "failed", "stopped"]


@dataclass(eq=False)
class WorkerCall:
    """A call of one of the worker's tasks. `partial` is what has arrived so far, and `value` the answer."""

    task: str
    arguments: dict[str, Any] = field(repr=False)
    title: str
    keep: Callable[[Any], None] | None = None
    state: State = "waiting"
    stage: str = ""
    share: float = 0.0
    is_stopping: bool = False
    partial: Any = None
    value: Any = None
    error: SdcauditError | None = None
    ended: threading.Event = field(default_factory=threading.Event)

    @property
    def is_active(self) -> bool:
        return self.state in ("waiting", "running")


class Worker:
    """A process that does jobs in turn, and keeps the data in memory between them. If it dies, another is started.

    The two sides exchange lines of JSON. `on_change` is called whenever a job has something new to show.
    """

    def __init__(self, on_change: Callable[[], None]) -> None:
        self.on_change = on_change
        self._thread = ThreadPoolExecutor(1)
        self._lock = threading.RLock()
        self.process: subprocess.Popen[str] | None = None
        self.jobs: list[WorkerCall] = []
        self.has_answered = False

    def submit(self, job: WorkerCall) -> None:
        with self._lock:
            self.jobs = [*self.jobs, job]
        self._thread.submit(self._run, job)

    def stop(self, job: WorkerCall, *, force: bool = False) -> None:
        """Ask a job to stop at its next step, or with `force` end its process at once."""
        with self._lock:
            if job not in self.jobs:
                return
            job.is_stopping = True
            if job.state == "waiting":
                self._end(job, "stopped")
            elif force:
                self._kill()
            else:
                self._send({"stop": True})
        self.on_change()

    def close(self) -> None:
        """Stop every job, with a moment for the running one to remove its half-made files."""
        for job in reversed(self.jobs):
            self.stop(job)
            job.ended.wait(2)
        self._kill()
        self._thread.shutdown()
        self._discard()

    def _run(self, job: WorkerCall) -> None:
        try:
            with self._lock:
                if job.state != "waiting":
                    return
                job.state = "running"
                self.start()
                self._send({"task": job.task, "arguments": job.arguments})
            state = self._listen(job)
            if state == "done" and job.keep:
                job.keep(job.value)
        except SdcauditError as error:
            state, job.error = "failed", error
        except Exception as error:  # Else the job would seem to run for ever.
            state, job.error = "failed", DataError(f"The work could not be run: {error}.", "Try again.")
            self._discard()
        self._end(job, state)

    def _listen(self, job: WorkerCall) -> State:
        assert self.process and self.process.stdout
        for line in self.process.stdout:
            match json.loads(line) if line.endswith("\n") else None:
                case {"stage": stage, "share": share}:
                    job.stage, job.share = stage, share
                case {"partial": partial}:
                    job.partial = partial
                    self.on_change()
                case {"value": value}:
                    job.value = value
                    return "done"
                case {"stopped": True}:
                    return "stopped"
                case {"cause": cause, "remedy": remedy}:
                    raise SdcauditError(cause, remedy)
        self._discard()
        if job.is_stopping:
            return "stopped"
        raise DataError(
            "The process that did this work ended suddenly, most likely for lack of memory.",
            "Your plan is saved. Close other programs or leave out columns, and try again.",
        )

    def _end(self, job: WorkerCall, state: State) -> None:
        with self._lock:
            job.state, self.has_answered = state, True
            self.jobs = [each for each in self.jobs if each is not job]
        self.on_change()
        job.ended.set()

    def start(self) -> None:
        """Start the process unless it runs. Its libraries load while no job waits for them."""
        with self._lock:
            if self.process and self.process.poll() is None:
                return
            self._discard()
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", "sdcaudit.app.worker"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                encoding="utf-8",
                env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
                start_new_session=True,  # Ctrl-C is for the server, which then stops its workers in good order.
            )

    def _send(self, message: dict[str, Any]) -> None:
        if self.process and self.process.stdin:
            with suppress(OSError, ValueError):  # The listener notices that the process is gone.
                print(json.dumps(message, default=str), file=self.process.stdin, flush=True)

    def _kill(self) -> None:
        if process := self.process:
            process.kill()

    def _discard(self) -> None:
        with self._lock:
            self._kill()
            process, self.process = self.process, None
        if process:
            with suppress(OSError), process:  # Closes its pipes, and waits for it.
                pass
