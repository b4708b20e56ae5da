"""What the workbench can ask of a worker. Each task is a call of the library, and its answer is fit for JSON.

A task gets the plan's `content` and `folder`, and a `stamp` that changes when a file that the plan names does.
"""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sdcaudit.app.editing import Content
from sdcaudit.app.worker.survey import Survey
from sdcaudit.files.paths import with_home
from sdcaudit.files.source import ReadOptions, open_source
from sdcaudit.files.writing import write_table
from sdcaudit.plan.demo import demo_inputs
from sdcaudit.plan.drafting.guesses import guess_columns
from sdcaudit.plan.drafting.questions import evidence, open_questions
from sdcaudit.plan.drafting.tables import draft_for
from sdcaudit.plan.plan_file import plan_in, plan_text, with_paths
from sdcaudit.plan.sections import DataSettings
from sdcaudit.results import Progress, no_progress
from sdcaudit.settings import SettingError

if TYPE_CHECKING:
    from sdcaudit.workspace import Workspace


class Tasks:
    """The tasks, with the open file and the workspace that they keep from one to the next.

    The pipeline is imported by the tasks that run it, so that the worker for quick views starts sooner.
    """

    def __init__(self) -> None:
        self.progress: Progress = no_progress
        self.partial: Callable[[Any], None] = lambda value: None
        self.forget()

    def forget(self) -> None:
        self._survey: tuple[Any, Survey] | None = None
        self._workspace: tuple[str, Workspace] | None = None

    def demo(self, folder: str) -> str:
        """Write the synthetic survey, and return the text of its plan."""
        self.progress("Drawing a synthetic survey", 0.0)
        survey, _, plan = demo_inputs()
        path = Path(folder, "survey.parquet")
        if not path.exists():
            path.parent.mkdir(exist_ok=True)
            write_table(path, survey)
        return plan_text(replace(plan, data=DataSettings(file=path)), path.parent)

    def draft(self, content: Content, folder: str, stamp: str) -> str:
        self.progress("Weighing what each column is", 0.0)
        self.forget()
        return draft_for(*_data_file(content, folder), Path(folder))

    def evidence(self, content: Content, folder: str, stamp: str) -> dict[str, Any]:
        self.progress("Weighing what each column is", 0.0)
        guesses = guess_columns(self._open(content, folder, stamp).source)
        return {"reasons": evidence(guesses), "questions": open_questions(guesses)}

    def header(self, content: Content, folder: str, stamp: str) -> dict[str, Any]:
        return self._open(content, folder, stamp).header()

    def sketches(self, content: Content, folder: str, stamp: str, names: list[str], missing: list[str]) -> Any:
        return self._open(content, folder, stamp).sketches(names, missing, self.progress)

    def preview(self, content: Content, folder: str, stamp: str, column: str | None, with_rare: bool) -> dict[str, Any]:
        return self._open(content, folder, stamp).preview(plan_in(content, Path(folder)), column, with_rare)

    def risk(self, content: Content, folder: str, stamp: str) -> dict[str, Any]:
        from sdcaudit.app.worker.summaries import risk_summary

        return risk_summary(self._workspace_for(content, folder, stamp).risk(progress=self.progress))

    def audit(self, content: Content, folder: str, stamp: str) -> dict[str, Any]:
        from sdcaudit.app.worker.summaries import audit_summary

        workspace = self._workspace_for(content, folder, stamp)
        return audit_summary(workspace.audit(progress=self.progress), workspace.plan)

    def report(self, content: Content, folder: str, stamp: str) -> str:
        from sdcaudit.report.page import render_report

        return render_report(self._workspace_for(content, folder, stamp).audit(progress=self.progress))

    def release(self, content: Content, folder: str, stamp: str, out: str) -> dict[str, Any]:
        result = self._workspace_for(content, folder, stamp).audit(out=out, progress=self.progress)
        return {"verdict": result.verdict, "headline": result.headline, "out": out, "files": result.files}

    def tune(self, content: Content, folder: str, stamp: str) -> dict[str, Any]:
        from sdcaudit.app.worker.summaries import option_summary, search_summary

        workspace = self._workspace_for(content, folder, stamp)
        result = workspace.tune(
            progress=self.progress,
            jobs=1,  # Options then arrive one by one, and a stop need not wait for a batch of them.
            partial=lambda options: self.partial([option_summary(each, workspace.plan) for each in options]),
        )
        return search_summary(result, workspace.plan)

    def _open(self, content: Content, folder: str, stamp: str) -> Survey:
        """Open the main file. This needs only [data], so it works while the rest of the plan is unfinished."""
        file, reading = _data_file(content, folder)
        if self._survey is None or self._survey[0] != (file, reading, stamp):
            self._survey = None  # Two large files need not be in memory at once.
            self._survey = (file, reading, stamp), Survey(open_source(file, reading))
        return self._survey[1]

    def _workspace_for(self, content: Content, folder: str, stamp: str) -> "Workspace":
        from sdcaudit.workspace import Workspace

        plan, self._survey = plan_in(content, Path(folder)), None
        is_same = self._workspace is not None and self._workspace[0] == stamp
        self._workspace = stamp, self._workspace[1].with_plan(plan) if self._workspace and is_same else Workspace(plan)
        return self._workspace[1]


def _data_file(content: Content, folder: str) -> tuple[Path, ReadOptions]:
    data = with_paths(content, lambda given: str(folder / with_home(given))).get("data")
    if not (isinstance(data, dict) and data.get("file")):
        raise SettingError("data.file", "is missing.", "Name the survey file under [data].")
    settings = DataSettings(**data)
    return Path(data["file"]), ReadOptions(**settings.model_dump(exclude={"file"}))
