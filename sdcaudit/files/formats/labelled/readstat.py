"""Stata, SPSS and SAS files, with their labels and missing codes."""

import errno
import io
import math
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from sdcaudit.errors import DataError, listing
from sdcaudit.files.containers import reading, seekable
from sdcaudit.files.formats.format import Format, ReadOptions
from sdcaudit.files.formats.labelled.fitting import OTHER_FORMAT, RULES, fit_names, fit_values, longest_text, shorten
from sdcaudit.files.formats.labelled.transport import Records
from sdcaudit.files.formats.text.encodings import WINDOWS_NOTE, check_encoding
from sdcaudit.files.labels import Code, ColumnLabels, Labels, tagged_missing, tags_of
from sdcaudit.files.limits import check_memory, check_size
from sdcaudit.files.tables import FrameTable

PROGRAMS = {"dta": "Stata", "sav": "SPSS", "sas7bdat": "SAS", "xpt": "SAS"}

_VALUES_AT_ONCE = 20_000_000  # pyreadstat holds each value as a Python object at first.


def read_labelled(kind: str, path: Path, options: ReadOptions) -> FrameTable:
    """Read a dta, sav, sas7bdat or xpt file into memory."""
    import pyreadstat

    faults = (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, OverflowError, ZeroDivisionError)
    encoding, notes = options.encoding, []
    with reading(path, f"{PROGRAMS[kind]} data", *faults), seekable(path) as file:
        try:
            data, labels = _read_columns(file, kind, encoding and check_encoding(encoding), path)
        except (UnicodeDecodeError, pyreadstat.ReadstatError) as error:
            if not isinstance(error, UnicodeDecodeError) and "encoding" not in str(error):
                raise
            if encoding:
                raise DataError(f"{path.name} is not {encoding} text.", "Give another --encoding.") from error
            data, labels = _read_columns(file, kind, "cp1252", path)
            notes = [WINDOWS_NOTE.format(name=path.name)]
    return FrameTable(pd.DataFrame(data, copy=False), labels, notes)


def reader_for(kind: str) -> Callable[..., tuple[pd.DataFrame, Any]]:
    """Return pyreadstat's reading function for a kind of file."""
    import pyreadstat

    return getattr(pyreadstat, "read_xport" if kind == "xpt" else f"read_{kind}")


def _read_columns(
    file: IO[bytes], kind: str, encoding: str | None, path: Path
) -> tuple[dict[str, pd.Series], dict[str, ColumnLabels]]:
    def read(**options: Any) -> tuple[pd.DataFrame, Any]:
        file.seek(0)
        return reader_for(kind)(file, encoding=encoding, **options, **({} if kind == "xpt" else {"user_missing": True}))

    meta = read(metadataonly=True)[1]
    names = meta.column_names
    records = Records.of(file) if kind == "xpt" else None
    if records is not None and not records.is_whole:
        raise EOFError("it ends inside a record, or holds more than one data set")
    check_size(meta.number_rows or 0)
    n_values = (meta.number_rows or 0) * len(names) or file.seek(0, io.SEEK_END) // 8
    check_memory(8 * n_values, f"Reading {path.name}", "Save it as Parquet, which is read in blocks.")
    step = max(1, len(names) // math.ceil(max(1, n_values) / _VALUES_AT_ONCE))
    data, labels = {}, {}
    for start in range(0, len(names), step):
        frame, meta = read(usecols=names[start : start + step] if step < len(names) else None)
        for position, name in enumerate(frame.columns, start):
            column = frame[name]
            is_text = meta.readstat_variable_types[name] == "string"
            column = column.mask(column == "") if is_text else _numeric(column, records, position)
            data[name], labels[name] = column, _labels(meta, name, kind, tagged=bool(tags_of(column).any()))
    return data, labels


def _numeric(column: pd.Series, records: Records | None, position: int) -> pd.Series:
    """Give a column of numbers its tags, or else an integer type if it is whole; SPSS and SAS have none."""
    if column.dtype == object:
        is_tag = column.map(type).eq(str).to_numpy()
        if pd.api.types.infer_dtype(column[~is_tag]) in ("date", "time", "datetime"):
            return column.mask(is_tag)
        numbers = column.mask(is_tag).to_numpy(dtype=np.float64, na_value=np.nan, copy=True)
        numbers[is_tag] = tagged_missing([ord(letter.lower()) for letter in column[is_tag]])
        column = pd.Series(numbers)
    if column.dtype != np.float64:
        return column
    if records is not None and column.hasnans:
        numbers = column.to_numpy(copy=True)
        rows = np.flatnonzero(np.isnan(numbers))
        tags = records.tags(position, rows)
        numbers[rows[tags > 0]] = tagged_missing(tags[tags > 0])
        column = pd.Series(numbers)
    present = column.dropna()
    if len(present) and ((present.abs() < 2**53) & (present == present.round())).all() and not tags_of(column).any():
        return column.astype("Int64" if column.hasnans else "int64")
    return column


def _labels(meta: Any, name: str, kind: str, *, tagged: bool) -> ColumnLabels:
    is_text = meta.readstat_variable_types[name] == "string"

    def code(value: Code) -> Code:
        if isinstance(value, str):
            return value if is_text else f".{value.lower()}"
        return int(value) if float(value).is_integer() else value

    display = meta.original_variable_types.get(name)
    return ColumnLabels(
        label=meta.column_names_to_labels.get(name) or "",
        values={code(value): text for value, text in meta.variable_value_labels.get(name, {}).items()},
        missing=tuple((code(item["lo"]), code(item["hi"])) for item in meta.missing_ranges.get(name, ())),
        tagged=tagged,
        display={PROGRAMS[kind]: display} if display and display != "NULL" else {},
    )


# How ReadStat spells the time of writing, and a fixed one to put there, so that the same data gives the same bytes.
_TIMES = {
    "dta": (rb"(?<=<timestamp>\x11).{17}", b"01 Jan 1970 00:00"),
    "sav": (rb"\d\d \w{3} \d{4}:\d\d:\d\d", b"01 Jan 7000:00:00"),
    "xpt": (rb"\d\d[A-Z]{3}\d\d(:\d\d){3}", b"01JAN70:00:00:00"),
}


def write_labelled(kind: str, write: Any, path: Path, blocks: Iterator[pd.DataFrame], labels: Labels) -> list[str]:
    """Write a dta, sav or xpt file. pyreadstat needs all the rows at once."""
    import pyreadstat

    rules = RULES[kind]
    columns, notes = fit_values(pd.concat(blocks, ignore_index=True), rules)
    names = fit_names(columns, rules)
    frame = pd.DataFrame({names[name]: column for name, column in columns.items()}, copy=False)
    described = {names[name]: item for name, item in labels.items()}
    if renamed := {old: new for old, new in names.items() if old != new}:
        pairs = ", ".join(f"{old} as {new}" for old, new in renamed.items())
        notes.append(f"To suit {rules.program}, columns were renamed: {pairs}.")
        for old, new in renamed.items():
            item = described.get(new, ColumnLabels())
            described[new] = replace(item, label=item.label or old)
    if long := [name for name, item in described.items() if len(item.label.encode()) > rules.label_length]:
        notes.append(f"The labels of {listing(long)} were cut to {rules.program}'s {rules.label_length} bytes.")
    common = {
        "column_labels": {name: shorten(item.label, rules.label_length) for name, item in described.items()},
        "variable_format": _formats(frame, described, rules.program),
    }
    try:
        notes += write(path, frame, described, common)
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError) as error:
        check_whole("Unable to write data" not in str(error))
        raise DataError(
            f"The data cannot be written for {rules.program}: {str(error).rstrip('.')}.",
            f"Mend that, {OTHER_FORMAT}.",
        ) from error
    _fix_times(path, kind)
    return notes


def value_labels(
    labels: Labels, holds: Callable[[str, Code], bool], program: str, n_bytes: int
) -> tuple[dict[str, dict[Any, str]], list[str]]:
    """Return the value labels that a program can hold, and notes on the others."""
    kept = {
        name: {code: shorten(text, n_bytes) for code, text in item.values.items() if holds(name, code)}
        for name, item in labels.items()
    }
    changed = [name for name, item in labels.items() if kept[name] != dict(item.values)]
    note = f"Value labels of {listing(changed)} that {program} cannot hold were cut or left out."
    return {name: items for name, items in kept.items() if items}, [note] if changed else []


def _formats(frame: pd.DataFrame, labels: Labels, program: str) -> dict[str, str]:
    """Return the input's display formats for numbers. Text and dates get the ones that fit how they are written."""
    return {
        name: item.display[program]
        for name, item in labels.items()
        if program in item.display and frame[name].dtype.kind in "if"
    }


def check_whole(is_whole: bool) -> None:
    """pyreadstat does not always notice a full disk, so each writer looks at the end of its file."""
    if not is_whole:
        raise cut_short()


def cut_short() -> OSError:
    return OSError(errno.ENOSPC, "the file was cut short")


def _fix_times(path: Path, kind: str) -> None:
    with path.open("r+b") as file:
        header = re.sub(*_TIMES[kind], file.read(160 if kind != "xpt" else 560))
        file.seek(0)
        file.write(header)


def labelled_format(kind: str, signature: bytes, write: Callable[..., list[str]] | None = None) -> Format:
    """Return a format that pyreadstat reads. `write` gets values and labels that fit the program."""
    return Format(kind, signature, partial(read_labelled, kind), write and partial(write_labelled, kind, write))


def _write_stata(path: Path, frame: pd.DataFrame, labels: Labels, common: dict[str, Any]) -> list[str]:
    import pyreadstat

    def holds(name: str, code: Code) -> bool:
        is_code = _is_tag(code) and code != "._" if isinstance(code, str) else code == int(code) and abs(code) < 2e9
        return is_code and frame[name].dtype.kind in "if"

    values, notes = value_labels(labels, holds, "Stata", 32000)
    letters, stored = {}, dict(frame.items())
    for name in frame.columns:
        tags = tags_of(frame[name])
        if (tags == ord("_")).any():
            notes.append(f"Stata has no missing value ._, so it is a plain missing value in {name}.")
        rows = np.flatnonzero(tags >= ord("a"))
        used = {chr(tag) for tag in np.unique(tags[rows])} | {str(c)[1] for c in values.get(name, ()) if _is_tag(c)}
        if used:
            cells = frame[name].to_numpy(dtype=object)
            cells[rows] = [chr(tag) for tag in tags[rows]]
            stored[name], letters[name] = pd.Series(cells), sorted(used)
    values = {
        name: {str(code)[1] if _is_tag(code) else int(code): text for code, text in items.items()}
        for name, items in values.items()
    }
    data = pd.DataFrame(stored, copy=False)
    pyreadstat.write_dta(data, path, version=14, variable_value_labels=values, missing_user_values=letters, **common)
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - 12))
        check_whole(file.read() == b"</stata_dta>")
    return notes


def _is_tag(code: Code) -> bool:
    return isinstance(code, str) and len(code) == 2 and code[0] == "."


DTA = labelled_format("dta", rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01", _write_stata)


def _write_spss(path: Path, frame: pd.DataFrame, labels: Labels, common: dict[str, Any]) -> list[str]:
    import pyreadstat

    def holds(name: str, code: Code) -> bool:
        return isinstance(code, str) == (frame[name].dtype == object)

    values, notes = value_labels(labels, holds, "SPSS", 120)
    missing: dict[str, Any] = {
        name: [low if low == high else {"lo": low, "hi": high} for low, high in item.missing if holds(name, low)]
        for name, item in labels.items()
        if item.missing
    }
    pyreadstat.write_sav(frame, path, variable_value_labels=values, missing_ranges=missing, **common)
    try:
        last = reader_for("sav")(path, row_offset=max(0, len(frame) - 1))[0]
    except pyreadstat.ReadstatError:
        last = frame[:0]
    check_whole(len(last) == min(1, len(frame)))
    if tagged := [name for name, item in labels.items() if item.tagged]:
        notes.append(f"SPSS has no .a to .z, so they are system-missing in {listing(tagged)}. A dta file keeps them.")
    return notes


SAV = labelled_format("sav", rb"\$FL[23]", _write_spss)


def _write_transport(path: Path, frame: pd.DataFrame, labels: Labels, common: dict[str, Any]) -> list[str]:
    import pyreadstat

    is_short = (
        all(len(name) <= 8 and longest_text(frame[name]) <= 200 for name in frame.columns)
        and all(len(label.encode()) <= 40 for label in common["column_labels"].values())
        and frame.shape[1] < 10_000
    )
    pyreadstat.write_xport(frame, path, table_name="RELEASE", file_format_version=5 if is_short else 8, **common)
    try:
        records = Records.of(path, writable=True)
    except (EOFError, ValueError):
        raise cut_short() from None
    check_whole(records.is_whole and len(records.data) >= len(frame))
    for position, name in enumerate(frame.columns):
        records.set_tags(position, tags_of(frame[name]))
    notes = [] if is_short else ["Long names, labels or text need transport version 8, which SAS reads with %xpt2loc."]
    return notes + value_labels(labels, lambda name, code: False, "a transport file", 0)[1]


SAS7BDAT = labelled_format("sas7bdat", rb"\x00{12}\xc2\xea\x81\x60")
XPT = labelled_format("xpt", rb"HEADER RECORD\*{7}LIB", _write_transport)
