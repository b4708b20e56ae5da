"""The evidence in a column's name and label that it has a role, and the choice between rival columns."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import pandas as pd

from sdcaudit.columns.column import Column
from sdcaudit.columns.conventions import ROLES, Convention, has_match

# The points for each kind of evidence. A candidate is taken if it has SURE points and leads the next by MARGIN.
SURVEY, NAME, LABEL, HINT = 4.0, 2.0, 2.0, 1.0
SURE, MARGIN = 2.0, 1.0
_NO_VALUES = pd.Series()


@dataclass
class RoleCandidate:
    """A column that may have a role, with the points for it and the reasons in words."""

    column: Column
    points: float = 0.0
    reasons: list[str] = field(default_factory=list)

    @property
    def name(self) -> str:
        return self.column.name

    def add(self, points: float, reason: str) -> "RoleCandidate":
        self.points += points
        self.reasons.append(reason)
        return self


@dataclass(frozen=True)
class RoleChoice:
    """The `candidates` for a role, the likeliest first. `taken` is None where the evidence does not settle it."""

    candidates: tuple[RoleCandidate, ...] = ()
    taken: RoleCandidate | None = None

    @property
    def name(self) -> str | None:
        return self.taken.name if self.taken else None


def by_convention(column: Column, convention: Convention) -> RoleCandidate:
    """Give a column points for each part of a convention that its name or label matches."""
    found, (name, label) = RoleCandidate(column), column.texts
    if convention.surveys and re.fullmatch(convention.surveys, name):
        found.add(SURVEY, "a large survey uses this name")
    elif column.mentions(convention.never) and not (name and re.fullmatch(convention.plain, name)):
        return found
    elif has_match(convention.name, name):
        found.add(NAME, "its name")
    if has_match(convention.label, label):
        found.add(LABEL, f'its label, "{column.labels.label}"')
    if not found.points and column.mentions(convention.hint):
        found.add(HINT, "its name" if has_match(convention.hint, name) else f'its label, "{column.labels.label}"')
    return found


def named(columns: Iterable[Column], convention: Convention) -> list[RoleCandidate]:
    """Return the columns whose name or label fits."""
    return [found for column in columns if (found := by_convention(column, convention)).points]


def choose(candidates: Iterable[RoleCandidate], *, same: Callable[[Column, Column], bool] | None = None) -> RoleChoice:
    """Take the best candidate if it has enough points and a clear lead over all that are not the `same` as it."""
    ranked = tuple(sorted(candidates, key=lambda each: -each.points))
    if not ranked or ranked[0].points < SURE:
        return RoleChoice(ranked)
    best, *others = ranked
    close = [each for each in others if each.points > best.points - MARGIN]
    return RoleChoice(ranked, best if all(same and same(best.column, each.column) for each in close) else None)


def codes_named_like(columns: Iterable[Column], *roles: str) -> list[str]:
    """Return the columns of codes whose names or labels say that they have one of these roles, such as "psu"."""
    fit = (column for column in columns if any(by_convention(column, ROLES[role]).points >= SURE for role in roles))
    return [column.name for column in fit if column.is_code and column.n_values > 1]


def is_named_like(name: str, *roles: str) -> bool:
    """Say whether a name alone suggests one of these roles, such as "weight", "id" or "household"."""
    column = Column(str(name), _NO_VALUES)
    return any(by_convention(column, ROLES[role]).points >= SURE for role in roles)
