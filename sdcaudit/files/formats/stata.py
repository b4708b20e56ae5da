"""Stata's dta files. They are written in format 118, as Stata's `help dta` describes it, for Stata 14 and later.

pyreadstat would widen every byte, int and float, and needs all rows at once; pandas has no tagged missing values.
"""

import struct
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path
from string import ascii_lowercase
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from sdcaudit.arrays import FloatArray
from sdcaudit.errors import DataError, listing
from sdcaudit.files.formats.format import Format, ImportLines, Writer
from sdcaudit.files.formats.labelled.fitting import (
    OTHER_FORMAT,
    ProgramLimits,
    fit_table,
    longest_text,
    lost_labels,
    shorten,
)
from sdcaudit.files.formats.labelled.reading import read_labelled
from sdcaudit.files.labels import NO_LABELS, Code, ColumnLabels, is_tag, tags_of
from sdcaudit.files.outgoing import Outgoing
from sdcaudit.files.values.arrow import exact_numbers, is_text

_LIMITS = ProgramLimits(
    "Stata",
    forbidden=r"\W",
    name_length=32,
    reserved=r"_all|_b|_coef|_cons|_n|_N|_pi|_pred|_rc|_se|_skip|byte|double|float|if|in|int|long|str\d+|strL"
    r"|using|with",
    ignores_case=False,
    text_length=2_000_000_000,
    label_length=80,
    counts_characters=True,
    largest=8.988e307,
)
_MOST_COLUMNS, _LONGEST_STR = 32_767, 2045  # Longer text has the type strL, and is stored after the records.


class _Storage(NamedTuple):
    """A storage type. Its missing values ., .a, .b ... have the bits `missing`, `missing + step` and so on."""

    code: int
    dtype: str
    display: str
    lowest: float = 0
    highest: float = 0
    missing: int = 0
    step: int = 1

    def holds(self, numbers: FloatArray) -> bool:
        is_in_range = ((numbers >= self.lowest) & (numbers <= self.highest)).all()
        return bool(is_in_range and (numbers.astype(self.dtype) == numbers).all())


_NUMBERS = {
    "int8": _Storage(65530, "<i1", "%8.0g", -127, 100, 101),
    "int16": _Storage(65529, "<i2", "%8.0g", -32_767, 32_740, 32_741),
    "int32": _Storage(65528, "<i4", "%12.0g", -2_147_483_647, 2_147_483_620, 2_147_483_621),
    "float": _Storage(65527, "<f4", "%9.0g", -1.701e38, 1.701e38, 0x7F00_0000, 0x800),
    "double": _Storage(65526, "<f8", "%10.0g", -np.inf, np.inf, 0x7FE0 << 48, 1 << 40),
}
_STRL = _Storage(32768, "<u8", "%9s")
_WIDER = {"int8": "int16", "int16": "int32", "int32": "double", "float": "double"}


def write_stata(path: Path, table: Outgoing) -> list[str]:
    """Write a run of rows at a time. Each column keeps the input's type where that holds its values."""
    if len(table.names) > _MOST_COLUMNS:
        raise DataError(f"A dta file holds at most {_MOST_COLUMNS:,} columns.", f"Leave some out, {OTHER_FORMAT}.")
    table, notes = fit_table(table, _LIMITS)
    names = table.names
    labels = [table.labels.get(name, NO_LABELS) for name in names]
    types = [_storage_for(column, table.labels[name]) for name, column in table.columns.items()]
    types += [_NUMBERS["double"]] * len(table.weight_names)
    values = {name: _value_labels(item) for name, item, kind in zip(names, labels, types, strict=True) if kind.missing}
    sections: dict[str, Iterable[Any]] = {
        "variable_types": [struct.pack("<H", kind.code) for kind in types],
        "varnames": _padded(names, 129),
        "sortlist": [bytes(2 * len(names) + 2)],
        "formats": _padded(map(_display, types, labels), 57),
        "value_label_names": _padded((name if values.get(name) else "" for name in names), 129),
        "variable_labels": _padded((item.label for item in labels), 321),
        "characteristics": [],
        "data": _records(table, types),
        "strls": _long_texts(table, types),
        "value_labels": [_label_table(name, items) for name, items in values.items() if items],
    }
    _write_sections(path, sections, len(names), len(table.order))
    tagged = (name for name, item in table.labels.items() if item.tagged)
    if plain := [name for name in tagged if ord("_") in tags_of(np.asarray(table.columns[name]))]:
        notes.append(f"Stata has no missing value ._, so it is a plain missing value in {listing(plain)}.")
    return notes + lost_labels(table, values, "Stata")


def _write_sections(path: Path, sections: dict[str, Iterable[Any]], n_columns: int, n_records: int) -> None:
    """Write the header and each section between its tags, and then fill in the map of their 14 offsets."""
    with path.open("wb") as file:
        file.write(b"<stata_dta><header><release>118</release><byteorder>LSF</byteorder>")
        file.write(b"<K>%b</K><N>%b</N>" % (struct.pack("<H", n_columns), struct.pack("<Q", n_records)))
        file.write(b"<label>\0\0</label><timestamp>\x1101 Jan 1970 00:00</timestamp></header>")
        offsets = [0]
        for tag, pieces in {"map": [bytes(14 * 8)], **sections}.items():
            offsets.append(file.tell())
            file.write(f"<{tag}>".encode())
            file.writelines(pieces)
            file.write(f"</{tag}>".encode())
        offsets += [file.tell(), file.tell() + file.write(b"</stata_dta>")]
        file.seek(offsets[1] + len("<map>"))
        file.write(struct.pack("<14Q", *offsets))


def _storage_for(column: pa.Array, labels: ColumnLabels) -> _Storage:
    """Return the input's storage type, or the next wider one that holds every value."""
    if is_text(column.type):
        width = max(1, longest_text(column), labels.width)
        return _STRL if width > _LONGEST_STR or labels.storage == "strL" else _Storage(width, f"S{width}", f"%{width}s")
    name = labels.storage if labels.storage in _NUMBERS else str(column.type).replace("bool", "int8")
    name = name if name in _NUMBERS else "int32" if pa.types.is_integer(column.type) else "double"
    present = np.asarray(column.cast(pa.float64()))
    present = present[~np.isnan(present)]
    while name != "double" and not _NUMBERS[name].holds(present):
        name = _WIDER[name]
    return _NUMBERS[name]


def _display(kind: _Storage, labels: ColumnLabels) -> str:
    given = labels.display.get("Stata", "")
    is_for_text = given.endswith("s") and not given.replace("-", "").startswith("%t")
    return given if given and is_for_text != bool(kind.missing) else kind.display


def _padded(texts: Iterable[str], length: int) -> list[bytes]:
    return [text.encode().ljust(length, b"\0") for text in texts]


def _records(table: Outgoing, types: list[_Storage]) -> Iterator[NDArray[np.uint8]]:
    layout = np.dtype([(str(position), kind.dtype) for position, kind in enumerate(types)])
    done = 0
    for block in table.blocks((1 << 25) * len(types) // layout.itemsize):
        records = np.zeros(len(block[0]), layout)
        for position, (column, kind) in enumerate(zip(block, types, strict=True)):
            if kind is _STRL:  # A reference: the column in two bytes and the row in six, from 1; or 0 if empty.
                place = (np.arange(len(records)) + done + 1) << 16 | (position + 1)
                records[str(position)] = place * (column.to_numpy(zero_copy_only=False) != "")
            else:
                records[str(position)] = _stored(column, kind)
        done += len(records)
        yield records.view(np.uint8)


def _stored(column: pa.Array, kind: _Storage) -> NDArray[Any]:
    numbers = exact_numbers(column)
    if numbers is None:
        return column.cast(pa.large_binary()).to_numpy(zero_copy_only=False).astype(kind.dtype)
    is_missing = np.isnan(numbers)
    stored = np.where(is_missing, 0, numbers).astype(kind.dtype)
    ranks = (tags_of(numbers[is_missing]).astype(np.int64) - ord("a") + 1).clip(0)
    stored.view(kind.dtype.replace("f", "i"))[is_missing] = kind.missing + kind.step * ranks
    return stored


def _long_texts(table: Outgoing, types: list[_Storage]) -> Iterator[bytes]:
    """Yield the text of the strL columns, by row and then by column, as readers expect it."""
    columns = {n: column for n, column in enumerate(table.columns.values(), start=1) if types[n - 1] is _STRL}
    for row, origin in enumerate(table.order if columns else (), start=1):
        for position, column in columns.items():
            if text := column[origin].as_py().encode():
                yield b"GSO" + struct.pack("<IQBI", position, row, 130, len(text) + 1) + text + b"\0"


def _value_labels(labels: ColumnLabels) -> dict[Code, str]:
    return {code: shorten(text, 32_000) for code, text in labels.values.items() if _label_code(code) is not None}


def _label_code(code: Code) -> int | None:
    """Stata labels whole numbers, and tagged missing values by the codes that they have in a long."""
    long = _NUMBERS["int32"]
    if isinstance(code, str):
        return long.missing + ord(code[1]) - ord("a") + 1 if is_tag(code) and code[1] in ascii_lowercase else None
    return int(code) if long.lowest <= code <= long.highest and code == int(code) else None


def _label_table(name: str, values: dict[Code, str]) -> bytes:
    pairs = sorted((_label_code(code), text.encode() + b"\0") for code, text in values.items())
    codes, texts = zip(*pairs, strict=True)
    ends = np.cumsum([len(text) for text in texts])
    content = np.array([len(codes), ends[-1], 0, *ends[:-1], *codes], "<i4").tobytes() + b"".join(texts)
    return b"<lbl>" + struct.pack("<i", len(content)) + _padded([name], 129 + 3)[0] + content + b"</lbl>"


_IMPORT_LINES = ImportLines(
    r="as.data.frame(haven::zap_labels(haven::read_dta({file})))",
    r_package="haven",
    python="pd.read_stata({file}, convert_categoricals=False)",
    stata='use "{stem}.dta", clear',
    sas='proc import datafile="{stem}.dta" out=release dbms=dta replace;\nrun;',
)
_WRITER = Writer(write_stata, lambda path: _IMPORT_LINES, tags=ascii_lowercase, pads_text=True)
DTA = Format("Stata", ("dta",), rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01", partial(read_labelled, "dta"), _WRITER)
