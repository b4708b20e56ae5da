"""From the text in a file's cells to typed columns.

A column is numeric if every cell is a number or a sign of a missing one. It stays text where numbers would not hold
what the file says: for codes with leading zeros, telephone numbers, long ids, and texts that would become one number.
"""

import re
from collections.abc import Mapping
from decimal import Decimal, InvalidOperation
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sdcaudit.arrays import BoolArray
from sdcaudit.files.labels import parse_tags
from sdcaudit.files.values.arrow import FLOAT_DIGITS, spell_numbers, to_series, whole

MISSING_SIGNS = ("", ".", "NA", "N/A", "n/a", "<NA>", "NaN", "nan", "NAN", "NULL", "null", "#N/A", "#NULL!")
ONE_NUMBER_NOTE = "Texts like 1.1 and 1.10 are kept apart, so these columns are text: {names}."
TOO_LONG_NOTE = "Some numbers have more digits than a float holds, so these columns are text: {names}."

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


class TypedColumn(NamedTuple):
    """A column's `values`, with the numbers that the file spelled in its own way, or a `note` on why they are text."""

    values: pd.Series
    spellings: Mapping[float, str] = {}
    note: str = ""


class TextColumn:
    """A column of text. The work is done on its `distinct` values, of which most columns have few.

    `present` holds those that are not missing, trimmed. `signs` are the texts that stand for a missing number.
    """

    def __init__(self, texts: pa.Array | pa.ChunkedArray, *, signs: tuple[str, ...] = MISSING_SIGNS) -> None:
        texts = texts.fill_null("")
        self.distinct = pc.unique(texts).cast(pa.large_string())
        self.codes = pc.index_in(texts, value_set=self.distinct.cast(texts.type))
        self._signs = signs
        self._trimmed = pc.utf8_trim_whitespace(self.distinct)
        dotted = pc.starts_with(self._trimmed, ".")
        self._is_tag = _matches(self._trimmed, _TAG) if dotted.true_count else dotted
        self._is_missing = pc.or_(pc.is_in(self._trimmed, pa.array(signs)), self._is_tag)
        self.present = self._trimmed.filter(pc.invert(self._is_missing))
        self._not_digits = self.present.filter(pc.invert(pc.ascii_is_decimal(self.present)))
        self._not_numbers = {
            mark: self._not_digits.filter(pc.invert(_matches(self._not_digits, pattern)))
            for mark, pattern in _NUMBER.items()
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
        return not len(self._not_numbers[mark])

    def first(self, pattern: str) -> str | None:
        """Return the first value, other than plain digits, that matches a regular expression."""
        found = self._not_digits.filter(_matches(self._not_digits, pattern))
        return found[0].as_py() if len(found) else None

    def stray_row(self, mark: str) -> int | None:
        """Return the first row that keeps a column of numbers from being numeric, if only a few values do."""
        strays = self._not_numbers[mark]
        if not 0 < len(strays) * 10 <= len(self.present):
            return None
        return pc.index(self.codes, pc.index(self._trimmed, strays[0]).as_py()).as_py()

    def has_thousands(self, mark: str) -> bool:
        return self.reads_with(mark) and self.first(_THOUSANDS[mark]) is not None

    def is_measurement(self, mark: str, *, in_numbered_set: bool) -> bool:
        """Tell whether these are long decimals in a plain spelling, as weights are and codes are not."""
        point = re.escape(mark)
        long = rf"\d{{3}}{point}\d|{point}\d{{4}}" if in_numbered_set else rf"{point}\d{{5}}"
        if not self.reads_with(mark) or 2 * _matches(self._not_digits, long).true_count <= len(self.present):
            return False
        if self.first(rf"{_THOUSANDS[mark]}|^[−+]|^0\d|^-?\d{{16}}") or self._is_tag.true_count:
            return False
        texts = pc.replace_substring(self.present, mark, ".").to_pylist()
        return not any(loses_digits(float(text), text) for text in texts)

    def contains(self, text: str) -> bool:
        return bool(pc.equal(self._trimmed, text).true_count)

    def typed(self, mark: str, *, trim: bool = False) -> TypedColumn:
        """Return the column as numbers if that loses nothing, and else as text, whose outer spaces `trim` removes."""
        texts = self._trimmed if trim else self.distinct
        if not self.reads_with(mark):
            return TypedColumn(self._as_text(texts, pc.equal(self._trimmed, "")))
        plain = pc.if_else(self._is_missing, None, self._trimmed)
        if len(self._not_digits):
            plain = pc.replace_substring(pc.replace_substring_regex(plain, _THOUSANDS[mark], ""), mark, ".")
            plain = pc.replace_substring(plain, "−", "-")
        numbers = self._numbers(plain, is_whole=not self.first(rf"{re.escape(mark)}|[eEiI]"))
        if numbers is None:
            return TypedColumn(self._as_text(texts, self._is_missing))
        is_minus_zero = pc.and_(pc.starts_with(plain, "-"), pc.equal(numbers, 0))  # Rounding gives -0.0 beside 0.0.
        spelled, values = (each.filter(pc.invert(is_minus_zero)) for each in (plain, numbers))
        is_odd = pc.not_equal(spell_numbers(values, tagged=bool(self._is_tag.true_count)).cast(spelled.type), spelled)
        odd = list(zip(values.filter(is_odd).to_pylist(), spelled.filter(is_odd).to_pylist(), strict=True))
        if pa.types.is_floating(numbers.type) and any(loses_digits(*pair) for pair in odd):
            return TypedColumn(self._as_text(texts, self._is_missing), note=TOO_LONG_NOTE)
        if odd and len(spelled.unique()) > len(values.unique()):
            return TypedColumn(self._as_text(plain, self._is_missing), note=ONE_NUMBER_NOTE)
        return TypedColumn(numbers_by_row(numbers, self._trimmed, self._is_tag, self.codes), dict(odd))

    def _numbers(self, plain: pa.Array, *, is_whole: bool) -> pa.Array | None:
        """Return the distinct values as numbers, unless they are codes such as 007, +4915112345 or a long id."""
        has_plus = pc.starts_with(self.present, "+")
        if _matches(self.present, r"^\+?0\d|^\+\d{7,}$").true_count:
            return None
        if is_whole and 0 < has_plus.true_count == len(has_plus):
            return None
        unsigned = pc.utf8_ltrim(plain, "+")
        if len(self.present) and is_whole and not self._is_tag.true_count:
            try:
                return unsigned.cast(pa.int64())
            except pa.ArrowInvalid:
                return None
        return None if _matches(unsigned, r"^-?\d{16}").true_count else unsigned.cast(pa.float64())

    def _as_text(self, texts: pa.Array, is_missing: pa.Array) -> pd.Series:
        return pc.if_else(is_missing, None, texts).take(self.codes).to_pandas()


def numbers_by_row(numbers: pa.Array, texts: pa.Array, is_tag: pa.Array, codes: pa.Array) -> pd.Series:
    """Give each row the number of its distinct text, or the tagged missing value that the text spells."""
    if pa.types.is_integer(numbers.type):
        return to_series(numbers.take(codes))
    floats = numbers.to_numpy(zero_copy_only=False, writable=True)
    floats[np.asarray(is_tag)] = parse_tags(texts.filter(is_tag).to_pylist())
    return pd.Series(floats[np.asarray(codes)], copy=False)


def _matches(texts: pa.Array, pattern: str) -> pa.Array:
    """Arrow compiles the pattern at each call, which a wide file should be spared where it can."""
    return pc.match_substring_regex(texts, pattern) if len(texts) else pa.array([], pa.bool_())


def loses_digits(number: float, text: str) -> bool:
    """Tell whether a float fails to hold a text's number. 0.1 holds 0.10000000000000001, which is 0.1 printed long."""
    if len(text) <= FLOAT_DIGITS and "e" not in text.lower():
        return False
    try:
        meant = Decimal(text)
    except InvalidOperation:  # An exponent beyond all reason.
        return True
    digits = len(meant.as_tuple().digits)
    return meant not in (Decimal(repr(number)), Decimal(f"{number:.{max(1, digits) - 1}e}"))
