"""Stored columns as Arrow arrays, which hold every type exactly, and as the numbers or text that they amount to."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from sdcaudit.arrays import FloatArray
from sdcaudit.files.labels import EXACT_INTEGERS, tag_names, tags_of

FLOAT_DIGITS = 15
"""A float holds any decimal number with this many significant digits."""


def to_series(array: pa.Array | pa.ChunkedArray, *, tagged: bool = False) -> pd.Series:
    """Convert a column without loss. It keeps its Arrow type where pandas' own types would change something."""
    kind = array.type
    if pa.types.is_integer(kind) or pa.types.is_boolean(kind):
        if not array.null_count:
            return pd.Series(_to_numpy(array), copy=False)
        name = str(kind).replace("uint", "UInt").replace("int", "Int").replace("bool", "boolean")
        return array.to_pandas(types_mapper={kind: pd.api.types.pandas_dtype(name)}.get)
    if kind in (pa.float32(), pa.float64()):
        numbers = _to_numpy(array)
        if tagged or np.count_nonzero(np.isnan(numbers)) == array.null_count:  # pandas does not tell NaN from null.
            return pd.Series(numbers, copy=False)
    is_time = pa.types.is_timestamp(kind) or pa.types.is_duration(kind)
    if is_time or is_text(kind) or pa.types.is_dictionary(kind) or pa.types.is_null(kind):
        with suppress(pa.ArrowException, ValueError, KeyError):  # Such as a time zone that this machine lacks.
            return array.to_pandas()
    return pd.Series(pd.arrays.ArrowExtensionArray(array))


def _to_numpy(array: pa.Array | pa.ChunkedArray) -> NDArray[Any]:
    """Copy numbers out of Arrow's memory. Its allocator would hold on to half as much again."""
    chunks = array.chunks if isinstance(array, pa.ChunkedArray) and array.num_chunks else [array]
    return np.concatenate([chunk.to_numpy(zero_copy_only=False) for chunk in chunks])


def to_arrow(column: pd.Series) -> pa.Array:
    """Convert a column, with tagged missing values as NaNs and plain ones as nulls. Odd objects become text."""
    if isinstance(column.dtype, pd.SparseDtype):
        column = column.sparse.to_dense()
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes, levels = column.cat.codes.to_numpy(), to_arrow(column.cat.categories.to_series())
        return pa.DictionaryArray.from_arrays(pa.array(codes, mask=codes < 0), levels, ordered=column.cat.ordered)
    if column.dtype == np.float64:
        numbers = column.to_numpy()
        if (tags := tags_of(numbers)).any():
            return pa.array(numbers, mask=np.isnan(numbers) & (tags == 0))
    if not isinstance(column.dtype, pd.PeriodDtype | pd.IntervalDtype):
        with suppress(pa.ArrowException, OverflowError, TypeError, UnicodeError):
            return whole(pa.array(column, from_pandas=True))
    texts = [str(value).encode(errors="backslashreplace") for value in column]
    return pa.array(texts, pa.large_string(), mask=column.isna().to_numpy())


def whole(array: pa.Array | pa.ChunkedArray) -> pa.Array:
    """Return a column in one piece, without a copy where it is in one already."""
    if isinstance(array, pa.Array):
        return array
    if array.num_chunks == 1:
        return array.chunk(0)
    return (array.cast(pa.large_string()) if is_text(array.type) else array).combine_chunks()


def decoded(array: pa.Array) -> pa.Array:
    """Replace categories by their values."""
    return array.dictionary_decode() if pa.types.is_dictionary(array.type) else array


def is_text(kind: pa.DataType) -> bool:
    return pa.types.is_string(kind) or pa.types.is_large_string(kind)


def largest_size(numbers: pa.Array | pa.ChunkedArray) -> float:
    """Return the largest absolute value, or 0 if all are missing."""
    return max(abs(end or 0) for end in pc.min_max(numbers).as_py().values())


def exact_numbers(array: pa.Array) -> FloatArray | None:
    """Return a column as floats, with NaN for missing, or None unless floats hold all its values."""
    kind = array.type
    if pa.types.is_decimal(kind):
        texts = array.cast(pa.string())
        digits = pc.utf8_trim(pc.replace_substring_regex(texts, r"[-.]|E.*", ""), "0")
        is_short = (pc.max(pc.binary_length(digits)).as_py() or 0) <= FLOAT_DIGITS
        return exact_numbers(texts.cast(pa.float64())) if is_short else None
    if pa.types.is_integer(kind) and largest_size(array) > EXACT_INTEGERS:
        return None
    if pa.types.is_integer(kind) or pa.types.is_boolean(kind) or pa.types.is_floating(kind):
        return array.cast(pa.float64()).to_numpy(zero_copy_only=False)
    return None


def spell_numbers(numbers: pa.Array, *, tagged: bool) -> pa.Array:
    """Spell numbers in the fewest digits that hold them, and tagged missing values as .a to .z.

    A whole float gets ".0", so that it is read as a float again. A `tagged` column is read as floats in any case.
    """
    if pa.types.is_integer(numbers.type):
        return numbers.cast(pa.string())
    floats = np.asarray(numbers.cast(pa.float64()))
    texts, tags = pa.array(floats, from_pandas=True).cast(pa.string()), tags_of(floats)
    if tagged or tags.any():
        return pc.replace_with_mask(texts, tags > 0, pa.array(tag_names(tags[tags > 0]), pa.string()))
    return pc.replace_substring_regex(texts, r"^(-?\d+)$", r"\1.0") if (floats == np.floor(floats)).any() else texts


def texts_of(array: pa.Array) -> pa.Array:
    """Spell each value of a column. Dates follow ISO 8601, and durations are hours:minutes:seconds."""
    array = decoded(array)
    kind = array.type
    if pa.types.is_boolean(kind):
        return pc.if_else(array, "True", "False").cast(pa.large_string())
    if pa.types.is_duration(kind):
        per_second = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}[kind.unit]
        ticks = array.cast(pa.int64()).to_pylist()
        return pa.array([None if tick is None else _duration(tick, per_second) for tick in ticks], pa.large_string())
    if pa.types.is_timestamp(kind) and kind.tz:  # In UTC, which takes no table of time zones.
        return pc.replace_substring_regex(texts_of(array.cast(pa.timestamp(kind.unit))), "^(.+)$", r"\1+00:00")
    if pa.types.is_timestamp(kind) or pa.types.is_time(kind):
        return pc.replace_substring_regex(array.cast(pa.large_string()), r"\.0+$|(\.\d*[1-9])0+$", r"\1")
    with suppress(pa.ArrowException):
        return array.cast(pa.large_string())
    return pa.array([None if value is None else str(value) for value in array.to_pylist()], pa.large_string())


def _duration(ticks: int, per_second: int) -> str:
    seconds, fraction = divmod(abs(ticks), per_second)
    decimals = f".{fraction * 10**9 // per_second:09}".rstrip("0") if fraction else ""
    return f"{'-' if ticks < 0 else ''}{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}{decimals}"
