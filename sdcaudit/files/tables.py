"""What every kind of file looks like once it is open, and the plainest case: a table held in memory."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any, Protocol

import pandas as pd

from sdcaudit.errors import DataError, listing
from sdcaudit.files.labels import Labels
from sdcaudit.files.limits import check_width
from sdcaudit.files.values.originals import Original


class Table(Protocol):
    """Named columns of equal length. Names are given exactly, and values come as the file stores them.

    `variance` is what the file says of its weights, under the keys of variance.json.
    """

    columns: list[str]
    n_records: int
    labels: Labels
    notes: tuple[str, ...]
    variance: Mapping[str, Any] = {}

    def read(self, columns: list[str], n_rows: int | None = None) -> pd.DataFrame:
        """Return the columns, or their first `n_rows`, with a RangeIndex."""

    def misread(self, columns: list[str]) -> tuple[str, int] | None:
        """Go through the file again without interpreting it. Return a column and row that `read` gives wrongly.

        A table whose `read` takes the values straight from the file has none.
        """
        return None


class FrameTable(Table):
    """A table in memory. A named index counts as a column; an unnamed one is left behind."""

    def __init__(
        self,
        frame: pd.DataFrame,
        labels: Labels | None = None,
        notes: Iterable[str] = (),
        original: Original | None = None,
    ) -> None:
        self._original = original
        named = [name for name in frame.index.names if name is not None and name not in frame.columns]
        frame = frame.reset_index(named) if named else frame
        self.columns = clean_names(frame.columns)
        self._frame = frame.set_axis(self.columns, axis=1).reset_index(drop=True)
        self.n_records = len(frame)
        self.labels = labels or {}
        self.notes = tuple(notes)
        if mixed := [name for name in self.columns if _is_mixed(self._frame[name])]:
            self._frame = self._frame.assign(**{name: as_text(self._frame[name]) for name in mixed})
            self.notes += (f"Values of several types were all taken as text in {listing(mixed)}.",)

    def read(self, columns: list[str], n_rows: int | None = None) -> pd.DataFrame:
        return self._frame.iloc[:n_rows][columns]

    def misread(self, columns: list[str]) -> tuple[str, int] | None:
        return self._original.first_difference(self._frame[columns]) if self._original and columns else None


def clean_names(header: Iterable[object]) -> list[str]:
    """Return a header's names without outer spaces, refusing one that repeats a name."""
    names = [str(name).strip() for name in header]
    check_width(len(names))
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if repeated:
        raise DataError(f"More than one column is named {listing(repeated)}.", "Give each column its own name.")
    return names


def as_text(column: pd.Series) -> pd.Series:
    """Return a column's values as text, with missing values still missing."""
    return column.astype(object).map(str).astype(object).where(column.notna(), None)


def _is_mixed(column: pd.Series) -> bool:
    return column.dtype == object and pd.api.types.infer_dtype(column) in ("mixed", "mixed-integer")
