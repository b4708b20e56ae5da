"""From a DataFrame's columns to checked arrays: names, weights and codes."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sdcaudit.arrays import BoolArray, FloatArray, IntArray, cross
from sdcaudit.errors import DataError, counted, listing, nearest

Names = str | Sequence[str] | None
"""Column names: a sequence, or one comma-separated text."""


def split_names(names: Names) -> tuple[str, ...]:
    """Return the names of a list or of a comma-separated text, without repeats."""
    parts = names.split(",") if isinstance(names, str) else names or ()
    return tuple(dict.fromkeys(part.strip() for part in parts if part.strip()))


def find_column(header: Iterable[str], name: str) -> str:
    """Return the header's own spelling of `name`. Letter case and outer spaces matter only to break a tie."""
    header = [str(column) for column in header]
    if name in header:
        return name
    matches = [column for column in header if column.strip().casefold() == name.strip().casefold()]
    if len(matches) == 1:
        return matches[0]
    if matches:
        raise DataError(f"The name {name} fits several columns: {listing(matches)}.", "Give one of them exactly.")
    close = nearest(name, header)
    remedy = f"The nearest names are {listing(close)}." if close else f"Choose from {listing(header, most=12)}."
    raise DataError(f"There is no column named {name}.", remedy)


def find_columns(header: Iterable[str], names: Names) -> list[str]:
    """Return the header's own spelling of each name."""
    header = list(header)
    return list(dict.fromkeys(find_column(header, name) for name in split_names(names)))


def describe_rows(bad: BoolArray, *, offset: int = 0) -> str:
    """Name the first marked rows for a message. Data rows count from 1, below the header."""
    rows = np.flatnonzero(bad)
    shown = ", ".join(str(row + offset + 1) for row in rows[:5])
    return f"data {'row' if len(rows) == 1 else 'rows'} {shown}{', ...' if len(rows) > 5 else ''}"


def weight_values(column: pd.Series, *, negative_ok: bool = False) -> FloatArray:
    """Return a column of weights as floats, refusing missing, text and infinite values."""
    values = pd.to_numeric(column, errors="coerce").to_numpy(dtype=np.float64, na_value=np.nan)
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
    numerically if all of them read as numbers, so that they do not depend on the file type or the row order.
    """
    if column.dtype.kind in "biuf":
        codes, values = pd.factorize(column, sort=True)
        return codes.astype(np.int64, copy=False), np.asarray(values)
    raw, values = pd.factorize(column)
    labels = np.asarray(values)
    if labels.dtype.kind in "biufMm":
        keys = pd.DataFrame({"value": labels})
    else:
        texts = pd.Series([str(label).strip() for label in labels], dtype=object)
        texts = texts[texts != ""]
        numbers = pd.to_numeric(texts, errors="coerce")
        keys = pd.DataFrame({"number": numbers, "text": texts} if numbers.notna().all() else {"text": texts})
    keys = keys.sort_values(list(keys.columns), kind="stable")
    is_new = ~keys.duplicated().to_numpy()
    recode = np.full(len(labels) + 1, -1, dtype=np.int64)  # The last entry serves the raw code −1.
    recode[keys.index] = np.cumsum(is_new) - 1
    return recode[raw], labels[keys.index[is_new]]


def identifier_codes(data: pd.DataFrame, name: str) -> tuple[IntArray, NDArray[Any]]:
    """Return `level_codes` for a column that must place every record, such as the stratum."""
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
