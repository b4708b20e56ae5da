"""The one reader of dates, however they are stored or spelled."""

import re

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray
from sdcaudit.columns.conventions import unaccented

MOSTLY = 0.9
"""A column is one of dates if this share of its values are. The rest may be codes such as "unknown"."""

# How the months begin in English, German, French, Spanish, Portuguese, Italian and Dutch.
_MONTHS = (
    "jan|ene|gen",
    "feb|fev",
    "mar|maa|mrz|mrt",
    "apr|avr|abr",
    "may|mai|mag|mei",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|aou|ago",
    "sep|set",
    "oct|okt|out|ott",
    "nov",
    "dec|dez|dic",
)
_PART = r"(\d{1,4}(?!\d)|[^\W\d_年月日]{3,10})"
_BETWEEN = r"(?:st|nd|rd|th|er)?[-/., 年月]*(?:de |of )?"
_TIME = r"(?:[ T:,]+(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)? ?(?:Z|UTC|[-+]\d\d:?\d\d)?)?"
_SPELLED = re.compile(rf"^{_PART}{_BETWEEN}{_PART}{_BETWEEN}(\d{{1,4}})[日.]?{_TIME}$", re.IGNORECASE)
_ISO = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d:\d\d(\.\d{1,6})?)?")
_PACKED = re.compile(r"\d{7,8}")
# Eight digits are taken for a date only in these years, and only if enough different values all are.
_FIRST_YEAR, _LAST_YEAR, _FEWEST_PACKED = 1880, 2100, 5
_TRIED = 100  # So many values are tried first, since most columns are plainly no dates.


def as_dates(column: pd.Series, *, share: float = 1.0) -> pd.Series | None:
    """Return a column's dates in their local time, or None unless this `share` of its distinct values are dates.

    It reads stored dates, texts such as 1980-03-15, 15/03/1980, 3/15/80, 15MAR1980 and "15. März 1980", each with or
    without a time, and numbers such as 19800315. Day and month are in one order throughout a column: the one that
    makes more of its values valid. A blank, or a value that is no date, gives NaT.
    """
    if column.dtype.kind == "M":
        return pd.to_datetime(column).dt.tz_localize(None)
    if column.dtype.kind in "bm":
        return None
    if column.dtype.kind in "iuf" and not (column.to_numpy(np.float64, na_value=np.nan) >= 1e6).any():
        return None  # No smaller number spells a date, as 1011980 does.
    known = column.dropna()
    tried = [text for text in _texts(known.iloc[:: 1 + len(known) // _TRIED]).unique() if text]
    if 2 * sum(bool(_SPELLED.match(text) or _PACKED.fullmatch(text)) for text in tried) < len(tried):
        return None
    codes, values = pd.factorize(column)
    texts = _texts(pd.Series(values))
    dates = _read(texts)
    if not dates.count() or dates.count() < share * (texts != "").sum():
        return None
    return pd.Series(pd.DatetimeIndex(dates).take(codes, fill_value=pd.NaT), column.index, name=column.name)


def _texts(values: pd.Series) -> pd.Series:
    is_float = values.dtype.kind == "f"
    return pd.Series([f"{value:.15g}" if is_float else str(value).strip() for value in values], dtype=object)


def _read(texts: pd.Series) -> pd.Series:
    """Return the date that each distinct text spells, or NaT."""
    if all(_ISO.fullmatch(text) for text in texts if text):
        return pd.to_datetime(texts, format="ISO8601", errors="coerce")
    is_packed = texts.str.fullmatch(_PACKED)
    if is_packed.mean() > 0.5:
        return _unpack(pd.to_numeric(texts.where(is_packed)).to_numpy(np.float64))
    parts = texts.str.extract(_SPELLED)
    first, second, third, hour, minute, seconds = (_numbers(parts[place]) for place in range(6))
    has_year_first, has_name_first = first > 31, parts[0].str.isalpha().eq(True).to_numpy()
    has_name_second = parts[1].str.isalpha().eq(True).to_numpy()
    year = np.where(has_year_first, parts[0], parts[2])
    year = _with_century(_numbers(pd.Series(year)), pd.Series(year, dtype=object).str.len().to_numpy(np.float64))
    readings = []
    for month_first_if_in_doubt in (False, True):
        is_month_first = ~has_year_first & ~has_name_second & (has_name_first | month_first_if_in_doubt)
        day = np.where(has_year_first, third, np.where(is_month_first, second, first))
        readings.append(_assemble(year, np.where(is_month_first, first, second), day))
    half = parts[6].str.lower()
    hour = np.where(half.isna(), hour, hour % 12 + 12 * half.eq("pm"))
    microseconds = np.round(1e6 * (np.nan_to_num(3600 * hour + 60 * minute) + np.nan_to_num(seconds)))
    return _likeliest(readings) + microseconds.astype("timedelta64[us]")


def _unpack(numbers: FloatArray) -> pd.Series:
    """Read 19800315, 15031980 or 03151980."""
    head, middle, tail = numbers // 1e6, numbers // 1e4 % 100, numbers % 1e4
    orders = [(numbers // 1e4, tail // 100, tail % 100), (tail, middle, head), (tail, head, middle)]
    dates = _likeliest([_assemble(*order) for order in orders])
    dates = dates.where(dates.dt.year.between(_FIRST_YEAR, _LAST_YEAR))
    # A running number such as 20190101, 20190102, ... stays inside one month. So do dates that were cut to the year.
    is_no_run = dates.dt.month.nunique() > 1 or (tail[dates.notna()] == 101).all()
    return dates.where(np.full(len(dates), dates.count() >= _FEWEST_PACKED and is_no_run))


def _likeliest(readings: list[pd.Series]) -> pd.Series:
    """Choose the order of day and month that gives the most valid dates, and then one that gives several months."""
    return max(readings, key=lambda dates: (dates.count(), dates.dt.month.nunique() > 1))


def _numbers(parts: pd.Series) -> FloatArray:
    codes, texts = pd.factorize(parts)
    return np.array([*(float(text) if text[0].isdecimal() else _month(text) for text in texts), np.nan])[codes]


def _month(name: str) -> float:
    plain = unaccented(name).lower()
    return next((number for number, start in enumerate(_MONTHS, 1) if re.match(start, plain)), np.nan)


def _with_century(years: FloatArray, digits: FloatArray) -> FloatArray:
    """Put years of two digits into the centuries that keep them closest together."""
    short = np.unique(years[digits == 2])
    if len(short):
        earliest = short[(np.argmax(np.diff(short, append=short[0] + 100)) + 1) % len(short)]
        is_old = years >= earliest if short[-1] > 50 else np.zeros(len(years), dtype=bool)
        years = np.where(digits == 2, years + np.where(is_old, 1900, 2000), years)
    return np.where((digits == 2) | (digits == 4), years, np.nan)


def _assemble(year: FloatArray, month: FloatArray, day: FloatArray) -> pd.Series:
    is_valid = (year >= 1000) & (month >= 1) & (month <= 12) & (day >= 1)
    months = np.where(is_valid, (year - 1970) * 12 + month - 1, 0).astype("datetime64[M]")
    days = months + np.where(is_valid, day - 1, 0).astype("timedelta64[D]")
    return pd.Series(days.astype("datetime64[us]")).where(is_valid & (days.astype("datetime64[M]") == months))
