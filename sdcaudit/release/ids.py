"""Random numbers in the place of ids, the same in every table that holds them, and in every release of a series."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from sdcaudit.arrays import IntArray
from sdcaudit.columns import cell_codes, find_columns, level_codes
from sdcaudit.columns.pointers import pointed_to
from sdcaudit.errors import DataError, listing
from sdcaudit.release.study import Study
from sdcaudit.series.folder import MAIN
from sdcaudit.series.ids import IdColumn, earlier_numbers

NewColumns = dict[str, IntArray | pd.arrays.IntegerArray]


def new_ids(main: Study, rng: np.random.Generator) -> tuple[NewColumns, dict[str, NewColumns], tuple[str, ...]]:
    """Return the renumbered columns of the main table, those of each linked one, and notes."""
    studies = main.tables
    new: list[NewColumns] = [{} for _ in studies]
    holders: dict[str, list[tuple[int, str]]] = {}
    for number, study in enumerate(studies):
        names = find_columns(study.public_columns, study.plan.release.renumber)
        ids = [study.meanings[name] for name in names if name not in study.id]
        for column in ids:  # A spouse's id must still lead to the spouse.
            holders.setdefault((pointed_to(column, ids) or column).name.casefold(), []).append((number, column.name))
    for places in holders.values():
        parts = [studies[number].published[name] for number, name in places]
        codes = level_codes(pd.concat(parts, ignore_index=True))[0]
        numbers = _numbers(main, codes, [_id_column(studies[number], name, [name]) for number, name in places], rng)
        ends = np.cumsum([len(part) for part in parts])[:-1]
        for (number, name), part in zip(places, np.split(numbers, ends), strict=True):
            new[number][name] = part if part.all() else pd.arrays.IntegerArray(part, part == 0)
    notes = [
        note for table, own in zip(studies[1:], new[1:], strict=True) for note in _share_id(table, new[0], own, rng)
    ]
    return new[0], dict(zip(main.linked, new[1:], strict=True)), tuple(notes)


def public_id(table: Study) -> tuple[str, ...]:
    """Return the columns on which a linked table joins in public. An id with a withheld part becomes one new one."""
    names = find_columns(table.main.data.columns, table.id)
    return tuple(names) if {*names}.isdisjoint(table.main.withheld) else ("_".join(names),)


def _id_column(study: Study, name: str, parts: list[str]) -> IdColumn:
    return IdColumn(study.link.name if study.link else MAIN, name, study.data[parts], study.main_row)


def _numbers(main: Study, codes: IntArray, columns: list[IdColumn], rng: np.random.Generator) -> IntArray:
    """Number the ids that have these `codes` in the stacked `columns`. A missing id, whose code is −1, gets 0."""
    numbers, highest = np.zeros(codes.max() + 1, dtype=np.int64), 0
    if main.series:
        numbers, highest = earlier_numbers(main.series, codes, columns)
    numbers[numbers == 0] = highest + 1 + rng.permutation(np.count_nonzero(numbers == 0))
    return np.append(numbers, 0)[codes]


def _share_id(table: Study, of_main: NewColumns, own: NewColumns, rng: np.random.Generator) -> Iterator[str]:
    """Give a linked table the ids that its main records are released with. Yield a note if that makes a new id."""
    main, row, public = table.main, table.main_row, public_id(table)
    names = find_columns(main.data.columns, table.id)
    if {*names}.isdisjoint(main.withheld):
        own |= {here: of_main[name][row] for here, name in zip(table.id, names, strict=True) if name in of_main}
        return
    if public[0] in (*main.public_columns, *table.public_columns):
        raise DataError(f"The tables would join on a new id {public[0]}, but that name is taken.", "Rename the column.")
    if public[0] not in of_main:
        of_main[public[0]] = _numbers(main, cell_codes(main.data, names), [_id_column(main, public[0], names)], rng)
        yield f"The tables join on {public[0]}, which holds random numbers in place of {listing(names)}."
    own[public[0]] = of_main[public[0]][row]
