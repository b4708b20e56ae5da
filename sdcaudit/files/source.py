"""The one way in for data: a file of any supported kind, or a DataFrame, behind one small interface."""

import hashlib
import threading
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray
from sdcaudit.columns import Names, find_columns, weight_values
from sdcaudit.errors import DataError, UsageError
from sdcaudit.files.containers import check_exists, reading
from sdcaudit.files.formats.format import ReadOptions as ReadOptions
from sdcaudit.files.formats.registry import format_of
from sdcaudit.files.join import JoinedTable
from sdcaudit.files.labels import Labels
from sdcaudit.files.limits import check_size
from sdcaudit.files.tables import FrameTable, Table
from sdcaudit.files.values import for_analysis, for_release


class Source:
    """Survey data, opened by `open_source`. `notes` says whatever was assumed or left out in reading it."""

    def __init__(self, table: Table, checksums: dict[Path, Future[str]]) -> None:
        self._table = table
        self._checksums = checksums
        self.columns: list[str] = table.columns
        self.n_records: int = table.n_records
        self.labels: Labels = table.labels
        self.notes: tuple[str, ...] = table.notes
        self.paths: tuple[Path, ...] = tuple(checksums)

    def __repr__(self) -> str:
        return f"Source({self.n_records:,} records, {len(self.columns):,} columns)"

    def read(self, columns: Names = None, *, as_stored: bool = False, n_rows: int | None = None) -> pd.DataFrame:
        """Return the named columns, or all of them, in the input's row order with a RangeIndex.

        By default the values are ready for analysis: every kind of missing value is NaN. With `as_stored` they are
        ready for a release: user-missing codes stay, and so do integers with blanks among them.
        """
        names = self.columns if columns is None else self._find(columns)
        frame = self._table.read(names, n_rows)
        data = {
            name: for_release(column) if as_stored else for_analysis(column, self.labels.get(name))
            for name, column in frame.items()
        }
        return pd.DataFrame(data, index=frame.index, copy=False)

    def weight_blocks(self, columns: Names) -> Iterator[tuple[slice, FloatArray]]:
        """Yield runs of rows, in order, with their weights as a matrix. Negative weights are accepted."""
        names = self._find(columns)
        check_size(self.n_records, len(names))
        for name in names:
            if name in self.labels and self.labels[name].missing:
                self._check_weight(name)
        start = 0
        for block in _one_ahead(self._table.number_blocks(names)):
            finite = np.isfinite(block).all(axis=0)
            if not finite.all():
                self._check_weight(names[int(np.argmin(finite))])
            yield slice(start, start + len(block)), block
            start += len(block)

    def checksums(self) -> dict[str, str]:
        """Return the SHA-256 of each input file by its name, or by its path where two share a name."""
        unique = len({path.name for path in self.paths}) == len(self.paths)
        return {path.name if unique else str(path): digest.result() for path, digest in self._checksums.items()}

    def _find(self, columns: Names) -> list[str]:
        if columns is not None and not isinstance(columns, str) and set(columns) <= set(self.columns):
            return list(dict.fromkeys(columns))  # Spares a wide file a search of the header per name.
        return find_columns(self.columns, columns)

    def _check_weight(self, name: str) -> None:
        """Check a whole column, so that an error counts all of its faults and not one block's."""
        weight_values(self.read([name])[name], negative_ok=True)


def open_source(data: "pd.DataFrame | str | PathLike[str] | Source", options: ReadOptions | None = None) -> Source:
    """Open survey data, and join its replicate weights to it if they are in a second file."""
    if isinstance(data, Source):
        return data
    options = options or ReadOptions()
    if not isinstance(data, pd.DataFrame | str | PathLike):
        raise UsageError(f"The data is a {type(data).__name__}.", "Give a pandas DataFrame or the path of a file.")
    named = [] if isinstance(data, pd.DataFrame) else [data]
    paths = [Path(path).expanduser() for path in (*named, options.replicate_file) if path is not None]
    for path in paths:
        check_exists(path)
    checksums = {path: _hash_in_background(path) for path in paths}
    table = FrameTable(data) if isinstance(data, pd.DataFrame) else format_of(paths[0]).read(paths[0], options)
    name = paths[0].name if named else "the DataFrame"
    if not table.n_records:
        raise DataError(f"There are no records in {name}.", "Check that this is the right data.")
    check_size(table.n_records)
    if options.replicate_file is not None:
        second = format_of(paths[-1]).read(paths[-1], options.model_copy(update={"header_row": None, "sheet": None}))
        table = JoinedTable(table, second, options.id, (name, paths[-1].name))
    return Source(table, checksums)


def _one_ahead(blocks: Iterator[FloatArray]) -> Iterator[FloatArray]:
    """Yield the blocks, reading each next one while the caller works."""
    with ThreadPoolExecutor(1) as reader:
        coming = reader.submit(next, blocks, None)
        while (block := coming.result()) is not None:
            coming = reader.submit(next, blocks, None)
            yield block


def _hash_in_background(path: Path) -> Future[str]:
    """Start on a file's SHA-256. The thread is a daemon, so that an error elsewhere need not wait for it."""
    future: Future[str] = Future()

    def work() -> None:
        digest = hashlib.sha256()
        try:
            with reading(path, "a file"), path.open("rb", buffering=0) as file:
                while chunk := file.read(1 << 23):  # Large reads, because each one has to win the GIL back.
                    digest.update(chunk)
            future.set_result(digest.hexdigest())
        except DataError as error:
            future.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    return future
