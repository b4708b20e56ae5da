"""People: the risk on the keys, and the recodings and suppression that lower it."""

import math
import re
from contextlib import suppress
from typing import Any

from starlette.datastructures import QueryParams

from sdcaudit.app.draft import Draft
from sdcaudit.app.editing import value_at
from sdcaudit.app.fields import fields_of
from sdcaudit.app.screens.roles import folded
from sdcaudit.app.session import Session
from sdcaudit.columns import label_text
from sdcaudit.columns.distribution import round_edges
from sdcaudit.errors import UsageError, counted, listing
from sdcaudit.protection.rules import PERIODS

RULES = {"recode": "Recoded", "top_code": "Top-coded", "bottom_code": "Bottom-coded", "round": "Rounded"}
"""The settings of [protection] that hold a rule for each column."""
_ABOUT_THE_KEYS = ("missing_codes", "population_size", "psu_population")
_FOR_COUNTS = ("format_version", "data", "design", "risk", "protection")


def state(session: Session) -> tuple[str, str]:
    """Only an audit can pass this step, since the areas add to the risk on the keys."""
    project = session.opened()
    plan = project.draft.plan
    if not (plan and plan.risk):
        return "No keys yet", ""
    checks = (project.audit or {}).get("checks", ())
    return counted(len(plan.risk.keys), "key"), next((c["status"] for c in checks if c["name"] == "matches"), "")


def view(session: Session, query: QueryParams) -> dict[str, Any]:
    project = session.opened()
    draft, plan = project.draft, project.draft.plan
    if not (plan and plan.risk):
        return {"keys": ()}
    asked: dict[str, Any] = {"column": query.get("column"), "with_rare": "rare" in query}
    preview = session.need("preview", draft.only(*_FOR_COUNTS).arguments() | asked, "Counting")
    risk = session.need("risk", draft.only_figures().arguments(), "Estimating the risk")
    # Until the new figures arrive, the page keeps the last ones, marked as old.
    last = project.last_shown
    last |= {job.task: job.value for job in (preview, risk) if job.value}
    counts = last.get("preview")
    column = asked["column"] or (counts["column"] if counts and counts["is_default"] else plan.risk.keys[0])
    shown = counts if counts and folded(counts["column"]) == folded(column) else None
    changed = plan.protection.coarsened if plan.protection else ()
    return {
        "keys": plan.risk.keys,
        "others": [
            name for name in dict.fromkeys([*changed, column]) if folded(name) not in map(folded, plan.risk.keys)
        ],
        "changed": [folded(name) for name in changed],
        "column": column,
        "preview": preview,
        "counts": counts if counts and "rarity" in counts else None,
        "shown": shown,
        "risk": risk,
        "estimate": last.get("risk"),
        "rules": {name: _rule(draft, name, column) for name in RULES},
        "bands": _bands(shown["before"]) if shown and shown["before"]["edges"] else [],
        "k_field": fields_of("protection", draft.content)["k"],
        "risk_fields": [fields_of("risk", draft.content)[name] for name in _ABOUT_THE_KEYS],
        "with_rare": "rare" in query,
    }


def set_rule(session: Session, form: QueryParams) -> None:
    """Set or clear one column's intervals, top code, bottom code or rounding."""
    column, name = form.get("column", ""), form.get("rule", "")
    if name not in RULES:
        raise UsageError(f"There is no rule {name}.", f"Choose from {listing(RULES)}.")
    text = form.get("value", "").strip()
    value = None if not text else _limits(text, form.get("first")) if name == "recode" else _single(text, name)
    change = f"{RULES[name]} {column}" if value is not None else f"Restored {column}"
    session.edit(_with_rule(session.opened().draft, name, column, value), change)


def toggle_limit(session: Session, form: QueryParams) -> None:
    """Start an interval where the chart was clicked, or join the two that meet there."""
    draft, column = session.opened().draft, form.get("column", "")
    limit, first = _number(form.get("limit", "")), _number(form.get("first", ""))
    rule = _rule(draft, "recode", column)
    limits = sorted({*(rule if isinstance(rule, list) else [first])} ^ ({limit} - {first}))
    value = limits if len(limits) > 1 else None
    session.edit(_with_rule(draft, "recode", column, value), f"Recoded {column} at {label_text(limit)}")


def merge(session: Session, form: QueryParams) -> None:
    """Merge the ticked values, with any that were merged with one of them before."""
    draft, column, ticked = session.opened().draft, form.get("column", ""), form.getlist("level")
    if len(ticked) < 2:
        raise UsageError("There is nothing to merge.", "Tick two values or more.")
    groups = _groups(draft, column)
    joined = [name for name, members in groups.items() if set(members) & set(ticked)]
    members = list(dict.fromkeys([*(member for name in joined for member in groups.pop(name)), *ticked]))
    name = form.get("name", "").strip() or members[0]
    if name in groups:
        raise UsageError(f"Another group is called {name}.", "Give this one a name of its own.")
    session.edit(_with_rule(draft, "recode", column, groups | {name: members}), f"Merged values of {column}")


def restore(session: Session, form: QueryParams) -> None:
    """Take away all of a column's rules."""
    draft, column = session.opened().draft, form.get("column", "")
    values = {key: value for name in RULES for key, value in _with_rule(draft, name, column, None).items()}
    session.edit(values, f"Restored {column}")


def _number(text: str) -> float:
    with suppress(ValueError):
        if math.isfinite(number := float(text)):
            return int(number) if number.is_integer() and abs(number) < 2**53 else number
    raise UsageError(f"{text.strip()!r} is not a number.", "Write it as 80 or 0.5, with no separator of thousands.")


def _single(text: str, rule: str) -> float | str:
    return text.casefold() if rule == "round" and text.casefold() in PERIODS else _number(text)


def _limits(text: str, first: str | None) -> list[float]:
    """Read "30, 45" or "18-29, 30-44, 45+" as lower limits. Any values below them start at `first`."""
    starts = (re.sub(r"(?<=\d)\s*(\+|(-|–|to)\s*-?[\d.]+)\s*$", "", part) for part in re.split("[,;]", text))
    limits = [_number(start) for start in starts if start.strip()]
    if not limits or limits != sorted(set(limits)):
        raise UsageError("The limits do not rise.", "Write where each interval starts, as in 18, 30, 45, 65.")
    return [_number(first), *limits] if first and _number(first) < limits[0] else limits


def _rules(draft: Draft, name: str) -> dict[str, Any]:
    """Return a setting's rules by column. Those written as short text are spelled out."""
    written = value_at(draft.content, f"protection.{name}") or {}
    if isinstance(written, dict):
        return dict(written)
    return draft.plan.to_dict()["protection"].get(name, {}) if draft.plan else {}


def _rule(draft: Draft, name: str, column: str) -> Any:
    """Return a column's rule as the plan understands it."""
    rules = draft.plan.to_dict().get("protection", {}).get(name, {}) if draft.plan else {}
    return next((rule for own, rule in rules.items() if folded(own) == folded(column)), None)


def _groups(draft: Draft, column: str) -> dict[str, list[str]]:
    return dict(rule) if isinstance(rule := _rule(draft, "recode", column), dict) else {}


def _with_rule(draft: Draft, name: str, column: str, rule: Any) -> dict[str, Any]:
    rules = {own: each for own, each in _rules(draft, name).items() if folded(own) != folded(column)}
    return {f"protection.{name}": (rules if rule is None else rules | {column: rule}) or None}


def _bands(spread: dict[str, Any]) -> list[dict[str, str]]:
    """Offer intervals of a few round widths that cover a column."""
    is_whole = all(edge % 1 == 0 for edge in spread["edges"])
    offers = (round_edges(spread["low"], spread["high"], most, whole=is_whole) for most in (24, 12, 6, 3))
    return [
        {"width": f"{edges[1] - edges[0]:,.10g}", "limits": ", ".join(map(label_text, edges[:-1]))}
        for edges in dict.fromkeys(offers)
        if 1 < len(edges) - 1 < spread["n_levels"]
    ]


EDITS = {"rule": set_rule, "limit": toggle_limit, "merge": merge, "restore": restore}
