"""A table before protection: its rules, its missing codes, its households, and the other forms of its columns."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from sdcaudit.arrays import BoolArray, FloatArray, IntArray
from sdcaudit.columns import find_columns, full_weight, identifier_codes
from sdcaudit.columns.meaning import Meaning, read_meanings
from sdcaudit.errors import listing
from sdcaudit.files.labels import Labels
from sdcaudit.protection.other_forms import OtherForm, find_other_forms
from sdcaudit.protection.settings import Protection
from sdcaudit.protection.suppression.targets import Target
from sdcaudit.risk.coding import CodedColumn, code_column, number_column
from sdcaudit.risk.respondents import Respondents, find_respondents, likely_household
from sdcaudit.risk.settings import RiskSettings


@dataclass(frozen=True)
class ProtectionContext:
    """What protection needs to know of the release around it.

    `visible` names the columns that may be another form of a protected one, and is by default all. Those in
    `as_they_are` count as keys if they are, but never change. `reweigh(coarse, protected, other_forms)` returns the
    full weight that follows from the protected values. `repeat(data, is_filled)` puts back what an earlier release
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


class DataStates(NamedTuple):
    """A table as it came, and after each step of protection."""

    original: pd.DataFrame
    coarse: pd.DataFrame
    randomised: pd.DataFrame
    suppressed: pd.DataFrame
    final: pd.DataFrame


@dataclass(frozen=True, eq=False, repr=False)
class TableToProtect:
    """A table with its rules, and the facts about it that several steps need."""

    data: pd.DataFrame
    weight_name: str
    risk: RiskSettings | None
    rules: Protection
    context: ProtectionContext

    def named(self, names: Sequence[str]) -> list[str]:
        return find_columns(self.data.columns, names)

    def coded(self, state: pd.DataFrame, name: str) -> CodedColumn:
        return code_column(state, name, self.missing_codes)

    def numbers(self, state: pd.DataFrame, name: str) -> FloatArray:
        return number_column(state, name, self.missing_codes)

    @cached_property
    def keys(self) -> list[str]:
        return self.named(self.risk.keys if self.risk else ())

    @cached_property
    def protected_columns(self) -> list[str]:
        """The keys and the columns that a rule names. They follow no other column."""
        return self.named([*self.keys, *self.rules.columns, *self.context.blanks])

    @property
    def visible(self) -> Sequence[str]:
        return list(self.data.columns) if self.context.visible is None else self.context.visible

    @property
    def target(self) -> Target:
        return Target(self.rules.target_k, self.rules.max_risk)

    @cached_property
    def weight(self) -> FloatArray:
        return full_weight(self.data, self.weight_name)

    @property
    def _declared_codes(self) -> Sequence[str]:
        return (*(self.risk.missing_codes if self.risk else ()), *self.rules.missing_codes)

    @cached_property
    def meanings(self) -> Mapping[str, Meaning]:
        return read_meanings(self.data, labels=self.context.labels, missing_codes=self._declared_codes)

    @cached_property
    def missing_codes(self) -> Sequence[str]:
        """The plan's codes, and in a column that is treated as a number, those whose labels say "no answer"."""
        numeric = self.named(self.rules.numeric)
        return (*self._declared_codes, *(f"{name}={x}" for name in numeric for x in self.meanings[name].missing_codes))

    @cached_property
    def household_name(self) -> str | None:
        """The household id that the plan names."""
        name = (self.risk and self.risk.household) or self.rules.household
        return self.named([name])[0] if name else None

    @cached_property
    def _guessed_household(self) -> str | None:
        return None if self.household_name or self.context.households is not None else likely_household(self.meanings)

    @cached_property
    def household(self) -> IntArray | None:
        """Each row's household: by the plan, by the linked tables' id, or by a column that looks like their id."""
        name = self.household_name or self._guessed_household
        return identifier_codes(self.data, name)[0] if name else self.context.households

    @property
    def owner(self) -> IntArray:
        """Each row's household, or else its respondent."""
        return self.respondents.number if self.household is None else self.household

    @cached_property
    def respondents(self) -> Respondents:
        if not self.protected_columns:
            return Respondents(np.arange(len(self.data)))
        known = self.risk or RiskSettings(keys=self.protected_columns, household=self.household_name)
        return find_respondents(self.data, known)

    @cached_property
    def other_forms(self) -> list[OtherForm]:
        """Every other form of a key or of a column that a rule changes."""
        candidates = [name for name in self.visible if name not in (self.weight_name, self.household_name)]
        return find_other_forms(self.data, self.protected_columns, candidates, self.missing_codes, self.owner)

    def followers(self, names: Collection[str], *, but: Collection[str] = ()) -> list[OtherForm]:
        """Return the other forms of these columns that may be changed with them."""
        fixed = {*self.context.as_they_are, *but}
        return [form for form in self.other_forms if form.key in names and form.column not in fixed]

    def reweighed(self, coarse: pd.DataFrame, protected: pd.DataFrame) -> pd.DataFrame:
        """Return the protected values with the weight that follows from them."""
        result = protected.copy(deep=False)
        if self.context.reweigh:
            result[self.weight_name] = self.context.reweigh(coarse, protected, self.other_forms)
        return result

    def repeated(self, state: pd.DataFrame, *, is_filled: bool) -> pd.DataFrame:
        return self.context.repeat(state, is_filled) if self.context.repeat else state

    def notes(self) -> Iterator[str]:
        """Tell the owner what was assumed about the table."""
        for name in self.named(self.rules.numeric):
            meaning = self.meanings[name]
            if doubtful := [code for code in meaning.likely_missing_codes if code not in meaning.missing_codes]:
                yield (
                    f"In {name}, {listing(doubtful)} was protected like any other number. If it means no answer, "
                    f"declare it under missing_codes, as in {name}={doubtful[0]}."
                )
        if self.rules.perturbed and self._guessed_household:
            yield f"{self._guessed_household} was taken for the household. To choose another, give household."
