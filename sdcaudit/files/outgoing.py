"""A table on its way to a file: its columns in the input's order, the order of its rows, and its replicate weights."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from sdcaudit.arrays import FloatArray, IntArray, row_blocks
from sdcaudit.errors import listing
from sdcaudit.files.labels import NO_LABELS, ColumnLabels, Labels, tags_of
from sdcaudit.files.values.analysis import for_release
from sdcaudit.files.values.arrow import exact_numbers, to_arrow
from sdcaudit.files.values.times import as_times, clock_of
from sdcaudit.results import Progress, no_progress


class WeightSet(NamedTuple):
    """The replicates of one `weight`. They are never held whole: `expand` gives those of some input rows."""

    weight: str
    names: Sequence[str]
    expand: Callable[[IntArray], FloatArray]

    def columns(self, rows: IntArray) -> FloatArray:
        """Return the weights with a row for each replicate."""
        matrix = self.expand(rows)
        turned = np.empty(matrix.shape[::-1])
        for start in range(0, len(matrix), 512):  # In pieces that stay in the cache.
            turned[:, start : start + 512] = matrix[start : start + 512].T
        return turned


@dataclass(frozen=True, eq=False)
class Outgoing:
    """Row i of the file is row `order[i]` of `columns`, followed by its replicate weights.

    `types` gives the type that a Parquet file is to have for a column that is held in another.
    """

    columns: dict[str, pa.Array]
    labels: dict[str, ColumnLabels]
    order: IntArray
    weights: Sequence[WeightSet] = ()
    types: Mapping[str, pa.DataType] = field(default_factory=dict)
    progress: Progress = no_progress

    @classmethod
    def of(cls, frame: pd.DataFrame, labels: Labels | None = None) -> "Outgoing":
        """Take a frame's columns and their labels, and nothing else: no index, attribute or unused category."""
        columns = {str(name): to_arrow(for_release(column)) for name, column in frame.items()}
        return cls(columns, {name: (labels or {}).get(name, NO_LABELS) for name in columns}, np.arange(len(frame)))

    @property
    def weight_names(self) -> list[str]:
        return [name for each in self.weights for name in each.names]

    @property
    def names(self) -> list[str]:
        return [*self.columns, *self.weight_names]

    def row_runs(self) -> Iterator[IntArray]:
        """Yield the input's rows in the file's order, a run at a time."""
        for block in row_blocks(len(self.order), max(1, len(self.names) // 3)):
            self.progress("Writing the release", block.start / len(self.order))
            yield self.order[block]

    def take(self, rows: IntArray) -> list[pa.Array]:
        """Return every column of the file for some rows of the input."""
        return [*self.take_data(rows), *(pa.array(column) for each in self.weights for column in each.columns(rows))]

    def take_data(self, rows: IntArray) -> Iterator[pa.Array]:
        """Yield the columns other than the replicate weights, for some rows of the input."""
        indices = pa.array(rows)
        return (_as_type(self._compact[name].take(indices), column.type) for name, column in self.columns.items())

    @cached_property
    def _compact(self) -> dict[str, pa.Array]:
        """The columns with small codes in single bytes, which stay in the processor's cache while rows are shuffled."""
        compact = dict(self.columns)
        for name, column in self.columns.items():
            if column.type == pa.int64():
                with suppress(pa.ArrowInvalid):
                    compact[name] = column.cast(pa.int8())
        return compact

    def with_times(self) -> tuple["Outgoing", list[str]]:
        """Give dates and durations types of their own, for a format without display formats. Return notes too."""
        columns, numbers, untagged = dict(self.columns), [], []
        for name, labels in self.labels.items():
            columns[name] = as_times(self.columns[name], labels)
            stored = exact_numbers(self.columns[name]) if counts_time(labels) else None
            if stored is not None and columns[name] is self.columns[name]:
                numbers.append(name)
            elif stored is not None and tags_of(stored).any():
                untagged.append(name)
        note = f"Dates have no .a to .z in this format, so they are plain missing values in {listing(untagged)}."
        return replace(self, columns=columns), time_notes(numbers) + ([note] if untagged else [])


def _as_type(column: pa.Array, kind: pa.DataType) -> pa.Array:
    return column if column.type == kind else column.cast(kind)


def counts_time(labels: ColumnLabels) -> bool:
    """Tell whether a column's numbers are times, be it Stata's weeks or quarters, which other formats lack."""
    return bool(clock_of(labels)) or labels.display.get("Stata", "").replace("-", "").startswith("%t")


def time_notes(names: list[str]) -> list[str]:
    note = f"The times in {listing(names)} have no counterpart in this format, so they are the input's plain numbers."
    return [note] if names else []
