"""From the text in a file's cells to typed columns.

A column is numeric if every cell is a number or a sign of a missing one. It stays text where numbers would not hold
what the file says: for codes with leading zeros, telephone numbers, long ids, and texts that would become one number.
"""

import re
from contextlib import suppress
from decimal import Decimal, InvalidOperation

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sdcaudit.arrays import BoolArray
from sdcaudit.files.formats.text.spelling import plainest
from sdcaudit.files.labels import tagged_missing
from sdcaudit.files.values.arrow import to_series, whole

MISSING_SIGNS = ("", ".", "NA", "N/A", "n/a", "<NA>", "NaN", "nan", "NAN", "NULL", "null", "#N/A", "#NULL!")

_FLOAT_DIGITS = 15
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


class TextColumn:
    """A column of text. The work is done on its distinct values, of which most columns have few."""

    def __init__(self, texts: pa.Array | pa.ChunkedArray, *, signs: tuple[str, ...] = MISSING_SIGNS) -> None:
        texts = texts.fill_null("")
        self.distinct = pc.unique(texts).cast(pa.large_string())
        self.codes = pc.index_in(texts, value_set=self.distinct.cast(texts.type))
        self.spellings: dict[float, str] = {}
        """After `to_series`, the numbers that the file does not spell in the plainest way."""
        self.merges = False
        """After `to_series`, whether the column is text because two of its texts are one number."""
        self.is_too_long = False
        """After `to_series`, whether the column is text because a float cannot hold one of its numbers."""
        self._signs = signs
        self._trimmed = pc.utf8_trim_whitespace(self.distinct)
        dotted = pc.starts_with(self._trimmed, ".")
        self._is_tag = _matches(self._trimmed, _TAG) if dotted.true_count else dotted
        self._is_missing = pc.or_(pc.is_in(self._trimmed, pa.array(signs)), self._is_tag)
        self.present = self._trimmed.filter(pc.invert(self._is_missing))
        self._others = self.present.filter(pc.invert(pc.ascii_is_decimal(self.present)))
        self._strays = {
            mark: self._others.filter(pc.invert(_matches(self._others, pattern))) for mark, pattern in _NUMBER.items()
        }

    def __len__(self) -> int:
        return len(self.codes)

    @property
    def texts(self) -> pa.Array:
        return whole(self.distinct.take(self.codes))

    def take(self, rows: BoolArray) -> "TextColumn":
        """Return the marked rows."""
        return TextColumn(self.distinct.take(self.codes.filter(rows)), signs=self._signs)

    def is_blank(self) -> BoolArray:
        """Return for each row whether its cell is empty."""
        return pc.equal(self._trimmed, "").take(self.codes).to_numpy(zero_copy_only=False)

    def reads_with(self, mark: str) -> bool:
        """Tell whether the column is numeric with this decimal mark."""
        return not len(self._strays[mark])

    def first(self, pattern: str) -> str | None:
        """Return the first value, other than plain digits, that matches a regular expression."""
        found = self._others.filter(_matches(self._others, pattern))
        return found[0].as_py() if len(found) else None

    def stray_row(self, mark: str) -> int | None:
        """Return the first row that keeps a column of numbers from being numeric, if only a few values do."""
        strays = self._strays[mark]
        if not 0 < len(strays) * 10 <= len(self.present):
            return None
        return pc.index(self.codes, pc.index(self._trimmed, strays[0]).as_py()).as_py()

    def has_thousands(self, mark: str) -> bool:
        return self.reads_with(mark) and self.first(_THOUSANDS[mark]) is not None

    def is_measurement(self, mark: str, *, in_numbered_set: bool) -> bool:
        """Tell whether these are long decimals in a plain spelling, as weights are and codes are not."""
        point = re.escape(mark)
        long = rf"\d{{3}}{point}\d|{point}\d{{4}}" if in_numbered_set else rf"{point}\d{{5}}"
        if not self.reads_with(mark) or 2 * _matches(self._others, long).true_count <= len(self.present):
            return False
        if self.first(rf"{_THOUSANDS[mark]}|^[−+]|^0\d|^-?\d{{16}}") or self._is_tag.true_count:
            return False
        texts = pc.replace_substring(self.present, mark, ".").to_pylist()
        return not any(loses_digits(float(text), text) for text in texts)

    def holds(self, text: str) -> bool:
        return bool(pc.equal(self._trimmed, text).true_count)

    def to_series(self, mark: str, *, trim: bool) -> pd.Series:
        """Return the typed column. Text keeps its outer spaces unless `trim` is set."""
        if not self.reads_with(mark):
            return self._text(pc.equal(self._trimmed, ""), trim)
        typed = pc.if_else(self._is_missing, None, self._trimmed)
        if not len(self._others) and (integers := self._plain_integers(typed)) is not None:
            return to_series(integers.take(self.codes))
        if len(self._others):
            typed = pc.replace_substring(pc.replace_substring_regex(typed, _THOUSANDS[mark], ""), mark, ".")
            typed = pc.replace_substring(typed, "−", "-")
        numbers = self._numbers(typed, is_whole=not self.first(rf"{re.escape(mark)}|[eEiI]"))
        if numbers is None:
            return self._text(self._is_missing, trim)
        counts = pc.and_(pc.is_valid(typed), pc.invert(pc.and_(pc.starts_with(typed, "-"), pc.equal(numbers, 0))))
        texts, values = typed.filter(counts), numbers.filter(counts)  # Rounding gives -0.0 beside 0.0.
        is_odd = pc.not_equal(plainest(values, tagged=bool(self._is_tag.true_count)).cast(texts.type), texts)
        odd = list(zip(values.filter(is_odd).to_pylist(), texts.filter(is_odd).to_pylist(), strict=True))
        if pa.types.is_floating(numbers.type) and any(loses_digits(*pair) for pair in odd):
            self.is_too_long = True
            return self._text(self._is_missing, trim)
        self.merges = bool(is_odd.true_count) and len(texts.unique()) > len(values.unique())
        if self.merges:
            return typed.take(self.codes).to_pandas()
        self.spellings = dict(odd)
        if pa.types.is_integer(numbers.type):
            return to_series(numbers.take(self.codes))
        floats = numbers.to_numpy(zero_copy_only=False, writable=True)
        letters = [ord(tag[1].lower()) for tag in self._trimmed.filter(self._is_tag).to_pylist()]
        floats[self._is_tag.to_numpy(zero_copy_only=False)] = tagged_missing(letters)
        return pd.Series(floats[np.asarray(self.codes)], copy=False)

    def _plain_integers(self, typed: pa.Array) -> pa.Array | None:
        """Take the short way for the commonest column: digits that read as integers and are spelled like them."""
        with suppress(pa.ArrowInvalid):
            integers = typed.cast(pa.int64())
            if len(self.present) and not self._is_tag.true_count and integers.cast(typed.type).equals(typed):
                return integers
        return None

    def _numbers(self, typed: pa.Array, *, is_whole: bool) -> pa.Array | None:
        """Return the distinct values as numbers, unless they are codes that numbers would spoil."""
        has_plus = pc.starts_with(self.present, "+")
        if _matches(self.present, r"^\+?0\d|^\+\d{7,}$").true_count or (
            is_whole and 0 < has_plus.true_count == len(has_plus)
        ):
            return None
        unsigned = pc.utf8_ltrim(typed, "+")
        if len(self.present) and is_whole and not self._is_tag.true_count:
            try:
                return unsigned.cast(pa.int64())
            except pa.ArrowInvalid:
                return None
        return None if _matches(unsigned, r"^-?\d{16}").true_count else unsigned.cast(pa.float64())

    def _text(self, is_missing: pa.Array, trim: bool) -> pd.Series:
        return pc.if_else(is_missing, None, self._trimmed if trim else self.distinct).take(self.codes).to_pandas()


def _matches(texts: pa.Array, pattern: str) -> pa.Array:
    """Arrow compiles the pattern at each call, which a wide file should be spared where it can."""
    return pc.match_substring_regex(texts, pattern) if len(texts) else pa.array([], pa.bool_())


def loses_digits(number: float, text: str) -> bool:
    """Tell whether a float fails to hold a text's number. 0.1 holds 0.10000000000000001, which is 0.1 printed long."""
    if len(text) <= _FLOAT_DIGITS and "e" not in text.lower():
        return False
    try:
        meant = Decimal(text)
    except InvalidOperation:  # An exponent beyond all reason.
        return True
    digits = len(meant.as_tuple().digits)
    return meant not in (Decimal(repr(number)), Decimal(f"{number:.{max(1, digits) - 1}e}"))
