"""A table on its way to a file: its columns in the input's order, the order of its rows, and its replicate weights."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from sdcaudit.arrays import BLOCK_VALUES, FloatArray, IntArray
from sdcaudit.errors import listing
from sdcaudit.files.labels import NO_LABELS, ColumnLabels, Labels, tags_of
from sdcaudit.files.values.analysis import for_release
from sdcaudit.files.values.arrow import exact_numbers, to_arrow
from sdcaudit.files.values.times import as_times, counts_time, unconverted_note
from sdcaudit.results import Progress, no_progress


class WeightSet(NamedTuple):
    """The replicates of one `weight`. They are never held whole: `expand` gives those of some input rows."""

    weight: str
    names: Sequence[str]
    expand: Callable[[IntArray], FloatArray]

    def columns(self, rows: IntArray) -> FloatArray:
        """Return the weights with a row for each replicate."""
        by_replicate = np.empty((len(self.names), len(rows)))
        for start in range(0, len(rows), 1024):  # In pieces that stay in the cache.
            by_replicate[:, start : start + 1024] = self.expand(rows[start : start + 1024]).T
        return by_replicate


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

    def blocks(self, n_values: int = BLOCK_VALUES) -> Iterator[list[pa.Array]]:
        """Yield every column of the file, for a run of its rows at a time. A run has about `n_values`."""
        step = max(1, n_values // max(1, len(self.names)))
        for start in range(0, len(self.order), step):
            self.progress("Writing the release", start / len(self.order))
            yield list(self.take(slice(start, start + step)))

    def take(self, run: slice) -> Iterator[pa.Array]:
        """Yield every column of the file, for a run of its rows."""
        for name, column in self.columns.items():
            small = self._small_codes.get(name)
            yield _take(column, self.order[run]) if small is None else small[run].cast(column.type)
        for each in self.weights:
            yield from map(pa.array, each.columns(self.order[run]))

    @cached_property
    def _small_codes(self) -> dict[str, pa.Array]:
        """The columns that fit in single bytes, in the file's order. They are shuffled fastest all at once."""
        small = {}
        for name, column in self.columns.items():
            if column.type == pa.int64():
                with suppress(pa.ArrowInvalid):
                    small[name] = _take(column.cast(pa.int8()), self.order)
        return small

    def with_times(self) -> tuple["Outgoing", list[str]]:
        """Convert the numbers that stand for times, for a format that has types for them. Return notes too."""
        columns, numbers, untagged = dict(self.columns), [], []
        for name, labels in self.labels.items():
            columns[name] = as_times(self.columns[name], labels)
            stored = exact_numbers(self.columns[name]) if counts_time(labels) else None
            if stored is not None and columns[name] is self.columns[name]:
                numbers.append(name)
            elif stored is not None and tags_of(stored).any():
                untagged.append(name)
        note = f"Dates have no .a to .z in this format, so they are plain missing values in {listing(untagged)}."
        return replace(self, columns=columns), unconverted_note(numbers) + ([note] if untagged else [])


def _take(column: pa.Array, rows: IntArray) -> pa.Array:
    """Do `column.take(rows)`, through NumPy for numbers, which takes half the time."""
    if column.type not in (pa.int8(), pa.int64(), pa.float64()) or not len(column):
        return column.take(rows)
    numbers = np.frombuffer(column.buffers()[1], column.type.to_pandas_dtype(), column.offset + len(column))
    is_valid = column.is_valid().take(rows).buffers()[1] if column.null_count else None
    return pa.Array.from_buffers(column.type, len(rows), [is_valid, pa.py_buffer(numbers[column.offset :].take(rows))])
