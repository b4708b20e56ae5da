"""Reading CSV and its kin, as spreadsheets, statistical programs and people write them."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from sdcaudit.errors import DataError, UsageError, counted
from sdcaudit.files.containers import open_bytes, reading
from sdcaudit.files.formats.format import Format, ImportLines, ReadOptions, Writer
from sdcaudit.files.formats.text.cells import MISSING_SIGNS, Cells, is_number
from sdcaudit.files.formats.text.decimals import Convention
from sdcaudit.files.formats.text.encodings import find_encoding, stated_encoding
from sdcaudit.files.formats.text.grids import SAMPLE_ROWS, Rows, filled, find_header, grid_table
from sdcaudit.files.formats.text.quotes import check_quotes
from sdcaudit.files.formats.text.spelling import read_as_written, write_csv
from sdcaudit.files.limits import check_width
from sdcaudit.files.tables import FrameTable

_NAMED_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";", "pipe": "|"}
_BLOCK_BYTES = 1 << 23


@dataclass(frozen=True)
class _Dialect:
    """Where a file's table lies. `sample` holds its first records, and `lines_above` counts the lines before them.

    A file that puts all its text in quotes, as R does, has the positions of its text columns in `quoted`.
    """

    encoding: str
    delimiter: str
    header: list[str]
    lines_above: int
    sample: Rows
    notes: tuple[str, ...]
    quoted: set[int] | None


def read_delimited(path: Path, options: ReadOptions) -> FrameTable:
    """Read a text file into memory, finding whichever of the options are not given."""
    csv.field_size_limit(max(csv.field_size_limit(), _BLOCK_BYTES))
    with reading(path, "a table", csv.Error):
        dialect = _find_dialect(path, options.encoding, options.delimiter, options.header_row)
        with io.TextIOWrapper(open_bytes(path), dialect.encoding) as file:
            check_quotes(file, path.name, dialect.delimiter, len(dialect.header), dialect.lines_above)
        mark, floats = _measurements(dialect, options.decimal)
        try:
            arrays = _parse(path, dialect, floats, mark)
        except pa.ArrowInvalid:
            arrays, floats = [], set()
        if not arrays or not all(_is_ordinary(arrays[position]) for position in floats):
            floats = set()
            arrays = _parse(path, dialect, floats, mark)
        columns: list[Cells | pd.Series] = []
        while arrays:  # Each column's text is let go as soon as it has been coded.
            array, is_quoted = arrays.pop(0), len(columns) in (dialect.quoted or ())
            signs = ("",) if is_quoted else MISSING_SIGNS
            columns.append(array.to_pandas() if len(columns) in floats else Cells(array, signs=signs))
        convention = Convention(options.decimal, dialect.delimiter, seen=mark if floats else "")
        return grid_table(dialect.header, columns, convention, partial(_texts, path, dialect), dialect.notes)


def _measurements(dialect: _Dialect, given: str | None) -> tuple[str, set[int]]:
    """Return a decimal mark, and the columns of long decimals that plainly have it.

    Weights are most of a large file. Parsing them straight to floats saves holding them as text.
    """
    sample = [Cells(pa.array(column, pa.string())) for column in zip(*dialect.sample, strict=True)]
    stems = [re.sub(r"\d+", "", name) for name in dialect.header]
    sizes = Counter(stems)
    found = {
        mark: {
            n
            for n, cells in enumerate(sample)
            if (given or not cells.reads_with("." if mark == "," else ","))
            and cells.is_measurement(mark, in_numbered_set=sizes[stems[n]] >= 8)
        }
        for mark in given or ".,"
    }
    return max(found.items(), key=lambda item: len(item[1]))


def _is_ordinary(numbers: pa.ChunkedArray) -> bool:
    """Tell whether all numbers are small enough for a float to hold their first five decimals."""
    return (pc.max(pc.abs(numbers)).as_py() or 0) < 1e10


def first_lines(path: Path, encoding: str | None = None, n_lines: int = SAMPLE_ROWS) -> list[str]:
    """Return the start of a text file, with its line ends. What the encoding does not fit is replaced."""
    with reading(path, "text"):
        with open_bytes(path) as file:
            encoding = stated_encoding(file.read(4096), encoding) or "utf-8"
        with io.TextIOWrapper(open_bytes(path), encoding, errors="replace", newline="") as text:
            lines = list(islice(iter(partial(text.readline, _BLOCK_BYTES), ""), n_lines)) or [""]
    return [lines[0].removeprefix("\ufeff"), *lines[1:]]


def looks_fixed_width(lines: list[str]) -> bool:
    """Tell whether the lines have no delimiter but spaces, and the first one is a record like the others."""
    lines = [line.rstrip("\r\n") for line in lines if line.strip()]
    if not lines or any(2 * sum(sign in line for line in lines) > len(lines) for sign in ",;\t|"):
        return False
    shares = [sum(map(str.isdecimal, line[:2000])) / len(line[:2000].replace(" ", "") or " ") for line in lines[:20]]
    has_number = bool(re.search(r"\d{5}|(?<!\S)\d", lines[0]))
    return has_number and shares[0] >= 0.6 * sorted(shares)[len(shares) // 2]


def _find_dialect(path: Path, encoding: str | None, delimiter: str | None, header_row: int | None) -> _Dialect:
    encoding, notes = find_encoding(path, encoding)
    lines = first_lines(path, encoding, SAMPLE_ROWS + (header_row or 0))
    if not delimiter and not header_row and looks_fixed_width(lines):
        raise DataError(
            f"{path.name} has no row of column names, and looks like a fixed-width file.",
            "Give its Stata dictionary, SAS or SPSS setup file, or DDI codebook with --layout.",
        )
    declared = re.fullmatch(r'"?sep=(.)"?', lines[0].strip("\r\n"))  # Excel's way to name the delimiter.
    if declared:
        lines[0] = "\n"
    delimiter = _check_delimiter(delimiter) if delimiter else declared[1] if declared else _find_delimiter(lines)
    check_width(len(next(csv.reader(lines, delimiter=delimiter))))
    reader = csv.reader(lines, delimiter=delimiter)
    rows, line_numbers = zip(*((row, reader.line_num) for row in reader), strict=True)
    index, title_notes = find_header(rows, header_row, path.name)
    header, records = rows[index], [row for row in rows[index + 1 :] if filled(row)]
    if not records:
        raise DataError(f"{path.name} has no records.", "Check that this is the right file.")
    width = Counter(map(len, records)).most_common(1)[0][0]
    sample = [row for row in records if len(row) == width]
    header = _fit_header(header, sample, is_quoted=lines[line_numbers[index] - 1].startswith('"'))
    sample = sample if width == len(header) else []
    quoted = _quoted_columns(lines[line_numbers[index] - 1 :], delimiter)
    return _Dialect(encoding, delimiter, header, line_numbers[index], sample, (*notes, *title_notes), quoted)


def _quoted_columns(lines: list[str], delimiter: str) -> set[int] | None:
    """Return the columns that hold text, if the file quotes all text whether it needs it or not, and no numbers."""
    text = "".join(lines)
    if '"' not in text:
        return None
    marked = re.sub(rf'(?<![^{re.escape(delimiter)}\r\n])"((?:[^"]|"")*)"', '"\x01\\1"', text)
    header, *records = csv.reader(io.StringIO(marked, newline=""), delimiter=delimiter)
    cells = {(n, cell) for row in records for n, cell in enumerate(row) if cell.strip() not in MISSING_SIGNS}
    bare = {(n, cell.strip()) for n, cell in cells if cell[0] != "\x01"}
    needless = any(re.fullmatch(r"\x01(?!NA$)\w+", cell) for cell in (*header, *(cell for _, cell in cells)))
    if not needless or not all(
        is_number(cell) or cell in ("TRUE", "FALSE") or cell[:4].isdecimal() for _, cell in bare
    ):
        return None
    return {n for n, _ in cells} - {n for n, _ in bare} if bare else set()


def _fit_header(header: list[str], records: Rows, *, is_quoted: bool) -> list[str]:
    """Allow for a delimiter at the end of the header or of each record, and for R's row names."""
    width = len(records[0])
    if width < len(header) and not filled(header[width:]):
        return header[:width]
    if width == len(header) + 1 and not any(row[-1].strip() for row in records):
        return [*header, ""]
    # R quotes its names. Without that sign the extra field may lie anywhere, and shifting the names is not safe.
    if width == len(header) + 1 and is_quoted and len({row[0] for row in records}) == len(records):
        return ["", *header]
    return header


def _check_delimiter(name: str) -> str:
    delimiter = _NAMED_DELIMITERS.get(name.casefold(), name)
    if len(delimiter) != 1 or not delimiter.isascii() or delimiter in '"\r\n\0':
        raise UsageError(f"The delimiter cannot be {name!r}.", "Give one plain character, or the word tab or space.")
    return delimiter


def _find_delimiter(lines: list[str]) -> str:
    """Return the delimiter that cuts the most rows to one width. The comma loses a tie, as it may be a decimal mark."""

    def even_rows(delimiter: str) -> int:
        widths = Counter(len(row) for row in csv.reader(lines, delimiter=delimiter) if len(row) > 1)
        return max(widths.values(), default=0)

    best = max("\t;|,", key=even_rows)
    if even_rows(best) * 2 > sum(bool(line.strip()) for line in lines):
        return best
    return max(",\t;| ", key=even_rows)


def _arrow_options(
    dialect: _Dialect, on_uneven_row: Callable[[arrow_csv.InvalidRow], str]
) -> tuple[arrow_csv.ReadOptions, arrow_csv.ParseOptions]:
    return (
        arrow_csv.ReadOptions(
            use_threads=False,  # With threads, a faulty row's number is not known.
            block_size=_BLOCK_BYTES,
            skip_rows=dialect.lines_above,
            column_names=[str(position) for position in range(len(dialect.header))],
            encoding=dialect.encoding,
        ),
        arrow_csv.ParseOptions(delimiter=dialect.delimiter, newlines_in_values=True, invalid_row_handler=on_uneven_row),
    )


def _texts(path: Path, dialect: _Dialect, positions: list[int]) -> Iterator[dict[int, pa.Array]]:
    """Read the file again, with every cell as the text that it is."""
    types = {str(position): pa.string() for position in positions}
    as_text = arrow_csv.ConvertOptions(column_types=types, include_columns=list(types))
    with reading(path, "a table"), open_bytes(path) as file:
        for batch in arrow_csv.open_csv(file, *_arrow_options(dialect, lambda row: "skip"), as_text):
            yield dict(zip(positions, batch.columns, strict=True))


def _parse(path: Path, dialect: _Dialect, floats: set[int], decimal: str) -> list[pa.ChunkedArray]:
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
CSV = Format("csv", b"", read_delimited, Writer(write_csv, lambda path: IMPORT_LINES, read_as_written))
