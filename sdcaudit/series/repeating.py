"""A value that has not changed is shown as it was shown before: a second random draw would give the first away.

This works from the stored values and not from the draws, so it holds for every kind of protection.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sdcaudit.arrays import BoolArray, IntArray, nests
from sdcaudit.errors import UsageError, counted, listing
from sdcaudit.protection.recoding import blank
from sdcaudit.protection.settings import Protection
from sdcaudit.series.digests import MISSING, digests_of, positions
from sdcaudit.series.keeping import FILLED
from sdcaudit.series.opening import Earlier, Series

_NO_RULES = ("importance", "keep", "perturb_within", "impute_using", "impossible")
"""The settings that name a column without changing its values."""


@dataclass(frozen=True, eq=False)
class Shown:
    """The `values` that an earlier release showed in a column, for these `rows` of the present data."""

    column: str
    rows: IntArray
    values: pd.Series
    was_filled: BoolArray


@dataclass(frozen=True, eq=False)
class Repeater:
    """Puts earlier changes back into the protected form of `data`, the present input, which has these `rules`."""

    series: Series
    data: pd.DataFrame
    rules: Protection | None
    withheld: Collection[str]

    def __call__(self, protected: pd.DataFrame, is_filled: bool) -> pd.DataFrame:
        """Repeat the changes and the blanks before suppression, or the draws that filled blanks after it."""
        result = protected.copy(deep=False)
        for shown in self.shown:
            if shown.column not in result:
                continue
            if is_filled:
                is_due = shown.was_filled
                result[shown.column] = _with_values(result[shown.column], shown.rows[is_due], shown.values[is_due])
            else:
                values = shown.values.mask(shown.was_filled)
                result[shown.column] = _with_values(result[shown.column], shown.rows, values)
        return result

    @cached_property
    def shown(self) -> list[Shown]:
        """What is to be repeated, the latest release last."""
        return [shown for earlier in self.series.earlier for shown in self._shown_by(earlier) if len(shown.rows)]

    def notes(self, protected: pd.DataFrame) -> list[str]:
        """Point out the values that are blanked or changed now, but were published as they are."""
        counts = {}
        for name in (name for name in protected.columns.intersection(self.data.columns) if name not in self.withheld):
            if protected[name].equals(self.data[name]):
                continue
            true, was_open = digests_of(self.data[name]), np.zeros(len(protected), dtype=bool)
            for earlier in self.series.earlier:
                table = earlier.release.main
                if (theirs := table.spelling(name)) in table.public and theirs not in table.weights:
                    was_open |= (earlier.partner >= 0) & (digests_of(table.public[theirs])[earlier.partner] == true)
            if count := int((was_open & (digests_of(protected[name]) != true)).sum()):
                counts[name] = count
        note = (
            f"{counted(sum(counts.values()), 'value')} of {listing(counts)} that are hidden now can be read in an "
            "earlier release of the same respondents. Hiding them protects only against those who lack that release."
        )
        return [note] if counts else []

    def _shown_by(self, earlier: Earlier) -> Iterator[Shown]:
        table, is_seen = earlier.release.main, earlier.partner >= 0
        own = {str(name).casefold(): str(name) for name in self.data.columns}
        protected = [name for name in earlier.release.kept.protected if name in table.public] if is_seen.any() else []
        names = {name: own[name.casefold()] for name in protected if name.casefold() in own}
        is_same = {
            theirs: is_seen & (table.digests(theirs)[earlier.partner] == digests_of(self.data[name]))
            for theirs, name in names.items()
        }
        for theirs in protected:
            if (name := names.get(theirs, theirs)) in self.withheld:
                continue
            # A column that protection added holds draws, which stand while no protected value has changed.
            rows = np.flatnonzero(is_same.get(theirs, np.all([is_seen, *is_same.values()], axis=0)))
            values = table.public[theirs].take(earlier.partner[rows]).reset_index(drop=True)
            was_filled = np.full(len(rows), theirs not in names)
            if FILLED + theirs in table.kept:
                was_filled = table.kept[FILLED + theirs].to_numpy(dtype=bool)[earlier.partner[rows]]
            if len(rows) and theirs in names and self.rules and self._has_other_rules(earlier, theirs):
                rows = rows[(values.isna().to_numpy() | was_filled) & self.data[name].notna().to_numpy()[rows]]
                values, was_filled = pd.Series(np.full(len(rows), np.nan)), np.zeros(len(rows), dtype=bool)
            yield Shown(name, rows, values, was_filled)

    def _has_other_rules(self, earlier: Earlier, name: str) -> bool:
        """Say whether a column is coded otherwise now. That is refused if it was changed at random before."""
        then, table = earlier.release.folder.plan.protection, earlier.release.main
        assert then is not None and self.rules is not None
        if (rules := _rules_of(then, name)) == _rules_of(self.rules, name):
            return False
        true, shown = table.digests(name), digests_of(table.public[name])
        is_given = shown != MISSING
        if FILLED + name in table.kept:
            is_given &= ~table.kept[FILLED + name].to_numpy(dtype=bool)
        is_recode = not rules or name.casefold() in {each.casefold() for each in then.coarsened}
        if is_recode and nests(pd.factorize(true[is_given])[0], pd.factorize(shown[is_given])[0]):
            return True
        raise UsageError(
            f"The release in {earlier.name} changed {name} at random for the same respondents, and this plan has other "
            "rules for it. Two versions of a value would give the true one away.",
            f"Give {name} the rules that it had under [protection] there ({listing(rules)}), or name it under drop.",
        )


def repeater_for(series: Series, data: pd.DataFrame, rules: Protection | None, withheld: Collection[str]) -> Repeater:
    """Return what repeats the earlier changes. Refuse to release unprotected what an earlier release protected."""
    repeater = Repeater(series, data, rules, withheld)
    if rules is None and (names := [each.column for each in repeater.shown if each.column in data]):
        raise UsageError(
            f"An earlier release protected {listing(dict.fromkeys(names))} for the same respondents, and this plan "
            "would show the true values.",
            "Copy [protection] and [risk] from the earlier plan, or name these columns under drop.",
        )
    return repeater


def _rules_of(protection: Protection, name: str) -> dict[str, Any]:
    """Return the settings that name a column, with what each says of it."""
    rules = {}
    for key, value in protection.model_dump(exclude=set(_NO_RULES)).items():
        for entry in value if isinstance(value, dict | tuple | list) else ():
            if isinstance(entry, str) and entry.casefold() == name.casefold():
                rules[key] = value[entry] if isinstance(value, dict) else True
    return rules


def _with_values(column: pd.Series, rows: IntArray, values: pd.Series) -> pd.Series:
    """Put values that were read from a public file into rows of a column, in the column's own type if it holds them."""
    own, wanted = digests_of(column), digests_of(values)
    differs = own[rows] != wanted
    if not differs.any():
        return column
    rows, values, wanted = rows[differs], values[differs], wanted[differs]
    donor, found = np.arange(len(column)), positions(wanted, own)
    donor[rows] = np.where(found >= 0, found, rows)
    result = column.take(donor).set_axis(column.index)
    if (is_new := (found < 0) & (wanted != MISSING)).any():
        is_number = pd.api.types.is_numeric_dtype(result) and pd.api.types.is_numeric_dtype(values)
        result = result.astype(np.float64 if is_number else object)
        result.iloc[rows[is_new]] = values[is_new].to_numpy(dtype=result.dtype)
    is_blank = np.isin(np.arange(len(column)), rows[wanted == MISSING])
    return blank(result, is_blank) if is_blank.any() else result
