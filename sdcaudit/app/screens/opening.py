"""Open: the files and plans in the starting folder, and how to read a file that did not open."""

from pathlib import Path
from typing import Any

from starlette.datastructures import QueryParams

from sdcaudit.app.fields import fields_of
from sdcaudit.app.project import Draft
from sdcaudit.app.session import Session
from sdcaudit.errors import SdcauditError

_MOST_FILES = 300
EDITS: dict[str, Any] = {}


def state(session: Session) -> tuple[str, str]:
    return Path(str(session.opened().value("data.file") or "No file")).name, "pass"


def view(session: Session, query: QueryParams) -> dict[str, Any]:
    folder, problem = session.folder.inside(query.get("folder", "")), None
    try:
        entries = session.folder.entries(folder)
    except SdcauditError as error:
        entries, problem = [], error
    known = [entry for entry in entries if entry.kind or "all" in query]
    above = [path for path in (*reversed(folder.parents), folder) if path.is_relative_to(session.folder.root)]
    return {
        "trail": [(path.name or str(path), session.folder.spell(path)) for path in above],
        "entries": sorted(known, key=lambda entry: {"Plan": 0, "Folder": 2}.get(entry.kind, 1))[:_MOST_FILES],
        "n_others": len(entries) - len(known),
        "n_beyond": max(len(known) - _MOST_FILES, 0),
        "problem": problem,
        "opening": session.opening if session.opening and session.opening.state != "done" else None,
        "reading": _reading(session),
    }


def _reading(session: Session) -> dict[str, Any] | None:
    """The options for reading the file that failed to open, or else the open one."""
    job = session.opening
    if job and job.state != "done":
        draft = Draft(job.arguments["content"], Path(job.arguments["folder"])) if job.task == "draft" else None
    else:
        draft = session.project.draft if session.project else None
    data = draft.content.get("data") if draft else None
    if not (draft and isinstance(data, dict) and isinstance(data.get("file"), str)):
        return None
    path = draft.folder / data["file"]
    if path.parent != draft.folder:  # A new draft would be another plan, beside that file.
        return None
    fields = [field for name, field in fields_of("data", {}).items() if name != "file"]
    return {"path": session.folder.spell(path), "name": path.name, "fields": fields, "given": data}
