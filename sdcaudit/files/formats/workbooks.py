"""Reading a sheet of an Excel workbook."""

import datetime
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from itertools import islice, zip_longest
from pathlib import Path
from typing import IO, Any

import pandas as pd
import pyarrow as pa

from sdcaudit.errors import DataError, listing
from sdcaudit.files.compression import ZIP_SIGNATURE, seekable
from sdcaudit.files.formats.format import Format, ReadOptions
from sdcaudit.files.formats.text.cells import TextColumn, is_number
from sdcaudit.files.formats.text.decimals import DecimalConvention
from sdcaudit.files.formats.text.grids import SAMPLE_ROWS, filled, find_header, grid_table
from sdcaudit.files.labels import EXACT_INTEGERS
from sdcaudit.files.paths import reading
from sdcaudit.files.tables import Table
from sdcaudit.files.values.arrow import to_series

_ESCAPED = re.compile(r"_x(00[01][0-9A-Fa-f]|005[Ff])_")  # How a workbook spells control characters.
_OWN_TYPES = {bool, datetime.datetime, datetime.timedelta}
_PADDED_FORMAT = re.compile(r"00+")


def read_workbook(path: Path, options: ReadOptions) -> Table:
    """Read one sheet into memory. A formula counts as the value that was last saved for it."""
    import openpyxl  # Slow to import.

    sheet, header_row, decimal = options.sheet, options.header_row, options.decimal
    # A KeyError is a part missing from the archive, and a SyntaxError is broken XML.
    with reading(path, "a workbook", KeyError, SyntaxError), seekable(path) as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")  # About styles, not data.
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        chosen = _choose_sheet(book.worksheets, sheet, path)
        rows = _rows(chosen)
        unsaved = _unsaved_formulas(file, chosen.title, rows)
    sample = [[_text(value) for value in row] for row in rows[: SAMPLE_ROWS + (header_row or 0)]]
    index, notes = find_header(sample, header_row, path.name)
    if sheet is None and len(book.worksheets) > 1:
        notes.append(f"The data of {path.name} was taken from sheet {chosen.title}.")
    if unsaved:
        notes.append(
            f"Formulas with no saved value count as empty ({listing(unsaved)}). "
            f"To fill them, open {path.name} in a spreadsheet program and save it."
        )
    while rows and not any(value is not None for value in rows[-1]):
        rows.pop()
    columns = list(zip_longest(*rows[index:]))
    header = [_text(column[0]) for column in columns]
    cells = [_column(column[1:], decimal) for column in columns]

    def texts(positions: list[int]) -> Iterator[dict[int, pa.Array]]:
        yield {n: column.texts for n in positions if isinstance(column := cells[n], TextColumn)}

    return grid_table(header, cells, DecimalConvention(decimal), texts, notes)


def _unsaved_formulas(file: IO[bytes], title: str, rows: list[list[Any]]) -> list[str]:
    """Return the cells whose formula was never worked out, as in a workbook that a script wrote."""
    import openpyxl

    if not any(None in row for row in rows):
        return []
    with zipfile.ZipFile(file) as archive:  # A second reading is slow, so first see whether there is any formula.
        sheets = (archive.read(name) for name in archive.namelist() if name.endswith(".xml"))
        if not any(re.search(rb"<(\w+:)?f[ >]", sheet) for sheet in sheets):
            return []
    sheet = openpyxl.load_workbook(file, read_only=True)[title]
    sheet.reset_dimensions()
    pairs = (
        pair for cells, row in zip(sheet.iter_rows(), rows, strict=False) for pair in zip(cells, row, strict=False)
    )
    return [cell.coordinate for cell, value in pairs if value is None and cell.data_type == "f"]


def _choose_sheet(sheets: list[Any], given: str | int | None, path: Path) -> Any:
    if given is not None:
        named = [sheet for sheet in sheets if sheet.title.strip().casefold() == str(given).strip().casefold()]
        numbered = [sheet for number, sheet in enumerate(sheets, start=1) if str(number) == str(given)]
        if not named + numbered:
            titles = listing((sheet.title for sheet in sheets), most=12)
            raise DataError(f"{path.name} has no sheet {given}.", f"Give --sheet one of {titles}.")
        return (named + numbered)[0]
    tables = [sheet for sheet in sheets if sheet.sheet_state == "visible" and _holds_table(sheet)]
    if len(tables) > 1:
        titles = listing((sheet.title for sheet in tables), most=12)
        raise DataError(f"{path.name} has tables on several sheets: {titles}.", "Name one with --sheet.")
    return (tables or sheets)[0]


def _holds_table(sheet: Any) -> bool:
    """Tell a sheet of records from a cover or a page of notes."""
    rows = [filled([_text(value) for value in row]) for row in _rows(sheet, SAMPLE_ROWS)]
    return sum(len(row) > 1 and any(map(is_number, row)) for row in rows) > 1


def _rows(sheet: Any, most: int | None = None) -> list[list[Any]]:
    sheet.reset_dimensions()  # Some programs state the sheet's size wrongly, which would cut it short.
    return [[_value(cell) for cell in row] for row in islice(sheet.iter_rows(), most)]


def _value(cell: Any) -> Any:
    """Return a cell's value, with the leading zeros that a format such as 000 shows."""
    if type(cell.value) is int and _PADDED_FORMAT.fullmatch(cell.number_format or ""):
        return str(cell.value).zfill(len(cell.number_format))
    if cell.value is None:
        return "" if cell.data_type == "str" else None  # A formula whose saved value is empty text.
    if type(cell.value) is str:
        return _ESCAPED.sub(lambda code: chr(int(code[1], 16)), cell.value)
    return cell.value


def _column(values: Sequence[Any], decimal: str | None) -> TextColumn | pd.Series:
    """Return cells of one type as they are, and all others as text that is still to be typed."""
    types = {type(value) for value in values} - {type(None)}
    is_long = any(type(value) is int and abs(value) > EXACT_INTEGERS for value in values)
    if types and (types <= {int, float} or (len(types) == 1 and types <= _OWN_TYPES)) and not is_long:
        return to_series(pa.array(values))
    if float in types and decimal != ".":
        texts = TextColumn(pa.array([_text(value) for value in values if type(value) is not float], pa.string()))
        if texts.reads_with(",") and (decimal or not texts.reads_with(".")):  # Else 1.234 would be read as 1234.
            values = [str(value).replace(".", ",") if type(value) is float else value for value in values]
    return TextColumn(pa.array([_text(value) for value in values], pa.string()))


def _text(value: Any) -> str:
    return "" if value is None else str(value)


XLSX = Format("Excel", ("xlsx", "xlsm"), ZIP_SIGNATURE, read_workbook)
