"""Dates of birth: stored as dates, as counts of days or seconds, as six digits, or as a day, a month and a year."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray
from sdcaudit.columns.meaning import Meaning
from sdcaudit.columns.values import as_numbers

BIRTHS = "dates of birth"

_YEARS_OF_FIELDWORK = 8  # Dates of interviews span less, even in a file that pools several rounds.
_FEWEST_DATES = 20
_YEAR, _SHORTEST_MONTH, _SECONDS = 365.25, 28, 86_400
_MOST_MONTHS = 1_500  # A narrower range of numbers may count months, as a century month code does.
_MOST_COMPARED = 2_000
_BIRTH = r"birth|\bborn\b|\bdob\b|geburt|geboorte|naissance|nacimiento|nasci"
_DATE = r"date|\bdob\b|\bb ?day|birthday|datum|fecha|\bdata\b"


def has_days(dates: pd.Series) -> bool:
    """Say whether dates are exact. Those cut to the month or the year all fall on its first, middle or last day."""
    return dates.dt.day.nunique() > 4


def are_birth_dates(dates: pd.Series, table: Sequence[Meaning]) -> bool:
    """Say whether exact dates span more years than any fieldwork, or get earlier as some column, an age, rises."""
    if not has_days(dates):
        return False
    years = (dates - dates.min()).dt.days / _YEAR
    if _span_many_years(years.to_numpy(np.float64)):
        return True
    if years.max() < 1.5:
        return False
    for other in table:
        if other.numbers is not None and other.kind != "date" and other.n_values > 1:
            age = pd.Series(other.numbers, years.index)
            # Birth plus age, in years or months, is the time of the interview, which varies less than birth does.
            if any((years + age / per_year).std() < 0.7 * years.std() for per_year in (1, 12)):
                return True
    return False


def births_as_numbers(table: Sequence[Meaning]) -> Iterator[str]:
    """Yield the columns of whole numbers that give the day of a birth."""
    numeric = {
        each.name: values for each in table if each.kind != "date" and (values := _whole_numbers(each)) is not None
    }
    ages = [values for values in numeric.values() if _lie_in(values, 0, 120, fewest=5)]
    for place, column in enumerate(table):
        if (values := numeric.get(column.name)) is None:
            continue
        if _lie_in(values, 1, 31, fewest=25):
            near = [numeric[each.name] for each in table[max(0, place - 2) : place + 3] if each.name in numeric]
            is_birth = _is_day_of_birth(column, table) or _complete_a_date(values, near)
        else:
            is_named = column.mentions(_DATE) and column.mentions(rf"{_BIRTH}|\bb ?(date|day)")
            is_birth = column.kind != "id" and (_are_six_digit_dates(values) or _count_days(values, ages, is_named))
        if is_birth:
            yield column.name


def _whole_numbers(column: Meaning) -> FloatArray | None:
    """Return some of a column's values if they are whole numbers, with NaN for its missing codes."""
    if column.n_values < 5 or column.numbers is None:
        return None
    values = column.numbers[:: 1 + len(column.numbers) // _MOST_COMPARED]
    known = np.isfinite(values)
    if not known.any() or (values[known] % 1).any():
        return None
    codes = as_numbers(pd.Series(column.likely_missing_codes, dtype=object))
    return np.where(known & ~np.isin(values, codes), values, np.nan)


def _distinct(values: FloatArray) -> FloatArray:
    return np.unique(values[~np.isnan(values)])


def _lie_in(values: FloatArray, least: int, most: int, *, fewest: int) -> bool:
    distinct = _distinct(values)
    return len(distinct) >= fewest and bool(least <= distinct[0] and distinct[-1] <= most)


def _span_many_years(years: FloatArray) -> bool:
    return bool(np.ptp(np.nanquantile(years, [0.05, 0.95])) > _YEARS_OF_FIELDWORK)


def _is_day_of_birth(column: Meaning, table: Sequence[Meaning]) -> bool:
    """Say whether the column is called the day of birth, and another the month."""
    day, month = r"day\b|\bdd?\b|tag\b|\bjour\b|\bdia\b", r"month|\bmm?\b|monat|\bmois\b|\bmes\b"
    has_month = any(each.mentions(_BIRTH) and each.mentions(month) for each in table if each is not column)
    return column.mentions(_BIRTH) and column.mentions(day) and has_month


def _complete_a_date(day: FloatArray, near: Sequence[FloatArray]) -> bool:
    """Say whether neighbouring columns hold months and many years that make dates with these days."""
    years = [each for each in near if _lie_in(each, 1880, 2100, fewest=_YEARS_OF_FIELDWORK)]
    return any(map(_span_many_years, years)) and any(_are_days_of_the_year(day, month) for month in near)


def _are_days_of_the_year(day: FloatArray, month: FloatArray) -> bool:
    """Say whether all are days of the year, spread about evenly. The line numbers inside an id are not."""
    known = ~np.isnan(day + month)
    day, month = day[known], month[known]
    if not (_lie_in(day, 1, 31, fewest=25) and _lie_in(month, 1, 12, fewest=12)):
        return False
    last = np.array([31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])[month.astype(int) - 1]
    is_even = 12 < np.median(day) < 20 and np.bincount(month.astype(int)).max() < len(month) / 4
    return bool(is_even and (day > last).mean() < 0.005)


def _are_six_digit_dates(values: FloatArray) -> bool:
    """Read 800315, 150380 or 031580."""
    if not _lie_in(values, 101, 999_999, fewest=_FEWEST_DATES):
        return False
    head, middle, tail = values // 10_000, values // 100 % 100, values % 100
    orders = ((head, middle, tail), (tail, middle, head), (tail, head, middle))
    return any(
        len(_distinct(year)) > _YEARS_OF_FIELDWORK and _are_days_of_the_year(day, month) for year, month, day in orders
    )


def _count_days(values: FloatArray, ages: Sequence[FloatArray], is_named: bool) -> bool:
    """Say whether numbers count the days, or seconds, from some origin to a birth, as Excel, SAS and Stata store it."""
    distinct = _distinct(values)
    if len(distinct) < _FEWEST_DATES:
        return False
    unit = next((unit for unit in (1_000 * _SECONDS, _SECONDS) if not (distinct % unit).any()), 1)
    years = values / unit / _YEAR
    if np.diff(distinct).min() >= _SHORTEST_MONTH * unit:
        return False
    if unit > 1 and _span_many_years(years):
        return True
    is_year_and_month = _lie_in(distinct % 100, 1, 12, fewest=1) or _lie_in(distinct % 10_000, 1880, 2100, fewest=1)
    if np.ptp(distinct) <= _MOST_MONTHS * unit or is_year_and_month:
        return False
    return is_named or any(_fall_as_age_rises(years, age) for age in ages)


def _fall_as_age_rises(years: FloatArray, age: FloatArray) -> bool:
    """A time of birth and an age in whole years add up to the time of the interview, within a year or so."""
    known = ~np.isnan(years + age)
    return bool(known.sum() >= _FEWEST_DATES and (years + age)[known].std() < min(0.6, 0.4 * years[known].std()))
