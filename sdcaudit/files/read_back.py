"""Reading a written file back, and comparing each of its values with the one that it should hold."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from sdcaudit.arrays import BoolArray, IntArray
from sdcaudit.errors import DataError, counted, listing
from sdcaudit.files.formats.format import ReadOptions, Writer
from sdcaudit.files.formats.registry import format_of, writer_for
from sdcaudit.files.labels import NO_LABELS, Labels
from sdcaudit.files.outgoing import Outgoing
from sdcaudit.files.values.arrow import to_arrow, whole
from sdcaudit.files.values.comparing import differences
from sdcaudit.results import NOT_IN_JSON

_REMEDY = "Nothing was released. Choose another --format or leave the column out, and report this fault."


@dataclass(frozen=True)
class ReadBack:
    """A file that was read back and found right. `changed` counts, by column, the values that the run's steps set.

    `names` gives each column's name in the file, and `missing_codes` the values in it that stand for no answer.
    `notes` say what its format could not hold as it was.
    """

    file: str
    records: int
    columns: int
    replicate_weights: int
    changed: dict[str, int]
    sentence: str
    names: dict[str, str] = field(repr=False, metadata=NOT_IN_JSON)
    missing_codes: dict[str, tuple[str, ...]] = field(default_factory=dict, repr=False, metadata=NOT_IN_JSON)
    notes: tuple[str, ...] = field(default=(), repr=False, metadata=NOT_IN_JSON)

    @classmethod
    def of(cls, path: Path, table: Outgoing, names: dict[str, str], changed: dict[str, int]) -> "ReadBack":
        records, columns, n_weights = len(table.order), len(table.columns), len(table.weight_names)
        exceptions = f", but for what this run set in {listing(changed, most=8)}" if changed else ""
        sentence = (
            f"{path.name} was read back and compared with the input through the key: its {counted(columns, 'column')} "
            f"hold the input's values for all {counted(records, 'record')}{exceptions}."
        )
        return cls(path.name, records, columns, n_weights, changed, sentence, names)


def compare_written(path: Path, table: Outgoing, release_row: IntArray) -> dict[str, str]:
    """Stop unless row `release_row[i]` of the file holds the values and weights of row i of `table`.

    Return the name that each column has in the file.
    """
    writer = writer_for(path)
    labels, blocks = (writer.read_back or _through_reader)(path, table)
    n_records, start = len(table.order), 0
    if not np.array_equal(release_row[table.order], np.arange(n_records)):
        raise DataError(f"The key does not lead to the rows of {path.name}.", _REMEDY)
    for block in blocks:
        table.progress("Reading the release back", start / n_records)
        run = slice(start, start := start + len(block))
        if start > n_records or block.num_columns != len(table.names):
            raise DataError(f"Read back, {path.name} has other rows or columns than were written.", _REMEDY)
        for name, marks in _compare_block(block, labels, table, run, writer):
            if marks.any():
                raise DataError(
                    f"Read back, {path.name} differs from what it should hold in column {name} "
                    f"(data row {table.order[run][marks].min() + 1:,} of the input).",
                    _REMEDY,
                )
    if start < n_records:
        raise DataError(f"Read back, {path.name} has {start:,} of its {n_records:,} records.", _REMEDY)
    return dict(zip(table.names, block.column_names, strict=True))


def _compare_block(
    block: pa.Table, labels: Labels, table: Outgoing, run: slice, writer: Writer
) -> Iterator[tuple[str, BoolArray]]:
    """Mark the rows that differ in each column. Columns pair by position, as a format may have changed names."""
    found = zip(table.names, table.take(run), block.column_names, map(whole, block.columns), strict=True)
    for name, column, stored_name, read in found:
        if name in table.columns:
            both = (table.labels[name], labels.get(stored_name, NO_LABELS))
            yield name, differences(column, read, both, tags=writer.tags, pads_text=writer.pads_text)
        elif not np.array_equal(weights := column.to_numpy(), numbers := read.to_numpy(zero_copy_only=False)):
            # A matrix product's last digit may depend on the rows beside it.
            yield name, ~np.isclose(weights, numbers, rtol=1e-12, atol=0)


def _through_reader(path: Path, written: Outgoing) -> tuple[Labels, Iterator[pa.Table]]:
    table = format_of(path).read(path, ReadOptions(encoding="utf-8"))
    columns = {name: to_arrow(column) for name, column in table.read_stored(table.columns, None).items()}
    # These formats show a duration as a time of day, and the reader would take one of many years for a moment.
    labels = {
        name: replace(table.labels.get(name, NO_LABELS), holds_moments=own.holds_moments)
        for name, own in zip(columns, written.labels.values(), strict=False)
    }
    return labels, iter([pa.table(columns)])
