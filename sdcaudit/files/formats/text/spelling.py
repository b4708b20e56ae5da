"""Writing CSV: for programs, with every value exactly as it is, and for people, with no live formulas."""

import csv
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from sdcaudit.arrays import BLOCK_VALUES
from sdcaudit.errors import listing
from sdcaudit.files.containers import one_ahead, reading
from sdcaudit.files.labels import NO_LABELS, ColumnLabels, Labels, tag_names, tags_of
from sdcaudit.files.outgoing import Outgoing
from sdcaudit.files.values.arrow import decoded, exact_numbers, texts_of

_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


def write_csv(path: Path, table: Outgoing) -> list[str]:
    """Write UTF-8 text. A number is spelled as a text input had it, or in the fewest digits that hold it."""
    table, notes = table.with_times()
    labels = [table.labels.get(name, NO_LABELS) for name in table.names]
    spellings = [_Spellings(item.spellings) for item in labels]

    def spelled(block: list[pa.Array]) -> list[pa.Array]:
        return list(map(_spelled, map(decoded, block), labels, spellings))

    with path.open("wb") as file:
        _write_lines(file, [_quoted(pa.array([name])) for name in table.names])
        for columns in one_ahead(map(spelled, table.blocks(BLOCK_VALUES // 4))):
            _write_lines(file, columns)
    floats = [name for name, column in table.columns.items() if pa.types.is_floating(column.type)]
    if tagged := [name for name in floats if table.labels[name].tagged]:
        notes.append(
            f"The missing values .a to .z of {listing(tagged)} are written so; most programs must be told of them."
        )
    if labelled := [name for name, item in table.labels.items() if item.label or item.values]:
        notes.append(f"CSV has no place for the labels of {listing(labelled)}. Parquet, dta and sav keep them.")
    return notes


def read_as_written(path: Path, written: Outgoing) -> tuple[Labels, Iterator[pa.Table]]:
    """Read a release back with no guessing: its replicate weights as numbers, and the rest as text."""
    types = dict.fromkeys(written.columns, pa.string()) | dict.fromkeys(written.weight_names, pa.float64())
    options = (
        arrow_csv.ReadOptions(block_size=1 << 25),
        arrow_csv.ParseOptions(newlines_in_values=True, ignore_empty_lines=False),
        arrow_csv.ConvertOptions(column_types=types),
    )

    def blocks() -> Iterator[pa.Table]:
        with reading(path, "a table"), path.open("rb") as file:
            yield from map(pa.table, arrow_csv.open_csv(file, *options))

    return {}, blocks()


def plainest(numbers: pa.Array, *, tagged: bool) -> pa.Array:
    """Spell numbers. Arrow writes the float 1.0 as 1, which would read back as an integer unless tags stand by it."""
    if pa.types.is_integer(numbers.type):
        return numbers.cast(pa.string())
    floats = exact_numbers(numbers)
    assert floats is not None
    texts = pa.array(floats, from_pandas=True).cast(pa.string())
    tags = tags_of(floats)
    if tagged or tags.any():
        return pc.replace_with_mask(texts, tags > 0, pa.array(tag_names(tags[tags > 0]), pa.string()))
    return pc.replace_substring_regex(texts, r"^(-?\d+)$", r"\1.0") if (floats == np.floor(floats)).any() else texts


def write_for_people(path: Path, frame: pd.DataFrame) -> None:
    """Write with the byte-order mark that Excel needs, and an apostrophe before text that it would run."""

    def defuse(value: object) -> object:
        runs = isinstance(value, str) and (value.lstrip().startswith(_FORMULA_STARTS) or value[:1] in ("\t", "\r"))
        return f"'{value}" if runs else value

    safe = frame.astype(object).apply(lambda column: pd.Series(map(defuse, column), column.index, dtype=object))
    # Quotes around all text keep a semicolon or a tab inside it from starting a new cell.
    safe.rename(columns=defuse).to_csv(path, index=False, encoding="utf-8-sig", quoting=csv.QUOTE_NONNUMERIC)


class _Spellings:
    def __init__(self, spellings: Mapping[float, str]) -> None:
        self.numbers, self.texts = pd.Index(list(spellings)), pa.array(spellings.values(), pa.string())

    def apply(self, column: pa.Array, texts: pa.Array) -> pa.Array:
        if not len(self.numbers) or (numbers := exact_numbers(column)) is None:
            return texts
        position = self.numbers.get_indexer(numbers)
        return pc.coalesce(self.texts.take(pa.array(position, mask=position < 0)), texts)


def _spelled(column: pa.Array, labels: ColumnLabels, spellings: _Spellings) -> pa.Array:
    if pa.types.is_floating(column.type) or pa.types.is_integer(column.type):
        return spellings.apply(column, plainest(column, tagged=labels.tagged))
    return _quoted(texts_of(column).cast(pa.string()))


def _quoted(texts: pa.Array) -> pa.Array:
    quoted = pc.binary_join_element_wise('"', pc.replace_substring(texts, '"', '""'), '"', "")
    return pc.if_else(pc.match_substring_regex(texts, r'[",;\t\r\n]|^ | $|^NA$'), quoted, texts)


def _write_lines(file: IO[bytes], columns: list[pa.Array]) -> None:
    lines = pc.binary_join_element_wise(*columns, ",", null_handling="replace")
    file.write(pc.binary_join(pa.ListArray.from_arrays([0, len(lines)], lines), "\n")[0].as_buffer())
    file.write(b"\n")
