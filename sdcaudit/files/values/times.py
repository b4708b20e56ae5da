"""Dates, moments and durations. Stata, SPSS and SAS store them as plain numbers, which a display format explains.

Such a column stays a column of numbers, with its missing codes, until it goes to another program or into analysis.
"""

import re
from typing import Literal, NamedTuple

import numpy as np
import pyarrow as pa

from sdcaudit.arrays import FloatArray
from sdcaudit.files.labels import ColumnLabels

Kind = Literal["date", "moment", "duration"]

_SECOND, _DAY = 1e6, 86_400e6
_TICKS = {"s": 1e6, "ms": 1e3, "us": 1.0, "ns": 1e-3}
_YEAR_1, _YEAR_10000 = -719_162 * _DAY, 2_932_897 * _DAY
PRECISION = 4.0
"""The microseconds to which a float holds a moment that is counted from the year 1582, as in SPSS."""

_FORMATS: dict[str, dict[Kind, str]] = {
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


class Clock(NamedTuple):
    """How a program counts one kind of time."""

    program: str
    kind: Kind

    @property
    def usual_format(self) -> str:
        return _USUAL_FORMATS[self.program][self.kind]

    def to_microseconds(self, numbers: FloatArray) -> FloatArray:
        """Return the microseconds since 1970, or those of a duration."""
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
        return 0.0 if self.kind == "duration" else -(141_428 if self.program == "SPSS" else 3653) * _DAY


def clock_of(labels: ColumnLabels) -> Clock | None:
    """Return the clock that a column's display format names, if it names one."""
    for program, display in labels.display.items():
        for kind, pattern in _FORMATS.get(program, {}).items():
            if re.fullmatch(pattern, display if program == "Stata" else display.upper()):
                return Clock(program, "moment" if labels.holds_moments else kind)
    return None


def holds_moments(numbers: FloatArray, labels: ColumnLabels) -> bool:
    """Tell whether a column that is shown as a time of day holds whole moments: as durations they would be decades."""
    clock, known = clock_of(labels), numbers[np.isfinite(numbers)]
    if clock is None or clock.kind != "duration" or not len(known):
        return False
    return bool(np.median(np.abs(clock.to_microseconds(known))) > 3653 * _DAY)


def microseconds_of(array: pa.Array, labels: ColumnLabels) -> tuple[Kind, FloatArray] | None:
    """Return a column's kind of time and its values, whichever way it stores them. A time zone makes it no such."""
    type = array.type
    if pa.types.is_integer(type) or pa.types.is_floating(type):
        clock = clock_of(labels)
        return clock and (clock.kind, clock.to_microseconds(_floats(array)))
    if pa.types.is_date(type):
        return "date", _floats(array.cast(pa.date32()).view(pa.int32())) * _DAY
    if pa.types.is_time(type) or pa.types.is_duration(type) or (pa.types.is_timestamp(type) and not type.tz):
        ticks = _floats(array.view(pa.int32() if type.bit_width == 32 else pa.int64()))
        return "moment" if pa.types.is_timestamp(type) else "duration", np.round(ticks * _TICKS[type.unit])
    return None


def as_times(array: pa.Array, labels: ColumnLabels) -> pa.Array:
    """Turn a program's numbers into dates, moments or durations. Any other column is returned as it is.

    So is one that holds a number beyond the calendar.
    """
    found = None if pa.types.is_temporal(array.type) else microseconds_of(array, labels)
    if found is None or (found[1] < _YEAR_1).any() or (found[1] >= _YEAR_10000).any():
        return array
    kind, microseconds = found
    is_missing = np.isnan(microseconds)
    ticks = np.where(is_missing, 0, microseconds).astype(np.int64)
    if kind == "date" and not (ticks % int(_DAY)).any():
        return pa.array((ticks // int(_DAY)).astype(np.int32), pa.date32(), mask=is_missing)
    return pa.array(ticks, pa.duration("us") if kind == "duration" else pa.timestamp("us"), mask=is_missing)


def _floats(array: pa.Array) -> FloatArray:
    return array.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
