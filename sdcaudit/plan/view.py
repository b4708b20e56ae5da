"""A part of a plan. Reading any other part is an error, so a stage cannot depend on what it does not declare."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Any, NoReturn

from sdcaudit.plan.plan import Plan
from sdcaudit.results import jsonable

NAMED_COLUMNS = "named columns"
"""Stands for which columns the plan names, and under which keys, in any section."""


@dataclass(frozen=True)
class _Undeclared:
    section: str

    def _refuse(self, *_: object) -> NoReturn:
        raise AttributeError(f"A stage reads [{self.section}] of the plan, but does not declare it.")

    __bool__ = __iter__ = __len__ = __getitem__ = _refuse

    def __getattr__(self, name: str) -> NoReturn:
        if name == "section":  # Asked of a copy that is not yet filled in.
            raise AttributeError(name)
        self._refuse()


@dataclass(frozen=True, kw_only=True)
class PlanView(Plan):
    named: Any

    def named_columns(self) -> Iterator[tuple[str, str]]:
        return iter(self.named)


def view_of(plan: Plan, reads: Sequence[str]) -> Plan:
    """Return the format of a plan and these of its parts: sections such as "risk", or keys such as "risk.keys"."""
    parts: dict[str, Any] = {entry.name: _Undeclared(entry.name) for entry in fields(Plan)}
    parts |= {"format_version": plan.format_version, "seed": None}
    for name in {read.partition(".")[0] for read in reads} - {NAMED_COLUMNS}:
        parts[name] = section = getattr(plan, name)
        if name not in reads and section is not None:
            parts[name] = section.model_copy()
            for key in [key for key in vars(section) if f"{name}.{key}" not in reads]:
                del vars(parts[name])[key]
    named = tuple(plan.named_columns()) if NAMED_COLUMNS in reads else _Undeclared(NAMED_COLUMNS)
    return PlanView(**parts, named=named)


def spell_parts(plan: Plan, reads: Sequence[str]) -> str:
    """Return a text that is the same for two plans exactly where `view_of` them is."""

    def part(read: str) -> Any:
        if read == NAMED_COLUMNS:
            return list(plan.named_columns())
        name, _, key = read.partition(".")
        section = getattr(plan, name)
        return [getattr(section, key)] if key and section is not None else section

    return json.dumps(jsonable([plan.format_version, *map(part, reads)]))
