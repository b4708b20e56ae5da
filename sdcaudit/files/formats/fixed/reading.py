"""A fixed-width file as a table: of its only type of record, of one type, or of two types side by side."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from sdcaudit.arrays import IntArray
from sdcaudit.errors import DataError, UsageError, counted, listing
from sdcaudit.files.formats.fixed.fields import read_field
from sdcaudit.files.formats.fixed.lines import Lines, read_lines
from sdcaudit.files.formats.fixed.records import check_lengths, lines_by_type
from sdcaudit.files.formats.format import ReadOptions
from sdcaudit.files.formats.text.cells import TOO_LONG_NOTE
from sdcaudit.files.layouts.labelling import fitted
from sdcaudit.files.layouts.layout import Layout, LayoutField
from sdcaudit.files.paths import reading
from sdcaudit.files.tables import Table, frame_table
from sdcaudit.files.values.raw_cells import Decimals, RawCells

_COUNTER = "record_id"
_CHOOSE = "Give --record-type one of them. In a plan, name one under [data] and each other one in a [[linked]] table."

Places = dict[str, tuple[LayoutField, Lines]]
"""Each column's field, and the line that holds it for each record."""


class _Located(NamedTuple):
    """The wanted records' `places` and any column of `counter_name`. `misfits` are among the `notes`."""

    places: Places
    counter: dict[str, pd.Series]
    notes: list[str]
    misfits: list[str]


def read_fixed(path: Path, layout: Layout, options: ReadOptions) -> tuple[Table, bool]:
    """Read a fixed-width file into memory. Also tell whether its lines end where the layout does."""
    places, counter, notes, misfits = _locate(path, layout, options)
    data = {name: read_field(*place, path.name, layout.special_missing) for name, place in places.items()}
    labels = {name: fitted(layout.labels_of(name), column) for name, column in data.items()}
    if long := [name for name, (field, _) in places.items() if not field.is_text and data[name].dtype.kind == "O"]:
        notes.append(TOO_LONG_NOTE.format(names=listing(long)))
    cells = RawCells(
        partial(_texts, path, layout, options),
        decimals={name: Decimals(field.decimals, field.divided) for name, (field, _) in places.items()},
        special_missing=layout.special_missing,
    )
    return frame_table(pd.DataFrame(data | counter, copy=False), labels, [*layout.notes, *notes], cells), not misfits


def counter_name(layout: Layout) -> str | None:
    """Return the name of a column that numbers the top records of a mixed file, if its types share no id."""
    if layout.type_field is None or len(layout.records) < 2:
        return None
    start = layout.type_field.start
    names = [{key for key, field in fields.items() if field.start != start} for fields in layout.records.values()]
    return None if set.intersection(*names) or _COUNTER in set.union(*names) else _COUNTER


def _texts(path: Path, layout: Layout, options: ReadOptions, names: list[str]) -> Iterator[dict[str, pa.Array]]:
    places = _locate(path, layout, options).places
    for name in filter(places.__contains__, names):
        field, lines = places[name]
        yield {name: lines.cells(field.start, field.width).dictionary_decode()}


def _locate(path: Path, layout: Layout, options: ReadOptions) -> _Located:
    codes = _chosen_types(layout, options.record_type, path.name)
    ends = {
        max(field.end for field in line) for fields in layout.records.values() for line in _by_line(fields).values()
    }
    with reading(path, "fixed-width text"):
        lines, notes = read_lines(path, options.encoding, ends)
        by_type, passed_over = lines_by_type(lines, layout, path.name)
    places, misfits = {}, []
    for code in codes:
        fields, step = layout.records[code], layout.lines_per_record
        parts = {number: by_type[code].take(slice(number, None, step)) for number in _by_line(fields)}
        for number, line in _by_line(fields).items():
            misfits += check_lengths(parts[number], line, path.name)
        places[code] = {field.name: (field, parts[field.line]) for field in fields.values()}
    notes += passed_over + misfits
    top = min(by_type, key=lambda code: by_type[code].numbers[:1].tolist() or [np.inf])  # The first line's type.
    lower, counter = max(codes, key=lambda code: code != top), {}
    parents = np.searchsorted(by_type[top].numbers, by_type[lower].numbers, side="right") - 1
    if name := counter_name(layout):
        counter[name] = pd.Series(parents + 1)
        notes.append(f"The types of record share no id, so {name} numbers the {top} records and those below each.")
    if len(codes) == 1:
        return _Located(places[lower], counter, notes, misfits)
    alone = len(by_type[top]) - len(np.unique(parents))
    left_out = f", and {counted(alone, f'{top} record')} with none below were left out" if alone else ""
    notes.append(
        f"Each {lower} record of {path.name} was given the columns of the {top} record above it{left_out}. "
        "To keep the types apart, give --record-type, or let `sdcaudit init` draft linked tables."
    )
    return _Located(_side_by_side(places[top], places[lower], parents, layout, path.name), counter, notes, misfits)


def _by_line(fields: dict[str, LayoutField]) -> dict[int, list[LayoutField]]:
    lines: dict[int, list[LayoutField]] = {}
    for field in fields.values():
        lines.setdefault(field.line, []).append(field)
    return lines


def _chosen_types(layout: Layout, given: str | None, file_name: str) -> list[str]:
    codes = list(layout.records)
    if given is None and len(codes) <= 2:
        return codes
    if codes == [""]:
        raise UsageError(f"The layout of {file_name} has one type of record.", "Leave out --record-type.")
    if given is None or not (chosen := [code for code in codes if code.casefold() == given.strip().casefold()]):
        raise UsageError(f"{file_name} has records of the types {listing(codes, most=12)}.", _CHOOSE)
    return [given] if given in codes else chosen[:1]


def _side_by_side(upper: Places, lower: Places, parents: IntArray, layout: Layout, file_name: str) -> Places:
    """Join each record to the one above it. A column that both have must agree, as their ids will."""
    assert layout.type_field is not None
    carried, own = {}, {name.casefold(): place for name, place in lower.items()}
    for name, (field, lines) in upper.items():
        above = lines.take(parents)
        if name.casefold() not in own:
            carried[name] = (field, above)
        elif field.start != layout.type_field.start:
            own_field, own_lines = own[name.casefold()]
            theirs = read_field(field, above, file_name, layout.special_missing)
            ours = read_field(own_field, own_lines, file_name, layout.special_missing)
            differs = theirs.ne(ours).fillna(True) & ~(theirs.isna() & ours.isna())
            if differs.any():
                line = own_lines.numbers[int(differs.argmax())]
                raise DataError(
                    f"In line {line:,} of {file_name}, {name} is not that of the record above, so its types of record "
                    f"({listing(layout.records)}) cannot be set side by side.",
                    _CHOOSE,
                )
    return carried | lower
