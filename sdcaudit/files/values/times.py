"""Dates, moments (dates with a time of day) and durations.

Stata, SPSS and SAS store them as plain numbers, and only the display format shows what the numbers count.
Such a column stays a column of numbers, with its missing codes, until it goes to another program or into analysis.
"""

import re
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from sdcaudit.arrays import FloatArray
from sdcaudit.columns import as_numbers
from sdcaudit.errors import listing
from sdcaudit.files.labels import ColumnLabels

TimeKind = Literal["date", "moment", "duration"]

# All in microseconds, and dates from 1 January 1970.
_SECOND, _DAY = 1e6, 86_400e6
_TICKS = {"s": 1e6, "ms": 1e3, "us": 1.0, "ns": 1e-3}
_YEAR_1, _YEAR_10000, _DECADE = -719_162 * _DAY, 2_932_897 * _DAY, 3653 * _DAY
_ORIGINS = {"Stata": -_DECADE, "SAS": -_DECADE, "SPSS": -141_428 * _DAY}  # 1 January 1960, and 14 October 1582.
PRECISION = 4.0
"""The microseconds to which a float holds a moment that is counted from the year 1582, as in SPSS."""

_FORMATS: dict[str, dict[TimeKind, str]] = {
    "Stata": {"date": r"%-?t?d.*", "duration": r"%-?tc[Hh][HhMSsAaPm:._]*", "moment": r"%-?tc.*"},
    "SPSS": {
        "date": r"([AEJS]?DATE|QYR|MOYR|WKYR)[\d.]*",
        "moment": r"(DATETIME|YMDHMS)[\d.]*",
        "duration": r"[DM]?TIME[\d.]*",
    },
    "SAS": {
        "date": r"(DATE|(DDMMYY|MMDDYY|YYMMDD|YYMM|MMYY|YYQR?)[BCDNPS]?|(WEEK|WORD)DAT[EX]|MONYY|YYMON|JULIAN|JULDAY"
        r"|YEAR|QTRR?|MONTH|MONNAME|DAY|DOWNAME|WEEKDAY|(YY)?WEEK[UVW]|PDJUL[GI]|MINGUO|NENGO|HE?B?DATE|NLDATE[A-Z]*"
        r"|EURDF(DD|DE|DN|DWN|MN|MY|WDX|WKX)|(E|B|IS)8601DA)[\d.]*",
        "moment": r"(DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC|WEEKV)|EURDFDT|NLDATM[A-Z]*"
        r"|(E|B|IS)8601(D[TNZX]|LX))[\d.]*",
        "duration": r"(TIME|HHMM|MMSS|HOUR|TOD|TIMEAMPM|NLTIME|NLTIMAP|(E|B|IS)8601(T[MZX]|LZ))[\d.]*",
    },
}
_USUAL_FORMATS = {
    "Stata": {"date": "%td", "moment": "%tc", "duration": "%tcHH:MM:SS"},
    "SPSS": {"date": "DATE11", "moment": "DATETIME20", "duration": "TIME11"},
    "SAS": {"date": "DATE9.", "moment": "DATETIME20.", "duration": "TIME11."},
}


class Times(NamedTuple):
    """A column of times as microseconds since 1970, or as those of a duration. Missing values are NaN."""

    kind: TimeKind
    microseconds: FloatArray


class Clock(NamedTuple):
    """How a program counts one kind of time."""

    program: str
    kind: TimeKind

    @property
    def usual_format(self) -> str:
        return _USUAL_FORMATS[self.program][self.kind]

    def to_microseconds(self, numbers: FloatArray) -> FloatArray:
        """Convert the program's numbers. What is a whole millisecond but for a float's error becomes one."""
        with np.errstate(over="ignore", invalid="ignore"):
            exact = numbers * self._unit + self._start
            milliseconds = np.round(exact / 1e3) * 1e3
            return np.where(np.abs(exact - milliseconds) <= PRECISION / 2, milliseconds, np.round(exact))

    def to_numbers(self, microseconds: FloatArray) -> FloatArray:
        return (microseconds - self._start) / self._unit

    @property
    def _unit(self) -> float:
        if self.kind == "date" and self.program != "SPSS":
            return _DAY
        return _SECOND / 1000 if self.program == "Stata" else _SECOND

    @property
    def _start(self) -> float:
        return 0.0 if self.kind == "duration" else _ORIGINS[self.program]


def clock_of(labels: ColumnLabels) -> Clock | None:
    """Return the clock that a column's display format names, if it names one."""
    for program, display in labels.display.items():
        for kind, pattern in _FORMATS.get(program, {}).items():
            if re.fullmatch(pattern, display if program == "Stata" else display.upper()):
                return Clock(program, "moment" if labels.holds_moments else kind)
    return None


def counts_time(labels: ColumnLabels) -> bool:
    """Tell whether a column's numbers are times, including Stata's weeks and quarters, which have no `Clock`."""
    return bool(clock_of(labels)) or labels.display.get("Stata", "").replace("-", "").startswith("%t")


def unconverted_note(names: list[str]) -> list[str]:
    note = f"The times in {listing(names)} have no counterpart in this format, so they are the input's plain numbers."
    return [note] if names else []


def holds_moments(column: pd.Series, labels: ColumnLabels) -> bool:
    """Tell whether a column that is shown as a time of day holds moments: as durations they would be decades."""
    clock = clock_of(labels)
    if clock is None or clock.kind != "duration" or column.dtype.kind not in "iuf":
        return False
    sizes = np.abs(clock.to_microseconds(as_numbers(column.dropna())))
    return bool(len(sizes) and np.median(sizes) > _DECADE)


def microseconds_of(array: pa.Array, labels: ColumnLabels) -> Times | None:
    """Return a column's times, whichever way it stores them. Return None if it has none, or has a time zone."""
    type = array.type
    if pa.types.is_integer(type) or pa.types.is_floating(type):
        clock = clock_of(labels)
        return clock and Times(clock.kind, clock.to_microseconds(_floats(array)))
    if pa.types.is_date(type):
        return Times("date", _floats(array.cast(pa.date32()).view(pa.int32())) * _DAY)
    if pa.types.is_time(type) or pa.types.is_duration(type) or (pa.types.is_timestamp(type) and not type.tz):
        ticks = _floats(array.view(pa.int32() if type.bit_width == 32 else pa.int64()))
        return Times("moment" if pa.types.is_timestamp(type) else "duration", np.round(ticks * _TICKS[type.unit]))
    return None


def as_times(array: pa.Array, labels: ColumnLabels) -> pa.Array:
    """Give a program's numbers the Arrow type of their kind of time, if all lie in the years 1 to 9999.

    Any other column is returned as it is.
    """
    times = None if pa.types.is_temporal(array.type) else microseconds_of(array, labels)
    if times is None or (times.microseconds < _YEAR_1).any() or (times.microseconds >= _YEAR_10000).any():
        return array
    ticks = pa.array(times.microseconds, from_pandas=True).cast(pa.int64(), safe=False)
    ticks = ticks.cast(pa.duration("us") if times.kind == "duration" else pa.timestamp("us"))
    are_days = times.kind == "date" and not (np.nan_to_num(times.microseconds) % _DAY).any()
    return ticks.cast(pa.date32()) if are_days else ticks


def _floats(array: pa.Array) -> FloatArray:
    return array.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
