"""Reading Stata, SPSS and SAS files as they are stored, with their labels, formats and missing codes."""

import io
import math
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa

from sdcaudit.columns import as_numbers
from sdcaudit.errors import DataError, UsageError
from sdcaudit.files.containers import reading, seekable
from sdcaudit.files.formats.format import ReadOptions
from sdcaudit.files.formats.labelled.transport import RecordBytes
from sdcaudit.files.formats.text.encodings import REMEDY, WINDOWS_NOTE, check_encoding, looks_western
from sdcaudit.files.labels import Code, ColumnLabels, tagged_missing, tags_of
from sdcaudit.files.limits import check_memory, check_size, check_width
from sdcaudit.files.tables import FrameTable
from sdcaudit.files.values.originals import Original
from sdcaudit.files.values.times import clock_of, holds_moments

PROGRAMS = {"dta": "Stata", "sav": "SPSS", "sas7bdat": "SAS", "xpt": "SAS"}

_VALUES_AT_ONCE = 20_000_000  # pyreadstat holds each value as a Python object at first.
_ICONV_NAMES = {"utf-8-sig": "utf-8", "mac-roman": "macintosh", "ascii": "us-ascii", "shift_jis": "shift_jis"}

Columns = tuple[dict[str, pd.Series], dict[str, ColumnLabels]]


def read_labelled(kind: str, path: Path, options: ReadOptions) -> FrameTable:
    """Read a dta, sav, sas7bdat or xpt file into memory."""
    import pyreadstat

    faults = (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, OverflowError, ZeroDivisionError)
    notes: list[str] = []
    with reading(path, f"{PROGRAMS[kind]} data", *faults), seekable(path) as file:
        if options.encoding:
            read = _read_in(check_encoding(options.encoding), file, kind, path)
            if read is None:
                raise DataError(f"{path.name} is not {options.encoding} text.", "Give another --encoding.")
        else:
            is_unstated = kind == "dta" and not re.match(rb"<stata_dta><header><release>1(1[89]|2)", file.read(32))
            read = None if is_unstated else _read_in(None, file, kind, path)
        if read is None:
            read, notes = _read_guessing(file, kind, path)
    frame = pd.DataFrame(read[0], copy=False)
    return FrameTable(frame, read[1], notes, Original(partial(_raw_numbers, kind, path, frame)))


def _raw_numbers(kind: str, path: Path, table: pd.DataFrame, names: list[str]) -> Iterator[dict[str, pa.Array]]:
    """Read the numbers again as the file has them, with no types, tags or formats. Text is never interpreted."""
    import pyreadstat

    with reading(path, f"{PROGRAMS[kind]} data", pyreadstat.ReadstatError), seekable(path) as file:
        # Latin-1 reads any bytes, but spells names otherwise, so columns are found by their position.
        read = partial(_read_stored, file, kind, encoding="iso-8859-1", user_missing=kind == "sav")
        stored = dict(zip(table.columns, read(metadataonly=True)[1].column_names, strict=True))
        wanted = [name for name in names if table[name].dtype.kind in "iuf"]
        step = max(1, _VALUES_AT_ONCE // max(1, len(table)))
        for start in range(0, len(wanted), step):
            some = wanted[start : start + step]
            frame = read(usecols=[stored[name] for name in some])[0]
            yield {name: pa.array(frame[stored[name]].to_numpy(np.float64, na_value=np.nan)) for name in some}


def _read_stored(file: IO[bytes], kind: str, *, user_missing: bool, **options: Any) -> tuple[pd.DataFrame, Any]:
    import pyreadstat

    file.seek(0)
    options |= {"disable_datetime_conversion": True} | ({} if kind == "xpt" else {"user_missing": user_missing})
    return getattr(pyreadstat, "read_xport" if kind == "xpt" else f"read_{kind}")(file, **options)


def _read_guessing(file: IO[bytes], kind: str, path: Path) -> tuple[Columns, list[str]]:
    """Find the encoding of a file that states none, or a wrong one. Latin-1 shows its bytes as they are."""
    read = _read_in("iso-8859-1", file, kind, path)
    content = _all_text(*read).encode("latin-1", errors="replace") if read else b""
    is_utf8 = content.decode(errors="ignore").encode() == content
    if read and not content.isascii():
        is_known = is_utf8 or looks_western(content)
        read = _read_in("utf-8" if is_utf8 else "cp1252", file, kind, path) if is_known else None
    if read is None:
        raise DataError(f"The text in {path.name} is neither UTF-8 nor Western European.", REMEDY)
    return read, [] if is_utf8 else [WINDOWS_NOTE.format(name=path.name)]


def _read_in(encoding: str | None, file: IO[bytes], kind: str, path: Path) -> Columns | None:
    """Return the columns, or None if their text is not in this encoding."""
    import pyreadstat

    try:
        return _read_columns(file, kind, encoding and _ICONV_NAMES.get(encoding, encoding.replace("_", "-")), path)
    except UnicodeDecodeError:
        return None
    except pyreadstat.ReadstatError as error:
        if "character set" in str(error) and encoding:
            raise UsageError(f"{path.name} cannot be read as {encoding}.", "Give a related --encoding.") from None
        if "encoding" in str(error) or "character set" in str(error):
            return None
        raise


def _all_text(data: dict[str, pd.Series], labels: dict[str, ColumnLabels]) -> str:
    values = (text for column in data.values() if column.dtype.kind == "O" for text in column.dropna().unique())
    return " ".join(
        [*data, *values, *(text for item in labels.values() for text in (item.label, *item.values.values()))]
    )


def _read_columns(file: IO[bytes], kind: str, encoding: str | None, path: Path) -> Columns:
    read = partial(_read_stored, file, kind, encoding=encoding, user_missing=True)
    meta = read(metadataonly=True)[1]
    names = meta.column_names
    records = RecordBytes.of(file) if kind == "xpt" else None
    if records is not None and not records.is_whole:
        raise EOFError("it ends inside a record, or holds more than one data set")
    check_size(meta.number_rows or 0)
    check_width(len(names))
    n_values = (meta.number_rows or 0) * len(names) or file.seek(0, io.SEEK_END) // 8
    check_memory(8 * n_values, f"Reading {path.name}", "Save it as Parquet, which is read in blocks.")
    step = max(1, len(names) // math.ceil(max(1, n_values) / _VALUES_AT_ONCE))
    data, labels = {}, {}
    for start in range(0, len(names), step):
        frame, meta = read(usecols=names[start : start + step] if step < len(names) else None)
        for position, (name, column) in enumerate(frame.items(), start):
            is_text = meta.readstat_variable_types[name] == "string"
            column = column.mask(column == "") if is_text else _numeric(column, records, position)
            data[name], labels[name] = column, _labels(meta, name, kind, tagged=bool(tags_of(column).any()))
            if not is_text and clock_of(labels[name]) and holds_moments(as_numbers(column), labels[name]):
                labels[name] = replace(labels[name], holds_moments=True)
    return data, labels


def _numeric(column: pd.Series, records: RecordBytes | None, position: int) -> pd.Series:
    """Give a column of numbers its tags, or else an integer type if it is whole; SPSS and SAS have none."""
    if column.dtype.kind == "O":
        cells = column.to_numpy(dtype=object, copy=True)
        is_tag = np.array([isinstance(cell, str) for cell in cells], dtype=bool)
        letters = [ord(letter.lower()) for letter in cells[is_tag]]
        cells[is_tag | pd.isna(cells)] = np.nan
        numbers = cells.astype(np.float64)
        numbers[is_tag] = tagged_missing(letters)
    else:
        numbers = column.to_numpy(dtype=np.float64, copy=True)
    is_missing = np.isnan(numbers)
    if records is not None and is_missing.any():
        rows = np.flatnonzero(is_missing)
        tags = records.tags(position, rows)
        numbers[rows[tags > 0]] = tagged_missing(tags[tags > 0])
    present = numbers[~is_missing]
    if (
        not len(present)
        or not ((np.abs(present) < 2**53) & (present == present.round())).all()
        or tags_of(numbers).any()
    ):
        return pd.Series(numbers, copy=False)
    integers = np.where(is_missing, 0, numbers).astype(np.int64)
    return pd.Series(pd.arrays.IntegerArray(integers, is_missing) if is_missing.any() else integers, copy=False)


def _labels(meta: Any, name: str, kind: str, *, tagged: bool) -> ColumnLabels:
    storage = meta.readstat_variable_types[name]
    is_text = storage == "string"

    def code(value: Code) -> Code:
        if isinstance(value, str):
            return value if is_text else f".{value.lower()}"
        return int(value) if abs(value) < 2**53 and float(value).is_integer() else value

    display = meta.original_variable_types.get(name)
    width = meta.variable_storage_width.get(name, 0) - (kind == "dta")
    if kind == "sav" and (declared := re.fullmatch(r"A(\d+)", display or "")):
        width = int(declared[1])
    return ColumnLabels(
        label=meta.column_names_to_labels.get(name) or "",
        values={code(value): text for value, text in meta.variable_value_labels.get(name, {}).items()},
        missing=tuple((code(item["lo"]), code(item["hi"])) for item in meta.missing_ranges.get(name, ())),
        tagged=tagged,
        display={PROGRAMS[kind]: display} if display and display != "NULL" else {},
        storage="" if kind != "dta" else "strL" if width < 0 else storage,
        width=max(0, width) if is_text else 0,
        measure=meta.variable_measure.get(name, "").replace("unknown", "") if kind == "sav" else "",
        display_width=meta.variable_display_width.get(name, 0) if kind == "sav" else 0,
    )
