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
from sdcaudit.files.formats.text.cells import MISSING_SIGNS, TextColumn, is_number
from sdcaudit.files.formats.text.decimals import DecimalConvention, choose_marks
from sdcaudit.files.labels import NO_LABELS, ColumnLabels, tags_of
from sdcaudit.files.tables import FrameTable, clean_names
from sdcaudit.files.values.originals import Original

SAMPLE_ROWS = 200

Rows = Sequence[Sequence[str]]
Texts = Callable[[list[int]], Iterator[dict[int, pa.Array]]]
"""A function that yields the untouched cells of the columns at some positions, for runs of rows."""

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
    columns: list[TextColumn | pd.Series],
    convention: DecimalConvention,
    original: Texts,
    notes: Sequence[str] = (),
) -> FrameTable:
    """Make a table of the cells below a header. Columns that the reader has typed already come as Series."""
    names = clean_names(name if _is_name(name) else f"column_{n}" for n, name in enumerate(header, start=1))
    texts = {name: cells for name, cells in zip(names, columns, strict=True) if isinstance(cells, TextColumn)}
    marks, mark_notes = choose_marks(texts, convention)
    notes = [*notes, *mark_notes]
    for mark in ".,":
        if grouped := [name for name, cells in texts.items() if marks[name] == mark and cells.has_thousands(mark)]:
            notes.append(
                f"Thousands separators were taken out of {listing(grouped)}, with {mark!r} as the decimal mark."
            )
    is_record = _rows_with_content(columns)
    if not is_record.all():
        notes.append(f"Passed over {counted(int((~is_record).sum()), 'empty row')}.")
    # Spaces around a name show that the file is laid out for the eye, and are then no part of the values.
    padded = {name for name, spelled in zip(names, header, strict=True) if spelled != spelled.strip()}
    untyped = dict(zip(names, columns, strict=True))
    data, kept = _typed(untyped, is_record, marks, padded)
    if _ends_in_totals(data.values()):
        notes.append("The last row holds the totals of the others, and was passed over.")
        is_record[np.flatnonzero(is_record)[-1]] = False
        data, kept = _typed(untyped, is_record, marks, padded)
    notes += _drop_unnamed(data, [name for name, spelled in zip(names, header, strict=True) if not _is_name(spelled)])
    # A note may be printed in the report, so it gives the place of a value and not the value.
    strays = {
        name: texts[name].stray_row(marks[name]) for name in data if name in texts and data[name].dtype.kind == "O"
    }
    if places := [f"{name} (data row {row + 1:,})" for name, row in strays.items() if row is not None]:
        notes.append(f"A few values that are not numbers make these columns text: {listing(places)}.")
    notes += _spelling_notes({name: series for name, series in data.items() if series.dtype.kind == "O"})
    notes += _doubt_notes({name: kept[name] for name in data if name in kept}, data)
    labels = {
        name: ColumnLabels(tagged=bool(tags_of(data[name]).any()), spellings=cells.spellings)
        for name, cells in kept.items()
        if name in data
    }
    labels = {name: item for name, item in labels.items() if item != NO_LABELS}
    cells = Original(partial(_of_records, original, names, is_record), convention.points_may_group)
    return FrameTable(pd.DataFrame(data, copy=False), labels, notes, cells)


def _of_records(
    original: Texts, header: list[str], is_record: BoolArray, names: list[str]
) -> Iterator[dict[str, pa.Array]]:
    """Yield the cells of some columns, without the rows that were passed over."""
    wanted, start = set(names), 0
    for block in original([position for position, name in enumerate(header) if name in wanted]):
        n_rows = max(map(len, block.values()), default=0)
        kept = np.ones(n_rows, dtype=bool)
        kept[: max(0, len(is_record) - start)] = is_record[start : start + n_rows]
        start += n_rows
        yield {header[position]: cells if kept.all() else cells.filter(kept) for position, cells in block.items()}


def _typed(
    columns: dict[str, TextColumn | pd.Series], rows: BoolArray, marks: dict[str, str], trim: set[str]
) -> tuple[dict[str, pd.Series], dict[str, TextColumn]]:
    """Type the columns by the marked rows alone, so that an empty row does not put a blank among integers."""
    data, kept = {}, {}
    for name, column in columns.items():
        if isinstance(column, TextColumn):
            kept[name] = column if rows.all() else column.take(rows)
            data[name] = kept[name].to_series(marks[name], trim=name in trim)
        else:
            data[name] = column if rows.all() else column[rows].reset_index(drop=True)
    return data, kept


def _doubt_notes(cells: dict[str, TextColumn], data: dict[str, pd.Series]) -> list[str]:
    """Point out the columns in which text was kept that may have been meant as numbers, or as missing."""
    notes = []
    if merging := [name for name, column in cells.items() if column.merges]:
        notes.append(f"Texts like 1.1 and 1.10 are kept apart, so these columns are text: {listing(merging)}.")
    if long := [name for name, column in cells.items() if column.is_too_long]:
        notes.append(f"Some numbers have more digits than a float holds, so these columns are text: {listing(long)}.")
    with_na = [name for name, column in cells.items() if column.holds("NA")]
    as_value = [name for name in with_na if data[name].dtype.kind == "O" and (data[name] == "NA").any()]
    # A file that has blanks, and no NA among its numbers, evidently means NA as a value.
    if as_value and (len(as_value) < len(with_na) or not any(column.holds("") for column in cells.values())):
        notes.append(
            f"NA counts as a value in the text of {listing(as_value)}. "
            "If it means missing there, save the file with blanks in its place."
        )
    return notes


def _drop_unnamed(data: dict[str, pd.Series], unnamed: list[str]) -> list[str]:
    """Remove nameless columns that are empty, or that number the rows and so would undo a release's shuffling."""
    notes = []
    for name in unnamed:
        if data[name].isna().all():
            del data[name]
        elif name == next(iter(data)) and data[name].dtype.kind == "i" and data[name].is_unique:
            del data[name]
            notes.append("The first column, of row numbers without a name, was left out. Name it to keep it.")
    return notes


def _spelling_notes(columns: dict[str, pd.Series]) -> list[str]:
    """Point out values that may be one value typed in two ways, which would make a category or a PSU of its own."""
    places = []
    for name, column in columns.items():
        if column.iloc[:2000].nunique() > 1000:
            continue
        spellings = pd.Series(column.value_counts().index, dtype=object).astype(str)
        spellings = spellings[~spellings.str.strip().duplicated()]
        rarer = spellings[spellings.str.normalize("NFKC").str.casefold().str.strip().str.rstrip(".").duplicated()]
        if len(rarer):
            places.append(f"{name} (data row {int(column.isin(rarer).argmax()) + 1:,})")
    note = f"Values that differ only in letter case, form or a final stop count as different: {listing(places)}."
    return [note] if places else []


def _ends_in_totals(columns: Iterable[pd.Series]) -> bool:
    """Tell whether most numbers in the last row are the sums of their columns. It would pass for a heavy record."""
    telling = sums = 0
    for column in columns:
        if column.dtype.kind in "if" and len(column):
            numbers = as_numbers(column)
            # In a column with few numbers the last one can be the sum of the others by chance.
            if not np.isnan(numbers[-1]) and (np.abs(numbers[:1000]) > 0).sum() > 5:
                telling += 1
                with np.errstate(invalid="ignore", over="ignore"):
                    sums += math.isclose(numbers[-1], np.nansum(numbers[:-1]), rel_tol=1e-4)
    return sums > 0 and 2 * sums >= telling


def _is_name(spelled: str) -> bool:
    return not _NO_NAME.fullmatch(spelled.strip())


def _rows_with_content(columns: list[TextColumn | pd.Series]) -> BoolArray:
    found = np.zeros(len(columns[0]), dtype=bool)
    for column in columns:
        found |= ~column.is_blank() if isinstance(column, TextColumn) else column.notna().to_numpy()
        if found.all():
            break
    return found
