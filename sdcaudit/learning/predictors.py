"""Predictors: the ways to read a column as numbers. Its values, and the parts of its dates and texts."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray
from sdcaudit.columns import as_numbers, level_codes
from sdcaudit.columns.dates import MOSTLY, as_dates

# Larger numbers count as missing, since their squares would overflow.
LARGEST_NUMBER = 1e100
# A column with no more values than this is a category: it has indicators, and no digits or words worth reading.
MOST_LEVELS = 12
MOST_PARTS = 8
# A part of a text is a decimal, a whole number or a word.
PART = re.compile(r"\d+\.\d+(?![.\d])|\d+|[^\W\d_]+")


@dataclass(frozen=True, eq=False)
class Predictor:
    """A number per record (NaN where blank), made from `columns` as `text` says. Only an amount can be added up."""

    columns: tuple[str, ...]
    text: str
    values: FloatArray
    is_amount: bool = False

    @cached_property
    def codes(self) -> IntArray:
        """The values, numbered in ascending order from 1, with blanks as 0."""
        return (level_codes(pd.Series(self.values, copy=False))[0] + 1).astype(np.int32)

    @cached_property
    def sizes(self) -> IntArray:
        """The number of records with each code."""
        return np.bincount(self.codes)

    @cached_property
    def n_levels(self) -> int:
        return int(np.count_nonzero(self.sizes))

    @property
    def ranks(self) -> FloatArray:
        """Each value's mid-rank, from 0 to 1."""
        return ((np.cumsum(self.sizes) - self.sizes / 2) / len(self.codes)).astype(np.float32).take(self.codes)

    def part(self, text: str, values: FloatArray | IntArray, *, is_amount: bool = False) -> "Predictor":
        """Return a predictor derived from this one. `text` describes it, with {} for this one's description."""
        return Predictor(self.columns, text.format(self.text), np.asarray(values, dtype=np.float64), is_amount)


def columns_of(predictors: Iterable[Predictor]) -> tuple[str, ...]:
    """Return the columns that the predictors are made from, each once."""
    return tuple(dict.fromkeys(name for predictor in predictors for name in predictor.columns))


def finite_numbers(column: pd.Series) -> FloatArray:
    """Return a column's numbers, with NaN for any that is missing, infinite or absurdly large."""
    values = as_numbers(column)
    return np.where(np.abs(values) < LARGEST_NUMBER, values, np.nan)


def positive_logs(values: FloatArray) -> FloatArray:
    """Return the logarithms of the values above 0, and NaN for the others."""
    return np.log(np.where(values > 0, values, np.nan))


def standardised(values: FloatArray) -> FloatArray:
    """Scale the values to mean 0 and variance 1, with blanks at the mean. A constant becomes 0."""
    is_known = np.isfinite(values)
    centred = np.where(is_known, values - values[is_known].mean(), 0) if is_known.any() else np.zeros(len(values))
    return centred / (centred.std() or 1)


def fields_of(name: str, column: pd.Series) -> list[Predictor]:
    """Return the column as it stands, and the parts of its dates and texts."""
    if isinstance(column.dtype, pd.CategoricalDtype) and column.cat.categories.dtype.kind in "biufMm":
        column = pd.Series(np.asarray(column))
    whole = Predictor((name,), name, np.empty(0))
    if column.dtype.kind == "m":
        column = column.dt.total_seconds()
    if column.dtype.kind == "M":
        return _date_fields(whole, column)
    if column.dtype.kind in "biuf":
        values = finite_numbers(column)
        if column.dtype.kind == "f" or not (np.abs(values) > 2**53).any():  # Longer integers are read as texts.
            return [replace(whole, values=values, is_amount=True)]
    codes, texts = pd.factorize(column.astype(str).where(column.notna(), "").to_numpy(object), sort=True)
    fields = _text_fields(whole, pd.Series(texts, dtype=object))
    return [replace(field, values=field.values[codes]) for field in fields]


def _date_fields(whole: Predictor, dates: pd.Series) -> list[Predictor]:
    days = (dates.dt.tz_localize(None) - pd.Timestamp(0).as_unit("s")).dt.total_seconds() / 86_400
    when = dates.dt
    parts = {"year": when.year, "month": when.month, "day": when.day, "weekday": when.day_of_week}
    parts |= {"day of the year": when.day_of_year}
    if (days % 1 > 0).any():
        parts |= {"date": np.floor(days), "time of day": (days % 1).round(9), "hour": when.hour}
        parts |= {"minute": when.minute, "second": when.second, "microsecond": when.microsecond}
    fields = [whole.part(f"the {name} of {{}}", values.to_numpy(float)) for name, values in parts.items()]
    return [replace(whole, values=days.to_numpy(float), is_amount=True), *fields]


def _text_fields(whole: Predictor, texts: pd.Series) -> list[Predictor]:
    """Read the distinct texts, which are in sorted order. Padding tells them apart, but is no part of a value."""
    lengths, texts = texts.str.len(), texts.str.strip()
    is_blank = (texts == "").to_numpy()
    numbers = pd.to_numeric(texts, errors="coerce").to_numpy(dtype=np.float64)
    if np.mean((np.abs(numbers) < 2**53) | is_blank) > 0.9 and not is_blank.all():
        numbers = np.where(np.abs(numbers) < 2**53, numbers, np.nan)
        return [replace(whole, values=numbers, is_amount=True), whole.part("the length of {}", lengths)]
    if (dates := as_dates(texts, share=MOSTLY)) is not None:
        return _date_fields(whole, dates)
    fields = [replace(whole, values=np.where(is_blank, np.nan, np.arange(len(texts))))]
    if len(texts) <= MOST_LEVELS:
        return fields
    fields.append(whole.part("the length of {}", lengths))
    parts = [PART.findall(text[:1000]) for text in texts]
    counts = {len(each) for each in parts if each}
    most = min(max(counts, default=0), MOST_PARTS)
    for place in range(-most if len(counts) > 1 else 0, most):  # Texts of unequal length may line up at their ends.
        words = pd.Series([each[place] if -len(each) <= place < len(each) else None for each in parts], dtype=object)
        numbers = pd.to_numeric(words, errors="coerce").to_numpy(dtype=np.float64)
        is_amount = bool(np.mean(numbers < 2**53) > 0.9)
        values = np.where(numbers < 2**53, numbers, np.nan) if is_amount else pd.factorize(words, sort=True)[0]
        which = place + 1 if place >= 0 else f"{-place} from the end"
        fields.append(whole.part(f"part {which} of {{}}", values, is_amount=is_amount))
    return fields
