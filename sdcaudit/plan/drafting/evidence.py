"""A file's columns as the draft sees them, and the evidence that one of them has a role."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray
from sdcaudit.files.labels import ColumnLabels
from sdcaudit.plan.drafting.conventions import Convention, holds, words

# The points for each kind of evidence. A candidate is taken if it has SURE points and leads the next by MARGIN.
SURVEY, NAME, LABEL, HINT = 4.0, 2.0, 2.0, 1.0
SURE, MARGIN = 2.0, 1.0


@dataclass(eq=False)
class Column:
    """A column's values, or a sample of them, with its labels."""

    name: str
    values: pd.Series
    labels: ColumnLabels = field(default_factory=ColumnLabels)

    @cached_property
    def texts(self) -> tuple[str, str]:
        """The words of the name, and of the label."""
        return words(self.name), words(self.labels.label)

    def mentions(self, pattern: str) -> bool:
        return any(holds(pattern, text) for text in self.texts)

    @cached_property
    def codes(self) -> IntArray:
        """A code for each value, from 0, and −1 where it is missing."""
        try:
            return pd.factorize(self.values)[0]
        except TypeError:  # Lists and other nested values have no role.
            return np.full(len(self.values), -1)

    @cached_property
    def n_values(self) -> int:
        return int(self.codes.max(initial=-1)) + 1

    @cached_property
    def share_missing(self) -> float:
        return float((self.codes < 0).mean())

    @cached_property
    def numbers(self) -> FloatArray | None:
        """The values as numbers, if they are, but for a few stray texts."""
        if self.values.dtype.kind in "iuf":
            return self.values.to_numpy(dtype=np.float64, na_value=np.nan)
        if self.values.dtype.kind != "O" or not self.n_values:
            return None
        levels = pd.Series(self.values[self.codes >= 0].unique()).astype(str)
        numbers = np.append(pd.to_numeric(levels, errors="coerce").to_numpy(np.float64, na_value=np.nan), np.nan)[
            self.codes
        ]
        return numbers if np.isfinite(numbers).sum() >= 0.95 * (self.codes >= 0).sum() else None

    @cached_property
    def is_code(self) -> bool:
        """Whether the values could name groups: whole numbers, texts, or a few decimals such as 1.1 and 1.2."""
        if self.numbers is None:
            return self.n_values > 0 and self.values.dtype.kind not in "mM"
        known = self.numbers[np.isfinite(self.numbers)]
        return len(known) > 0 and bool((known % 1 == 0).all() or self.n_values <= len(known) / 10)


@dataclass
class Candidate:
    """A column that may have a role, with the points for it and the reasons in words."""

    column: Column
    points: float = 0.0
    reasons: list[str] = field(default_factory=list)

    @property
    def name(self) -> str:
        return self.column.name

    def add(self, points: float, reason: str) -> "Candidate":
        self.points += points
        self.reasons.append(reason)
        return self


@dataclass(frozen=True)
class Choice:
    """The `candidates` for a role, the likeliest first. `taken` is None where the evidence does not settle it."""

    candidates: tuple[Candidate, ...] = ()
    taken: Candidate | None = None

    @property
    def name(self) -> str | None:
        return self.taken.name if self.taken else None


def by_convention(column: Column, convention: Convention) -> Candidate:
    """Weigh a column's name and label."""
    found, (name, label) = Candidate(column), column.texts
    if convention.surveys and re.fullmatch(convention.surveys, name):
        found.add(SURVEY, "a large survey uses this name")
    elif column.mentions(convention.never) and not (name and re.fullmatch(convention.plain, name)):
        return found
    elif holds(convention.name, name):
        found.add(NAME, "its name")
    if holds(convention.label, label):
        found.add(LABEL, f'its label, "{column.labels.label}"')
    if not found.points and column.mentions(convention.hint):
        found.add(HINT, "its name" if holds(convention.hint, name) else f'its label, "{column.labels.label}"')
    return found


def named(columns: Iterable[Column], convention: Convention) -> list[Candidate]:
    """Return the columns whose name or label fits."""
    return [found for column in columns if (found := by_convention(column, convention)).points]


def choose(candidates: Iterable[Candidate], *, same: Callable[[Column, Column], bool] | None = None) -> Choice:
    """Take the best candidate if it is good and clearly ahead. One that is the `same` in effect is no rival."""
    ranked = tuple(sorted(candidates, key=lambda each: -each.points))
    if not ranked or ranked[0].points < SURE:
        return Choice(ranked)
    best, *others = ranked
    close = [each for each in others if each.points > best.points - MARGIN]
    return Choice(ranked, best if all(same and same(best.column, each.column) for each in close) else None)
