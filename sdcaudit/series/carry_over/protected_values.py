"""A value that has not changed is shown as it was shown before: a second random draw would give the first away.

This works from the stored values and not from the draws, so it holds for every kind of protection. A column is
looked for in every earlier table, so it holds too when tables are renamed, split or joined.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sdcaudit.arrays import BoolArray, IntArray
from sdcaudit.columns import columns_among
from sdcaudit.errors import UsageError, counted, listing
from sdcaudit.protection.recoding import blank
from sdcaudit.protection.settings import Protection
from sdcaudit.series.carry_over.copies import refuse_copies
from sdcaudit.series.digests import MISSING, combined, digests_of, positions
from sdcaudit.series.opening import FollowedRelease, Series
from sdcaudit.series.same_tables import link_rows
from sdcaudit.series.stored.folder import MAIN
from sdcaudit.series.stored.kept import FILLED
from sdcaudit.series.stored.published import PublishedTable

_NO_RULES = {"importance", "keep", "perturb_within", "swap_alike", "missing_codes", "impute_using", "impossible"}
"""The settings that name a column without changing its values."""


@dataclass(frozen=True, eq=False)
class PublishedValues:
    """The `values` that an earlier release showed in a column, for these `rows` of the new data.

    `was_filled` marks those that were suppressed and then imputed.
    """

    column: str
    rows: IntArray
    values: pd.Series
    was_filled: BoolArray


@dataclass(frozen=True, eq=False)
class EarlierProtection:
    """Puts what earlier releases published back into the protected form of one `table`, whose input is `data`.

    `rules` is the new plan's protection. For a linked table, `main_row` gives each row's record in the main one.
    """

    series: Series
    data: pd.DataFrame
    rules: Protection | None
    withheld: Collection[str]
    table: str = MAIN
    main_row: IntArray | None = None

    def __call__(self, protected: pd.DataFrame, is_filled: bool) -> pd.DataFrame:
        """Put back the changed values and the blanks, or once blanks are imputed (`is_filled`), the imputations."""
        result = protected.copy(deep=False)
        for shown in (each for each in self.shown if each.column in result):
            rows, values = shown.rows, shown.values.mask(shown.was_filled)
            if is_filled:
                rows, values = shown.rows[shown.was_filled], shown.values[shown.was_filled]
            result[shown.column] = _with_values(result[shown.column], rows, values)
        return result

    def for_table(
        self, name: str, data: pd.DataFrame, withheld: Collection[str], main_row: IntArray
    ) -> "EarlierProtection":
        """Return the same for a linked table."""
        return replace(self, data=data, withheld=withheld, table=name, main_row=main_row)

    def __post_init__(self) -> None:
        """Refuse to release unprotected what an earlier release protected."""
        names = [each.column for each in self.shown if each.column in self.data]
        if names and self.rules is None:
            raise UsageError(
                f"An earlier release protected {listing(dict.fromkeys(names))} for the same respondents, and this plan "
                "would show the true values.",
                "Copy [protection] and [risk] from the earlier plan, or name these columns under drop.",
            )

    @cached_property
    def shown(self) -> list[PublishedValues]:
        """The published values to put back, those of the latest release last."""
        return [
            shown
            for earlier in self.series.overlapping
            for title in earlier.release.kept.protected
            for shown in self._shown_by(earlier, title)
            if len(shown.rows)
        ]

    def notes(self, protected: pd.DataFrame) -> list[str]:
        """Point out the values of the main table that are hidden now, but were published as they are."""
        counts = {}
        for name in (name for name in protected.columns.intersection(self.data.columns) if name not in self.withheld):
            if not self.series.is_seen.any() or protected[name].equals(self.data[name]):
                continue
            true, was_open = digests_of(self.data[name]), np.zeros(len(protected), dtype=bool)
            for earlier in self.series.earlier:
                table = earlier.release.main
                if (theirs := table.spelling(name)) in table.public and theirs not in table.weights:
                    was_open |= (earlier.partner >= 0) & (digests_of(table.public[theirs])[earlier.partner] == true)
            if count := int((was_open & (true != MISSING) & (digests_of(protected[name]) != true)).sum()):
                counts[name] = count
        note = (
            f"{counted(sum(counts.values()), 'value')} of {listing(counts)} that this release hides can be read in an "
            "earlier release of the same respondents. Hiding them protects only against those who lack that release."
        )
        return [note] if counts else []

    def _shown_by(self, earlier: FollowedRelease, title: str) -> Iterator[PublishedValues]:
        """Yield, for each protected column of an earlier table, what it showed where the true value is the same."""
        table = earlier.release.tables[title]
        if not (protected := [name for name in earlier.release.kept.protected[title] if name in table.public]):
            return
        owner = earlier.partner if self.main_row is None else earlier.partner[self.main_row]
        partner = link_rows(self.data, owner, table)
        new = self.data[earlier.new_columns(self.table, self.data.columns.difference(list(self.withheld)), table)]
        refuse_copies(new, table, list(filter(table.has_truth, protected)), partner, owner, earlier.name)
        names = {theirs: name for theirs in protected for name in columns_among(self.data.columns, [theirs])}
        same = {theirs: _same_value(self.data[name], owner, partner, table, theirs) for theirs, name in names.items()}
        if (own := earlier.table(self.table)) is not table:  # Of another table, only the values that moved count.
            protected, rows_can_move = list(names), MAIN not in (title, self.table)
            for theirs, name in names.items():
                if own and (shown := own.spelling(name)) and shown in own.public:
                    stayed = _same_value(self.data[name], owner, link_rows(self.data, owner, own), own, shown) >= 0
                    same[theirs][stayed | self.data[name].isna().to_numpy() | (not rows_can_move)] = -1
        # A column that protection added holds draws, which are repeated unless a protected value has changed.
        unchanged = np.where(np.all([partner >= 0, *(each >= 0 for each in same.values())], axis=0), partner, -1)
        for theirs in protected:
            name, source = names.get(theirs, theirs), same.get(theirs, unchanged)
            if name in self.withheld or not len(rows := np.flatnonzero(source >= 0)):
                continue
            values = table.public[theirs].take(source[rows]).reset_index(drop=True)
            was_filled = np.full(len(rows), theirs not in names)
            if FILLED + theirs in table.kept:
                was_filled = table.kept[FILLED + theirs].to_numpy(dtype=bool)[source[rows]]
            if theirs in names and self._is_coded_otherwise(earlier, title, theirs):  # Then only its blanks carry over.
                rows = rows[(values.isna().to_numpy() | was_filled) & self.data[name].notna().to_numpy()[rows]]
                values, was_filled = pd.Series(np.full(len(rows), np.nan)), np.zeros(len(rows), dtype=bool)
            yield PublishedValues(name, rows, values, was_filled)

    def _is_coded_otherwise(self, earlier: FollowedRelease, title: str, name: str) -> bool:
        """Say whether a column has other rules now. That is refused if it was changed at random before."""
        if earlier.plan.protection is None or self.rules is None:
            return False
        then = earlier.plan.protection.in_table(title, [*earlier.release.tables[title].header.values()])
        if (rules := _rules_of(then, name)) == _rules_of(self.rules.in_table(self.table, self.data.columns), name):
            return False
        if name.casefold() in {each.casefold() for each in then.perturbed}:
            raise UsageError(
                f"The release in {earlier.name} changed {name} at random for the same respondents, and this plan has "
                "other rules for it. Two versions of a value would give the true one away.",
                f"Give {name} the rules that it had there ({listing(rules)}), or name it under drop.",
            )
        return True


def _same_value(column: pd.Series, owner: IntArray, partner: IntArray, table: PublishedTable, name: str) -> IntArray:
    """Return for each row the earlier row that held the same true value, or −1.

    The rows of a linked table have no id. One whose own row is not found takes any of its main record's.
    """
    now = combined([owner.astype(np.uint64), digests_of(column)], len(owner))
    then = combined([table.main_row.astype(np.uint64), table.digests(name)], len(table.kept))
    return np.where((partner >= 0) & (then[partner] == now), partner, positions(now, then))


def _rules_of(protection: Protection, name: str) -> dict[str, Any]:
    """Return the settings that name a column, with what each says of it."""
    rules = {}
    for key, value in protection.model_dump(exclude=_NO_RULES).items():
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
