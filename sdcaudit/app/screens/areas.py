"""Areas: what an outsider recovers of the sample areas, and the search for a masking that hides them."""

from typing import Any

from starlette.datastructures import QueryParams

from sdcaudit.app.draft import Draft, digest
from sdcaudit.app.editing import differences
from sdcaudit.app.fields import fields_of
from sdcaudit.app.folder import write_whole
from sdcaudit.app.project import Project
from sdcaudit.app.screens import runs
from sdcaudit.app.session import Session
from sdcaudit.app.wording import percent
from sdcaudit.errors import UsageError

_CHECKS = ("exposure", "outsider_exposure", "side_channels")
_METHODS = {
    "blind": "makes replicate weights from the released values and noise, with no clusters in them.",
    "balanced-swap": "moves records between PSUs before the weights are made. The rate is the share that moves.",
    "combine": "merges strata into groups, so that several areas share one pattern of weights.",
}


def state(session: Session) -> tuple[str, str]:
    audit = session.opened().audit
    if not (audit and audit["attack"]):
        return "Not measured", ""
    statuses = {check["status"] for check in _checks(audit)}
    tone = next((status for status in ("fail", "review", "pass") if status in statuses), "")
    exposure = audit["attack"]["exposure"]
    return "Cannot be scored" if exposure is None else f"{percent(exposure)} exposure", tone


def view(session: Session, query: QueryParams) -> dict[str, Any]:
    project = session.opened()
    job, search = runs.job_for(session, "tune"), project.kept("search")
    if job and job.is_active:
        search, options = None, job.partial or []
    else:
        options = search["options"] if search else []
    in_use = _in_use(project, search) if search else None
    return runs.audit_view(session) | {
        "unmet": [check for check in _checks(project.audit) if check["status"] != "pass"],
        "methods": _METHODS,
        "search_job": job,
        "search": search,
        "options": options,
        "in_use": in_use,
        "search_is_stale": bool(search) and not _is_current(project, search),
        "method_field": fields_of("masking.1", project.draft.content)["method"],
    }


def pick(session: Session, form: QueryParams) -> None:
    """Make the plan one of the search's options, and audit it."""
    project = session.opened()
    search = project.kept("search")
    if not (search and _is_current(project, search)):
        raise UsageError("The plan has changed since this search.", "Search again.")
    position = runs.position_in(form, "option", len(search["options"]))
    option, frontier = search["options"][position], None
    if position == search["chosen"]:  # The report then shows the options that were weighed.
        path = project.history.folder / f"frontier-{digest(search['frontier'])[:8]}.json"
        write_whole(path, search["frontier"])
        frontier = path.relative_to(project.path.parent).as_posix()
    wanted = _base(project, search).changed(option["values"])
    values = differences(project.draft.only_figures().content, wanted.content)
    session.edit(values | {"frontier": frontier}, f"Chose {option['label']}")
    runs.audit(session, form)


def set_method(session: Session, form: QueryParams) -> None:
    """Mask by one method with its defaults, in the place of the plan's steps."""
    method = form.get("value")
    session.edit({"masking": [{"method": method}] if method else None}, f"Mask by {method or 'the default'}")


def _checks(audit: dict[str, Any] | None) -> list[dict[str, Any]]:
    return [check for check in (audit["checks"] if audit else ()) if check["name"] in _CHECKS]


def _base(project: Project, search: dict[str, Any]) -> Draft:
    return Draft(search["content"], project.path.parent)


def _in_use(project: Project, search: dict[str, Any]) -> int | None:
    """Return which option the plan now is."""
    content, base = project.draft.only_figures().content, _base(project, search)
    positions = (search["chosen"], *range(len(search["options"])))
    return next((n for n in positions if base.changed(search["options"][n]["values"]).content == content), None)


def _is_current(project: Project, search: dict[str, Any]) -> bool:
    """A search holds for the plan that it started from, and for each of its options."""
    draft = project.draft.only_figures()
    is_same_plan = draft.content == search["content"] or _in_use(project, search) is not None
    return is_same_plan and draft.arguments()["stamp"] == search["stamp"]


EDITS = {"pick": pick, "method": set_method}
