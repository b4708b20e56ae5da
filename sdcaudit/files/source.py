"""The one way in for data: a file of any supported kind, or a DataFrame."""

from collections.abc import Iterator, Mapping
from concurrent.futures import Future
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path

import pandas as pd
import pyarrow as pa

from sdcaudit.arrays import FloatArray, row_blocks
from sdcaudit.columns import Names, as_numbers, find_columns, weight_values
from sdcaudit.errors import DataError, UsageError
from sdcaudit.files.checksums import checksum_in_background
from sdcaudit.files.formats.format import ReadOptions as ReadOptions
from sdcaudit.files.formats.registry import format_of
from sdcaudit.files.join import joined
from sdcaudit.files.labels import NO_LABELS
from sdcaudit.files.limits import check_memory, check_size
from sdcaudit.files.paths import check_exists, with_home
from sdcaudit.files.tables import Table, clean_names, frame_table
from sdcaudit.files.values.analysis import for_analysis, is_long_decimal, lost_in_analysis
from sdcaudit.threads import one_ahead

_FIRST_ROWS = 500  # Enough to see whether a set of columns averages to the full weight.
_LONG_DECIMALS = "The decimals of {name} have more digits than a float holds, so they count as text."


@dataclass(eq=False, repr=False)
class Source(Table):
    """Survey data, opened by `open_source`. `digests` holds the SHA-256 of each file that it came from.

    Analysis merges some values that a release keeps apart, such as the missing values .a and .b. For each such column
    that has been read, `finer` holds the categories that tell them apart, since an intruder could use those.
    """

    digests: dict[Path, Future[str]] = field(default_factory=dict)
    finer: dict[str, pd.Series] = field(default_factory=dict, init=False)
    _first_numbers: dict[str, FloatArray] = field(default_factory=dict, init=False)

    @property
    def paths(self) -> tuple[Path, ...]:
        return tuple(self.digests)

    @property
    def default_weight(self) -> str | None:
        return self.variance.get("weight")

    def read(self, columns: Names = None) -> pd.DataFrame:
        """Return the named columns, or all, ready for analysis: every kind of missing value is NaN."""
        names = self.columns if columns is None else self._find(columns)
        remedy = "Leave out the columns that are not needed, or use a machine with more memory."
        check_memory(8 * self.n_records * len(names), f"Reading {len(names):,} columns", remedy)
        data = {}
        for name, column in self.stored_columns(names):
            data[name] = self._for_analysis(name, column)
            if (lost := lost_in_analysis(column, data[name])) is not None:
                self.finer[name] = lost
            if is_long_decimal(column) and (note := _LONG_DECIMALS.format(name=name)) not in self.notes:
                self.notes += (note,)
        pa.default_memory_pool().release_unused()
        return pd.DataFrame(data, index=pd.RangeIndex(self.n_records), copy=False)

    def stored_columns(self, names: list[str], n_rows: int | None = None) -> Iterator[tuple[str, pd.Series]]:
        """Yield exactly named columns as stored, with their missing codes and tags. A few are read at a time."""
        groups = (names[some] for some in row_blocks(len(names), self.n_records))
        for frame in one_ahead(self.read_stored(group, n_rows) for group in groups):
            yield from frame.items()

    def first_numbers(self, names: list[str]) -> dict[str, FloatArray]:
        """Return the first rows of exactly named columns as numbers, by which replicate weights are recognised."""
        unread = [name for name in dict.fromkeys(names) if name not in self._first_numbers]
        for name, column in self.stored_columns(unread, _FIRST_ROWS):
            self._first_numbers[name] = as_numbers(self._for_analysis(name, column))
        return {name: self._first_numbers[name] for name in names}

    def weight_columns(self, columns: Names) -> Iterator[FloatArray]:
        """Yield replicate weights one column at a time, so that few are held at once. They may be negative."""
        names = self._find(columns)
        check_size(self.n_records, len(names))
        for name, column in self.stored_columns(names):
            yield weight_values(self._for_analysis(name, column), negative_ok=True)

    def check_reading(self, names: list[str]) -> None:
        """Stop unless the values of these columns agree with the file's own text, or with its raw numbers."""
        if found := self.find_misread(names):
            raise DataError(
                f"Column {found[0]} as it was read differs from the input file itself (data row {found[1] + 1:,}).",
                "Nothing was released. Look at that cell: --decimal may settle it. If the file is right, and was not "
                "edited during the run, report this fault.",
            )

    def multiplied(self, multiplicities: Mapping[str, str]) -> "Source":
        """Return the data with each of these weights multiplied by its column of multiplicities. Blanks count as 0."""

        def read(columns: list[str], n_rows: int | None) -> pd.DataFrame:
            data = dict(self.read_stored(columns, n_rows).items())
            for name in data.keys() & multiplicities.keys():
                times = self.read_stored([multiplicities[name]], n_rows).iloc[:, 0]
                data[name] = weight_values(data[name].fillna(0), negative_ok=True) * weight_values(times.fillna(0))
            return pd.DataFrame(data, copy=False)

        labels = {name: own for name, own in self.labels.items() if name not in multiplicities}
        return replace(self, read_stored=read, labels=labels)

    def renamed(self, names: Mapping[str, str]) -> "Source":
        """Return the same data with other names for some columns. `names` maps the old ones to the new."""
        old = dict(zip(clean_names(names.get(name, name) for name in self.columns), self.columns, strict=True))

        def read(columns: list[str], n_rows: int | None) -> pd.DataFrame:
            return self.read_stored([old[name] for name in columns], n_rows).set_axis(columns, axis=1)

        return replace(
            self,
            columns=list(old),
            read_stored=read,
            labels={names.get(name, name): own for name, own in self.labels.items()},
            find_misread=lambda columns: self.find_misread([old[name] for name in columns]),
        )

    def checksums(self) -> dict[str, str]:
        """Return the SHA-256 of each input file by its name, or by its path where two share a name."""
        unique = len({path.name for path in self.paths}) == len(self.paths)
        return {path.name if unique else str(path): digest.result() for path, digest in self.digests.items()}

    def _find(self, columns: Names) -> list[str]:
        if columns is not None and not isinstance(columns, str) and set(self.columns).issuperset(columns):
            return list(dict.fromkeys(columns))  # Spares a wide file a search of the header per name.
        return find_columns(self.columns, columns)

    def _for_analysis(self, name: str, column: pd.Series) -> pd.Series:
        return for_analysis(column, self.labels.get(name, NO_LABELS))


def open_source(data: "pd.DataFrame | str | PathLike[str] | Source", options: ReadOptions | None = None) -> Source:
    """Open survey data, and join its replicate weights to it if they are in a second file."""
    if isinstance(data, Source):
        return data
    options = options or ReadOptions()
    if not isinstance(data, pd.DataFrame | str | PathLike):
        raise UsageError(f"The data is a {type(data).__name__}.", "Give a pandas DataFrame or the path of a file.")
    file = None if isinstance(data, pd.DataFrame) else with_home(data)
    digests = _start_digests(file, options)
    table, name = _open_table(file or data, options), file.name if file else "the DataFrame"
    if not table.n_records:
        raise DataError(f"There are no records in {name}.", "Check that this is the right data.")
    check_size(table.n_records)
    if options.replicate_file is not None:
        own = dict.fromkeys(("header_row", "sheet", "record_type")) | {"layout": options.replicate_layout}
        second = _open_table(with_home(options.replicate_file), options.model_copy(update=own))
        table = joined(table, second, options.id, (name, options.replicate_file.name))
    return Source(**vars(table), digests=digests)


def as_frame(data: "pd.DataFrame | str | PathLike[str]") -> pd.DataFrame:
    """Return a DataFrame as it is, and read a file whole."""
    return data if isinstance(data, pd.DataFrame) else open_source(data).read()


def checksums_of(file: Path, options: ReadOptions) -> list[str]:
    """Return the SHA-256 of each file that `open_source` would read, without reading them as data."""
    return [digest.result() for digest in _start_digests(file, options).values()]


def _open_table(data: Path | pd.DataFrame, options: ReadOptions) -> Table:
    if options.layout:
        from sdcaudit.files.layouts.opening import open_with_layout  # Few files need its four parsers.

        return open_with_layout(data, with_home(options.layout), options)
    if isinstance(data, pd.DataFrame):
        return frame_table(data)
    if options.record_type is not None:
        raise UsageError("A type of record is named, but no layout.", "Give --layout too.")
    return format_of(data).open(data, options)


def _start_digests(file: Path | None, options: ReadOptions) -> dict[Path, Future[str]]:
    named = (file, options.replicate_file, options.layout, options.replicate_layout)
    paths = [with_home(path) for path in named if path is not None]
    for path in paths:
        check_exists(path)
    return {path: checksum_in_background(path) for path in paths}
