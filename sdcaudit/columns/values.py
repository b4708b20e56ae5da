"""From a DataFrame's columns to checked arrays of weights and codes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sdcaudit.arrays import BoolArray, FloatArray, IntArray, cross
from sdcaudit.columns.dates import MOSTLY, as_dates
from sdcaudit.columns.names import Names, find_column, find_columns
from sdcaudit.errors import DataError, counted


def describe_rows(bad: BoolArray) -> str:
    """Name the first marked rows for a message. Data rows count from 1, below the header."""
    rows = np.flatnonzero(bad)
    shown = ", ".join(str(row + 1) for row in rows[:5])
    return f"data {'row' if len(rows) == 1 else 'rows'} {shown}{', ...' if len(rows) > 5 else ''}"


def as_numbers(column: pd.Series) -> FloatArray:
    """Return a column as floats, with NaN for whatever is not a number. Floats are not copied."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        return np.asarray(column.to_numpy(), dtype=np.float64)
    if isinstance(column.dtype, pd.ArrowDtype | pd.CategoricalDtype):
        column = column.astype(object)
    return pd.to_numeric(column, errors="coerce").to_numpy(dtype=np.float64, na_value=np.nan)


def with_columns(data: pd.DataFrame, columns: Mapping[str, Any] | pd.DataFrame) -> pd.DataFrame:
    """Return the data with these columns added or replaced. Unlike `assign`, it takes a column that is named self."""
    result = data.copy(deep=False)
    for name, column in columns.items():
        result[name] = column
    return result


def weight_values(column: pd.Series, *, negative_ok: bool = False) -> FloatArray:
    """Return a column of weights as floats, refusing missing, text and infinite values."""
    values = as_numbers(column)
    bad = ~np.isfinite(values)
    if bad.any():
        first = column.iloc[int(np.argmax(bad))]
        shown = "missing" if pd.isna(first) or not str(first).strip() else repr(str(first))
        raise DataError(
            f"Weight column {column.name} has {counted(int(bad.sum()), 'value')} missing, text or infinite "
            f"({describe_rows(bad)}; the first is {shown}).",
            "Give every record a number there; use 0 for a record that is not part of this sample.",
        )
    if not negative_ok and (values < 0).any():
        raise DataError(
            f"Weight column {column.name} has {counted(int((values < 0).sum()), 'negative value')} "
            f"({describe_rows(values < 0)}).",
            "A full-sample weight must be 0 or more. If these are missing-value codes, replace them with 0.",
        )
    return values


def full_weight(data: pd.DataFrame, name: str) -> FloatArray:
    """Return the full-sample weight: numbers, none negative, and not all zero."""
    name = find_column(data.columns, name)
    values = weight_values(data[name])
    if not values.any():
        cause = f"Weight column {name} has no value above 0." if len(values) else "The data has no records."
        raise DataError(cause, "Check that this is the right file and the right weight.")
    return values


def level_codes(column: pd.Series) -> tuple[IntArray, NDArray[Any]]:
    """Return a code per record (−1 where missing) and each code's value as the data spells it.

    Blank text is missing, and outer spaces do not tell values apart. Codes follow the order of the values,
    as numbers or dates if they read so, and hence do not depend on the file type or the row order.
    """
    if _holds_plain_numbers(column) and column.dtype.kind != "f":
        numbers = column.to_numpy()
        if int(numbers.max()) - int(numbers.min()) < len(numbers):
            return _codes_by_counting(numbers)
    if column.dtype.kind in "biuf":
        codes, values = pd.factorize(column, sort=True)
        return codes.astype(np.int64, copy=False), np.asarray(values)
    raw, values = pd.factorize(column)
    labels = np.asarray(values)
    keys = pd.DataFrame({"value": labels}) if labels.dtype.kind in "biufMm" else _sorting_keys(labels)
    keys = keys.sort_values(list(keys.columns), kind="stable")
    is_new = ~keys.duplicated().to_numpy()
    recode = np.full(len(labels) + 1, -1, dtype=np.int64)  # The last entry serves the raw code −1.
    recode[keys.index] = np.cumsum(is_new) - 1
    return recode[raw], labels[keys.index[is_new]]


def _codes_by_counting(numbers: IntArray) -> tuple[IntArray, IntArray]:
    """Code integers of a narrow range without hashing them, which is several times as quick."""
    steps = np.subtract(numbers, least := numbers.min(), dtype=np.int64)
    occurs = np.bincount(steps) > 0
    codes = steps if occurs.all() else (np.cumsum(occurs) - 1)[steps]
    return codes, (np.flatnonzero(occurs) + least).astype(numbers.dtype)


def _sorting_keys(labels: NDArray[Any]) -> pd.DataFrame:
    """Return the labels that are not blank as trimmed text, after their numbers or dates if they spell such."""
    texts = pd.Series([str(label).strip() for label in labels], dtype=object)
    texts = texts[texts != ""]
    numbers = pd.to_numeric(texts, errors="coerce")
    order = numbers if numbers.notna().all() else as_dates(texts, share=MOSTLY)
    return pd.DataFrame({"text": texts} if order is None else {"order": order, "text": texts})


def count_values(column: pd.Series) -> pd.Series:
    """Return the number of records that hold each value. Missing values, and lists and the like, are left out."""
    if _holds_plain_numbers(column):  # Sorting numbers is several times as quick as hashing them.
        values, counts = np.unique(column.to_numpy(), return_counts=True)
        return pd.Series(counts[~np.isnan(values)], values[~np.isnan(values)])
    try:
        codes, levels = pd.factorize(column)
    except TypeError:
        return pd.Series(dtype=np.int64)
    return pd.Series(np.bincount(codes + 1, minlength=1)[1:], levels)


def _holds_plain_numbers(column: pd.Series) -> bool:
    return len(column) > 0 and isinstance(column.dtype, np.dtype) and column.dtype.char in "bhilqBHIfd"


def identifier_codes(data: pd.DataFrame, name: str) -> tuple[IntArray, NDArray[Any]]:
    """Return `level_codes` for a column in which every record must have a value, such as the stratum."""
    name = find_column(data.columns, name)
    codes, labels = level_codes(data[name])
    if (codes < 0).any():
        raise DataError(
            f"Column {name} has {counted(int((codes < 0).sum()), 'missing value')} ({describe_rows(codes < 0)}).",
            "Give every record a code there.",
        )
    return codes, labels


def cell_codes(data: pd.DataFrame, names: Names) -> IntArray:
    """Number the combinations of the named columns, with missing as a value. No columns make one cell."""
    codes = [level_codes(data[name])[0] for name in find_columns(data.columns, names)]
    return cross(*codes) if codes else np.zeros(len(data), dtype=np.int64)


def label_text(label: object) -> str:
    """Spell a code for people: 14 for 14.0, and no outer spaces."""
    if isinstance(label, float | np.floating) and float(label).is_integer():
        return str(int(label))
    if isinstance(label, np.datetime64):
        return str(np.datetime_as_string(label, unit="auto"))
    return str(label).strip()
