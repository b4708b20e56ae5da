"""A whole page: the steps with their state, the frame, and one screen."""

from dataclasses import dataclass
from types import ModuleType
from typing import Any
from urllib.parse import urlencode

from starlette.datastructures import QueryParams

from sdcaudit.app import wording
from sdcaudit.app.editing import value_at
from sdcaudit.app.screens import areas, columns, opening, people, release, settings, verdict, versions
from sdcaudit.app.session import Session
from sdcaudit.errors import counted
from sdcaudit.report.templating import templates_of

SCREENS: dict[str, ModuleType] = {
    "open": opening,
    "columns": columns,
    "people": people,
    "areas": areas,
    "verdict": verdict,
    "release": release,
    "settings": settings,
    "versions": versions,
}
STEPS = ("open", "columns", "people", "areas", "verdict", "release")

_TEMPLATES = templates_of("sdcaudit.app")
_TEMPLATES.filters |= {
    "counted": counted,
    "number": wording.number,
    "percent": wording.percent,
    "size": wording.file_size,
    "change": wording.change,
    "code": wording.code,
    "quoted": wording.quoted,
}
_TEMPLATES.globals |= {"address": lambda screen, **query: f"/{screen}?{urlencode(query)}", "value_at": value_at}


@dataclass(frozen=True)
class Screen:
    """A screen in the list of steps, with its state in a few words and the `tone` of that: pass, review or fail."""

    name: str
    state: str = ""
    tone: str = ""


def render_page(session: Session, name: str | None, query: QueryParams) -> str:
    """Draw a screen. Without a name, or without a plan, it is the first one that has something to show."""
    with session.lock:
        session.follow_file()
        changes, project = session.changes, session.project
        is_opening = session.opening is not None and session.opening.state != "done"
        name = "open" if project is None or (name is None and is_opening) else name or "columns"
        shown: dict[str, Any] = SCREENS[name].view(session, query)
        return _TEMPLATES.get_template(f"{name}.html").render(
            shown,
            screen=name,
            session=session,
            changes=changes,
            project=project,
            draft=project and project.draft,
            header=project and columns.header(session).value,
            steps=[Screen(step, *SCREENS[step].state(session)) if project else Screen(step) for step in STEPS],
        )
