"""What text files and spreadsheets share: a grid of cells, in which the table has to be found."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa

from sdcaudit.arrays import BoolArray
from sdcaudit.columns import as_numbers
from sdcaudit.errors import DataError, counted, listing
from sdcaudit.files.formats.text.cells import (
    MISSING_SIGNS,
    ONE_NUMBER_NOTE,
    TOO_LONG_NOTE,
    TextColumn,
    TypedColumn,
    is_number,
)
from sdcaudit.files.formats.text.decimals import DecimalConvention, choose_marks
from sdcaudit.files.labels import ColumnLabels
from sdcaudit.files.tables import Table, clean_names, frame_table
from sdcaudit.files.values.raw_cells import RawCells

SAMPLE_ROWS = 200

Rows = Sequence[Sequence[str]]
TextReader = Callable[[list[int]], Iterator[dict[int, pa.Array]]]
"""A function that yields the untouched cells of the columns at some positions, for runs of rows."""

_Columns = dict[str, TextColumn | pd.Series]

_NO_NAME = re.compile(r"|Unnamed: \d+")


def filled(row: Sequence[str]) -> list[str]:
    """Return the cells of a row that hold anything."""
    return list(filter(None, map(str.strip, row)))


def find_header(rows: Rows, given: int | None, file_name: str) -> tuple[int, list[str]]:
    """Return the index of the row of column names, and a note on any title above it.

    That row has more words in it than a title, which fills few cells, and than a record, which holds numbers.
    """
    if not any(map(filled, rows)):
        raise DataError(f"{file_name} is empty.", "Check that this is the right file.")
    if given is not None:
        if given > len(rows) or not filled(rows[given - 1]):
            raise DataError(f"Row {given} of {file_name} is empty.", "Give --header-row the row of column names.")
        return given - 1, []
    cells = [filled(row) for row in rows[:50]]
    words = [sum(cell not in MISSING_SIGNS and not is_number(cell) for cell in row) for row in cells]
    index = words.index(max(words))
    titles = [row for row in cells[:index] if row]
    if words[index] * 2 <= len(cells[index]) or any(len(row) >= len(cells[index]) > 1 for row in titles):
        raise DataError(
            f"{file_name} does not seem to start with a row of column names.",
            "Add one, or give its row number with --header-row. If the file has fixed widths, give --layout.",
        )
    note = f"The column names of {file_name} were taken from row {index + 1}; the rows above it were passed over."
    return index, [note] if titles else []


def grid_table(
    header: Sequence[str],
    cells: list[TextColumn | pd.Series],
    convention: DecimalConvention,
    read_again: TextReader,
    notes: Sequence[str],
) -> Table:
    """Make a table of the cells below a header. Columns that the reader has typed already come as Series."""
    names = clean_names(name if _is_name(name) else f"column_{n}" for n, name in enumerate(header, start=1))
    columns, as_spelled = dict(zip(names, cells, strict=True)), dict(zip(names, header, strict=True))
    marks, mark_notes = choose_marks(texts := _text_columns(columns), convention)
    notes = [*notes, *mark_notes, *_thousands_notes(texts, marks)]
    # Spaces around a name show that the file is laid out for the eye, and are then no part of the values.
    padded = {name for name in names if as_spelled[name] != as_spelled[name].strip()}
    is_record = _rows_with_content(cells)
    if not is_record.all():
        notes.append(f"Passed over {counted(int((~is_record).sum()), 'empty row')}.")
    typed = _typed(records := _take(columns, is_record), marks, padded)
    if _ends_in_totals(column.values for column in typed.values()):
        notes.append("The last row holds the totals of the others, and was passed over.")
        is_record[np.flatnonzero(is_record)[-1]] = False
        typed = _typed(records := _take(columns, is_record), marks, padded)
    for name in (name for name in names if not _is_name(as_spelled[name])):
        values = typed[name].values
        if values.isna().all():
            del typed[name]
        elif name == next(iter(typed)) and values.dtype.kind == "i" and values.is_unique:
            del typed[name]  # It would undo the shuffling of a release.
            notes.append("The first column, of row numbers without a name, was left out. Name it to keep it.")
    data = {name: column.values for name, column in typed.items()}
    notes += [
        *_text_notes(typed, texts, marks),
        *_na_notes(data, _text_columns({name: records[name] for name in data})),
    ]
    labels = {name: ColumnLabels(spellings=column.spellings) for name, column in typed.items()}
    raw = RawCells(partial(_cells_of_records, read_again, names, is_record), convention.points_may_group)
    return frame_table(pd.DataFrame(data, copy=False), labels, notes, raw)


def _cells_of_records(
    read_again: TextReader, header: list[str], is_record: BoolArray, names: list[str]
) -> Iterator[dict[str, pa.Array]]:
    """Yield the cells of some columns, without the rows that were passed over."""
    wanted, start = set(names), 0
    for block in read_again([position for position, name in enumerate(header) if name in wanted]):
        n_rows = max(map(len, block.values()), default=0)
        kept = np.ones(n_rows, dtype=bool)
        kept[: max(0, len(is_record) - start)] = is_record[start : start + n_rows]
        start += n_rows
        yield {header[position]: cells if kept.all() else cells.filter(kept) for position, cells in block.items()}


def _text_columns(columns: _Columns) -> dict[str, TextColumn]:
    return {name: column for name, column in columns.items() if isinstance(column, TextColumn)}


def _take(columns: _Columns, rows: BoolArray) -> _Columns:
    """Leave out rows before typing, so that an empty row does not put a blank among integers."""
    if rows.all():
        return columns
    return {
        name: column.take(rows) if isinstance(column, TextColumn) else column[rows].reset_index(drop=True)
        for name, column in columns.items()
    }


def _typed(columns: _Columns, marks: dict[str, str], trim: set[str]) -> dict[str, TypedColumn]:
    return {
        name: column.typed(marks[name], trim=name in trim) if isinstance(column, TextColumn) else TypedColumn(column)
        for name, column in columns.items()
    }


def _thousands_notes(texts: dict[str, TextColumn], marks: dict[str, str]) -> Iterator[str]:
    for mark in ".,":
        if grouped := [name for name, cells in texts.items() if marks[name] == mark and cells.has_thousands(mark)]:
            yield f"Thousands separators were taken out of {listing(grouped)}, with {mark!r} as the decimal mark."


def _text_notes(typed: dict[str, TypedColumn], texts: dict[str, TextColumn], marks: dict[str, str]) -> Iterator[str]:
    """Point out text that may have been meant otherwise. A note may reach the report, so it gives no value."""
    as_text = {name: column.values for name, column in typed.items() if column.values.dtype.kind == "O"}
    strays = {name: texts[name].stray_row(marks[name]) for name in as_text if name in texts}
    misspelt = {name: _misspelt_row(column) for name, column in as_text.items()}
    for rows, remark in (
        (strays, "A few values that are not numbers make these columns text"),
        (misspelt, "Values that differ only in letter case, form or a final stop count as different"),
    ):
        if places := [f"{name} (data row {row + 1:,})" for name, row in rows.items() if row is not None]:
            yield f"{remark}: {listing(places)}."
    for note in (ONE_NUMBER_NOTE, TOO_LONG_NOTE):
        if names := [name for name, column in typed.items() if column.note == note]:
            yield note.format(names=listing(names))


def _misspelt_row(column: pd.Series) -> int | None:
    """Return the first row with a rarer spelling of another value, which would make a category or a PSU of its own."""
    if column.iloc[:2000].nunique() > 1000:  # Ids or free text.
        return None
    spellings = pd.Series(column.value_counts().index, dtype=object).astype(str)
    spellings = spellings[~spellings.str.strip().duplicated()]
    rarer = spellings[spellings.str.normalize("NFKC").str.casefold().str.strip().str.rstrip(".").duplicated()]
    return int(column.isin(rarer).argmax()) if len(rarer) else None


def _na_notes(data: dict[str, pd.Series], texts: dict[str, TextColumn]) -> Iterator[str]:
    """Point out NA in text, unless the file evidently means it as a value: it has blanks, and no NA among numbers."""
    with_na = [name for name, cells in texts.items() if cells.contains("NA")]
    as_value = [name for name in with_na if data[name].dtype.kind == "O" and (data[name] == "NA").any()]
    if as_value and (len(as_value) < len(with_na) or not any(cells.contains("") for cells in texts.values())):
        yield (
            f"NA counts as a value in the text of {listing(as_value)}. "
            "If it means missing there, save the file with blanks in its place."
        )


def _ends_in_totals(columns: Iterable[pd.Series]) -> bool:
    """Tell whether most numbers in the last row are the sums of their columns. It would pass for a heavy record."""
    n_tested = n_sums = 0
    for column in columns:
        if column.dtype.kind in "if" and len(column):
            numbers = as_numbers(column)
            # In a column with few numbers the last one can be the sum of the others by chance.
            if not np.isnan(numbers[-1]) and (np.abs(numbers[:1000]) > 0).sum() > 5:
                n_tested += 1
                with np.errstate(invalid="ignore", over="ignore"):
                    n_sums += math.isclose(numbers[-1], np.nansum(numbers[:-1]), rel_tol=1e-4)
    return n_sums > 0 and 2 * n_sums >= n_tested


def _is_name(spelled: str) -> bool:
    return not _NO_NAME.fullmatch(spelled.strip())


def _rows_with_content(columns: list[TextColumn | pd.Series]) -> BoolArray:
    found = np.zeros(len(columns[0]), dtype=bool)
    for column in columns:
        found |= ~column.is_blank() if isinstance(column, TextColumn) else column.notna().to_numpy()
        if found.all():
            break
    return found
