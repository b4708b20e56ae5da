"""An R vector as a column: its factor levels, its times, and the labels that haven or foreign gave it."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from sdcaudit.arrays import FloatArray
from sdcaudit.files.formats.r.objects import RObject
from sdcaudit.files.labels import Code, ColumnLabels
from sdcaudit.files.values.arrow import to_series

_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}
_PERIOD_PARTS = {"year": "y", "month": "m", "day": "d", "hour": "H", "minute": "M"}
_DISPLAY = {"format.stata": "Stata", "format.spss": "SPSS", "format.sas": "SAS"}
_TIMES = {"Date", "POSIXct", "difftime", "Duration", "Period", "ITime"}
_UNDERSTOOD = {"factor", "integer64", "haven_labelled", "labelled", "AsIs", "numeric", "integer", "character", *_TIMES}


def is_vector(column: RObject) -> bool:
    return column.kind in ("LGL", "INT", "REAL", "STR") and column.attribute("dim").values()[1:] <= [1]


def has_unknown_class(column: RObject) -> bool:
    """Tell whether the numbers may mean something else to a package of R's, as those of zoo's yearmon do."""
    return column.kind != "STR" and bool(column.classes) and _UNDERSTOOD.isdisjoint(column.classes)


def as_column(vector: RObject) -> pd.Series:
    """Return the values that R would print."""
    classes = vector.classes
    if vector.kind == "STR":
        return pa.array(vector.values(), pa.large_string()).to_pandas()
    values, is_missing = np.ma.getdata(vector.node.value), np.ma.getmaskarray(vector.node.value)
    values = values.astype(values.dtype.newbyteorder("="))
    if "factor" in classes:
        codes, levels = pd.factorize(pd.Series([*vector.attribute("levels").values(), None], dtype=object))
        chosen = codes[np.where(is_missing, 0, values) - 1]
        return pd.Series(pd.Categorical.from_codes(chosen, list(levels), ordered="ordered" in classes))
    if "integer64" in classes:
        return to_series(pa.array(values.view(np.int64), mask=values.view(np.int64) == -(2**63)))
    if "Period" in classes:
        return _periods(vector)
    if not _TIMES.isdisjoint(classes):
        return _times(vector, vector.numbers())
    return pd.Series(vector.numbers()) if vector.kind == "REAL" else to_series(pa.array(values, mask=is_missing))


def labels_of(vector: RObject, column: pd.Series, frame: RObject, position: int) -> ColumnLabels:
    """Return a column's labels. haven keeps them with the column, and foreign mostly with the data frame."""
    texts = [*vector.attribute("label").values()]
    for name in ("variable.labels", "var.labels"):
        texts += frame.attribute(name).values()[position : position + 1] if _fits(frame, name) else []
    label = next((text for text in texts if isinstance(text, str)), "")
    if column.dtype.kind not in "iuf" and vector.kind != "STR":  # Factors and times have no codes to label.
        return ColumnLabels(label)
    sets = [vector.attribute("labels"), vector.attribute("value.labels")]
    if _fits(frame, "val.labels"):
        sets.append(frame.attribute("label.table").member(frame.attribute("val.labels").values()[position]))
    pairs = (pair for named in sets for pair in zip(named.values(), named.attribute("names").values(), strict=False))
    missing = [(code, code) for code in vector.attribute("na_values").values()]
    missing += [tuple(limits)] if len(limits := vector.attribute("na_range").values()) == 2 else []
    formats = {program: vector.attribute(key).values() for key, program in _DISPLAY.items()}
    return ColumnLabels(
        label,
        values={_own_code(code, vector): text for code, text in pairs if code is not None and text},
        missing=tuple(missing),
        display={program: format[0] for program, format in formats.items() if format},
    )


def _fits(frame: RObject, name: str) -> bool:
    """Tell whether an attribute still has an entry for each column, in the columns' order."""
    entries, names = frame.attribute(name), frame.attribute("names").values()
    return 0 < len(entries.values()) == len(names) and entries.attribute("names").values() in ([], names)


def _own_code(code: Any, vector: RObject) -> Code:
    """foreign gives the codes of a numeric column as text at times."""
    if isinstance(code, str) and vector.kind != "STR" and code.removeprefix("-").isdecimal():
        return int(code)
    return code


def _periods(vector: RObject) -> pd.Series:
    """Return lubridate's periods as durations, or as its own text where months give them no fixed length."""
    parts = {letter: vector.attribute(name).numbers() for name, letter in _PERIOD_PARTS.items()}
    parts["S"] = vector.numbers()
    if not np.nan_to_num(parts["y"]).any() and not np.nan_to_num(parts["m"]).any():
        return _times(vector, ((parts["d"] * 24 + parts["H"]) * 60 + parts["M"]) * 60 + parts["S"])

    def spelled(row: FloatArray) -> str | None:
        words = [f"{number:.15g}{letter}" for number, letter in zip(row, parts, strict=True)]
        return None if np.isnan(row).any() else " ".join(words[int(np.argmax(row != 0)) if row.any() else -1 :])

    return pa.array(map(spelled, np.column_stack(list(parts.values()))), pa.large_string()).to_pandas()


def _times(vector: RObject, numbers: FloatArray) -> pd.Series:
    classes = vector.classes
    unit = "days" if "Date" in classes else next(iter(vector.attribute("units").values()), "secs")
    microseconds = numbers * (_SECONDS[unit] * 1e6)
    if (np.abs(microseconds) > 9e18).any():  # Such as an infinite date.
        return pd.Series(numbers)
    ticks = pa.array(microseconds.round(), from_pandas=True).cast(pa.int64(), safe=False)
    if {"Date", "POSIXct"}.isdisjoint(classes):
        return to_series(ticks.cast(pa.duration("us")))
    zone = next(iter(vector.attribute("tzone").values()), "")
    times = ticks.cast(pa.timestamp("us", None if zone in ("", "UTC", "GMT") else zone))
    return to_series(times.cast(pa.date32()) if "Date" in classes else times)
