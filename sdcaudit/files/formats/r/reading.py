"""Finding the table in an R file: a data frame, a matrix, or a design object of the survey package."""

import warnings
from dataclasses import replace
from pathlib import Path

import pandas as pd

from sdcaudit.errors import DataError, listing
from sdcaudit.files.compression import unpacked
from sdcaudit.files.formats.format import Format, ReadOptions
from sdcaudit.files.formats.r.designs import add_weights, is_design
from sdcaudit.files.formats.r.objects import RObject, deferred_strings
from sdcaudit.files.formats.r.vectors import as_column, has_unknown_class, is_vector, labels_of
from sdcaudit.files.formats.text.encodings import REMEDY, check_encoding
from sdcaudit.files.paths import reading
from sdcaudit.files.tables import Table, clean_names, frame_table

_FAULTS = (NotImplementedError, AssertionError, IndexError, KeyError, TypeError, AttributeError, RecursionError)


def read_r(path: Path, options: ReadOptions) -> Table:
    """Read a file's table into memory. `sheet` names it where there are several."""
    from rdata.parser import DEFAULT_ALTREP_MAP, parse_data  # Slow to import.

    with reading(path, "R data", *_FAULTS), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # About the file's ending.
        expanders = {**DEFAULT_ALTREP_MAP, b"deferred_string": deferred_strings}
        parsed = parse_data(unpacked(path), altrep_constructor_dict=expanders)
        content = RObject(parsed.object, check_encoding(options.encoding or _stated_encoding(parsed.extra.encoding)))
        try:
            return _table(_choose(_tables(content, path.stem), options.sheet, path))
        except UnicodeDecodeError:
            raise DataError(f"The text in {path.name} is not {content.encoding}.", REMEDY) from None


def _stated_encoding(name: str | None) -> str:
    return "utf-8" if name in (None, "", "unknown", "ANSI_X3.4-1968", "US-ASCII") else str(name)


def _tables(content: RObject, name: str) -> dict[str, RObject]:
    """Find the tables in an object: itself, or those in a list."""
    is_matrix = content.kind in ("LGL", "INT", "REAL", "STR") and len(content.attribute("dim").values()) == 2
    if "data.frame" in content.classes or is_design(content) or is_matrix:
        return {name: content}
    return {key: table for inner, member in content.members() for key, table in _tables(member, inner).items()}


def _choose(tables: dict[str, RObject], given: str | int | None, path: Path) -> RObject:
    """Beside a data frame, a matrix is taken only by its name."""
    if not tables:
        raise DataError(f"{path.name} holds no data frame.", "In R, save the survey's data frame with saveRDS().")
    if given in tables:
        return tables[str(given)]
    names = [name for name, table in tables.items() if table.kind == "VEC"] or list(tables)
    fitting = [name for number, name in enumerate(names, 1) if given is None or str(given) == str(number)]
    if len(fitting) != 1:
        raise DataError(f"{path.name} holds the data frames {listing(tables, most=12)}.", "Name one with --sheet.")
    return tables[fitting[0]]


def _table(found: RObject) -> Table:
    frame = found.member("variables") if is_design(found) else found
    if frame.kind == "VEC":
        vectors, names, row_names = frame.items(), frame.attribute("names").values(), frame.attribute("row.names")
    else:
        vectors = frame.matrix_columns()
        row_names, named = frame.attribute("dimnames").items() or [frame.attribute("dimnames")] * 2
        names = [name or f"V{n}" for n, name in enumerate(named.values() or [""] * len(vectors), start=1)]
    columns = dict(zip(clean_names(names), vectors, strict=True))
    data = {name: as_column(vector) for name, vector in columns.items() if is_vector(vector)}
    labels = {name: labels_of(columns[name], data[name], frame, n) for n, name in enumerate(columns) if name in data}
    notes = []
    if odd := [name for name in columns if name not in data]:
        notes.append(f"Columns that hold lists or matrices were left out: {listing(odd)}.")
    if unknown := [f"{name} ({columns[name].classes[0]})" for name in data if has_unknown_class(columns[name])]:
        notes.append(f"These columns are read as the plain numbers that R stores for their class: {listing(unknown)}.")
    if any(isinstance(name, str) and not name.isdecimal() for name in row_names.values(most=50)):
        notes.append("The data frame's row names were left out. Make them a column to keep them.")
    variance, weight_notes = add_weights(found, data) if frame is not found else ({}, [])
    return replace(frame_table(pd.DataFrame(data, copy=False), labels, notes + weight_notes), variance=variance)


_SIGNATURE = rb"RD[AXB][23]\r?\n|X\n\x00\x00\x00[\x02\x03]|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n"
RDS = Format("R", ("rds", "rda", "rdata"), _SIGNATURE, read_r)
