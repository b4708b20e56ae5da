"""Parquet, one file or a folder of parts. Only the columns that are needed are read, a few at a time."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from sdcaudit.errors import DataError, listing
from sdcaudit.files.compression import is_compressed, unpacked
from sdcaudit.files.formats import delimited
from sdcaudit.files.formats.format import Format, ReadOptions, Writer
from sdcaudit.files.formats.parquet_parts import find_parts, partition_columns
from sdcaudit.files.labels import NO_LABELS, Labels, labels_from_json, labels_to_json
from sdcaudit.files.outgoing import Outgoing
from sdcaudit.files.paths import reading
from sdcaudit.files.tables import Table, clean_names
from sdcaudit.files.values.arrow import to_series
from sdcaudit.threads import one_ahead

_LABELS_KEY = b"sdcaudit.labels"

_UNNAMED_INDEX = re.compile(r"__index_level_\d+__|__null_dask_index__")


def read_parquet(path: Path, options: ReadOptions) -> Table:
    """Open a file or a folder of parts. Only their footers are read now."""
    paths, notes = find_parts(path) if path.is_dir() else ([path], ())
    parts = list(map(_Part, paths))
    counts, schema = [part.n_rows for part in parts], _common_schema(parts)
    with reading(path, "Parquet", KeyError, TypeError, AttributeError, RecursionError):
        labels = labels_from_json((parts[0].schema.metadata or {}).get(_LABELS_KEY, "{}"))
    implied = partition_columns(path, paths, counts) if path.is_dir() else _range_indexes(parts[0])
    if implied is None:
        implied, notes = {}, (f"The pandas metadata of {path.name} is damaged. Its columns were read without it.",)
    implied = {name.strip(): column for name, column in implied.items() if name not in schema.names}
    fields = {field.name.strip(): field for field in schema}

    def read(columns: list[str], n_rows: int | None) -> pd.DataFrame:
        data = {name: implied[name][:n_rows] for name in columns if name in implied}
        stored = [name for name in columns if name not in implied]
        arrays = _read_parts(parts, pa.schema([fields[name] for name in stored]), n_rows or sum(counts))
        for name, array in zip(stored, arrays, strict=True):
            data[name] = to_series(array, tagged=labels.get(name, NO_LABELS).tagged)
        return pd.DataFrame({name: data[name] for name in columns}, copy=False)

    return Table(clean_names([*implied, *schema.names]), sum(counts), read, labels, notes)


class _Part:
    """One Parquet file. Its footer is parsed once, and it is open only while it is being read."""

    def __init__(self, path: Path) -> None:
        self.path, self._footer = path, None
        with reading(path, "Parquet"):
            self._content = unpacked(path) if is_compressed(path) else None
        with self.open() as file:
            self._footer, self.schema, self.n_rows = file.metadata, file.schema_arrow, file.metadata.num_rows

    @contextmanager
    def open(self) -> Iterator[pq.ParquetFile]:
        content = self.path if self._content is None else pa.BufferReader(self._content)
        # With a buffer and no reading ahead, a row group of any size is decoded a page at a time.
        options = {"metadata": self._footer, "buffer_size": 1 << 16, "pre_buffer": False}
        with reading(self.path, "Parquet"), pq.ParquetFile(content, **options) as file:
            yield file


def _read_parts(parts: list[_Part], schema: pa.Schema, n_rows: int) -> list[pa.ChunkedArray]:
    """Return the first rows of the columns of `schema`, in its types."""
    pieces = []
    for part in parts:
        if n_rows > 0 and part.n_rows and schema.names:
            with part.open() as file:
                piece = file.read(schema.names) if n_rows >= part.n_rows else _head(file, schema.names, n_rows)
                pieces.append(piece.select(schema.names).cast(schema))
            n_rows -= len(piece)
    return (pa.concat_tables(pieces) if pieces else schema.empty_table()).columns


def _head(file: pq.ParquetFile, names: list[str], n_rows: int) -> pa.Table:
    batches: list[pa.RecordBatch] = []
    for batch in file.iter_batches(n_rows, columns=names):  # A batch may end early, with its row group.
        batches.append(batch)
        if sum(map(len, batches)) >= n_rows:
            break
    return pa.Table.from_batches(batches).slice(0, n_rows)


def _common_schema(parts: list[_Part]) -> pa.Schema:
    """Return the columns of all parts, in types that hold the values of each."""
    named = [pa.schema([field for field in part.schema if not _UNNAMED_INDEX.fullmatch(field.name)]) for part in parts]
    common, remedy = named[0], "Keep only the parts of one table in the folder."
    for schema, name in zip(named[1:], (part.path.name for part in parts[1:]), strict=True):
        if odd := sorted(set(schema.names) ^ set(common.names)):
            raise DataError(f"Only one of {parts[0].path.name} and {name} has a column {listing(odd)}.", remedy)
        try:
            common = pa.unify_schemas([common, schema], promote_options="permissive")
        except pa.ArrowException as error:
            raise DataError(f"{name} does not fit the parts before it: {error}.", remedy) from None
    return common


def _range_indexes(part: _Part) -> dict[str, pd.Series] | None:
    """Return the named indexes that pandas stored as a start and a step, or None if its metadata is damaged."""
    try:
        ranges = {
            str(index["name"]): range(index["start"], index["stop"], index["step"])
            for index in (part.schema.pandas_metadata or {}).get("index_columns", [])
            if isinstance(index, dict) and index["name"] is not None
        }
        return {name: pd.Series(rows) for name, rows in ranges.items() if len(rows) == part.n_rows}
    except (ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError):
        return None


def write_parquet(path: Path, table: Outgoing) -> list[str]:
    """Write each run of rows as a row group. The file's metadata holds the labels and the types, and no more."""
    table, notes = table.with_times()
    schema = _schema_for(table)
    # Dictionaries and compression do almost nothing for weights, and statistics nothing for rows in a random order.
    codes = [name for name, column in table.columns.items() if name in table.types or not _is_measurement(column)]
    tagged = [name for name in table.columns if table.labels[name].tagged and schema.field(name).type == pa.float64()]
    options = {
        "use_dictionary": [name for name in codes if name not in tagged],  # A dictionary takes all NaNs for one value.
        "compression": dict.fromkeys(schema.names, "none") | dict.fromkeys(codes, "snappy"),
        "write_statistics": False,
        "write_batch_size": 1 << 14,
    }
    with pq.ParquetWriter(path, schema, **options) as writer:
        for arrays in one_ahead(table.blocks()):
            writer.write_table(pa.Table.from_arrays(arrays, schema=schema), row_group_size=len(arrays[0]))
    note = f"The missing values .a to .z of {listing(tagged)} are NaNs in Parquet; haven::na_tag in R tells them apart."
    return notes + ([note] if tagged else [])


def _schema_for(table: Outgoing) -> pa.Schema:
    types = {name: table.types.get(name, _portable(column.type)) for name, column in table.columns.items()}
    # pandas reads integers with blanks as floats, unless the metadata names their type.
    examples = {
        name: to_series(pa.nulls(1, types[name]))
        for name, column in table.columns.items()
        if column.null_count and (pa.types.is_integer(types[name]) or pa.types.is_boolean(types[name]))
    }
    metadata = pa.Schema.from_pandas(pd.DataFrame(examples), preserve_index=False).metadata if examples else {}
    if labels := {name: item for name, item in table.labels.items() if item != NO_LABELS}:
        metadata[_LABELS_KEY] = labels_to_json(labels)
    return pa.schema(types | dict.fromkeys(table.weight_names, pa.float64()), metadata)


def _portable(kind: pa.DataType) -> pa.DataType:
    if pa.types.is_dictionary(kind):
        return pa.dictionary(kind.index_type, _portable(kind.value_type), kind.ordered)
    return pa.string() if pa.types.is_large_string(kind) else kind


def _row_groups(path: Path, written: Outgoing) -> tuple[Labels, Iterator[pa.Table]]:
    def groups() -> Iterator[pa.Table]:
        with reading(path, "Parquet"), pq.ParquetFile(path) as file:
            yield from map(file.read_row_group, range(file.num_row_groups))

    return {}, one_ahead(groups())


def _is_measurement(column: pa.Array) -> bool:
    """Tell whether a column holds floats that seldom repeat."""
    sample = column.slice(0, 2000)
    return pa.types.is_float64(column.type) and len(sample.unique()) > len(sample) // 3


_IMPORT_LINES = delimited.IMPORT_LINES._replace(
    r="as.data.frame(arrow::read_parquet({file}))",
    r_package="arrow",
    python="pd.read_parquet({file})",
    conversion='First convert the file, in Python: pandas.read_parquet("{stem}.parquet")'
    '.to_csv("{stem}.csv", index=False)',
)
_WRITER = Writer(write_parquet, lambda path: _IMPORT_LINES, _row_groups, takes_types=True)
PARQUET = Format("Parquet", ("parquet", "pq"), rb"PAR1\x15", read_parquet, _WRITER)
