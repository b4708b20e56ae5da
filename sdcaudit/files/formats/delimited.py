"""Reading CSV and its kin, as spreadsheets, statistical programs and people write them."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.csv as arrow_csv

from sdcaudit.errors import DataError, counted
from sdcaudit.files.compression import open_bytes
from sdcaudit.files.formats.format import Format, ImportLines, ReadOptions, Writer
from sdcaudit.files.formats.text.cells import MISSING_SIGNS, TextColumn
from sdcaudit.files.formats.text.decimals import DecimalConvention
from sdcaudit.files.formats.text.dialects import BLOCK_BYTES, Dialect, find_dialect
from sdcaudit.files.formats.text.grids import grid_table
from sdcaudit.files.formats.text.quotes import check_quotes
from sdcaudit.files.formats.text.writing import read_as_written, write_csv
from sdcaudit.files.paths import reading
from sdcaudit.files.tables import Table
from sdcaudit.files.values.arrow import largest_size

_SAFE_SIZE = 1e10  # Below this, a float holds at least five decimals of any number.
_FEWEST_REPLICATES = 8  # So many names that differ in their numbers alone may be those of replicate weights.


def read_delimited(path: Path, options: ReadOptions) -> Table:
    """Read a text file into memory, finding whichever of the options are not given."""
    csv.field_size_limit(max(csv.field_size_limit(), BLOCK_BYTES))
    with reading(path, "a table", csv.Error):
        dialect = find_dialect(path, options.encoding, options.delimiter, options.header_row)
        with io.TextIOWrapper(open_bytes(path), dialect.encoding) as file:
            check_quotes(file, path.name, dialect.delimiter, len(dialect.header), dialect.lines_above)
        mark, floats = _weight_like_columns(dialect, options.decimal)
        try:
            arrays = _parse(path, dialect, floats, mark)
        except pa.ArrowInvalid:
            arrays = []
        if not arrays or any(largest_size(arrays[position]) >= _SAFE_SIZE for position in floats):
            floats = set()
            arrays = _parse(path, dialect, floats, mark)
        columns: list[TextColumn | pd.Series] = []
        while arrays:  # Each column's text is let go as soon as it has been coded.
            array, is_quoted = arrays.pop(0), len(columns) in (dialect.quoted or ())
            signs = ("",) if is_quoted else MISSING_SIGNS
            columns.append(array.to_pandas() if len(columns) in floats else TextColumn(array, signs=signs))
        convention = DecimalConvention(options.decimal, dialect.delimiter, seen=mark if floats else "")
        return grid_table(dialect.header, columns, convention, partial(_texts, path, dialect), dialect.notes)


def _weight_like_columns(dialect: Dialect, given: str | None) -> tuple[str, set[int]]:
    """Return a decimal mark, and the columns of long decimals that plainly have it.

    Weights are most of a large file. Parsing them straight to floats saves holding them as text.
    """
    sample = [TextColumn(pa.array(column, pa.string())) for column in zip(*dialect.sample, strict=True)]
    stems = [re.sub(r"\d+", "", name) for name in dialect.header]
    sizes = Counter(stems)
    found = {
        mark: {
            n
            for n, cells in enumerate(sample)
            if (given or not cells.reads_with("." if mark == "," else ","))
            and cells.is_measurement(mark, in_numbered_set=sizes[stems[n]] >= _FEWEST_REPLICATES)
        }
        for mark in given or ".,"
    }
    return max(found.items(), key=lambda item: len(item[1]))


def _arrow_options(
    dialect: Dialect, on_uneven_row: Callable[[arrow_csv.InvalidRow], str]
) -> tuple[arrow_csv.ReadOptions, arrow_csv.ParseOptions]:
    return (
        arrow_csv.ReadOptions(
            use_threads=False,  # With threads, a faulty row's number is not known.
            block_size=BLOCK_BYTES,
            skip_rows=dialect.lines_above,
            column_names=[str(position) for position in range(len(dialect.header))],
            encoding=dialect.encoding,
        ),
        arrow_csv.ParseOptions(delimiter=dialect.delimiter, newlines_in_values=True, invalid_row_handler=on_uneven_row),
    )


def _texts(path: Path, dialect: Dialect, positions: list[int]) -> Iterator[dict[int, pa.Array]]:
    """Read the file again, with every cell as the text that it is."""
    types = {str(position): pa.string() for position in positions}
    as_text = arrow_csv.ConvertOptions(column_types=types, include_columns=list(types))
    with reading(path, "a table"), open_bytes(path) as file:
        for batch in arrow_csv.open_csv(file, *_arrow_options(dialect, lambda row: "skip"), as_text):
            yield dict(zip(positions, batch.columns, strict=True))


def _parse(path: Path, dialect: Dialect, floats: set[int], decimal: str) -> list[pa.ChunkedArray]:
    """Return every column as text, but for those at the positions in `floats`."""
    uneven = []

    def on_uneven_row(row: arrow_csv.InvalidRow) -> str:
        if row.text.strip(f' \t\u00a0"\x1a{dialect.delimiter}'):  # DOS ends a file with \x1a.
            uneven.append(row)
            return "error"
        return "skip"

    converting = arrow_csv.ConvertOptions(
        column_types={str(n): pa.float64() if n in floats else pa.string() for n in range(len(dialect.header))},
        decimal_point=decimal,
        null_values=MISSING_SIGNS if dialect.quoted is None else ("", "NA"),
        strings_can_be_null=dialect.quoted is not None,
        quoted_strings_can_be_null=dialect.quoted is None,
    )
    with open_bytes(path) as file:
        try:
            return arrow_csv.read_csv(file, *_arrow_options(dialect, on_uneven_row), converting).columns
        except pa.ArrowInvalid:
            if not uneven:
                raise
    row = uneven[0]
    raise DataError(
        f"Data row {row.number - dialect.lines_above:,} of {path.name} has {counted(row.actual_columns, 'field')}, "
        f"and the header has {row.expected_columns}. It starts {row.text[:40]!r}.",
        f"Mend or remove that row. If the fields are not separated by {dialect.delimiter!r}, give --delimiter; "
        "if the column names are in another row, give --header-row; if the file has fixed widths, give --layout.",
    )


IMPORT_LINES = ImportLines(
    r='read.csv({file}, check.names = FALSE, na.strings = "", encoding = "UTF-8")',
    python='pd.read_csv({file}, keep_default_na=False, na_values=[""])',
    stata='import delimited "{stem}.csv", varnames(1) case(preserve) asdouble encoding("utf-8") '
    "bindquote(strict) clear",
    sas='filename source "{stem}.csv" encoding="utf-8" lrecl=1048576;\n'
    "proc import datafile=source out=release dbms=csv replace;\n  guessingrows=max;\nrun;",
)
_WRITER = Writer(write_csv, lambda path: IMPORT_LINES, read_as_written)
CSV = Format("Text", ("csv", "tsv", "txt", "tab", "dat", "asc"), b"", read_delimited, _WRITER)
