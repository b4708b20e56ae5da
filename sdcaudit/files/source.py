"""The one way in for data: a file of any supported kind, or a DataFrame, behind one small interface."""

from collections.abc import Iterator, Mapping
from concurrent.futures import Future
from os import PathLike
from pathlib import Path

import pandas as pd
import pyarrow as pa

from sdcaudit.arrays import FloatArray, row_blocks
from sdcaudit.columns import Names, as_numbers, find_columns, weight_values
from sdcaudit.errors import DataError, UsageError
from sdcaudit.files.checksums import checksum_in_background
from sdcaudit.files.containers import check_exists, one_ahead, with_home
from sdcaudit.files.formats.format import ReadOptions as ReadOptions
from sdcaudit.files.formats.registry import format_of
from sdcaudit.files.join import JoinedTable
from sdcaudit.files.labels import NO_LABELS, Labels
from sdcaudit.files.limits import check_memory, check_size
from sdcaudit.files.tables import FrameTable, Table
from sdcaudit.files.values.analysis import for_analysis, is_long_decimal, merged_in_analysis
from sdcaudit.files.views import MultipliedTable, RenamedTable

_FIRST_ROWS = 500
_LONG_DECIMALS = "The decimals of {name} have more digits than a float holds, so they count as text."


class Source:
    """Survey data, opened by `open_source`. `notes` says whatever was assumed or left out in reading it.

    `format` names the file's format, such as dta, and is None for a DataFrame.
    `variance` is what the file says of its weights, as an R survey design does, and `default_weight` is its weight.
    `finer` holds, for each column read so far whose stored values tell more than those for analysis, what they tell.
    """

    def __init__(self, table: Table, checksums: dict[Path, Future[str]], format: str | None = None) -> None:
        self.format = format
        self._table = table
        self._checksums = checksums
        self.columns: list[str] = table.columns
        self._known = set(table.columns)
        self.n_records: int = table.n_records
        self.labels: Labels = table.labels
        self.notes: tuple[str, ...] = table.notes
        self.variance = table.variance
        self.default_weight: str | None = table.variance.get("weight")
        self.finer: dict[str, pd.Series] = {}
        self._first: dict[str, FloatArray] = {}
        self.paths: tuple[Path, ...] = tuple(checksums)

    def __repr__(self) -> str:
        return f"Source({self.n_records:,} records, {len(self.columns):,} columns)"

    def read(self, columns: Names = None, *, as_stored: bool = False, n_rows: int | None = None) -> pd.DataFrame:
        """Return the named columns, or all of them, in the input's row order with a RangeIndex.

        By default the values are ready for analysis: every kind of missing value is NaN. With `as_stored` they are
        as the file has them: user-missing codes stay, and the dates of Stata, SPSS and SAS are numbers.
        """
        names = self.columns if columns is None else self._find(columns)
        n_read = self.n_records if n_rows is None else min(n_rows, self.n_records)
        remedy = "Leave out the columns that are not needed, or use a machine with more memory."
        check_memory(8 * n_read * len(names), f"Reading {len(names):,} columns", remedy)
        data = {}
        for name, column in self.stored_columns(names, n_rows):
            data[name] = column if as_stored else for_analysis(column, self.labels.get(name, NO_LABELS))
            if n_rows is None and not as_stored and (merged := merged_in_analysis(column, data[name])) is not None:
                self.finer[name] = merged
            if is_long_decimal(column) and (note := _LONG_DECIMALS.format(name=name)) not in self.notes:
                self.notes += (note,)
        pa.default_memory_pool().release_unused()
        return pd.DataFrame(data, index=pd.RangeIndex(n_read), copy=False)

    def stored_columns(self, names: list[str], n_rows: int | None = None) -> Iterator[tuple[str, pd.Series]]:
        """Yield exactly named columns as the file has them, reading a few at a time."""
        groups = (names[some] for some in row_blocks(len(names), self.n_records))
        for frame in one_ahead(self._table.read(group, n_rows) for group in groups):
            yield from frame.items()

    def first_numbers(self, names: list[str]) -> dict[str, FloatArray]:
        """Return the first rows of exactly named columns as numbers, by which replicate weights are recognised."""
        if new := [name for name in names if name not in self._first]:
            self._first |= {name: as_numbers(column) for name, column in self.read(new, n_rows=_FIRST_ROWS).items()}
        return {name: self._first[name] for name in names}

    def weight_columns(self, columns: Names) -> Iterator[FloatArray]:
        """Yield replicate weights one column at a time, so that few are held at once. They may be negative."""
        names = self._find(columns)
        check_size(self.n_records, len(names))
        for name, column in self.stored_columns(names):
            yield weight_values(for_analysis(column, self.labels.get(name, NO_LABELS)), negative_ok=True)

    def check_reading(self, names: list[str]) -> None:
        """Stop unless the values of these columns say what the file's own text, or its raw numbers, say."""
        if found := self._table.misread(names):
            raise DataError(
                f"Column {found[0]} as it was read differs from the input file itself (data row {found[1] + 1:,}).",
                "Nothing was released. Look at that cell: --decimal may settle it. If the file is right, and was not "
                "edited during the run, report this fault.",
            )

    def multiplied(self, multiplicities: Mapping[str, str]) -> "Source":
        """Return the data with each of these weights multiplied by its column of multiplicities. Blanks count as 0."""
        return Source(MultipliedTable(self._table, multiplicities), self._checksums, self.format)

    def renamed(self, names: Mapping[str, str]) -> "Source":
        """Return the same data with other names for some columns. `names` maps the old ones to the new."""
        return Source(RenamedTable(self._table, names), self._checksums, self.format)

    def checksums(self) -> dict[str, str]:
        """Return the SHA-256 of each input file by its name, or by its path where two share a name."""
        unique = len({path.name for path in self.paths}) == len(self.paths)
        return {path.name if unique else str(path): digest.result() for path, digest in self._checksums.items()}

    def _find(self, columns: Names) -> list[str]:
        if columns is not None and not isinstance(columns, str) and self._known.issuperset(columns):
            return list(dict.fromkeys(columns))  # Spares a wide file a search of the header per name.
        return find_columns(self.columns, columns)


def open_source(data: "pd.DataFrame | str | PathLike[str] | Source", options: ReadOptions | None = None) -> Source:
    """Open survey data, and join its replicate weights to it if they are in a second file."""
    if isinstance(data, Source):
        return data
    options = options or ReadOptions()
    if not isinstance(data, pd.DataFrame | str | PathLike):
        raise UsageError(f"The data is a {type(data).__name__}.", "Give a pandas DataFrame or the path of a file.")
    file = None if isinstance(data, pd.DataFrame) else with_home(data)
    checksums = {path: checksum_in_background(path) for path in _existing_paths(file, options)}
    table, format = _open_table(file or data, options)
    name = file.name if file else "the DataFrame"
    if not table.n_records:
        raise DataError(f"There are no records in {name}.", "Check that this is the right data.")
    check_size(table.n_records)
    if options.replicate_file is not None:
        own = dict.fromkeys(("header_row", "sheet", "record_type")) | {"layout": options.replicate_layout}
        second = _open_table(with_home(options.replicate_file), options.model_copy(update=own))[0]
        table = JoinedTable(table, second, options.id, (name, options.replicate_file.name))
    return Source(table, checksums, format)


def checksums_of(file: Path, options: ReadOptions) -> list[str]:
    """Return the SHA-256 of each file that `open_source` would read, without reading them as data."""
    return [digest.result() for digest in list(map(checksum_in_background, _existing_paths(file, options)))]


def _open_table(data: Path | pd.DataFrame, options: ReadOptions) -> tuple[Table, str | None]:
    if options.layout:
        from sdcaudit.files.layouts.opening import open_with_layout  # Few files need its four parsers.

        return open_with_layout(data, options.layout, options)
    if isinstance(data, pd.DataFrame):
        return FrameTable(data), None
    if options.record_type is not None:
        raise UsageError("A type of record is named, but no layout.", "Give --layout too.")
    format = format_of(data)
    return format.read(data, options), format.name


def _existing_paths(file: Path | None, options: ReadOptions) -> list[Path]:
    named = (file, options.replicate_file, options.layout, options.replicate_layout)
    paths = [with_home(path) for path in named if path is not None]
    for path in paths:
        check_exists(path)
    return paths
