"""Release: what will be published, the board's questions, and writing the files."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from starlette.datastructures import QueryParams

from sdcaudit.app.draft import digest
from sdcaudit.app.fields import TITLE, fields_of
from sdcaudit.app.project import Project
from sdcaudit.app.screens import runs
from sdcaudit.app.session import Session
from sdcaudit.errors import SdcauditError, UsageError

DEFAULT_OUT = "sdcaudit-out"


def state(session: Session) -> tuple[str, str]:
    project = session.opened()
    if written := _written(project):
        return "Written", written["verdict"]
    return "Ready to write" if _may_write(project) else "", ""


def view(session: Session, query: QueryParams) -> dict[str, Any]:
    project = session.opened()
    content, last = project.draft.content, project.kept("release")
    out = Path(project.last_shown.get("out") or (last["out"] if last else project.path.parent / DEFAULT_OUT))
    if out.resolve() in (path.resolve() for path in project.draft.paths):  # This release follows the one in it.
        out = out.with_name(f"{out.name}-next")
    folders: dict[str, list[str]] = {}
    for path in map(Path, written["files"] if (written := _written(project)) else ()):
        folders.setdefault(session.folder.spell(path.parent), []).append(path.name)
    return {
        "audit": project.audit,
        "is_stale": project.audit is None and project.last_audit is not None,
        "audit_job": runs.job_for(session, "audit"),
        "may_write": _may_write(project),
        "job": session.job("release", project.draft.arguments() | {"out": str(out)}),
        "out": session.folder.spell(out),
        "written": written,
        "was_written": last is not None,
        "folders": folders,
        "title_field": TITLE,
        "format_field": fields_of("release", content)["format"],
        "board_fields": list(fields_of("board", content).values()),
    }


def write(session: Session, form: QueryParams) -> None:
    """Write the output folder. The run judges the files as written, and never relies on the verdict on the page."""
    project = session.ready()
    if not _may_write(project):
        raise UsageError("The plan as it stands has not passed an audit.", "Audit it under Verdict first.")
    out = session.folder.inside(form.get("out", "").strip() or DEFAULT_OUT)
    for half in ("public", "confidential"):
        if project.path.is_relative_to(session.folder.inside(out / half)):
            raise UsageError("That folder holds the plan that is open.", "Choose another folder.")
    arguments = project.draft.arguments()
    project.last_shown["out"] = str(out)

    def keep(written: dict[str, Any]) -> None:
        project.keep("release", written | {"plan": digest(arguments)})

    session.run("release", arguments | {"out": str(out)}, "Writing the release", keep)


def report_page(session: Session, *, written: bool) -> str | None:
    """Return the report of the plan as it stands: the file that was written, or the one made to be looked at."""
    if session.project is None:
        return None
    if not written:
        job = session.job("report", session.project.draft.arguments())
        return job.value if job else None
    files = (_written(session.project) or {}).get("files", ())
    with suppress(StopIteration, OSError, SdcauditError):
        report = next(path for path in files if path.endswith("report.html"))
        return session.folder.inside(report).read_text(encoding="utf-8")
    return None


def _may_write(project: Project) -> bool:
    """A new release must pass. The audit of a published file writes only a report, whatever it finds."""
    audit = project.audit
    return audit is not None and (audit["verdict"] == "pass" or "existing" in project.draft.content)


def _written(project: Project) -> dict[str, Any] | None:
    """Return what was written for the plan as it stands, if it is still there."""
    last = project.kept("release")
    is_current = last and last["plan"] == digest(project.draft.arguments())
    return last if is_current and all(Path(path).exists() for path in last["files"]) else None


EDITS = {"write": write}
