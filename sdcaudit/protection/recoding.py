"""Global recoding, rounding, and top and bottom coding: changes that apply to every record alike."""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from sdcaudit.arrays import BoolArray, FloatArray
from sdcaudit.columns import find_column, find_columns, label_text, level_codes
from sdcaudit.columns.dates import as_dates
from sdcaudit.errors import DataError, UsageError, counted, listing
from sdcaudit.files.labels import Labels
from sdcaudit.protection.rules import PERIODS
from sdcaudit.protection.settings import Protection
from sdcaudit.risk.coding import code_column, number_column, value_numbers, value_texts, values_among


def coarsen(
    data: pd.DataFrame, protection: Protection, missing_codes: Sequence[str] = (), labels: Labels | None = None
) -> pd.DataFrame:
    """Round, apply top and bottom codes, and then recode. Missing values, declared codes included, stay as they are.

    In a numeric column with value `labels`, merged codes stay numbers, and a group's name becomes its label.
    """
    result = data.copy(deep=False)

    def numbers(name: str) -> FloatArray:
        return number_column(result, name, missing_codes)

    for name, step in by_column(data, protection.round).items():
        if isinstance(step, str):
            result[name] = to_periods(result[name], code_column(result, name, missing_codes).codes > 0, PERIODS[step])
        else:
            result[name] = to_multiples(result[name], numbers(name), step)
    for limits, beyond in ((protection.top_code, np.greater), (protection.bottom_code, np.less)):
        for name, limit in by_column(data, limits).items():
            result[name] = replace_numbers(result[name], beyond(numbers(name), limit), np.full(len(data), limit))
    for name, rule in by_column(data, protection.recode).items():
        if isinstance(rule, dict):
            is_labelled = bool(labels and name in labels and labels[name].values) and data[name].dtype.kind in "iuf"
            result[name] = merge_levels(result[name], numbered(rule) if is_labelled else rule)
        else:
            result[name] = to_intervals(result[name], numbers(name), rule)
    for name in find_columns(data.columns, protection.coarsened):
        declared = labels[name].missing if labels and name in labels else ()
        if missing_codes or declared:
            _refuse_missing_codes(data, result, name, missing_codes, declared)
    return result


def by_column(data: pd.DataFrame, rules: Mapping[str, Any]) -> dict[str, Any]:
    """Return the rules under the data's own spelling of each column."""
    return {find_column(data.columns, name): rule for name, rule in rules.items()}


def numbered(groups: Mapping[str, Sequence[str]]) -> dict[str, Sequence[str]]:
    """Put a group's first member in the place of a name that is not a number."""
    is_text = np.isnan(value_numbers(value_texts(groups)))
    return {own[0] if renamed else name: own for (name, own), renamed in zip(groups.items(), is_text, strict=True)}


def _refuse_missing_codes(
    data: pd.DataFrame, result: pd.DataFrame, name: str, codes: Sequence[str], ranges: Sequence[tuple[Any, Any]]
) -> None:
    old, new = (code_column(frame, name, codes).codes for frame in (data, result))
    is_missing = new == 0
    if result[name].dtype.kind in "iuf":
        for low, high in ranges:
            is_missing |= result[name].between(low, high).to_numpy(dtype=bool, na_value=False)
    if is_missing[old > 0].any():
        raise UsageError(
            f"A new value of {name} is one of the missing codes, so real values would pass for missing.",
            "Choose another limit or name, or declare the code only for the columns that use it.",
        )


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


def to_multiples(column: pd.Series, values: FloatArray, step: float) -> pd.Series:
    """Round to the nearest multiple of `step`, and halves away from zero."""
    decimals = max(0, -int(Decimal(repr(step)).as_tuple().exponent))
    multiples = np.sign(values) * np.floor(np.round(np.abs(values) / step, 9) + 0.5)
    return replace_numbers(column, ~np.isnan(values), np.round(multiples * step, decimals) + 0.0)


def to_periods(column: pd.Series, present: BoolArray, months: int) -> pd.Series:
    """Move each date to the first day of its period of so many months. Dates that were text stay text."""
    dates = as_dates(column.where(present))
    if dates is None:
        raise DataError(
            f"Column {column.name} does not hold dates alone, so it cannot be cut to a month, quarter or year.",
            "Store it as dates, or as text like 2024-03-31. For a number, give a step.",
        )
    month = dates.to_numpy().astype("datetime64[M]")
    first = pd.Series(
        month - (month.astype(np.int64) % months).astype("timedelta64[M]"), column.index, name=column.name
    )
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        first = first.dt.tz_localize(column.dtype.tz, ambiguous=True, nonexistent="shift_forward")
    if column.dtype.kind == "M":
        return column.mask(present, first.astype(column.dtype))
    if column.dtype.kind in "iuf":
        return replace_numbers(column, present, (first.dt.year * 10_000 + first.dt.month * 100 + 1).to_numpy(float))
    if pd.api.types.infer_dtype(column) in ("date", "datetime"):
        return column.mask(present, first.dt.date)
    return _replace(column, present, first.dt.strftime("%Y-%m-%d").to_numpy()[present])


def replace_numbers(column: pd.Series, where: BoolArray, numbers: FloatArray) -> pd.Series:
    """Put `numbers` in the marked rows. Integers stay integers where the numbers allow, and text stays text."""
    if not where.any():
        return column
    new = numbers[where]
    if column.dtype.kind not in "iuf":
        distinct, position = np.unique(new, return_inverse=True)
        return _replace(column, where, value_texts(distinct)[position])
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
        absent = [member for member in members if not values_among(labels, [member]).any()]
        if absent:
            raise DataError(
                f"Column {column.name} has no value {listing(absent)} to merge.",
                f"Choose from {listing(map(label_text, labels), most=12)}.",
            )
        names[:-1][values_among(labels, members)] = name
    where = pd.notna(names)[codes]
    numbers = value_numbers(names)[codes]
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


def differs(old: pd.Series, new: pd.Series) -> BoolArray:
    """Mark the values that have changed. A missing value that is still missing has not."""
    was, now = old.notna().to_numpy(), new.notna().to_numpy()
    both, result = was & now, was != now
    if old.dtype.kind in "biufMm" and new.dtype.kind in "biufMm":
        return np.asarray(result | (both & (old != new).to_numpy(dtype=bool, na_value=False)))
    result[both] = old[both].to_numpy(dtype=object) != new[both].to_numpy(dtype=object)
    return result
