"""Open: the files and plans in the starting folder, and how to read a file that did not open."""

from contextlib import suppress
from itertools import chain, count
from pathlib import Path
from typing import Any

from starlette.datastructures import QueryParams

from sdcaudit.app.draft import Draft
from sdcaudit.app.editing import value_at
from sdcaudit.app.fields import fields_of, typed_section
from sdcaudit.app.folder import STATE_SUFFIX, StartingFolder, write_whole
from sdcaudit.app.history import History
from sdcaudit.app.jobs import WorkerCall
from sdcaudit.app.session import Session
from sdcaudit.errors import SdcauditError
from sdcaudit.plan.plan_file import parse_plan, read_plan_text

DEMO_FOLDER = "sdcaudit-demo"
_MOST_FILES = 300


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


def start_session(path: Path | None) -> Session:
    """Start in the current folder, or in that of `path` if it lies elsewhere, and open `path`."""
    here = Path.cwd().resolve()
    path = path.resolve() if path else here
    if path.is_dir() and path.suffix != ".parquet":
        return Session(path)
    session = Session(here if path.is_relative_to(here) else path.parent)
    try:
        _open(session, path)
    except SdcauditError as error:
        session.problem = error
    return session


def open_file(session: Session, form: QueryParams) -> str:
    """Open a file. With `anew`, draft its plan again with the form's options for reading it."""
    reading = typed_section("data", {}, form) if "anew" in form else None
    _open(session, session.folder.inside(form.get("path", "")), reading)
    return "/"


def open_demo(session: Session, form: QueryParams) -> str:
    plan_path = session.folder.inside(DEMO_FOLDER) / "plan.toml"
    if plan_path.exists():
        _open(session, session.folder.inside(plan_path))
    else:
        _draft_and_open(session, "demo", {"folder": str(plan_path.parent)}, "Opening the demo", plan_path)
    return "/"


def _open(session: Session, path: Path, reading: dict[str, Any] | None = None) -> None:
    """Open a plan, or the plan for a survey file. One is drafted if there is none, or if `reading` is given."""
    plan_path = path if path.suffix.lower() == ".toml" else _plan_for(session.folder, path)
    if plan_path == path or (plan_path.exists() and reading is None):
        session.opening = None
        session.use(_history(session.folder, plan_path))
        return
    draft = Draft({"data": {**(reading or {}), "file": path.name}}, path.parent)
    for named in draft.paths:
        session.folder.inside(named)
    _draft_and_open(session, "draft", draft.arguments(), f"Opening {path.name}", plan_path)


def _draft_and_open(session: Session, task: str, arguments: dict[str, Any], title: str, plan_path: Path) -> None:
    """Have a worker draft a plan. When it has, save and open that, unless something else was opened meanwhile."""

    def keep(text: str) -> None:
        with session.lock:
            if session.opening is not job:
                return
            if plan_path.exists():
                history = _history(session.folder, plan_path)
                history.add(text, "Drafted the plan anew")
            else:
                write_whole(plan_path, text)
                history = _history(session.folder, plan_path, "Drafted the plan")
                history.save()
            session.use(history)

    with session.lock:
        session.opening = job = WorkerCall(task, arguments, title, keep)
        for other in session.slow.jobs:
            session.drop(other)
        session.slow.submit(job)
        if not session.quick.jobs:
            session.quick.start()
        session.touch()


def _history(folder: StartingFolder, plan_path: Path, first_change: str = "Opened the plan") -> History:
    folder.inside(plan_path.with_suffix(STATE_SUFFIX))  # It could be a link that leads outside.
    return History(plan_path, first_change)


def _plan_for(folder: StartingFolder, data: Path) -> Path:
    """Return the plan beside a survey file that names it, or else a name that is free."""
    for entry in (entry for entry in folder.entries(data.parent) if entry.kind == "Plan"):
        with suppress(SdcauditError):
            path = folder.inside(entry.path)
            if value_at(parse_plan(read_plan_text(path), path.name), "data.file") == data.name:
                return path
    names = chain(["plan", data.stem], (f"{data.stem}-{number}" for number in count(2)))
    paths = (data.with_name(f"{name}.toml") for name in names)
    return next(path for path in paths if not (path.exists() or path.is_symlink()))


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


EDITS: dict[str, Any] = {}
ACTIONS = {"open": open_file, "demo": open_demo}
