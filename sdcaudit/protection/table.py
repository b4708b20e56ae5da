"""A table before protection: its missing codes, its households, and the other forms of its columns."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from sdcaudit.arrays import BoolArray, FloatArray, IntArray
from sdcaudit.columns import find_columns, full_weight, identifier_codes
from sdcaudit.columns.meaning import Meaning, read_meanings
from sdcaudit.errors import listing
from sdcaudit.files.labels import Labels
from sdcaudit.protection.links import OtherForm, find_links
from sdcaudit.protection.settings import Protection
from sdcaudit.protection.suppression.targets import Target
from sdcaudit.results import Progress
from sdcaudit.risk.inputs import check_missing_codes
from sdcaudit.risk.respondents import Respondents, find_respondents, likely_household
from sdcaudit.risk.settings import RiskSettings


@dataclass(frozen=True)
class ProtectionContext:
    """What protection needs to know of the release around it.

    `visible` names the columns that may be another form of a protected one, and is by default all. Those in
    `as_they_are` count as keys if they are, but never change. `reweigh(coarse, protected, links)` returns the full
    weight that follows from the protected values. `repeat(data, is_filled)` puts back what an earlier release
    showed for the same true values. For a table that is one of several, `households` numbers the rows of one id, and
    `blanks` marks the key values that were chosen for suppression in the joined tables.
    """

    labels: Labels = field(default_factory=dict)
    visible: Sequence[str] | None = None
    as_they_are: Collection[str] = ()
    withheld: Collection[str] = ()
    reweigh: Callable[[pd.DataFrame, pd.DataFrame, Sequence[OtherForm]], FloatArray] | None = None
    repeat: Callable[[pd.DataFrame, bool], pd.DataFrame] | None = None
    households: IntArray | None = None
    blanks: Mapping[str, BoolArray] = field(default_factory=dict)


@dataclass(eq=False, repr=False)
class TableToProtect:
    """A table with its rules, and what protection finds out about it. That leaves `notes` for the owner."""

    data: pd.DataFrame
    weight_name: str
    risk: RiskSettings | None
    rules: Protection
    context: ProtectionContext
    rng: np.random.Generator
    progress: Progress
    notes: list[str] = field(default_factory=list)

    def named(self, names: Sequence[str]) -> list[str]:
        return find_columns(self.data.columns, names)

    @cached_property
    def keys(self) -> list[str]:
        return self.named(self.risk.keys if self.risk else ())

    @property
    def _declared_codes(self) -> Sequence[str]:
        return (*(self.risk.missing_codes if self.risk else ()), *self.rules.missing_codes)

    @cached_property
    def meanings(self) -> Mapping[str, Meaning]:
        return read_meanings(self.data, labels=self.context.labels, missing_codes=self._declared_codes)

    @cached_property
    def missing_codes(self) -> Sequence[str]:
        """The plan's codes, and in a column that is treated as a number, those whose labels say "no answer"."""
        check_missing_codes(self.data, self._declared_codes)
        meanings, labelled = self.meanings, []
        for name in self.named(self.rules.numeric):
            codes = meanings[name].missing_codes
            labelled += [f"{name}={code}" for code in codes]
            if doubtful := [code for code in meanings[name].likely_missing_codes if code not in codes]:
                self.notes.append(
                    f"In {name}, {listing(doubtful)} was protected like any other number. If it means no answer, "
                    f"declare it under missing_codes, as in {name}={doubtful[0]}."
                )
        return (*self._declared_codes, *labelled)

    @property
    def target(self) -> Target:
        return Target(self.rules.target_k, self.rules.max_risk)

    @cached_property
    def weight(self) -> FloatArray:
        return full_weight(self.data, self.weight_name)

    @cached_property
    def household_name(self) -> str | None:
        name = (self.risk and self.risk.household) or self.rules.household
        return self.named([name])[0] if name else None

    @cached_property
    def household(self) -> IntArray | None:
        return identifier_codes(self.data, self.household_name)[0] if self.household_name else None

    @cached_property
    def housemates(self) -> IntArray | None:
        """The households that perturbations heed: those of the plan, or else of a column that looks like their id."""
        if not self.household_name and self.context.households is not None:
            return self.context.households
        name = self.household_name or likely_household(self.meanings)
        if name and not self.household_name and self.rules.perturbed:
            self.notes.append(f"{name} was taken for the household. To choose another, give household.")
        return identifier_codes(self.data, name)[0] if name else None

    @property
    def owner(self) -> IntArray:
        """Each row's household, or else its respondent."""
        return self.respondents.number if self.housemates is None else self.housemates

    @cached_property
    def respondents(self) -> Respondents:
        if not self.protected_columns:
            return Respondents(np.arange(len(self.data)))
        known = self.risk or RiskSettings(keys=self.protected_columns, household=self.household_name)
        return find_respondents(self.data, known)

    @cached_property
    def links(self) -> list[OtherForm]:
        """Every other form of a key or of a column that a rule changes."""
        spared = (self.weight_name, self.household_name)
        visible = self.data.columns if self.context.visible is None else self.context.visible
        candidates = [name for name in visible if name not in spared]
        return find_links(self.data, self.protected_columns, candidates, self.missing_codes, self.owner)

    @cached_property
    def protected_columns(self) -> list[str]:
        """The keys and the columns that a rule names. They follow no other column."""
        return self.named([*self.keys, *self.rules.columns, *self.context.blanks])

    def followers(self, keys: Collection[str], *, but: Collection[str] = ()) -> list[OtherForm]:
        """Return the links of these columns that may be changed with them."""
        fixed = {*self.context.as_they_are, *but}
        return [link for link in self.links if link.key in keys and link.column not in fixed]
