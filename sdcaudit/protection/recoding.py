"""Global recoding, and top and bottom coding: changes that apply to every record alike."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from sdcaudit.arrays import BoolArray, FloatArray
from sdcaudit.columns import label_text, level_codes
from sdcaudit.errors import DataError, counted, listing
from sdcaudit.risk.inputs import labels_among


def to_intervals(column: pd.Series, values: FloatArray, breaks: Sequence[float]) -> pd.Series:
    """Replace each value by the lower limit of its interval. `values` is the column as floats, NaN where missing."""
    below = values < breaks[0]
    if below.any():
        raise DataError(
            f"Column {column.name} has {counted(int(below.sum()), 'value')} below the first limit of its recode, "
            f"{label_text(breaks[0])}.",
            f"Start the limits at {label_text(np.nanmin(values))} or lower, or declare such codes as missing_codes.",
        )
    limits = np.asarray(breaks)[np.searchsorted(breaks, values, side="right") - 1]
    return replace_numbers(column, ~np.isnan(values), limits)


def interval_labels(breaks: Sequence[float]) -> dict[float, str]:
    """Say what each lower limit stands for."""
    labels = {low: f"{label_text(low)} to under {label_text(high)}" for low, high in pairwise(breaks)}
    return labels | {breaks[-1]: f"{label_text(breaks[-1])} or more"}


def replace_numbers(column: pd.Series, where: BoolArray, numbers: FloatArray) -> pd.Series:
    """Put `numbers` in the marked rows. Integers stay integers where the numbers allow, and text stays text."""
    if not where.any():
        return column
    new = numbers[where]
    if column.dtype.kind not in "iuf":
        distinct, position = np.unique(new, return_inverse=True)
        return _replace(column, where, np.array([label_text(number) for number in distinct], dtype=object)[position])
    dtype: Any = column.dtype
    if not np.array_equal(new, _as_stored(new, dtype)):
        dtype = "float64" if (new % 1).any() or dtype.kind == "f" else "Int64"
    result = column.astype(dtype)
    result[where] = pd.array(new).astype(dtype)
    return result


def _as_stored(numbers: FloatArray, dtype: Any) -> Any:
    with np.errstate(invalid="ignore", over="ignore"):  # A number that does not fit is what the caller looks for.
        return numbers.astype(getattr(dtype, "numpy_dtype", dtype))


def merge_levels(column: pd.Series, groups: Mapping[str, Sequence[str]]) -> pd.Series:
    """Give the values of each group the group's name. A numeric column becomes text if a name is not a number."""
    codes, labels = level_codes(column)
    names = np.full(len(labels) + 1, None, dtype=object)  # The last entry serves the code −1.
    for name, members in groups.items():
        absent = [member for member in members if not labels_among(labels, [member]).any()]
        if absent:
            raise DataError(
                f"Column {column.name} has no value {listing(absent)} to merge.",
                f"Choose from {listing(map(label_text, labels), most=12)}.",
            )
        names[:-1][labels_among(labels, members)] = name
    where = pd.notna(names)[codes]
    numbers = pd.to_numeric(pd.Series(names), errors="coerce").to_numpy(dtype=np.float64, na_value=np.nan)[codes]
    if column.dtype.kind in "iuf" and np.isfinite(numbers[where]).all():
        return replace_numbers(column, where, numbers)
    return _replace(column, where, names[codes][where])


def _replace(column: pd.Series, where: BoolArray, texts: Any) -> pd.Series:
    """Return the column as text with `texts` in the marked rows. Categories that are no longer used go too."""
    codes, values = pd.factorize(column)
    spelled = np.array([*(value if isinstance(value, str) else label_text(value) for value in values), None], object)
    result = spelled[codes]
    result[where] = texts
    is_categorical = isinstance(column.dtype, pd.CategoricalDtype)
    return pd.Series(result, index=column.index, name=column.name, dtype="category" if is_categorical else "string")


def blank(column: pd.Series, where: BoolArray) -> pd.Series:
    """Make the marked values missing, moving integers and booleans to the types that can hold a missing value."""
    if not where.any():
        return column
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iub":
        column = column.convert_dtypes()
    result = column.mask(where)
    # A category that lives on in the file's header would give a suppressed rare value away.
    return result.cat.remove_unused_categories() if isinstance(result.dtype, pd.CategoricalDtype) else result
