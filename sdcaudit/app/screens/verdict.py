"""Verdict: each check in plain words, and the remedies for those that do not pass."""

from typing import Any

from starlette.datastructures import QueryParams

from sdcaudit.app import wording
from sdcaudit.app.fields import FormField, fields_named_in
from sdcaudit.app.project import Project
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
    return runs.audit_view(session) | {
        "fields": _fields_by_check(project),
        "report_job": session.job("report", project.draft.arguments()),
    }


def _fields_by_check(project: Project) -> dict[str, list[FormField]]:
    """A check may wait for a fact that only the user has. Each such setting is offered beside the first that asks."""
    fields: dict[str, list[FormField]] = {}
    for check in (project.last_audit or {}).get("checks", ()):
        offered = [field for each in fields.values() for field in each]
        named = fields_named_in(check["reason"], project.draft.content) if check["status"] != "pass" else []
        fields[check["name"]] = [field for field in named if field not in offered]
    return fields


def take_remedy(session: Session, form: QueryParams) -> None:
    """Add a remedy's lines to the plan, and audit it again."""
    project = session.opened()
    if (audit := project.audit) is None:
        raise UsageError("This remedy belongs to an earlier plan.", "Audit the plan as it stands first.")
    remedies = audit["checks"][runs.position_in(form, "check", len(audit["checks"]))]["remedies"]
    values = remedies[runs.position_in(form, "remedy", len(remedies))]
    session.edit(values, wording.change(values, project.draft.content))
    runs.audit(session, form)


EDITS = {"remedy": take_remedy}
