"""A stored column's two forms: the copy that analysis works on, and the one that goes into a release."""

import numpy as np
import pandas as pd
import pyarrow as pa

from sdcaudit.arrays import cross
from sdcaudit.files.labels import EXACT_INTEGERS, ColumnLabels, tags_of
from sdcaudit.files.values.arrow import decoded, exact_numbers, texts_of, to_arrow, to_series
from sdcaudit.files.values.times import as_times, clock_of, microseconds_of


def for_analysis(column: pd.Series, labels: ColumnLabels) -> pd.Series:
    """Return numbers, dates, categories or text, with NaN for every kind of missing value. No value is an error.

    A column that needs no interpreting is returned itself.
    """
    if isinstance(column.dtype, pd.ArrowDtype | pd.SparseDtype) or column.dtype.kind == "c" or _has_objects(column):
        column = _in_pandas_type(to_arrow(column))
    if labels.missing:
        column = column.mask(_is_user_missing(column, labels))
    if (clock := clock_of(labels)) and clock.kind != "duration" and column.dtype.kind in "iuf":
        column = _in_pandas_type(as_times(to_arrow(column), labels))
    if pd.api.types.is_extension_array_dtype(column) and column.dtype.kind in "biuf":
        if not column.hasnans:
            return column.astype(column.dtype.numpy_dtype)
        numbers = column.astype("float64")
        is_long_id = column.dtype.kind in "iu" and numbers.abs().max() >= EXACT_INTEGERS
        return column if is_long_id else numbers
    return _one_spelling(column) if pd.api.types.infer_dtype(column) == "string" else column


def lost_in_analysis(stored: pd.Series, analysed: pd.Series) -> pd.Series | None:
    """Return categories for the distinctions that `for_analysis` removed, or None if it removed none.

    These are the kind of each missing value (.a or .b, 98 or 99), and the number of spaces around text.
    """
    if analysed is stored and not tags_of(stored).any():
        return None
    is_missing = analysed.isna().to_numpy()
    if analysed.dtype.kind == "O":
        if pd.api.types.infer_dtype(stored) != "string":
            return None
        before, after = (stored.str.len() - side.str.len() for side in (stored.str.lstrip(), stored.str.rstrip()))
        kinds = pd.factorize(stored.where(is_missing, (1000 * before + after).astype(str)), use_na_sentinel=False)[0]
    elif is_missing.any() and (stored.dtype == np.float64 or stored.count() != analysed.count()):
        codes, kinds = stored[is_missing], np.zeros(len(stored), dtype=np.int64)
        kinds[is_missing] = 1 + cross(pd.factorize(codes)[0], tags_of(codes).astype(np.int64))
    else:
        return None
    return pd.Series(pd.Categorical(kinds)) if kinds.max() > is_missing.any() else None  # Analysis has these two kinds.


def for_release(column: pd.Series) -> pd.Series:
    """Return a column whose list of categories gives nothing away.

    Categories that no record has are dropped, and those in order of first appearance, which would tell the input's
    row order, are sorted.
    """
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return column
    seen = pd.unique(column.cat.codes[column.notna()])
    if len(seen) < len(column.cat.categories):
        column = column.cat.remove_unused_categories()
    if column.cat.ordered or (np.diff(seen) < 0).any():
        return column
    return column.cat.reorder_categories(sorted(column.cat.categories, key=lambda value: (str(type(value)), value)))


def with_times(column: pd.Series, labels: ColumnLabels) -> pd.Series:
    """Return a stored column, with dates and durations in place of a program's numbers for them."""
    return to_series(as_times(to_arrow(column), labels)) if clock_of(labels) else column


def is_long_decimal(column: pd.Series) -> bool:
    """Tell whether a column holds decimals with more digits than a float has."""
    if isinstance(column.dtype, pd.ArrowDtype):
        is_decimal = pa.types.is_decimal(column.dtype.pyarrow_dtype)
    else:
        is_decimal = column.dtype == object and pd.api.types.infer_dtype(column) == "decimal"
    return is_decimal and exact_numbers(to_arrow(column)) is None


def _has_objects(column: pd.Series) -> bool:
    return column.dtype == object and pd.api.types.infer_dtype(column) not in ("string", "empty")


def _in_pandas_type(array: pa.Array) -> pd.Series:
    """Return one of pandas' own types. Lists, bytes and numbers that are too long for a float become text."""
    array = decoded(array)
    if pa.types.is_date(array.type):
        array = array.cast(pa.timestamp("s"), safe=False)
    if pa.types.is_floating(array.type) or pa.types.is_decimal(array.type):
        numbers = exact_numbers(array)
        return texts_of(array).to_pandas() if numbers is None else pd.Series(numbers, copy=True)
    column = to_series(array)
    return texts_of(array).to_pandas() if isinstance(column.dtype, pd.ArrowDtype) else column


def _is_user_missing(column: pd.Series, labels: ColumnLabels) -> pd.Series:
    if column.dtype.kind in "Mm" and (clock := clock_of(labels)):  # The codes are in the units of the clock.
        times = microseconds_of(to_arrow(column), labels)
        column = pd.Series(clock.to_numbers(times.microseconds)) if times else column
    is_numeric = pd.api.types.is_numeric_dtype(column)
    marked = pd.Series(False, column.index)
    for low, high in labels.missing:
        is_code = column.between(low, high) if is_numeric and not isinstance(low, str) else column == low
        marked |= is_code.fillna(False)
    return marked.astype(bool)


def _one_spelling(column: pd.Series) -> pd.Series:
    """Make blank text missing, and trim a code that is padded in several ways. One padded alike stays as it is."""
    spellings = column.dropna().drop_duplicates()
    trimmed = spellings.str.strip()
    varying = spellings[trimmed.duplicated(keep=False) | (trimmed == "")]
    if varying.empty:
        return column
    column = column.mask(column.isin(varying), column.str.strip())
    return column.mask(column.isin([""]))
