"""Writing CSV: for programs, with every value exactly as it is, and for people, with no live formulas."""

import csv
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import IO

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sdcaudit.arrays import row_blocks
from sdcaudit.errors import listing
from sdcaudit.files.labels import Labels, tag_names, tags_of
from sdcaudit.files.tables import as_text

_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


def write_csv(path: Path, blocks: Iterator[pd.DataFrame], labels: Labels) -> list[str]:
    """Write UTF-8 text in which each float has the fewest digits that read back as the same float."""
    first = next(blocks)
    tagged = [name for name, item in labels.items() if item.tagged]
    with path.open("wb") as file:
        _write_lines(file, [_quoted(pa.array([name])) for name in first.columns])
        for block in chain([first], blocks):
            for rows in row_blocks(*block.shape):
                _write_lines(file, [_spelled(block[name].iloc[rows], name in tagged) for name in block.columns])
    notes = [f"The missing values .a to .z of {listing(tagged)} are written so; most programs must be told of them."]
    labelled = [name for name, item in labels.items() if item.label or item.values]
    unlabelled = [f"CSV has no place for the labels of {listing(labelled)}. Parquet, dta and sav keep them."]
    return (notes if tagged else []) + (unlabelled if labelled else [])


def write_for_people(path: Path, frame: pd.DataFrame) -> None:
    """Write with the byte-order mark that Excel needs, and an apostrophe before text that it would run."""

    def defuse(value: object) -> object:
        runs = isinstance(value, str) and (value.lstrip().startswith(_FORMULA_STARTS) or value[:1] in ("\t", "\r"))
        return f"'{value}" if runs else value

    safe = frame.astype(object).apply(lambda column: pd.Series(map(defuse, column), column.index, dtype=object))
    # Quotes around all text keep a semicolon or a tab inside it from starting a new cell.
    safe.rename(columns=defuse).to_csv(path, index=False, encoding="utf-8-sig", quoting=csv.QUOTE_NONNUMERIC)


def _spelled(column: pd.Series, is_tagged: bool) -> pa.Array:
    if column.dtype.kind == "f":
        return _spelled_floats(column.astype("float64"), is_tagged)
    if column.dtype.kind in "iu":
        return _array(column).cast(pa.string())
    if not isinstance(column.dtype, pd.StringDtype):
        column = as_text(column)
    return _quoted(_array(column).cast(pa.string()))


def _spelled_floats(column: pd.Series, is_tagged: bool) -> pa.Array:
    texts = _array(column).cast(pa.string())
    if is_tagged:
        tags = tags_of(column)
        return pc.replace_with_mask(texts, tags > 0, pa.array(tag_names(tags[tags > 0]), pa.string()))
    if (column == np.floor(column)).any():  # Arrow writes 1.0 as 1, which would read back as an integer.
        return pc.replace_substring_regex(texts, r"^(-?\d+)$", r"\1.0")
    return texts


def _array(column: pd.Series) -> pa.Array:
    array = pa.array(column)
    return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array


def _quoted(texts: pa.Array) -> pa.Array:
    quoted = pc.binary_join_element_wise('"', pc.replace_substring(texts, '"', '""'), '"', "")
    return pc.if_else(pc.match_substring_regex(texts, r'[",;\t\r\n]|^ | $'), quoted, texts)


def _write_lines(file: IO[bytes], columns: list[pa.Array]) -> None:
    lines = pc.binary_join_element_wise(*columns, ",", null_handling="replace")
    file.write(pc.binary_join(pa.ListArray.from_arrays([0, len(lines)], lines), "\n")[0].as_buffer())
    file.write(b"\n")
