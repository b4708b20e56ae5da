"""Parquet, the one format that is read and written in blocks, so that its size is not bound by memory."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from sdcaudit.arrays import BLOCK_VALUES, FloatArray
from sdcaudit.errors import listing
from sdcaudit.files.containers import compression_of, reading, unpacked
from sdcaudit.files.formats.format import Format
from sdcaudit.files.labels import Labels, labels_from_json, labels_to_json, tags_of
from sdcaudit.files.limits import check_memory
from sdcaudit.files.tables import FrameTable, as_matrix, as_numbers, clean_names

LABELS_KEY = b"sdcaudit.labels"

_UNNAMED_INDEX = re.compile(r"__index_level_\d+__|__null_dask_index__")


class ParquetTable:
    """A Parquet file, of which only the columns asked for are ever read."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._unpacked = unpacked(path) if compression_of(path) else None
        with self._open() as file:
            schema = file.schema_arrow
            self.n_records: int = file.metadata.num_rows
            self.labels: Labels = labels_from_json((schema.metadata or {}).get(LABELS_KEY, "{}"))
            self._ranges = _named_ranges(schema, self.n_records)
        stored = [name for name in schema.names if not _UNNAMED_INDEX.fullmatch(name)]
        self.columns = clean_names([*self._ranges, *stored])
        self._stored_name = dict(zip(self.columns[len(self._ranges) :], stored, strict=True))
        self.notes: tuple[str, ...] = ()

    def read(self, columns: list[str], n_rows: int | None = None) -> pd.DataFrame:
        n_rows = self.n_records if n_rows is None else min(n_rows, self.n_records)
        check_memory(
            8 * n_rows * len(columns),
            f"Reading {len(columns):,} columns of {self._path.name}",
            "Leave out the columns that are not needed, or use a machine with more memory.",
        )
        with self._open() as file:
            # A column at a time, so that the data is never held in Arrow's form and in pandas' at once.
            data = {name: self._column(file, name, n_rows) for name in columns}
        return pd.DataFrame(data, index=pd.RangeIndex(n_rows), copy=False)

    def number_blocks(self, columns: list[str]) -> Iterator[FloatArray]:
        if not self._stored_name.keys() >= set(columns):
            yield from FrameTable(self.read(columns)).number_blocks(columns)
            return
        stored = [self._stored_name[name] for name in columns]
        with self._open() as file:
            for batch in file.iter_batches(max(1, BLOCK_VALUES // len(columns)), columns=stored):
                yield as_matrix([_numbers(batch[name]) for name in stored])

    @contextmanager
    def _open(self) -> Iterator[pq.ParquetFile]:
        with reading(self._path, "Parquet"):
            content = self._path if self._unpacked is None else pa.BufferReader(self._unpacked)
            # With a buffer and no reading ahead, a row group of any size is decoded a page at a time.
            with pq.ParquetFile(content, buffer_size=1 << 16, pre_buffer=False) as file:
                yield file

    def _column(self, file: pq.ParquetFile, name: str, n_rows: int) -> pd.Series:
        if name not in self._stored_name:
            return pd.Series(self._ranges[name][:n_rows])
        stored = self._stored_name[name]
        if n_rows < self.n_records:
            return to_series(next(file.iter_batches(n_rows, columns=[stored]))[stored])
        return to_series(file.read([stored])[stored])


def to_series(array: pa.Array | pa.ChunkedArray) -> pd.Series:
    """Convert an Arrow column, keeping integers and truth values as they are when some are missing."""
    if array.null_count and (pa.types.is_integer(array.type) or pa.types.is_boolean(array.type)):
        name = str(array.type).replace("uint", "UInt").replace("int", "Int").replace("bool", "boolean")
        return array.to_pandas(types_mapper={array.type: pd.api.types.pandas_dtype(name)}.get)
    return array.to_pandas()


def write_parquet(path: Path, blocks: Iterator[pd.DataFrame], labels: Labels) -> list[str]:
    """Write each block as a row group. The file's metadata holds the labels and the columns' types, and no more."""
    first = _to_arrow(next(blocks), labels)
    metadata = first.schema.metadata | ({LABELS_KEY: labels_to_json(labels)} if labels else {})
    schema = pa.schema([field.with_type(_for_all_blocks(field.type)) for field in first.schema], metadata)
    # Dictionaries, compression and statistics cost most of the time on weights, and do almost nothing for them.
    codes = [name for name in schema.names if not _is_measurement(first[name])]
    tagged = [name for name, item in labels.items() if item.tagged]
    compression = {name: "snappy" if name in codes else "none" for name in schema.names}
    in_dictionary = [name for name in codes if name not in tagged]  # A dictionary takes all NaNs for one value.
    options = {"use_dictionary": in_dictionary, "compression": compression, "write_statistics": codes}
    with pq.ParquetWriter(path, schema, **options) as writer:
        writer.write_table(first.cast(schema))
        for block in blocks:
            writer.write_table(_to_arrow(block, labels).cast(schema))
    note = f"The missing values .a to .z of {listing(tagged)} are NaNs in Parquet; haven::na_tag in R tells them apart."
    return [note] if tagged else []


def _to_arrow(block: pd.DataFrame, labels: Labels) -> pa.Table:
    table = pa.Table.from_pandas(block, preserve_index=False, nthreads=1)
    for name in (name for name, item in labels.items() if item.tagged and block[name].dtype == "float64"):
        is_null = block[name].isna().to_numpy() & (tags_of(block[name]) == 0)
        table = table.set_column(block.columns.get_loc(name), name, pa.array(block[name].to_numpy(), mask=is_null))
    return table


def _for_all_blocks(first: pa.DataType) -> pa.DataType:
    """Widen a type that was inferred from the first block's values, so that it holds the later ones too."""
    if pa.types.is_decimal128(first):
        return pa.decimal128(38, first.scale)
    return pa.string() if pa.types.is_null(first) else first


def _is_measurement(column: pa.ChunkedArray) -> bool:
    sample = column.slice(0, 2000)
    return pa.types.is_float64(column.type) and len(sample.unique()) > len(sample) // 3


def _numbers(array: pa.Array) -> FloatArray:
    if pa.types.is_floating(array.type) or pa.types.is_integer(array.type):
        return array.to_numpy(zero_copy_only=False)
    return as_numbers(array.to_pandas())


def _named_ranges(schema: pa.Schema, n_records: int) -> dict[str, range]:
    """Return the named indexes that pandas stored as a start and a step instead of as a column."""
    indexes = (schema.pandas_metadata or {}).get("index_columns", [])
    ranges = {
        str(index["name"]).strip(): range(index["start"], index["stop"], index["step"])
        for index in indexes
        if isinstance(index, dict) and index["name"] is not None
    }
    return {name: rows for name, rows in ranges.items() if len(rows) == n_records and name not in schema.names}


PARQUET = Format("parquet", rb"PAR1\x15", lambda path, options: ParquetTable(path), write_parquet)
