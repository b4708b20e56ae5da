"""The one way in which a perturbation is applied: by household where that matters, and with a column's other forms."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray, cross, first_rows, group_sums
from sdcaudit.columns import cell_codes
from sdcaudit.errors import DataError, counted, listing
from sdcaudit.protection.perturbing.method import ChangingUnits, Perturbation
from sdcaudit.protection.perturbing.microaggregation import MICROAGGREGATION
from sdcaudit.protection.perturbing.noise import NOISE
from sdcaudit.protection.perturbing.pram import PRAM
from sdcaudit.protection.perturbing.rank_swapping import RANK_SWAPPING
from sdcaudit.protection.perturbing.targeted_swapping import TARGETED_SWAPPING
from sdcaudit.protection.recoding import blank, replace_numbers
from sdcaudit.protection.table import TableToProtect
from sdcaudit.results import Progress
from sdcaudit.risk.respondents import shared_within

AT_RANDOM = (TARGETED_SWAPPING, PRAM, RANK_SWAPPING, NOISE)
METHODS = (MICROAGGREGATION, *AT_RANDOM)


def perturb(
    table: TableToProtect,
    data: pd.DataFrame,
    methods: Sequence[Perturbation],
    rng: np.random.Generator,
    progress: Progress,
) -> tuple[pd.DataFrame, list[str]]:
    """Return the data with the methods' columns changed, and notes. A donor gives its other forms of a column too."""
    result, notes = data.copy(deep=False), list[str]()
    fixed = table.named([*table.rules.perturb_within, *table.rules.swap_alike])
    for method in methods:
        followed = set[str]()
        for names in _column_sets(table, result, method):
            if not (names := [name for name in names if name not in followed]):
                continue
            units, before = _units(table, result, method, names), result[names]
            new, own_notes = method.draw(units, rng, progress)
            if method.uses_donors:
                forms = table.followers(names, but=fixed)
                _copy_from_donors(result, units, new.astype(np.int64), [*names, *(form.column for form in forms)])
                followed |= {form.column for form in forms if form.kind != "coarser"}
            else:
                _put_numbers(result, units, new.astype(np.float64))
            notes += [*own_notes, *_notes_on_blanks(table, method, before, result[names])]
    return result, notes


def _column_sets(table: TableToProtect, data: pd.DataFrame, method: Perturbation) -> list[list[str]]:
    """Return the columns that change together. A household's amounts go apart from those of its members."""
    names = table.named(method.columns(table.rules))
    if not method.columns_together:
        return [[name] for name in names]
    shared = [x for x in names if not method.of_amounts or shared_within(table.coded(data, x).codes, table.household)]
    return [shared, [name for name in names if name not in shared]]


def _units(table: TableToProtect, data: pd.DataFrame, method: Perturbation, names: list[str]) -> ChangingUnits:
    codes, cell = [table.coded(data, name).codes for name in names], cell_codes(data, table.rules.perturb_within)
    owner = table.respondents.number if table.respondents.are_copies else np.arange(len(data))
    if table.household is not None and (method.whole_households or shared_within(codes[0], table.household)):
        owner = table.household
    number = pd.factorize(cross(owner, cell, *codes))[0]
    if method.of_amounts:
        values = np.column_stack([table.numbers(data, name) for name in names])
    else:
        values = np.column_stack([np.where(each > 0, each, np.nan) for each in codes])
    rows, weight = first_rows(number), group_sums(number, table.weight, 0)
    return ChangingUnits(table, data, names, number, values[rows], weight, cell[rows], owner[rows])


def _copy_from_donors(data: pd.DataFrame, units: ChangingUnits, donor: IntArray, columns: Sequence[str]) -> None:
    donor = donor[units.number]
    source = np.where(donor != units.number, first_rows(units.number)[donor], np.arange(len(data)))
    for name in dict.fromkeys(columns):
        data[name] = blank(data[name].take(source).set_axis(data.index), donor < 0)


def _put_numbers(data: pd.DataFrame, units: ChangingUnits, numbers: FloatArray) -> None:
    for name, old, new in zip(units.names, units.values[units.number].T, numbers[units.number].T, strict=True):
        data[name] = blank(replace_numbers(data[name], ~np.isnan(new), new), np.isnan(new) & ~np.isnan(old))


def _notes_on_blanks(
    table: TableToProtect, method: Perturbation, before: pd.DataFrame, after: pd.DataFrame
) -> Iterator[str]:
    """Note the values that the method had to blank, and refuse it if that was all of them."""
    n_lost, names = int(before.count().sum() - after.count().sum()), listing(before.columns)
    if n_lost and not any(table.coded(after, name).codes.any() for name in after.columns):
        raise DataError(f"Too few respondents of any one cell have values of {names} for {method.name}.", method.remedy)
    if n_lost > 0:
        yield (
            f"{method.name.capitalize()} blanked {counted(n_lost, 'value')} of {names}, in "
            "records with too few others of the same cell and the same missing values to hide among."
        )
