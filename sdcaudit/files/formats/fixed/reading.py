"""A fixed-width file as a table: of its only type of record, of one type, or of two types side by side."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from sdcaudit.arrays import IntArray
from sdcaudit.errors import DataError, UsageError, counted, listing
from sdcaudit.files.containers import reading
from sdcaudit.files.formats.fixed.fields import read_field
from sdcaudit.files.formats.fixed.lines import Lines, read_lines
from sdcaudit.files.formats.fixed.records import check_lengths, lines_by_type
from sdcaudit.files.formats.format import ReadOptions
from sdcaudit.files.labels import NO_LABELS, tags_of
from sdcaudit.files.layouts.labelling import fitted
from sdcaudit.files.layouts.layout import Layout, LayoutField
from sdcaudit.files.tables import FrameTable
from sdcaudit.files.values.originals import Decimals, Original

_COUNTER = "record_id"
_CHOOSE = "Give --record-type one of them. In a plan, name one under [data] and each other one in a [[linked]] table."

Places = dict[str, tuple[LayoutField, Lines]]
"""Each column's field, and the line that holds it for each record."""


def read_fixed(path: Path, layout: Layout, options: ReadOptions) -> FrameTable:
    """Read a fixed-width file into memory."""
    places, numbers, notes = _locate(path, layout, options)
    data = {
        name: read_field(lines, field, path.name, layout.special_missing) for name, (field, lines) in places.items()
    }
    labels = {
        name: replace(fitted(layout.labels_of(name), column), tagged=bool(tags_of(column).any()))
        for name, column in data.items()
    }
    if long := [name for name, (field, _) in places.items() if not field.is_text and data[name].dtype.kind == "O"]:
        notes.append(f"Some numbers have more digits than a float holds, so these columns are text: {listing(long)}.")
    original = Original(
        partial(_texts, path, layout, options),
        decimals={name: Decimals(field.decimals, field.divided) for name, (field, _) in places.items()},
        special_missing=layout.special_missing,
    )
    labels = {name: item for name, item in labels.items() if item != NO_LABELS}
    return FrameTable(pd.DataFrame(data | numbers, copy=False), labels, [*layout.notes, *notes], original)


def counter_name(layout: Layout) -> str | None:
    """Return the name of a column that numbers the top records of a mixed file, if its types share no id."""
    if layout.type_field is None or len(layout.records) < 2:
        return None
    start = layout.type_field.start
    names = [{key for key, field in fields.items() if field.start != start} for fields in layout.records.values()]
    return None if set.intersection(*names) or _COUNTER in set.union(*names) else _COUNTER


def _texts(path: Path, layout: Layout, options: ReadOptions, names: list[str]) -> Iterator[dict[str, pa.Array]]:
    places = _locate(path, layout, options)[0]
    for name in filter(places.__contains__, names):
        field, lines = places[name]
        yield {name: lines.cells(field.start, field.width).dictionary_decode()}


def _locate(path: Path, layout: Layout, options: ReadOptions) -> tuple[Places, dict[str, pd.Series], list[str]]:
    """Return the places of the wanted records' columns, the column of `counter_name` if there is one, and notes."""
    codes = _chosen_types(layout, options.record_type, path.name)
    ends = {(code, field.line): field.end for code in layout.records for field in _by_end(layout.records[code])}
    with reading(path, "fixed-width text"):
        lines, notes = read_lines(path, options.encoding, set(ends.values()))
        by_type, more = lines_by_type(lines, layout, path.name)
    notes += more
    places: dict[str, Places] = {code: {} for code in codes}
    for code in codes:
        fields = layout.records[code].values()
        parts = {
            line: by_type[code].take(slice(line, None, layout.lines_per_record)) for line in {f.line for f in fields}
        }
        for line, part in parts.items():
            notes += check_lengths(part, [field for field in fields if field.line == line], path.name)
        places[code] = {field.name: (field, parts[field.line]) for field in fields}
    first, numbers = min(by_type, key=lambda code: by_type[code].numbers[:1].tolist() or [np.inf]), {}
    codes.sort(key=lambda code: code != first)
    if name := counter_name(layout):
        numbers[name] = pd.Series(_parents(by_type[first], by_type[codes[-1]]) + 1)
        notes.append(f"The types of record share no id, so {name} numbers the {first} records and those below each.")
    if len(codes) == 1:
        return places[codes[0]], numbers, notes
    parents = _parents(by_type[first], by_type[codes[1]])
    note = f"Each {codes[1]} record of {path.name} was given the columns of the {first} record above it"
    alone = len(by_type[first]) - len(np.unique(parents))
    notes.append(
        note
        + (f", and {counted(alone, f'{first} record')} with none below were left out" if alone else "")
        + ". To keep the types apart, give --record-type, or let `sdcaudit init` draft linked tables."
    )
    return _side_by_side(places[first], places[codes[1]], parents, layout, path.name), numbers, notes


def _by_end(fields: dict[str, LayoutField]) -> list[LayoutField]:
    return sorted(fields.values(), key=lambda field: field.end)


def _chosen_types(layout: Layout, given: str | None, file_name: str) -> list[str]:
    codes = list(layout.records)
    if given is None and len(codes) <= 2:
        return codes
    if codes == [""]:
        raise UsageError(f"The layout of {file_name} has one type of record.", "Leave out --record-type.")
    if given is None or not (chosen := [code for code in codes if code.casefold() == given.strip().casefold()]):
        raise UsageError(f"{file_name} has records of the types {listing(codes, most=12)}.", _CHOOSE)
    return [given] if given in codes else chosen[:1]


def _parents(upper: Lines, lower: Lines) -> IntArray:
    """Return for each of the `lower` lines the last of the `upper` ones that is not below it."""
    return np.searchsorted(upper.numbers, lower.numbers, side="right") - 1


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
            both = [
                read_field(*place, file_name, layout.special_missing)
                for place in ((above, field), (own_lines, own_field))
            ]
            differs = both[0].ne(both[1]).fillna(True) & ~(both[0].isna() & both[1].isna())
            if differs.any():
                line = own_lines.numbers[int(differs.argmax())]
                raise DataError(
                    f"In line {line:,} of {file_name}, {name} is not that of the record above, so its types of record "
                    f"({listing(layout.records)}) cannot be set side by side.",
                    _CHOOSE,
                )
    return carried | lower
