"""The actions that every screen shares: changing the plan, and starting and stopping work."""

from collections.abc import Mapping
from typing import Any

from starlette.datastructures import QueryParams

from sdcaudit.app.fields import fields_of
from sdcaudit.app.jobs import WorkerCall
from sdcaudit.app.project import Project
from sdcaudit.app.session import Session
from sdcaudit.errors import UsageError


def edit(session: Session, values: Mapping[str, Any], change: str) -> None:
    project = session.opened()
    before = project.history.current
    project.edit(values, change)
    if project.history.current is not before:
        session.plan_changed()


def position_in(form: QueryParams, name: str, length: int) -> int:
    """Return the place in a list that a form names."""
    if not (given := form.get(name, "")).isdecimal() or int(given) >= length:
        raise UsageError("That choice is no longer on offer.", "Reload the page, and choose again.")
    return int(given)


def ready(session: Session) -> Project:
    """Return the open plan, valid and saved with its seed, so that the command line can repeat what is run."""
    project = session.opened()
    if problem := session.problem or project.draft.problem:
        raise problem
    project.history.save()
    return project


def job_for(session: Session, task: str) -> WorkerCall | None:
    """Return the audit or the search that was started for the plan as it stands."""
    return session.job(task, session.opened().draft.only_figures().arguments())


def audit(session: Session, form: QueryParams) -> None:
    project = ready(session)
    name = f"audit-{project.draft.fingerprint()}"

    def keep(summary: dict[str, Any]) -> None:
        project.keep(name, summary)
        project.keep("last-audit", name)

    if project.audit is None:
        session.run("audit", project.draft.only_figures().arguments(), "Auditing the release", keep)


def tune(session: Session, form: QueryParams) -> None:
    project = ready(session)
    draft = project.draft.only_figures()
    base = {"content": draft.content, "stamp": draft.arguments()["stamp"]}

    session.run(
        "tune", draft.arguments(), "Searching for a masking", lambda found: project.keep("search", found | base)
    )


def report(session: Session, form: QueryParams) -> None:
    session.run("report", ready(session).draft.arguments(), "Making the report")


def stop(session: Session, form: QueryParams) -> None:
    """Ask the running job to stop. Asked again, end it at once."""
    if job := session.running:
        session.slow.stop(job, force=job.is_stopping)


def retry(session: Session, form: QueryParams) -> None:
    session.retry()


def open_file(session: Session, form: QueryParams) -> str:
    """Open a file. With `anew`, draft its plan again with the form's options for reading it."""
    reading = None
    if "anew" in form:
        fields = fields_of("data", {})
        given = {name: field.parse(form.get(name, "")) for name, field in fields.items() if name != "file"}
        reading = {name: value for name, value in given.items() if value is not None}
    session.open(session.folder.inside(form.get("path", "")), reading)
    return "/"


def open_demo(session: Session, form: QueryParams) -> str:
    session.open_demo()
    return "/"


ACTIONS = {
    "audit": audit,
    "tune": tune,
    "report": report,
    "stop": stop,
    "retry": retry,
    "open": open_file,
    "demo": open_demo,
}
