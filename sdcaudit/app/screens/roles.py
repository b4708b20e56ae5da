"""The roles that a column can have: the keys of a plan that name columns of the main file."""

from dataclasses import dataclass
from typing import Any

from sdcaudit.app.editing import Content, value_at
from sdcaudit.app.fields import FormField, fields_of
from sdcaudit.columns import split_names
from sdcaudit.errors import UsageError
from sdcaudit.plan.plan import REPEATED, SECTIONS

_USUAL = {
    "risk.keys": "Key",
    "release.drop": "Left out",
    "release.renumber": "Renumbered",
    "risk.sensitive": "Sensitive",
    "precision.domains": "Domain",
    "risk.household": "Household",
    "design.weight": "Weight",
    "release.extra_weights": "Extra weight",
    "design.stratum": "Stratum",
    "design.psu": "PSU",
    "design.ssu": "SSU",
    "risk.psu_probability": "PSU probability",
}


@dataclass(frozen=True)
class Role:
    field: FormField
    title: str

    @property
    def key(self) -> str:
        return self.field.key

    @property
    def is_usual(self) -> bool:
        return self.key in _USUAL

    def holders(self, content: Content) -> list[str]:
        """Return the columns that have this role, as the plan spells them."""
        value = value_at(content, self.key)
        if isinstance(value, list):
            return [str(name) for name in value]
        return [] if value is None else list(split_names(str(value))) if self.field.is_list else [str(value)]

    def given_to(self, content: Content, names: list[str]) -> Any:
        """Return the key's value once these columns have the role."""
        if self.field.is_list:
            held = {folded(name) for name in self.holders(content)}
            return [*self.holders(content), *(name for name in names if folded(name) not in held)]
        if len(names) > 1:
            raise UsageError(f"Only one column can have the role {self.title}.", "Tick one column.")
        return names[0]

    def taken_from(self, content: Content, names: list[str]) -> Any:
        """Return the key's value once these columns no longer have the role."""
        gone = set(map(folded, names))
        rest = [name for name in self.holders(content) if folded(name) not in gone]
        return None if not rest else rest if self.field.is_list else rest[0]


def all_roles(content: Content) -> dict[str, Role]:
    """Return the roles by their keys, the usual ones first."""
    fields = {
        field.key: field
        for section in SECTIONS
        if section not in REPEATED
        for field in fields_of(section, content).values()
        if field.names_columns or field.key in _USUAL
    }
    others = {key: f"{key.partition('.')[0].capitalize()}: {field.title}" for key, field in fields.items()}
    return {key: Role(fields[key], _USUAL.get(key, others[key])) for key in {**_USUAL, **others} if key in fields}


def folded(name: str) -> str:
    """A plan may spell a column in another letter case than its file does."""
    return name.strip().casefold()
