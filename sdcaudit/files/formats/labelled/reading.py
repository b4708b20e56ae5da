"""Reading Stata, SPSS and SAS files as they are stored, with their labels, formats and missing codes."""

import io
import math
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa

from sdcaudit.arrays import FloatArray
from sdcaudit.errors import DataError, UsageError
from sdcaudit.files.compression import seekable
from sdcaudit.files.formats.format import ReadOptions
from sdcaudit.files.formats.labelled.transport import RecordBytes
from sdcaudit.files.formats.text.encodings import REMEDY, WINDOWS_NOTE, check_encoding, looks_western
from sdcaudit.files.labels import EXACT_INTEGERS, Code, ColumnLabels, as_code, parse_tags, tagged_missing, tags_of
from sdcaudit.files.limits import check_memory, check_size, check_width
from sdcaudit.files.paths import reading
from sdcaudit.files.tables import Table, frame_table
from sdcaudit.files.values.raw_cells import RawCells

_PROGRAMS = {"dta": "Stata", "sav": "SPSS", "sas7bdat": "SAS", "xpt": "SAS"}
_VALUES_AT_ONCE = 20_000_000  # pyreadstat holds each value as a Python object at first.
_ICONV_NAMES = {"utf-8-sig": "utf-8", "mac-roman": "macintosh", "ascii": "us-ascii", "shift_jis": "shift_jis"}
_ANY_BYTES = "iso-8859-1"  # Latin-1 has a character for every byte.

_Content = tuple[dict[str, pd.Series], dict[str, ColumnLabels]]


def read_labelled(kind: str, path: Path, options: ReadOptions) -> Table:
    """Read a file into memory. Its `kind` is dta, sav, sas7bdat or xpt."""
    import pyreadstat

    faults = (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, OverflowError, ZeroDivisionError)
    with reading(path, f"{_PROGRAMS[kind]} data", *faults), seekable(path) as file:
        (data, labels), notes = _read_in_any_encoding(file, kind, path, options.encoding)
    frame = pd.DataFrame(data, copy=False)
    return frame_table(frame, labels, notes, RawCells(partial(_raw_numbers, kind, path, frame)))


def _raw_numbers(kind: str, path: Path, table: pd.DataFrame, names: list[str]) -> Iterator[dict[str, pa.Array]]:
    """Read the numbers again as the file has them, with no types, tags or formats. Text is never interpreted."""
    import pyreadstat

    with reading(path, f"{_PROGRAMS[kind]} data", pyreadstat.ReadstatError), seekable(path) as file:
        # This encoding may spell the names otherwise, so columns are found by their position.
        read = partial(_readstat, file, kind, encoding=_ANY_BYTES, user_missing=kind == "sav")
        stored = dict(zip(table.columns, read(metadataonly=True)[1].column_names, strict=True))
        wanted = [name for name in names if table[name].dtype.kind in "iuf"]
        step = max(1, _VALUES_AT_ONCE // max(1, len(table)))
        for start in range(0, len(wanted), step):
            some = wanted[start : start + step]
            frame = read(usecols=[stored[name] for name in some])[0]
            yield {name: pa.array(frame[stored[name]].to_numpy(np.float64, na_value=np.nan)) for name in some}


def _readstat(file: IO[bytes], kind: str, *, user_missing: bool, **options: Any) -> tuple[pd.DataFrame, Any]:
    import pyreadstat

    file.seek(0)
    options |= {"disable_datetime_conversion": True} | ({} if kind == "xpt" else {"user_missing": user_missing})
    return getattr(pyreadstat, "read_xport" if kind == "xpt" else f"read_{kind}")(file, **options)


def _read_in_any_encoding(file: IO[bytes], kind: str, path: Path, given: str | None) -> tuple[_Content, list[str]]:
    """Use the given encoding, or else the one that the file states, or else guess it from the text's bytes."""
    read = partial(_read_in, file, kind, path)
    if given:
        if content := read(check_encoding(given)):
            return content, []
        raise DataError(f"{path.name} is not {given} text.", "Give another --encoding.")
    states_encoding = kind != "dta" or re.match(rb"<stata_dta><header><release>1(1[89]|2)", file.read(32))
    if states_encoding and (content := read(None)):
        return content, []
    content = read(_ANY_BYTES)
    text = _all_text(*content).encode(_ANY_BYTES, errors="replace") if content else b""
    is_utf8 = text.decode(errors="ignore").encode() == text
    if not text.isascii():
        content = read("utf-8") if is_utf8 else read("cp1252") if looks_western(text) else None
    if content is None:
        raise DataError(f"The text in {path.name} is neither UTF-8 nor Western European.", REMEDY)
    return content, [] if is_utf8 else [WINDOWS_NOTE.format(name=path.name)]


def _read_in(file: IO[bytes], kind: str, path: Path, encoding: str | None) -> _Content | None:
    """Return the columns and their labels, or None if their text is not in this encoding."""
    import pyreadstat

    try:
        return _read_columns(file, kind, path, encoding and _ICONV_NAMES.get(encoding, encoding.replace("_", "-")))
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
    label_texts = (text for item in labels.values() for text in (item.label, *item.values.values()))
    return " ".join([*data, *values, *label_texts])


def _read_columns(file: IO[bytes], kind: str, path: Path, encoding: str | None) -> _Content:
    read = partial(_readstat, file, kind, encoding=encoding, user_missing=True)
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
            data[name] = column.mask(column == "") if is_text else _as_integers(_with_tags(column, records, position))
            labels[name] = _labels(meta, name, kind)
    return data, labels


def _with_tags(column: pd.Series, records: RecordBytes | None, position: int) -> FloatArray:
    """Return numbers with their tagged missing values, which pyreadstat gives as letters, or in xpt not at all."""
    if column.dtype.kind == "O":
        is_letter = np.array([isinstance(cell, str) for cell in column], dtype=bool)
        numbers = column.mask(is_letter).to_numpy(np.float64, copy=True, na_value=np.nan)
        numbers[is_letter] = parse_tags(column[is_letter])
    else:
        numbers = column.to_numpy(np.float64, copy=True)
    if records is not None:
        tags = records.tags(position, rows := np.flatnonzero(np.isnan(numbers)))
        numbers[rows[tags > 0]] = tagged_missing(tags[tags > 0])
    return numbers


def _as_integers(numbers: FloatArray) -> pd.Series:
    """Give whole numbers an integer type, which SPSS and SAS lack, unless that would lose tags."""
    is_missing = np.isnan(numbers)
    present = numbers[~is_missing]
    are_whole = len(present) and ((np.abs(present) < EXACT_INTEGERS) & (present == present.round())).all()
    if not are_whole or tags_of(numbers).any():
        return pd.Series(numbers, copy=False)
    integers = np.where(is_missing, 0, numbers).astype(np.int64)
    return pd.Series(pd.arrays.IntegerArray(integers, is_missing) if is_missing.any() else integers, copy=False)


def _labels(meta: Any, name: str, kind: str) -> ColumnLabels:
    storage = meta.readstat_variable_types[name]
    is_text = storage == "string"

    def code(value: Code) -> Code:
        if isinstance(value, str):
            return value if is_text else f".{value.lower()}"
        return as_code(value)

    display = meta.original_variable_types.get(name)
    width = meta.variable_storage_width.get(name, 0) - (kind == "dta")  # There it includes a closing zero byte.
    if kind == "sav" and (declared := re.fullmatch(r"A(\d+)", display or "")):
        width = int(declared[1])
    return ColumnLabels(
        label=meta.column_names_to_labels.get(name) or "",
        values={code(value): text for value, text in meta.variable_value_labels.get(name, {}).items()},
        missing=tuple((code(item["lo"]), code(item["hi"])) for item in meta.missing_ranges.get(name, ())),
        display={_PROGRAMS[kind]: display} if display and display != "NULL" else {},
        storage="" if kind != "dta" else "strL" if width < 0 else storage,
        width=max(0, width) if is_text else 0,
        measure=meta.variable_measure.get(name, "").replace("unknown", "") if kind == "sav" else "",
        display_width=meta.variable_display_width.get(name, 0) if kind == "sav" else 0,
    )
