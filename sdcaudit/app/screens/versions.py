"""Versions: every state of the plan, to go back to or to set beside another."""

from typing import Any

from starlette.datastructures import QueryParams

from sdcaudit.app.editing import differences, spell, value_at
from sdcaudit.app.project import Project
from sdcaudit.app.screens.runs import position_in
from sdcaudit.app.session import Session


def view(session: Session, query: QueryParams) -> dict[str, Any]:
    project = session.opened()
    history = project.history
    audits = [project.audit_at(position) for position in range(len(history.versions))]
    audited = [position for position, audit in enumerate(audits) if audit and audit is not audits[history.position]]
    usual = (audited[-1] if audited else max(history.position - 1, 0), history.position)
    pair = [
        int(given) if (given := query.get(side, "")).isdecimal() and int(given) < len(audits) else position
        for side, position in zip("ab", usual, strict=True)
    ]
    checks = [{check["name"]: check for check in (audits[position] or {}).get("checks", ())} for position in pair]
    return {
        "audits": audits,
        "pair": pair,
        "lines": _differing_lines(project, *pair),
        "checks": [
            (check["title"], [each.get(name) for each in checks]) for name, check in (checks[0] | checks[1]).items()
        ],
    }


def undo(session: Session, form: QueryParams) -> None:
    _go(session, session.opened().history.position - 1)


def redo(session: Session, form: QueryParams) -> None:
    _go(session, session.opened().history.position + 1)


def go_back(session: Session, form: QueryParams) -> None:
    _go(session, position_in(form, "version", len(session.opened().history.versions)))


def _go(session: Session, position: int) -> None:
    session.opened().history.go_to(position)
    session.plan_changed()


def _differing_lines(project: Project, first: int, second: int) -> list[tuple[str, list[str | None]]]:
    contents = [project.draft_at(position).content for position in (first, second)]
    keys = dict.fromkeys([*differences(*contents), *differences(*reversed(contents))])

    def shown(key: str, value: Any) -> str | None:
        return None if value is None else "(secret)" if key == "seed" else spell(value)

    return [
        (key, [shown(key, value_at(content, key)) for content in contents])
        for key in keys
        if not any(other.startswith(f"{key}.") for other in keys)
    ]


EDITS = {"undo": undo, "redo": redo, "version": go_back}
