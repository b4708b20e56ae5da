"""What the reader of every format returns, and its plainest case: a table held in memory."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from sdcaudit.columns import with_columns
from sdcaudit.errors import DataError, listing
from sdcaudit.files.labels import NO_LABELS, Labels, tags_of
from sdcaudit.files.limits import check_width
from sdcaudit.files.values.raw_cells import RawCells
from sdcaudit.files.values.times import holds_moments


@dataclass(eq=False, repr=False)
class Table:
    """An open file. `notes` say whatever was assumed or left out in reading it.

    `read_stored(columns, n_rows)` returns exactly named columns as the file stores them, or their first rows.
    `find_misread(columns)` reads the file's raw cells again, and returns a column and row that was read wrongly.
    `variance` is what the file says of its weights, as an R survey design does, under the keys of variance.json.
    `format` names the file's format, such as dta, and is None for a DataFrame.
    """

    columns: list[str]
    n_records: int
    read_stored: Callable[[list[str], int | None], pd.DataFrame]
    labels: Labels
    notes: tuple[str, ...]
    find_misread: Callable[[list[str]], tuple[str, int] | None] = lambda columns: None
    variance: Mapping[str, Any] = field(default_factory=dict)
    format: str | None = None


def frame_table(
    frame: pd.DataFrame, labels: Labels | None = None, notes: Iterable[str] = (), cells: RawCells | None = None
) -> Table:
    """Return a frame as a table, to be checked against `cells`. A named index becomes a column; another is dropped."""
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(named) if named else frame
    frame = frame.set_axis(clean_names(frame.columns), axis=1).reset_index(drop=True)
    if mixed := [name for name, column in frame.items() if _has_mixed_types(column)]:
        texts = frame[mixed].map(str).astype(object).where(frame[mixed].notna(), None)
        frame = with_columns(frame, texts)
        notes = (*notes, f"Values of several types were all taken as text in {listing(mixed)}.")
    return Table(
        list(frame.columns),
        len(frame),
        lambda columns, n_rows: frame.iloc[:n_rows][columns],
        _completed(labels or {}, frame),
        tuple(notes),
        lambda columns: cells.first_difference(frame[columns]) if cells and columns else None,
    )


def clean_names(header: Iterable[object]) -> list[str]:
    """Return a header's names without outer spaces, refusing one that repeats a name."""
    names = [str(name).strip() for name in header]
    check_width(len(names))
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise DataError(f"More than one column is named {listing(repeated)}.", "Give each column its own name.")
    return names


def _completed(labels: Labels, frame: pd.DataFrame) -> Labels:
    """Add to the labels what only the values show."""
    completed = {}
    for name, column in frame.items():
        own = labels.get(name, NO_LABELS)
        completed[name] = replace(own, tagged=bool(tags_of(column).any()), holds_moments=holds_moments(column, own))
    return {name: own for name, own in completed.items() if own != NO_LABELS}


def _has_mixed_types(column: pd.Series) -> bool:
    return column.dtype == object and pd.api.types.infer_dtype(column) in ("mixed", "mixed-integer")
