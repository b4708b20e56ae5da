"""From the characters of a field to a column. Whether it holds numbers or text is the layout's to say."""

from contextlib import suppress
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sdcaudit.errors import DataError
from sdcaudit.files.formats.fixed.lines import Lines
from sdcaudit.files.formats.text.cells import MISSING_SIGNS, loses_digits, numbers_by_row
from sdcaudit.files.layouts.layout import LayoutField
from sdcaudit.files.values.arrow import FLOAT_DIGITS, largest_size, to_series

CHECK_LAYOUT = "Check that the layout belongs to this file, and that no program has shifted or cut the line."

_NUMBER = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,3})?$"
_GROUPED = r"^[-+]?\d{1,3}((,\d{3})+\.\d*|(,\d{3}){2,})$"
_EXACT_POWER = 22  # Up to here a power of ten is a float, so one division gives the nearest float.


def read_field(field: LayoutField, lines: Lines, file_name: str, special_missing: str) -> pd.Series:
    """Return a field's values. Numbers that neither an integer nor a float holds come as text."""
    try:
        cells = lines.cells(field.start, field.width)
    except (pa.ArrowInvalid, UnicodeDecodeError):
        raise DataError(f"In {file_name}, the edge of {field.name} cuts a letter in two.", CHECK_LAYOUT) from None
    texts = cells.dictionary
    if field.is_text:
        return pc.if_else(pc.equal(texts, ""), None, texts).take(cells.indices).to_pandas()
    present = pc.if_else(pc.is_in(texts, pa.array(MISSING_SIGNS)), None, texts)
    if (numbers := _whole_numbers(present, field.decimals + field.divided)) is not None:
        return to_series(numbers.take(cells.indices))
    letters = "".join(letter for letter in special_missing if letter.isascii() and letter.isalpha())
    is_tag = pc.match_substring_regex(texts, r"(?i)^(\.[a-z_]" + (f"|[{letters}])$" if letters else ")$"))
    present = pc.if_else(is_tag, None, present)
    present = pc.if_else(pc.match_substring_regex(present, _GROUPED), pc.replace_substring(present, ",", ""), present)
    is_stray = pc.invert(pc.match_substring_regex(present, _NUMBER)).fill_null(False)
    if is_stray.true_count:
        row = pc.index(is_stray.take(cells.indices), True).as_py()
        raise DataError(
            f"Line {lines.numbers[row]:,} of {file_name} has {cells[row].as_py()[:40]!r} in columns "
            f"{field.start + 1}-{field.end}, where the layout puts the number {field.name}.",
            f"{CHECK_LAYOUT} If {field.name} is text, say so in the layout.",
        )
    spelled = _with_exponents(pc.utf8_ltrim(present, "+"), field)
    numbers = spelled.cast(pa.float64())
    long = np.flatnonzero(pc.match_substring_regex(present, r"^.{16}|[eE]").fill_null(False))
    if any(map(loses_digits, numbers.take(long).to_pylist(), spelled.take(long).to_pylist())):
        exact = [f"{Decimal(text):f}" if text else None for text in spelled.to_pylist()]
        return pc.if_else(is_tag, texts, pa.array(exact, texts.type)).take(cells.indices).to_pandas()
    return numbers_by_row(numbers, texts, is_tag, cells.indices)


def _whole_numbers(texts: pa.Array, decimals: int) -> pa.Array | None:
    """Take the short way for the commonest field: digits alone, perhaps with implied decimals."""
    if pc.match_substring(texts, "x", ignore_case=True).true_count:  # Arrow would read 0x10 as 16.
        return None
    with suppress(pa.ArrowInvalid):
        integers = texts.cast(pa.int64())
        if not decimals:
            return integers
        if decimals <= _EXACT_POWER and largest_size(integers) < 10**FLOAT_DIGITS:
            return pc.divide(integers.cast(pa.float64()), 10.0**decimals)
    return None


def _with_exponents(texts: pa.Array, field: LayoutField) -> pa.Array:
    """Spell 12345 with two implied decimals as 12345e-2, so that it is rounded only once."""
    if not field.decimals and not field.divided:
        return texts
    parts = pc.extract_regex(texts, r"^(?P<digits>[^eE]*)[eE]?\+?(?P<power>.*)$")
    digits, power = (pc.struct_field(parts, name) for name in ("digits", "power"))
    implied = pc.if_else(pc.match_substring(digits, "."), 0, field.decimals)
    power = pc.subtract(pc.if_else(pc.equal(power, ""), "0", power).cast(pa.int64()), pc.add(implied, field.divided))
    return pc.binary_join_element_wise(digits, power.cast(digits.type), pa.scalar("e", digits.type))
