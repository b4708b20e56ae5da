"""A column as integer codes, with one notion of missing: NaN, blank text and the declared missing codes."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sdcaudit.arrays import BoolArray, FloatArray, IntArray
from sdcaudit.columns import as_numbers, describe_rows, find_column, label_text, level_codes
from sdcaudit.columns.meaning import declared_missing
from sdcaudit.errors import DataError, counted


class CodedColumn(NamedTuple):
    """A code per record, 0 where missing, and the `values` that the codes 1, 2, ... stand for, in ascending order."""

    codes: IntArray
    values: NDArray[Any]

    def numbers(self) -> FloatArray:
        """Return each record's number, or NaN."""
        return np.append(np.nan, value_numbers(self.values))[self.codes]

    def in_codes_of(self, other: "CodedColumn") -> IntArray:
        """Return each record's value as the other column codes it. A value that the other lacks becomes −1."""
        own, wanted = self.values, other.values
        if own.dtype.kind not in "iufM" or wanted.dtype.kind not in "iufM":
            own, wanted = value_texts(own), value_texts(wanted)
        is_first = ~pd.Index(wanted).duplicated()
        place = pd.Index(wanted[is_first]).get_indexer(pd.Index(own))
        code_at = np.append(np.flatnonzero(is_first) + 1, -1)
        return np.append(0, code_at[place]).astype(np.int32)[self.codes]


def code_column(data: pd.DataFrame, name: str, missing_codes: Sequence[str]) -> CodedColumn:
    """Code a column. `missing_codes` are a plan's entries, such as "-9" and "age=999"."""
    name = find_column(data.columns, name)
    codes, values = level_codes(data[name])
    declared = declared_missing(name, missing_codes)
    if not declared:
        return CodedColumn(codes + 1, values)
    kept = ~values_among(values, declared)
    return CodedColumn(np.append(np.cumsum(kept) * kept, 0)[codes], values[kept])


def number_column(data: pd.DataFrame, name: str, missing_codes: Sequence[str] = ()) -> FloatArray:
    """Return a column as floats, NaN where missing, refusing text."""
    column = code_column(data, name, missing_codes)
    numbers = column.numbers()
    bad = ~np.isfinite(numbers) & (column.codes > 0)
    if bad.any():
        raise DataError(
            f"Column {name} has {counted(int(bad.sum()), 'value')} that cannot be read as a number "
            f"({describe_rows(bad)}).",
            "Name a numeric column, or make those values missing.",
        )
    return numbers


def value_texts(values: Iterable[Any]) -> NDArray[Any]:
    return np.array([label_text(value) for value in values], dtype=object)


def value_numbers(values: NDArray[Any]) -> FloatArray:
    """Return values as numbers, with NaN for dates and for texts that are no numbers."""
    if values.dtype.kind in "biuf":
        return values.astype(np.float64)
    return np.full(len(values), np.nan) if values.dtype.kind in "Mm" else as_numbers(pd.Series(values, dtype=object))


def values_among(values: NDArray[Any], texts: Sequence[str]) -> BoolArray:
    """Mark the values that the user's texts name, so that 9 also names 9.0 and "09"."""
    spelled, wanted = value_texts(values), value_texts(texts)
    numbers = value_numbers(wanted)
    # As floats, longer codes would pass for their neighbours.
    return np.isin(spelled, wanted) | np.isin(value_numbers(spelled), numbers[np.abs(numbers) < 2**53])
