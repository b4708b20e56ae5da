"""Writing a release as CSV, with every value exactly as it is."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from sdcaudit.arrays import BLOCK_VALUES
from sdcaudit.errors import listing
from sdcaudit.files.labels import NO_LABELS, ColumnLabels, Labels
from sdcaudit.files.outgoing import Outgoing
from sdcaudit.files.paths import reading
from sdcaudit.files.values.arrow import decoded, exact_numbers, spell_numbers, texts_of
from sdcaudit.threads import one_ahead


def write_csv(path: Path, table: Outgoing) -> list[str]:
    """Write UTF-8 text. A number is spelled as a text input had it, or in the fewest digits that hold it."""
    table, notes = table.with_times()
    spellers = [_speller(table.labels.get(name, NO_LABELS)) for name in table.names]

    def spelled(block: list[pa.Array]) -> list[pa.Array]:
        return [spell(decoded(column)) for spell, column in zip(spellers, block, strict=True)]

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


def _speller(labels: ColumnLabels) -> Callable[[pa.Array], pa.Array]:
    """Return the function that spells each block of one column."""
    own_numbers, own_texts = pd.Index(list(labels.spellings)), pa.array(labels.spellings.values(), pa.string())

    def spell(column: pa.Array) -> pa.Array:
        if not (pa.types.is_floating(column.type) or pa.types.is_integer(column.type)):
            return _quoted(texts_of(column).cast(pa.string()))
        texts = spell_numbers(column, tagged=labels.tagged)
        if own_numbers.empty or (numbers := exact_numbers(column)) is None:
            return texts
        position = own_numbers.get_indexer(numbers)
        return pc.coalesce(own_texts.take(pa.array(position, mask=position < 0)), texts)

    return spell


def _quoted(texts: pa.Array) -> pa.Array:
    quoted = pc.binary_join_element_wise('"', pc.replace_substring(texts, '"', '""'), '"', "")
    return pc.if_else(pc.match_substring_regex(texts, r'[",;\t\r\n]|^ | $|^NA$'), quoted, texts)


def _write_lines(file: IO[bytes], columns: list[pa.Array]) -> None:
    lines = pc.binary_join_element_wise(*columns, ",", null_handling="replace")
    file.write(pc.binary_join(pa.ListArray.from_arrays([0, len(lines)], lines), "\n")[0].as_buffer())
    file.write(b"\n")
