"""Labels that quote a value which protection took out of the file, as in "Income (highest: 204,963)"."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray
from sdcaudit.files.labels import ColumnLabels, Labels

# A shorter number in a label is more likely a year or a limit than anybody's value.
TELLING_DIGITS = 5
# An extreme that so few records have points to them, however short it is.
_FEW_RECORDS = 2
_NUMBER = re.compile(r"(\d{1,3}(?:[,. '\u00a0\u202f\u2019]\d{3})+(?!\d)|\d+)(?:[.,](\d+))?")


@dataclass(frozen=True, eq=False)
class TakenOut:
    """The absolute `numbers` that a column no longer has, those beyond its new range, and the rare among those."""

    numbers: frozenset[float]
    extremes: frozenset[float]
    rare_extremes: frozenset[float]


def taken_out(before: FloatArray, after: FloatArray) -> TakenOut:
    """Compare a column's numbers, with NaN for missing, before and after protection."""
    values, counts = np.unique(before[~np.isnan(before)], return_counts=True)
    after = after[~np.isnan(after)]
    is_gone = ~np.isin(values, after)
    is_extreme = (values > after.max(initial=-np.inf)) | (values < after.min(initial=np.inf))
    parts = is_gone, is_extreme, is_extreme & (counts <= _FEW_RECORDS)
    return TakenOut(*(frozenset(np.abs(values[where]).tolist()) for where in parts))


def without_quotes(labels: Labels, gone: Mapping[str, TakenOut]) -> dict[str, ColumnLabels]:
    """Return the labels of each column that quotes such a value, with "..." in its place."""
    result = {}
    for name, old in labels.items():
        # A protected column's own value labels are made from its rules.
        others = {other: each for other, each in gone.items() if other != name}
        values = {code: _cleaned(text, name, others) for code, text in old.values.items()}
        if (new := replace(old, label=_cleaned(old.label, name, gone), values=values)) != old:
            result[name] = new
    return result


def has_telling_digits(number: float) -> bool:
    return len(re.sub(r"\D", "", f"{number:.15g}").strip("0")) >= TELLING_DIGITS


def _cleaned(text: str, column: str, gone: Mapping[str, TakenOut]) -> str:
    def is_quote(number: float, name: str) -> bool:
        is_about_it = name == column or name.casefold() in text.casefold()
        if has_telling_digits(number) and number in (gone[name].numbers if is_about_it else gone[name].extremes):
            return True
        return name == column and number >= 10 and number in gone[name].rare_extremes

    def replaced(found: re.Match[str]) -> str:
        # In 204.963 the point may part thousands or decimals.
        readings = [f"{re.sub(r'[^0-9]', '', found[1]) or 0}.{found[2] or 0}", found[0].replace(",", ".")]
        numbers = pd.to_numeric(readings, errors="coerce")
        return "..." if any(is_quote(float(number), name) for number in numbers for name in gone) else found[0]

    return _NUMBER.sub(replaced, text) if gone else text
