"""Columns: what each is, the role that it has and why, and the other files that belong to the release."""

from collections import defaultdict
from pathlib import Path
from typing import Any

from starlette.datastructures import QueryParams

from sdcaudit.app.editing import as_tables
from sdcaudit.app.fields import field_at, fields_of, typed_section
from sdcaudit.app.jobs import WorkerCall
from sdcaudit.app.screens.roles import Role, all_roles, folded
from sdcaudit.app.session import Session
from sdcaudit.errors import UsageError, counted, listing
from sdcaudit.plan.plan import MAKES_A_RELEASE, REPEATED
from sdcaudit.series.stored.folder import MAIN

PAGE = 40
_EARLIER = {
    "series.follows": "Folders that sdcaudit wrote",
    "series.id": "The id that links them",
    "attack.earlier_releases": "Files that were published by other means",
}


def header(session: Session) -> WorkerCall:
    """The job that reads the file's column names and labels."""
    return session.need("header", session.opened().draft.only("data").arguments(), "Reading the file")


def state(session: Session) -> tuple[str, str]:
    if session.opened().draft.problem or header(session).error:
        return "Needs attention", "review"
    if questions := _questions(session, _evidence(session, start=False)):
        return counted(len(questions), "open question"), "review"
    found = header(session).value
    return counted(len(found["labels"]), "column") if found else "", "pass" if session.opened().audit else ""


def view(session: Session, query: QueryParams) -> dict[str, Any]:
    project, reading, evidence = session.opened(), header(session), _evidence(session, start=True)
    content, labels = project.draft.content, reading.value["labels"] if reading.value else {}
    roles, held = all_roles(content), defaultdict(list)
    for role in roles.values():
        for name in role.holders(content):
            held[folded(name)].append(role)

    search, show = query.get("search", ""), query.get("show", "")
    names = [name for name in _found(labels, search) if not show or (show == "with") == bool(held.get(folded(name)))]
    page = min(int(query["page"]) if query.get("page", "").isdecimal() else 0, max(len(names) - 1, 0) // PAGE)
    shown = names[page * PAGE : (page + 1) * PAGE]
    sketches = _sketches(session, shown) if shown else None
    return {
        "reading": reading,
        "sketches": sketches,
        "roles": roles,
        "rows": [
            {
                "name": name,
                "label": labels[name],
                "roles": held.get(folded(name), []),
                "reasons": [each for each in evidence["reasons"].get(name, []) if each[0] in roles] if evidence else [],
                "sketch": sketches.value.get(name) if sketches and sketches.value else None,
            }
            for name in shown
        ],
        "questions": _questions(session, evidence),
        "withheld": (project.audit or {}).get("withheld", ()),
        "search": search,
        "show": show,
        "page": page,
        "first": page * PAGE,
        "n_found": len(names),
        "linked": [table.name for table in project.draft.plan.linked] if project.draft.plan else [],
        "linked_fields": [field for field in fields_of("linked", content).values() if field.is_required],
        "earlier": [path.name for path in project.draft.only("series", "attack").paths],
        "earlier_fields": [(field_at(key, content), title) for key, title in _EARLIER.items()],
    }


def give_role(session: Session, form: QueryParams) -> None:
    """Give a role to the ticked columns, or to all that a search found."""
    role, names = _chosen(session, form)
    content = session.opened().draft.content
    session.edit({role.key: role.given_to(content, names)}, f"{role.title}: added {listing(names, most=3)}")


def take_role(session: Session, form: QueryParams) -> None:
    role, names = _chosen(session, form)
    content = session.opened().draft.content
    session.edit({role.key: role.taken_from(content, names)}, f"{role.title}: removed {listing(names, most=3)}")


def settle(session: Session, form: QueryParams) -> None:
    """Put away a question that needs no change to the plan."""
    project = session.opened()
    project.keep("settled", [*(project.kept("settled") or []), form.get("question", "")])
    session.touch()


def set_purpose(session: Session, form: QueryParams) -> None:
    """Switch between making a new release and auditing a published file."""
    if form.get("purpose") == "existing":
        values = dict.fromkeys([*MAKES_A_RELEASE, "tune"]) | {"existing": session.opened().value("existing") or {}}
        session.edit(values, "Audit the file as it stands")
    else:
        session.edit({"existing": None}, "Make a new release")


def add_table(session: Session, form: QueryParams) -> None:
    """Add one more of a repeated section, such as a linked table, with the keys that it cannot do without."""
    content, section = session.opened().draft.content, form.get("section", "")
    if section not in REPEATED:
        raise UsageError(f"A plan has only one section {section}.", "Change that one.")
    table = typed_section(section, content, form)
    if section == "linked" and "file" in table:
        table.setdefault("name", Path(table["file"]).stem)
    session.edit({section: [*as_tables(content.get(section)), table]}, f"Added to {section}")


def _chosen(session: Session, form: QueryParams) -> tuple[Role, list[str]]:
    role = all_roles(session.opened().draft.content).get(form.get("role", ""))
    names = [name for name in form.getlist("column") if name.strip()]
    if "matching" in form and (found := header(session).value):
        names = _found(found["labels"], form["matching"])
    if role is None or not names:
        raise UsageError("A role needs a column.", "Choose at least one column, and a role.")
    return role, names


def _found(labels: dict[str, str], search: str) -> list[str]:
    """Return the columns whose name and label hold every word of a search."""
    words = search.casefold().split()
    return [name for name, label in labels.items() if all(word in f"{name} {label}".casefold() for word in words)]


def _sketches(session: Session, names: list[str]) -> WorkerCall:
    draft = session.opened().draft
    missing = list(draft.plan.missing_codes(MAIN, ())) if draft.plan else []
    arguments = draft.only("data").arguments() | {"names": names, "missing": missing}
    if session.job("sketches", arguments) is None:  # An earlier search's columns need not be counted first.
        for job in session.quick.jobs[:-1]:
            if job.task == "sketches":
                session.drop(job)
    return session.need("sketches", arguments, "Counting values")


def _evidence(session: Session, *, start: bool) -> dict[str, Any] | None:
    """The reasons for each role that the file suggests, and what it leaves open."""
    project = session.opened()
    data = project.draft.only("data")
    name = f"evidence-{data.fingerprint()}"
    if (found := project.kept(name)) is None and start and header(session).value:
        session.need("evidence", data.arguments(), "Reading the columns", lambda value: project.keep(name, value))
    return found  # type: ignore[no-any-return]


def _questions(session: Session, evidence: dict[str, Any] | None) -> list[dict[str, Any]]:
    project = session.opened()
    settled = project.kept("settled") or []
    return [
        question
        for question in (evidence["questions"] if evidence else [])
        if question["text"] not in settled and not (question["key"] and project.value(question["key"]) is not None)
    ]


EDITS = {"give": give_role, "take": take_role, "settle": settle, "purpose": set_purpose, "add": add_table}
