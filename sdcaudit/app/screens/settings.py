"""All settings: a form for each section of the plan."""

from typing import Any

from starlette.datastructures import QueryParams

from sdcaudit.app.editing import as_tables, value_at, without_seed
from sdcaudit.app.fields import FormField, field_at, fields_of
from sdcaudit.app.session import Session
from sdcaudit.errors import UsageError
from sdcaudit.masking.step import OPTIONS
from sdcaudit.plan.plan import REPEATED, SECTIONS
from sdcaudit.settings import SettingError


def view(session: Session, query: QueryParams) -> dict[str, Any]:
    project = session.opened()
    content, section = project.draft.content, query.get("section", "policy")
    if section not in SECTIONS:
        return {"sections": SECTIONS, "section": None, "text": without_seed(project.history.current.text)}
    places = [section]
    if section in REPEATED:
        places = [f"{section}.{number}" for number in range(1, len(as_tables(content.get(section))) + 1)]
    needed = [field for field in fields_of(section, content).values() if field.is_required or field.name == "method"]
    return {
        "sections": SECTIONS,
        "section": section,
        "summary": (SECTIONS[section].__doc__ or "").strip().partition("\n")[0].replace("`", ""),
        "forms": {place: _applying(place, content) for place in places},
        "needed": needed if section in REPEATED else None,
    }


def set_value(session: Session, form: QueryParams) -> None:
    content = session.opened().draft.content
    field = field_at(form.get("key", ""), content)
    value = form.getlist("value") if field.is_list and field.choices else field.parse(form.get("value", ""))
    if value == [] and not field.default:
        value = None
    values = {field.key: value}
    if field.key.startswith("masking.") and field.name == "method":  # Another method takes other options.
        place = field.key.rpartition(".")[0]
        kept = ("method", *OPTIONS.get(str(value or field.default), ()))
        values |= {f"{place}.{name}": None for name in value_at(content, place) or {} if name not in kept}
    session.edit(values, f"Cleared {field.key}" if value is None else f"Set {field.key} to {field.text(value):.60}")


def remove(session: Session, form: QueryParams) -> None:
    """Remove a section, or a key that the plan does not accept."""
    key = form.get("key", "")
    project = session.opened()
    is_at_fault = isinstance(problem := project.draft.problem, SettingError) and problem.key == key
    if project.value(key) is None or not (is_at_fault or key.partition(".")[0] in SECTIONS):
        raise UsageError(f"{key} cannot be removed here.", "Reload the page.")
    session.edit({key: None}, f"Removed {key}")


def _applying(place: str, content: dict[str, Any]) -> list[FormField]:
    """Return a section's fields. A masking step shows only the options of its method."""
    fields = fields_of(place, content)
    if place.startswith("masking"):
        method = str(value_at(content, f"{place}.method") or fields["method"].default)
        return [field for name, field in fields.items() if name in ("method", *OPTIONS.get(method, ()))]
    return list(fields.values())


EDITS = {"set": set_value, "remove": remove}
