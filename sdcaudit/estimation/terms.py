"""The numbers that a statistic reads from each record."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray
from sdcaudit.columns import describe_rows, label_text, level_codes
from sdcaudit.errors import DataError

# Some programs export a missing value as a number near 1e308.
LARGEST_VALUE = 1e100

Rows = IntArray | slice


@dataclass(frozen=True)
class Term:
    """A column's value; or 1 where it equals `level`, or is `at_most` a number, and else 0. No column gives 1."""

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
        self._coded: dict[str, tuple[IntArray, list[str]]] = {}
        self._extents: dict[tuple[str, bool], tuple[float, float, bool]] = {}

    def levels(self, name: str) -> list[str]:
        return self._codes(name)[1]

    def values(self, term: Term) -> FloatArray:
        if term.column is None:
            return np.ones(len(self.data))
        values = self.source(term)(slice(None))
        if term.level is None and (is_huge := np.abs(values) > LARGEST_VALUE).any():
            raise DataError(
                f"Column {term.column} has infinite values, or ones too large to square ({describe_rows(is_huge)}).",
                "Replace them with a number, or leave them missing.",
            )
        return values

    def extent(self, term: Term) -> tuple[float, float, bool]:
        """Return bounds on a term's values, and whether any is missing."""
        key = (term.column or "", term.level is None)
        if key not in self._extents:
            values = self.source(term)(slice(None))
            low, high = values.min(), values.max()
            if has_blanks := bool(np.isnan(low)):
                low, high = np.fmin.reduce(values), np.fmax.reduce(values)
            if max(-low, high) > LARGEST_VALUE:
                self.values(term)  # Says which records are at fault.
            self._extents[key] = (low, high, has_blanks) if term.level is None else (0, 1, has_blanks)
        return self._extents[key]

    def source(self, term: Term) -> Callable[[Rows], FloatArray]:
        """Return a quick way to a term's values in any rows, which holds no copy of the column."""
        assert term.column is not None
        if term.at_most is not None:
            numbers, limit = self.source(Term(term.column)), term.at_most
            return lambda rows: np.heaviside(limit - numbers(rows), 1)
        column = self.data[term.column]
        if term.level is None and not is_categorical(column):
            if not isinstance(column.dtype, np.dtype):
                extension = column.array
                return lambda rows: extension[rows].to_numpy(dtype=np.float64, na_value=np.nan)
            plain = column.to_numpy()
            return lambda rows: plain[rows].astype(np.float64, copy=False)
        codes, levels = self._codes(term.column)
        by_level = self._as_numbers(term.column) if term.level is None else [name == term.level for name in levels]
        lookup = np.array([*by_level, np.nan])
        return lambda rows: lookup.take(codes[rows])

    def _as_numbers(self, name: str) -> list[float]:
        levels = self.levels(name)
        numbers = pd.to_numeric(pd.Series(levels, dtype=object), errors="coerce").to_numpy(dtype=np.float64)
        if np.isnan(numbers).any():
            raise DataError(
                f"Column {name} is not numeric: it holds {levels[int(np.isnan(numbers).argmax())]!r}.",
                f"Ask for proportion({name}), or recode it as numbers.",
            )
        return numbers.tolist()

    def _codes(self, name: str) -> tuple[IntArray, list[str]]:
        if name not in self._coded:
            codes, labels = level_codes(self.data[name])
            small = codes.astype(np.min_scalar_type(-len(labels) - 1))
            self._coded[name] = (small, [label_text(label) for label in labels])
        return self._coded[name]
