"""From the text in a file's cells to typed columns.

A column is numeric if every cell is a number or a sign of a missing one. It stays text where a number would
not hold what the file says: for codes with leading zeros, and for ids that are too long.
"""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sdcaudit.arrays import BoolArray
from sdcaudit.errors import DataError
from sdcaudit.files.formats.parquet import to_series
from sdcaudit.files.labels import tagged_missing

MISSING_SIGNS = ("", ".", "NA", "N/A", "n/a", "<NA>", "NaN", "nan", "NAN", "NULL", "null", "#N/A", "#NULL!")

_TAG = r"^\.[a-zA-Z_]$"
_THOUSANDS = {".": "[, '’\u00a0\u202f]", ",": "[. '’\u00a0\u202f]"}


def _number_pattern(mark: str) -> str:
    point = re.escape(mark)
    plain = rf"(\d+{point}?\d*|{point}\d+)([eE][+-]\d+)?"
    # An exponent needs a sign or a decimal mark, because 12E3 is more often a code.
    scientific = rf"\d*{point}\d+[eE]\d+"
    grouped = rf"[1-9]\d{{0,2}}({_THOUSANDS[mark]}\d{{3}})+({point}\d*)?"
    return rf"^[-+−]?({plain}|{scientific}|{grouped}|[iI]nf|Infinity)$"


_NUMBER = {mark: _number_pattern(mark) for mark in ".,"}


def is_number(text: str) -> bool:
    """Tell whether one trimmed cell is a number, with either decimal mark."""
    return text.isdecimal() or any(re.match(pattern, text) for pattern in _NUMBER.values())


class Cells:
    """A column of text. The work is done on its distinct values, of which most columns have few."""

    def __init__(self, texts: pa.Array | pa.ChunkedArray) -> None:
        self.distinct = pc.unique(texts.cast(pa.large_string()))
        self.codes = pc.index_in(texts, value_set=self.distinct)
        self._trimmed = pc.utf8_trim_whitespace(self.distinct)
        self._is_tag = pc.match_substring_regex(self._trimmed, _TAG)
        self._is_missing = pc.or_(pc.is_in(self._trimmed, pa.array(MISSING_SIGNS)), self._is_tag)
        self._present = self._trimmed.filter(pc.invert(self._is_missing))
        others = self._present.filter(pc.invert(pc.ascii_is_decimal(self._present)))
        self._strays = {
            mark: others.filter(pc.invert(pc.match_substring_regex(others, pattern))) if len(others) else others
            for mark, pattern in _NUMBER.items()
        }

    def __len__(self) -> int:
        return len(self.codes)

    def take(self, rows: BoolArray) -> "Cells":
        """Return the marked rows."""
        return Cells(self.distinct.take(self.codes.filter(rows)))

    def is_blank(self) -> BoolArray:
        """Return for each row whether its cell is empty."""
        return pc.equal(self._trimmed, "").take(self.codes).to_numpy(zero_copy_only=False)

    def reads_with(self, mark: str) -> bool:
        """Tell whether the column is numeric with this decimal mark."""
        return not len(self._strays[mark])

    def first(self, pattern: str) -> str | None:
        """Return the first value that matches a regular expression."""
        found = self._present.filter(pc.match_substring_regex(self._present, pattern))
        return found[0].as_py() if len(found) else None

    def stray_row(self, mark: str) -> int | None:
        """Return the first row that keeps a column of numbers from being numeric, if only a few values do."""
        strays = self._strays[mark]
        if not 0 < len(strays) * 10 <= len(self._present):
            return None
        return pc.index(self.codes, pc.index(self._trimmed, strays[0]).as_py()).as_py()

    def has_thousands(self, mark: str) -> bool:
        return self.reads_with(mark) and self.first(_THOUSANDS[mark]) is not None

    def is_measurement(self, mark: str) -> bool:
        """Tell whether these are long decimals in their plainest spelling, as weights usually are."""
        is_plain = self.reads_with(mark) and not self.first(rf"{_THOUSANDS[mark]}|−|^0\d")
        has_decimals = self.first(rf"\d{{3}}{re.escape(mark)}\d|{re.escape(mark)}\d{{4}}") is not None
        return is_plain and has_decimals and not pc.any(self._is_tag).as_py()

    def to_series(self, mark: str, *, trim: bool) -> pd.Series:
        """Return the typed column. Text keeps its outer spaces unless `trim` is set."""
        if not self.reads_with(mark):
            return self._text(pc.equal(self._trimmed, ""), trim)
        if self.first(r"^0\d"):
            return self._text(self._is_missing, trim)
        plain = pc.replace_substring_regex(self._trimmed, rf"^\+|{_THOUSANDS[mark]}", "")
        plain = pc.replace_substring(pc.replace_substring(plain, mark, "."), "−", "-")
        plain = pc.if_else(self._is_missing, None, plain)
        has_tags = pc.any(self._is_tag).as_py()
        if len(self._present) and not self.first(rf"{re.escape(mark)}|[eEiI]") and not has_tags:
            try:
                return to_series(plain.cast(pa.int64()).take(self.codes))
            except pa.ArrowInvalid:
                return self._text(self._is_missing, trim)
        if self.first(r"^-?\d{16,}$"):
            return self._text(self._is_missing, trim)
        numbers = plain.cast(pa.float64()).to_numpy(zero_copy_only=False, writable=True)
        letters = [ord(tag[1].lower()) for tag in self._trimmed.filter(self._is_tag).to_pylist()]
        numbers[self._is_tag.to_numpy(zero_copy_only=False)] = tagged_missing(letters)
        return pd.Series(numbers[np.asarray(self.codes)])

    def _text(self, is_missing: pa.Array, trim: bool) -> pd.Series:
        return pc.if_else(is_missing, None, self._trimmed if trim else self.distinct).take(self.codes).to_pandas()


def vote_on_decimal(columns: Iterable[Cells]) -> str | None:
    """Return the decimal mark that more columns call for, or None where the columns do not say."""
    lead = sum(cells.reads_with(".") - cells.reads_with(",") for cells in columns)
    return None if lead == 0 else "." if lead > 0 else ","


def choose_decimal(columns: dict[str, Cells], *, comma_is_usual: bool) -> str:
    """Return the decimal mark, refusing a file in which 1,234 could be either of two numbers."""
    if mark := vote_on_decimal(columns.values()):
        return mark
    for name, cells in columns.items():
        doubtful = cells.first("[.,]" if comma_is_usual else ",")
        if doubtful and cells.reads_with(".") and cells.reads_with(","):
            raise DataError(
                f"Column {name} holds {doubtful}, and nothing tells whether that mark is for decimals or thousands.",
                "Give the decimal mark: --decimal . or --decimal ,",
            )
    return "," if comma_is_usual else "."
