"""The one way in which a perturbation is applied: by household where that matters, and with linked columns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sdcaudit.arrays import BoolArray, FloatArray, IntArray, cross, first_rows, group_sums, nests
from sdcaudit.columns import cell_codes, find_columns
from sdcaudit.errors import DataError, UsageError, counted, listing
from sdcaudit.protection.links import OtherForm
from sdcaudit.protection.perturbing.method import ChangingUnits, Perturbation, PerturbationInput
from sdcaudit.protection.perturbing.microaggregation import MICROAGGREGATION
from sdcaudit.protection.perturbing.noise import NOISE
from sdcaudit.protection.perturbing.pram import PRAM
from sdcaudit.protection.perturbing.rank_swapping import RANK_SWAPPING
from sdcaudit.protection.perturbing.targeted_swapping import TARGETED_SWAPPING
from sdcaudit.protection.recoding import blank, replace_numbers
from sdcaudit.risk.inputs import number_column, variable_codes
from sdcaudit.risk.respondents import shared_within

AT_RANDOM = (TARGETED_SWAPPING, PRAM, RANK_SWAPPING, NOISE)
METHODS = (MICROAGGREGATION, *AT_RANDOM)
_MOST_DECIMALS = 6


@dataclass(frozen=True, eq=False)
class Perturber:
    """Applies methods to one file. `followers` gives the columns that are other forms of the named ones."""

    job: PerturbationInput
    weight: FloatArray
    respondent: IntArray
    household: IntArray | None
    missing_codes: Sequence[str]
    followers: Callable[[Sequence[str]], list[OtherForm]]

    def apply(self, method: Perturbation, data: pd.DataFrame) -> pd.DataFrame:
        """Return the data with the method's columns changed."""
        result, done = data.copy(deep=False), set[str]()
        for names in self.column_sets(method, data):
            if not (names := [name for name in names if name not in done]):  # They followed another form of theirs.
                continue
            units, links = self._units(method, result, names), self.followers(names)
            drawn = method.draw(units, replace(self.job, data=result))
            before = result[names]
            if method.lends:
                _lend(result, units, drawn.astype(np.int64), [*names, *(link.column for link in links)])
                done |= {link.column for link in links if link.kind != "coarser"}
            else:
                _put_numbers(result, units, drawn.astype(np.float64), to_precision=method in AT_RANDOM)
            self._note_blanks(method, before, result[names])
        return result

    def column_sets(self, method: Perturbation, data: pd.DataFrame) -> list[list[str]]:
        """Return the columns that change together. A household's amounts go apart from those of its members."""
        names = find_columns(data.columns, method.columns(self.job.rules))
        if not method.columns_together:
            return [[name] for name in names]
        shared = [name for name in names if not method.of_amounts or self._is_shared(data, name)]
        return [each for each in (shared, [name for name in names if name not in shared]) if each]

    def _is_shared(self, data: pd.DataFrame, name: str) -> bool:
        return shared_within(variable_codes(data, name, self.missing_codes)[0], self.household)

    def _units(self, method: Perturbation, data: pd.DataFrame, names: list[str]) -> ChangingUnits:
        codes = [variable_codes(data, name, self.missing_codes)[0] for name in names]
        cell, owner = cell_codes(data, self.job.rules.perturb_within), self.respondent
        if self.household is not None and (method.whole_households or self._is_shared(data, names[0])):
            owner = self.household
        if method is TARGETED_SWAPPING and not nests(owner, cell):
            raise UsageError(
                "Housemates differ in a column under perturb_within, so a swap would part their household.",
                "Name that column under swap_alike instead.",
            )
        number = np.arange(len(data)) if owner.max() + 1 == len(data) else pd.factorize(cross(owner, cell, *codes))[0]
        if method.of_amounts:
            values = np.column_stack([number_column(data, name, self.missing_codes) for name in names])
        else:
            values = np.column_stack([np.where(each > 0, each, np.nan) for each in codes])
        rows = first_rows(number)
        return ChangingUnits(
            names, number, values[rows], group_sums(number, self.weight, len(rows)), cell[rows], owner[rows]
        )

    def _note_blanks(self, method: Perturbation, before: pd.DataFrame, after: pd.DataFrame) -> None:
        n_lost = int(before.count().sum() - after.count().sum())
        if n_lost and not any(variable_codes(after, name, self.missing_codes)[0].any() for name in after):
            raise DataError(
                f"Too few respondents of any one cell have values of {listing(before.columns)} for {method.name}.",
                f"{'Lower group_size, or name' if method is MICROAGGREGATION else 'Name'} fewer columns under "
                "perturb_within.",
            )
        if n_lost > 0:
            self.job.notes.append(
                f"{method.name.capitalize()} blanked {counted(n_lost, 'value')} of {listing(before.columns)}, in "
                "records with too few others of the same cell and the same missing values to hide among."
            )


def _lend(data: pd.DataFrame, units: ChangingUnits, donor: IntArray, columns: Sequence[str]) -> None:
    is_moved: BoolArray = (donor != np.arange(len(donor)))[units.number]
    source = np.where(is_moved, units.rows[donor][units.number], np.arange(len(data)))
    for name in dict.fromkeys(columns):
        data[name] = blank(data[name].take(source).set_axis(data.index), donor[units.number] < 0)


def _put_numbers(data: pd.DataFrame, units: ChangingUnits, numbers: FloatArray, *, to_precision: bool) -> None:
    for name, old, new in zip(units.names, units.values.T, numbers.T, strict=True):
        shown = (_as_precise_as(new, old) if to_precision else new)[units.number]
        is_lost = np.isnan(shown) & ~np.isnan(old)[units.number]
        data[name] = blank(replace_numbers(data[name], ~np.isnan(shown), shown), is_lost)


def _as_precise_as(new: FloatArray, old: FloatArray) -> FloatArray:
    """Round to the decimals that the old values have, so that whole numbers stay whole."""
    known = old[~np.isnan(old)]
    decimals = next((n for n in range(_MOST_DECIMALS + 1) if np.array_equal(known.round(n), known)), None)
    return new if decimals is None else new.round(decimals) + 0.0
