"""Reading Stata, SPSS and SAS files, with their labels and missing codes."""

import io
import math
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from sdcaudit.errors import DataError
from sdcaudit.files.containers import reading, seekable
from sdcaudit.files.formats.encodings import WINDOWS_NOTE, check_encoding
from sdcaudit.files.formats.transport import Records
from sdcaudit.files.labels import Code, ColumnLabels, tagged_missing, tags_of
from sdcaudit.files.limits import check_memory, check_size
from sdcaudit.files.tables import FrameTable

PROGRAMS = {"dta": "Stata", "sav": "SPSS", "sas7bdat": "SAS", "xpt": "SAS"}

_VALUES_AT_ONCE = 20_000_000  # pyreadstat holds each value as a Python object at first.


def read_labelled(path: Path, kind: str, *, encoding: str | None) -> FrameTable:
    """Read a dta, sav, sas7bdat or xpt file into memory."""
    import pyreadstat

    faults = (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, OverflowError, ZeroDivisionError)
    notes: tuple[str, ...] = ()
    with reading(path, f"{PROGRAMS[kind]} data", *faults), seekable(path) as file:
        try:
            data, labels = _read_columns(file, kind, encoding and check_encoding(encoding), path)
        except (UnicodeDecodeError, pyreadstat.ReadstatError) as error:
            if not isinstance(error, UnicodeDecodeError) and "encoding" not in str(error):
                raise
            if encoding:
                raise DataError(f"{path.name} is not {encoding} text.", "Give another --encoding.") from error
            data, labels = _read_columns(file, kind, "cp1252", path)
            notes = (WINDOWS_NOTE.format(name=path.name),)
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
