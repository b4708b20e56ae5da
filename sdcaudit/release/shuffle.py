"""The public tables without their replicate weights: rows in a random order, and random numbers for ids.

An id gets the same numbers in every table that holds it, and in every release of a series.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from sdcaudit.arrays import IntArray
from sdcaudit.columns import cell_codes, find_columns, level_codes
from sdcaudit.columns.pointers import pointed_to
from sdcaudit.errors import DataError, listing
from sdcaudit.release.copy_numbers import compound_ids
from sdcaudit.release.release import Release
from sdcaudit.release.study import Study
from sdcaudit.seeds import keyed, stream
from sdcaudit.series.carry_over.ids import IdColumn, earlier_numbers

NewIds = dict[str, IntArray | pd.arrays.IntegerArray]
"""The new numbers of one table, by column."""
IdGroup = list[tuple[Study, str]]
"""The columns that hold one kind of id, each with its table."""


def shuffle_records(main: Study, seed: int) -> Release:
    """Draw the order of each table's rows, and new numbers for the ids that the plan names."""
    if main.series:  # Topic files of one input and seed must not come in one order.
        seed = keyed(seed, *(each.release.folder.checksum for each in main.series.earlier))
    rng = stream(seed, "order")
    order = rng.permutation(len(main.data))
    groups = _numbered_together(main)
    new, notes = _with_copy_numbers(_renumber(main, groups, rng), groups)
    joint, joint_notes = _joint_ids(main, rng)
    new[main] |= joint
    linked = {}
    for name, table in main.linked.items():
        public = _public_id(table)
        shared = {each: new[main][each][table.main_row] for each in public if each in new[main]}
        release = _table(table, rng.permutation(len(table.data)), new[table] | shared)
        linked[name] = replace(release, id=public, main_row=table.main_row)
    return replace(_table(main, order, new[main]), linked=linked, notes=(*notes, *joint_notes))


def _table(study: Study, order: IntArray, ids: NewIds) -> Release:
    data, weight = study.published[study.public_columns].copy(deep=False), study.weight
    for name, numbers in ids.items():
        data[name] = numbers
    is_stored = study.data[weight].equals(data[weight]) and (not study.source or weight in study.source.columns)
    changed = frozenset([*ids] if is_stored else [*ids, weight])
    stored = study.source.finer if study.source else {}
    finer = {name: codes for name, codes in stored.items() if name in data and name not in changed}
    return Release(data, weight, order, changed=changed, finer=finer)


def _numbered_together(main: Study) -> list[IdGroup]:
    """Group the columns under `renumber`: those of one name, whatever their table, with any that point to them."""
    alike: dict[str, IdGroup] = {}
    for table in main.tables:
        names = find_columns(table.public_columns, table.plan.release.renumber)
        ids = [table.meanings[name] for name in names if name not in table.id]
        for column in ids:  # A spouse's id must still lead to the spouse.
            alike.setdefault((pointed_to(column, ids) or column).name.casefold(), []).append((table, column.name))
    return list(alike.values())


def _renumber(main: Study, groups: list[IdGroup], rng: np.random.Generator) -> dict[Study, NewIds]:
    new: dict[Study, NewIds] = {table: {} for table in main.tables}
    for places in groups:
        parts = [table.published[name] for table, name in places]
        codes = level_codes(pd.concat(parts, ignore_index=True))[0]
        columns = [IdColumn(table.name, name, table.data[[name]], table.main_row) for table, name in places]
        ends = np.cumsum([len(part) for part in parts])[:-1]
        for (table, name), part in zip(places, np.split(_draw(main, codes, columns, rng), ends), strict=True):
            new[table][name] = part if part.all() else pd.arrays.IntegerArray(part, part == 0)
    return new


def _with_copy_numbers(drawn: dict[Study, NewIds], groups: list[IdGroup]) -> tuple[dict[Study, NewIds], list[str]]:
    """Keep the copy's number at the end of an id, behind its stem's new number. Note any ending that is lost."""
    new, notes = {table: dict(ids) for table, ids in drawn.items()}, []
    for table, ids in new.items():
        for name, stem, base, ending, numbers_copies in compound_ids(table):
            said = f"{table.name_in_plan(name)} is {stem} followed by a number from {ending.min()} to {ending.max()}."
            if numbers_copies and stem in ids and [(table, name)] in groups:  # No other column holds its numbers.
                ids[name] = np.asarray(ids[stem]) * base + ending
                notes.append(f"{said} It keeps that number, behind the new {stem}.")
            else:
                notes.append(f"{said} Renumbering loses that number. If analysts need it, give it a column of its own.")
    return new, notes


def _joint_ids(main: Study, rng: np.random.Generator) -> tuple[NewIds, list[str]]:
    """Make a new column of the main table for each id of a linked table that has a withheld part, with a note."""
    new: NewIds = {}
    notes = []
    for table in main.linked.values():
        parts, name = list(table.id), _public_id(table)[0]
        if {*parts}.isdisjoint(main.withheld):
            continue
        if name in (*main.public_columns, *table.public_columns):
            raise DataError(f"The tables would join on a new id {name}, but that name is taken.", "Rename the column.")
        if name not in new:
            column = IdColumn(main.name, name, main.data[parts], main.main_row)
            new[name] = _draw(main, cell_codes(main.data, parts), [column], rng)
            notes.append(f"The tables join on {name}, which holds random numbers in place of {listing(parts)}.")
    return new, notes


def _public_id(table: Study) -> tuple[str, ...]:
    """Return the columns on which a linked table joins in public. An id with a withheld part becomes one new one."""
    return table.id if {*table.id}.isdisjoint(table.main.withheld) else ("_".join(table.id),)


def _draw(main: Study, codes: IntArray, columns: list[IdColumn], rng: np.random.Generator) -> IntArray:
    """Number the ids that have these `codes` in the stacked `columns`. A missing id, whose code is −1, gets 0."""
    numbers, highest = np.zeros(codes.max() + 1, dtype=np.int64), 0
    if main.series:
        numbers, highest = earlier_numbers(main.series, codes, columns)
    numbers[numbers == 0] = highest + 1 + rng.permutation(np.count_nonzero(numbers == 0))
    return np.append(numbers, 0)[codes]
