"""Verdict: each check in plain words, and the remedies for those that do not pass."""

from typing import Any

from starlette.datastructures import QueryParams

from sdcaudit.app import wording
from sdcaudit.app.screens import runs
from sdcaudit.app.session import Session
from sdcaudit.errors import UsageError

_STATES = {"pass": "Passes", "review": "Needs review", "fail": "Fails"}


def state(session: Session) -> tuple[str, str]:
    project = session.opened()
    if audit := project.audit:
        return _STATES[audit["verdict"]], audit["verdict"]
    return "Out of date" if project.last_audit else "Not audited", ""


def view(session: Session, query: QueryParams) -> dict[str, Any]:
    project = session.opened()
    return {
        "audit": project.last_audit,
        "is_stale": project.audit is None,
        "audit_job": runs.job_for(session, "audit"),
        "report_job": session.job("report", project.draft.arguments()),
    }


def take_remedy(session: Session, form: QueryParams) -> None:
    """Add a remedy's lines to the plan, and audit it again."""
    project = session.opened()
    if (audit := project.audit) is None:
        raise UsageError("This remedy belongs to an earlier plan.", "Audit the plan as it stands first.")
    remedies = audit["checks"][runs.position_in(form, "check", len(audit["checks"]))]["remedies"]
    values = remedies[runs.position_in(form, "remedy", len(remedies))]
    runs.edit(session, values, wording.change(values, project.draft.content))
    runs.audit(session, form)


EDITS = {"remedy": take_remedy}
