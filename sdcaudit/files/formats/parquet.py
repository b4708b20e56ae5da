"""Parquet, one file or a folder of parts. Only the columns that are needed are read, a few at a time."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from sdcaudit.errors import DataError, listing
from sdcaudit.files.containers import compression_of, one_ahead, reading, unpacked
from sdcaudit.files.formats import delimited
from sdcaudit.files.formats.format import Format, Writer
from sdcaudit.files.formats.parquet_parts import find_parts, partition_columns
from sdcaudit.files.labels import NO_LABELS, Labels, labels_from_json, labels_to_json
from sdcaudit.files.outgoing import Outgoing
from sdcaudit.files.tables import Table, clean_names
from sdcaudit.files.values.arrow import to_series

LABELS_KEY = b"sdcaudit.labels"

_UNNAMED_INDEX = re.compile(r"__index_level_\d+__|__null_dask_index__")


class ParquetTable(Table):
    """Parquet data, of which only the columns asked for are ever read."""

    def __init__(self, path: Path) -> None:
        self._name = path.name
        self._parts, self.notes = find_parts(path) if path.is_dir() else ([path], ())
        self._unpacked = unpacked(path) if path.is_file() and compression_of(path) else None
        self._footers: dict[Path, pq.FileMetaData] = {}
        schemas = []
        for part in self._parts:
            with self._open(part) as file:
                self._footers[part] = file.metadata
                schemas.append(file.schema_arrow)
        counts = [footer.num_rows for footer in self._footers.values()]
        self.n_records: int = sum(counts)
        self._schema = _common_schema(schemas, self._parts)
        with reading(path, "Parquet", KeyError, TypeError, AttributeError, RecursionError):
            self.labels: Labels = labels_from_json((schemas[0].metadata or {}).get(LABELS_KEY, "{}"))
        implied = partition_columns(path, self._parts, counts) if path.is_dir() else self._indexes(schemas[0])
        self._implied = {name.strip(): column for name, column in implied.items() if name not in self._schema.names}
        stored = self._schema.names
        self.columns = clean_names([*self._implied, *stored])
        self._stored_name = dict(zip(self.columns[len(self._implied) :], stored, strict=True))

    def read(self, columns: list[str], n_rows: int | None = None) -> pd.DataFrame:
        n_rows = self.n_records if n_rows is None else min(n_rows, self.n_records)
        data = {name: self._implied[name][:n_rows] for name in columns if name in self._implied}
        stored = [name for name in columns if name not in data]
        for name, array in zip(stored, self._arrays(stored, n_rows) if stored else (), strict=True):
            data[name] = to_series(array, tagged=self.labels.get(name, NO_LABELS).tagged)
        return pd.DataFrame({name: data[name] for name in columns}, index=pd.RangeIndex(n_rows), copy=False)

    def _indexes(self, schema: pa.Schema) -> dict[str, pd.Series]:
        try:
            return _ranges(schema, self.n_records)
        except (ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError):
            self.notes += (f"The pandas metadata of {self._name} is damaged. Its columns were read without it.",)
            return {}

    @contextmanager
    def _open(self, part: Path) -> Iterator[pq.ParquetFile]:
        with reading(part, "Parquet"):
            content = part if self._unpacked is None else pa.BufferReader(self._unpacked)
            footer = self._footers.get(part)
            # With a buffer and no reading ahead, a row group of any size is decoded a page at a time.
            with pq.ParquetFile(content, metadata=footer, buffer_size=1 << 16, pre_buffer=False) as file:
                yield file

    def _arrays(self, names: list[str], n_rows: int) -> list[pa.ChunkedArray]:
        schema = pa.schema([self._schema.field(self._stored_name[name]) for name in names])
        pieces = []
        for part, footer in self._footers.items():
            if n_rows > 0 and footer.num_rows:
                with self._open(part) as file:
                    piece = file.read(schema.names) if n_rows >= footer.num_rows else _head(file, schema.names, n_rows)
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
        metadata[LABELS_KEY] = labels_to_json(labels)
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


def _common_schema(schemas: list[pa.Schema], parts: list[Path]) -> pa.Schema:
    """Return the columns of all parts, in types that hold the values of each."""
    named = [pa.schema([field for field in schema if not _UNNAMED_INDEX.fullmatch(field.name)]) for schema in schemas]
    common, remedy = named[0], "Keep only the parts of one table in the folder."
    for schema, part in zip(named[1:], parts[1:], strict=True):
        if odd := sorted(set(schema.names) ^ set(common.names)):
            raise DataError(f"Only one of {parts[0].name} and {part.name} has a column {listing(odd)}.", remedy)
        try:
            common = pa.unify_schemas([common, schema], promote_options="permissive")
        except pa.ArrowException as error:
            raise DataError(f"{part.name} does not fit the parts before it: {error}.", remedy) from None
    return common


def _is_measurement(column: pa.Array) -> bool:
    sample = column.slice(0, 2000)
    return pa.types.is_float64(column.type) and len(sample.unique()) > len(sample) // 3


def _ranges(schema: pa.Schema, n_records: int) -> dict[str, pd.Series]:
    """Return the named indexes that pandas stored as a start and a step instead of as a column."""
    indexes = (schema.pandas_metadata or {}).get("index_columns", [])
    ranges = {
        str(index["name"]): range(index["start"], index["stop"], index["step"])
        for index in indexes
        if isinstance(index, dict) and index["name"] is not None
    }
    return {name: pd.Series(rows) for name, rows in ranges.items() if len(rows) == n_records}


_IMPORT_LINES = delimited.IMPORT_LINES._replace(
    r="as.data.frame(arrow::read_parquet({file}))",
    r_package="arrow",
    python="pd.read_parquet({file})",
    conversion='First convert the file, in Python: pandas.read_parquet("{stem}.parquet")'
    '.to_csv("{stem}.csv", index=False)',
)
PARQUET = Format(
    "parquet",
    rb"PAR1\x15",
    lambda path, options: ParquetTable(path),
    Writer(write_parquet, lambda path: _IMPORT_LINES, _row_groups),
)
