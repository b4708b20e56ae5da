"""Whether two columns hold the same values, though their formats may store them in different types."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sdcaudit.arrays import BoolArray, FloatArray
from sdcaudit.files.labels import NO_LABELS, ColumnLabels, is_tag, parse_tags, tags_of
from sdcaudit.files.values.arrow import decoded, exact_numbers, is_text, texts_of
from sdcaudit.files.values.times import PRECISION, as_times, clock_of, microseconds_of

_NUMBER = r"(?i)^[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf|infinity)$"


def differences(
    expected: pa.Array,
    found: pa.Array,
    labels: tuple[ColumnLabels, ColumnLabels] = (NO_LABELS, NO_LABELS),
    *,
    tags: str = "",
    pads_text: bool = False,
) -> BoolArray:
    """Mark the rows in which `found` has another value than `expected`. Empty text counts as missing.

    `tags` are the letters of the tagged missing values that must have survived. With `pads_text`, spaces at the end
    of text do not count.
    """
    expected, found = decoded(expected), decoded(found)
    if clock_of(labels[0]) != clock_of(labels[1]) or expected.type != found.type:
        own, other = microseconds_of(expected, labels[0]), microseconds_of(found, labels[1])
        if own and other:
            close = np.isclose(own.microseconds, other.microseconds, rtol=1e-15, atol=PRECISION, equal_nan=True)
            other_kind = (own.kind == "duration") != (other.kind == "duration")
            return ~close | other_kind | _lost_tags(exact_numbers(expected), exact_numbers(found), tags)
    elif expected.equals(found):
        return np.zeros(len(expected), dtype=bool)
    numbers, read = exact_numbers(expected), exact_numbers(found)
    if numbers is not None and read is not None:
        return _other_numbers(numbers, read, tags)
    expected = as_times(expected, labels[0])
    is_spelled_as_number = not (pa.types.is_temporal(expected.type) or pa.types.is_boolean(expected.type))
    if numbers is not None and is_text(found.type) and is_spelled_as_number:
        return _other_numbers(numbers, _parsed(found), tags)
    return pc.not_equal(_text(expected, pads_text), _text(found, pads_text)).to_numpy(zero_copy_only=False)


def _other_numbers(expected: FloatArray, found: FloatArray, tags: str) -> BoolArray:
    return ((expected != found) & ~(np.isnan(expected) & np.isnan(found))) | _lost_tags(expected, found, tags)


def _lost_tags(expected: FloatArray | None, found: FloatArray | None, tags: str) -> BoolArray | np.bool_:
    if not tags or expected is None or found is None or not (letters := tags_of(expected)).any():
        return np.False_
    return np.isin(letters, list(tags.encode())) & (letters != tags_of(found))


def _parsed(texts: pa.Array) -> FloatArray:
    """Read numbers and missing values from text. Other text gets a value that no column of data has."""
    is_number = pc.match_substring_regex(texts, _NUMBER).fill_null(False)
    numbers = pc.if_else(is_number, texts, None).cast(pa.float64()).to_numpy(zero_copy_only=False, writable=True)
    rows = np.flatnonzero(np.isnan(numbers) & (pc.binary_length(texts).fill_null(0).to_numpy() > 0))
    for row, text in zip(rows, texts.take(rows).to_pylist(), strict=True):
        numbers[row] = parse_tags([text])[0] if is_tag(text) else np.finfo(np.float64).smallest_subnormal
    return numbers


def _text(array: pa.Array, pads_text: bool) -> pa.Array:
    texts = texts_of(array).fill_null("")
    return pc.utf8_rtrim(texts, " ") if pads_text else texts
