"""The numbers that a statistic reads from each record."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray
from sdcaudit.columns import as_numbers, describe_rows, label_text, level_codes
from sdcaudit.errors import DataError

# Some programs export a missing value as a number near 1e308.
LARGEST_VALUE = 1e100

Rows = IntArray | slice


@dataclass(frozen=True)
class Term:
    """A number for each record: the `column`'s value, or the constant 1 if there is no column.

    With a `level`, it is 1 where the column has that level and 0 elsewhere. With `at_most`, it is 1 up to that value.
    """

    column: str | None = None
    level: str | None = None
    at_most: float | None = None

    def __str__(self) -> str:
        if self.at_most is not None:
            return f"{self.column} <= {self.at_most:g}"
        return self.column or "1" if self.level is None else f"{self.column} = {self.level}"


def is_categorical(column: pd.Series) -> bool:
    return not pd.api.types.is_numeric_dtype(column)


class TermReader:
    """Reads terms from a DataFrame, with NaN for missing. It codes a column once for all its levels."""

    def __init__(self, data: pd.DataFrame) -> None:
        self.data = data
        self._columns: dict[str, pd.Series] = {}
        self._coded: dict[str, tuple[IntArray, list[str]]] = {}
        self._extents: dict[tuple[str, bool], tuple[float, float, bool]] = {}

    @classmethod
    def of(cls, data: "pd.DataFrame | TermReader") -> "TermReader":
        return data if isinstance(data, TermReader) else cls(data)

    def with_columns(self, columns: Mapping[str, pd.Series]) -> "TermReader":
        """Return a reader of the data with these columns added or replaced. It keeps what is known of the others."""
        if not columns:
            return self
        other = TermReader(pd.DataFrame({**dict(self.data.items()), **columns}, copy=False))
        other._coded = {name: known for name, known in self._coded.items() if name not in columns}
        other._extents = {key: known for key, known in self._extents.items() if key[0] not in columns}
        return other

    def column(self, name: str) -> pd.Series:
        if name not in self._columns:
            self._columns[name] = self.data[name]
        return self._columns[name]

    def levels(self, name: str) -> list[str]:
        return self._coding(name)[1]

    def codes(self, name: str) -> IntArray:
        """Return each record's place among the column's `levels`, or −1, in as few bytes as will hold it."""
        return self._coding(name)[0]

    def commonest(self, name: str, rows: Rows = slice(None)) -> str:
        """Return the level that most of these records hold, or "" if the column has none."""
        counts = np.bincount(np.add(self.codes(name)[rows], 1, dtype=np.intp))[1:]
        return self.levels(name)[counts.argmax()] if len(counts) else ""

    def values(self, term: Term) -> FloatArray:
        if term.column is None:
            return np.ones(len(self.data))
        self.extent(term)
        return self.source(term)(slice(None))

    def extent(self, term: Term) -> tuple[float, float, bool]:
        """Return bounds on a term's values, and whether any is missing. Refuse values that cannot be squared."""
        name, is_indicator = term.column or "", term.level is not None
        if term.at_most is not None:
            return 0, 1, self.extent(Term(name))[2]
        if is_indicator and (name, True) not in self._extents:
            self._extents[name, True] = (0, 1, bool(self.codes(name).min(initial=0) < 0))
        elif (name, is_indicator) not in self._extents:
            values = self.source(term)(slice(None))
            low, high = (values.min(), values.max()) if len(values) else (np.nan, np.nan)
            if has_blanks := bool(np.isnan(low)):
                low, high = np.fmin.reduce(values, initial=np.nan), np.fmax.reduce(values, initial=np.nan)
            if max(-low, high) > LARGEST_VALUE:
                rows = describe_rows(np.abs(values) > LARGEST_VALUE)
                raise DataError(
                    f"Column {name} has infinite values, or ones too large to square ({rows}).",
                    "Replace them with a number, or leave them missing.",
                )
            self._extents[name, False] = (low, high, has_blanks)
        return self._extents[name, is_indicator]

    def source(self, term: Term) -> Callable[[Rows], FloatArray]:
        """Return a function from rows to a term's values there. It holds no copy of the column."""
        assert term.column is not None
        if term.at_most is not None:
            numbers, limit = self.source(Term(term.column)), term.at_most
            return lambda rows: _at_most(numbers(rows), limit)
        column = self.column(term.column)
        if term.level is None and not is_categorical(column):
            if not isinstance(column.dtype, np.dtype):
                extension = column.array
                return lambda rows: extension[rows].to_numpy(dtype=np.float64, na_value=np.nan)
            plain = column.to_numpy()
            return lambda rows: plain[rows].astype(np.float64, copy=False)
        codes, levels = self._coding(term.column)
        by_level = self._as_numbers(term.column) if term.level is None else [name == term.level for name in levels]
        lookup = np.array([*by_level, np.nan])
        return lambda rows: lookup.take(codes[rows])

    def _as_numbers(self, name: str) -> list[float]:
        levels = self.levels(name)
        numbers = as_numbers(pd.Series(levels, dtype=object))
        if np.isnan(numbers).any():
            raise DataError(
                f"Column {name} is not numeric: it holds {levels[int(np.isnan(numbers).argmax())]!r}.",
                f"Ask for proportion({name}), or recode it as numbers.",
            )
        return numbers.tolist()

    def _coding(self, name: str) -> tuple[IntArray, list[str]]:
        if name not in self._coded:
            codes, labels = level_codes(self.column(name))
            small = codes.astype(np.min_scalar_type(-len(labels) - 1))
            self._coded[name] = (small, [label_text(label) for label in labels])
        return self._coded[name]


def _at_most(values: FloatArray, limit: float) -> FloatArray:
    return (values <= limit) + values * 0  # The product keeps NaN, in a fraction of the time that np.where takes.
