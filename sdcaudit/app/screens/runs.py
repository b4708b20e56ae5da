"""The actions that every screen shares: starting and stopping work."""

from typing import Any

from starlette.datastructures import QueryParams

from sdcaudit.app.jobs import WorkerCall
from sdcaudit.app.session import Session
from sdcaudit.errors import UsageError


def position_in(form: QueryParams, name: str, length: int) -> int:
    """Return the place in a list that a form names."""
    if not (given := form.get(name, "")).isdecimal() or int(given) >= length:
        raise UsageError("That choice is no longer on offer.", "Reload the page, and choose again.")
    return int(given)


def job_for(session: Session, task: str) -> WorkerCall | None:
    """Return the audit or the search that was started for the plan as it stands."""
    return session.job(task, session.opened().draft.only_figures().arguments())


def audit_view(session: Session) -> dict[str, Any]:
    """Return the last audit, whether it is out of date, and the job that renews it."""
    project = session.opened()
    return {"audit": project.last_audit, "is_stale": project.audit is None, "audit_job": job_for(session, "audit")}


def audit(session: Session, form: QueryParams) -> None:
    project = session.ready()
    name = f"audit-{project.draft.fingerprint()}"

    def keep(summary: dict[str, Any]) -> None:
        project.keep(name, summary)
        project.keep("last-audit", name)

    if project.audit is None:
        session.run("audit", project.draft.only_figures().arguments(), "Auditing the release", keep)


def tune(session: Session, form: QueryParams) -> None:
    project = session.ready()
    draft = project.draft.only_figures()
    base = {"content": draft.content, "stamp": draft.arguments()["stamp"]}

    session.run(
        "tune", draft.arguments(), "Searching for a masking", lambda found: project.keep("search", found | base)
    )


def report(session: Session, form: QueryParams) -> None:
    session.run("report", session.ready().draft.arguments(), "Making the report")


def stop(session: Session, form: QueryParams) -> None:
    """Ask the running job to stop. Asked again, end it at once."""
    if job := session.running:
        session.slow.stop(job, force=job.is_stopping)


def retry(session: Session, form: QueryParams) -> None:
    session.retry()


ACTIONS = {"audit": audit, "tune": tune, "report": report, "stop": stop, "retry": retry}
