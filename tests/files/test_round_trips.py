"""Columns of every type, drawn from a seed, through every format, and read by other programs too."""

import csv
import datetime
import shutil
import subprocess
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from sdcaudit.errors import DataError
from sdcaudit.files.formats.registry import WRITABLE
from sdcaudit.files.labels import NO_LABELS, ColumnLabels, tagged_missing
from sdcaudit.files.outgoing import Outgoing, WeightSet
from sdcaudit.files.read_back import compare_written
from sdcaudit.files.source import open_source
from sdcaudit.files.values.analysis import with_times
from sdcaudit.files.writing import write_outgoing
from tests.files.stored import read_stored

N = 40
DAY_0 = datetime.datetime(1970, 1, 1)
WORDS = ["NA", "01", "1.10", "Île", "Москва", "北京", 'a "b", c', " x", "=1+1", "two\nlines", "+49151", "."]


def draw(seed):
    """Return each column's Python values, with None for missing, and its Arrow type."""
    rng = np.random.default_rng(seed)

    def whole(low, high):
        return [low, high, *rng.integers(low, high, N - 2).tolist()]

    def moments(step):
        return [
            DAY_0 + datetime.timedelta(seconds=s, milliseconds=s % 1000 * step) for s in whole(-3 * 10**9, 4 * 10**9)
        ]

    columns = {
        "i8": (whole(-128, 127), pa.int8()),
        "i16": (whole(-32_767, 32_740), pa.int16()),
        "i32": (whole(-(2**31), 2**31 - 1), pa.int32()),
        "i53": (whole(-(2**53), 2**53), pa.int64()),
        "u8": (whole(0, 255), pa.uint8()),
        "f32": (rng.normal(size=N).astype("float32").tolist(), pa.float32()),
        "f64": ((rng.normal(size=N) * 10.0 ** rng.integers(-30, 30, N)).tolist(), pa.float64()),
        "pay": ([Decimal(n).scaleb(-2) for n in whole(-(10**9), 10**9)], pa.decimal128(12, 2)),
        "flag": ((rng.random(N) < 0.5).tolist(), pa.bool_()),
        "day": ([DAY_0.date() + datetime.timedelta(days) for days in whole(-30_000, 40_000)], pa.date32()),
        **{f"at_{unit}": (moments(unit != "s"), pa.timestamp(unit)) for unit in ("s", "ms", "us", "ns")},
        "hours": ([datetime.timedelta(seconds=s) for s in whole(-7200, 400_000)], pa.duration("s")),
        "text": (rng.choice(WORDS, N).tolist(), pa.string()),
        "level": (rng.choice(WORDS, N).tolist(), pa.dictionary(pa.int8(), pa.string())),
        "essay": ([("слово " * n).strip() for n in whole(1, 400)], pa.string()),
        "i64": (whole(2**60, 2**62), pa.int64()),
        "digits22": ([Decimal(10**21 + n) for n in whole(0, 1000)], pa.decimal128(22, 0)),
    }
    blank = rng.random((len(columns), N)) < rng.choice([0, 0.3], (len(columns), 1))
    blank[:, :2] = False
    return {
        name: ([None if gone else value for value, gone in zip(values, marks, strict=True)], kind)
        for (name, (values, kind)), marks in zip(columns.items(), blank, strict=True)
    }


def publish(source, path, seed=0):
    """Write a source shuffled and with weights, read it back, and return the order of its rows."""
    rng = np.random.default_rng(seed)
    order, matrix = rng.permutation(source.n_records), rng.normal(size=(source.n_records, 2))
    table = Outgoing.of(read_stored(source), source.labels)
    names = [f"{path.stem}{number}" for number in (1, 2)]
    table = replace(table, order=order, weights=[WeightSet(source.columns[0], names, matrix.__getitem__)])
    write_outgoing(path, table)
    compare_written(path, table, np.argsort(order))
    return order


@pytest.fixture
def released(tmp_path):
    """Release the drawn columns in a format, and return them in the release's order."""

    def release(seed, format):
        columns = draw(seed)
        pq.write_table(pa.table({name: pa.array(*both) for name, both in columns.items()}), tmp_path / "in.parquet")
        order = publish(open_source(tmp_path / "in.parquet"), tmp_path / f"r.{format}", seed)
        return {name: [values[row] for row in order] for name, (values, _) in columns.items()}

    return release


def values_in(path):
    source = open_source(path)
    stored = read_stored(source)
    columns = {name: with_times(stored[name], source.labels.get(name, NO_LABELS)).astype(object) for name in stored}
    return {name: [None if pd.isna(value) else value for value in column] for name, column in columns.items()}


def as_held(name, values):
    """Stata, SPSS and SAS hold long integers as text, and decimals as floats."""
    convert = str if name in ("i64", "digits22") else float if name == "pay" else lambda value: value
    return [None if value is None else convert(value) for value in values]


@pytest.mark.parametrize("seed", range(3))
def test_parquet_keeps_every_type_and_value(seed, released, tmp_path):
    expected = released(seed, "parquet")
    written = pq.read_table(tmp_path / "r.parquet").select(list(expected))
    assert written.schema.types == pq.read_schema(tmp_path / "in.parquet").types
    assert written.to_pydict() == expected


@pytest.mark.parametrize("first", ["dta", "sav", "xpt"])
@pytest.mark.parametrize("second", ["parquet", "dta", "sav", "xpt"])
def test_every_value_survives_two_formats_in_a_row(first, second, released, tmp_path):
    expected = released(sum(f"{first}{second}".encode()), first)
    order = publish(open_source(tmp_path / f"r.{first}"), tmp_path / f"s.{second}")
    found = values_in(tmp_path / f"s.{second}")
    for name, values in expected.items():
        assert found[name] == as_held(name, [values[row] for row in order]), name


@pytest.mark.parametrize("seed", range(3))
def test_csv_spells_every_value_so_that_python_reads_it_back(seed, released, tmp_path):
    expected = released(seed, "csv")
    parsers = {
        datetime.date: datetime.date.fromisoformat,
        datetime.datetime: datetime.datetime.fromisoformat,
        datetime.timedelta: pd.Timedelta,
        bool: "True".__eq__,
    }
    with (tmp_path / "r.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    for name, values in expected.items():
        kind = type(next(value for value in values if value is not None))
        assert [parsers.get(kind, kind)(row[name]) if row[name] else None for row in rows] == values, name


def test_pandas_reads_the_dta_file_with_the_narrowest_types_that_stata_allows(released, tmp_path):
    expected = released(1, "dta")
    with pd.io.stata.StataReader(tmp_path / "r.dta", convert_missing=False) as reader:
        found = reader.read()
    for name in ("i8", "i16", "i32", "i53", "f32", "f64", "text", "essay", "at_ms"):
        assert [None if pd.isna(value) or value == "" else value for value in found[name]] == expected[name], name
    labels = open_source(tmp_path / "r.dta").labels
    types = [labels[name].storage for name in ("flag", "i8", "i16", "i32", "f32", "essay")]
    assert types == ["int8", "int16", "int16", "double", "float", "strL"]


def seconds(value):
    if isinstance(value, datetime.timedelta):
        return value.total_seconds()
    return (pd.Timestamp(value) - DAY_0).total_seconds() if isinstance(value, datetime.date) else float(value)


def assert_agree(path, expected, names, *, start=0):
    """Compare what another program saved as CSV, with its times as seconds from `start`."""
    with path.open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    for name in names:
        for row, value in zip(rows, as_held(name, expected[name]), strict=True):
            if value is None or isinstance(value, str):
                assert row[name].rstrip() == (value or ""), name
            elif isinstance(value, datetime.date):
                assert float(row[name]) + start == pytest.approx(seconds(value), abs=1e-4, rel=0), name
            else:
                assert float(row[name]) == seconds(value), name


READ_IN_R = """
for (ending in c("dta", "sav", "xpt")) {
  d <- get(paste0("read_", ending))(paste0("r.", ending))
  spell <- function(x) {
    if (is.character(x)) return(x)
    x <- as.numeric(x) * if (inherits(x, "Date")) 86400 else 1
    ifelse(is.na(x), "", sprintf("%.17g", x))
  }
  write.csv(as.data.frame(lapply(d, spell)), paste0(ending, ".csv"), row.names = FALSE)
}
"""


def test_r_reads_the_same_values(haven, released, tmp_path):
    expected = {format: released(7, format) for format in ("dta", "sav", "xpt")}
    haven(READ_IN_R, tmp_path)
    for format, columns in expected.items():
        names = [name for name in columns if (name, format) != ("hours", "dta")]  # Stata has no type for durations.
        assert_agree(tmp_path / f"{format}.csv", columns, names)


@pytest.mark.skipif(not shutil.which("pspp"), reason="pspp is not installed")
def test_pspp_reads_the_same_values_without_a_warning(released, tmp_path):
    expected = released(8, "sav")
    (tmp_path / "read.sps").write_text(
        "GET FILE='r.sav'.\nFORMATS day at_s at_ms at_us at_ns hours (F20.3).\n"
        "SAVE TRANSLATE /OUTFILE='sav.csv' /TYPE=CSV /FIELDNAMES.\n"
    )
    done = subprocess.run(["pspp", "read.sps"], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stdout + done.stderr) == (0, "")
    assert_agree(tmp_path / "sav.csv", expected, expected, start=seconds(datetime.datetime(1582, 10, 14)))


ODD = {
    "lists": [[1, 2], None],
    "bytes": [b"\xff\x00", b"a"],
    "classes": pd.cut([1, 5], [0, 2, 9]),
    "months": pd.period_range("2024-01", periods=2, freq="M"),
    "zoned": pd.to_datetime(["2024-07-01 12:00", None]).tz_localize("Europe/Paris"),
    "clock": [datetime.time(8, 30), None],
    "huge": [10**30, 1],
    "complex": [1j, 2],
    "sparse": pd.arrays.SparseArray([0, 1.5]),
    "half": np.array([0.5, 1], "float16"),
    "nothing": [None, None],
    "old": [datetime.date(1, 1, 1), datetime.date(9999, 12, 31)],
}


@pytest.mark.parametrize("format", WRITABLE)
def test_odd_values_stop_neither_the_analysis_nor_the_release(format, tmp_path):
    source = open_source(pd.DataFrame({"w": [1.5, 2], **ODD}))
    assert source.read().nunique(dropna=False).tolist() == [1 if name == "nothing" else 2 for name in source.columns]
    publish(source, tmp_path / f"r.{format}")
    assert open_source(tmp_path / f"r.{format}").read()["classes"].sort_values().tolist() == ["(0, 2]", "(2, 9]"]


def test_parquet_columns_that_pandas_would_change_pass_through(tmp_path):
    table = pa.table(
        {
            "w": [1.0, 2.0, 3.0],
            "nan": [float("nan"), None, 1.0],
            "far": pa.array([0, 5_000_000, None], pa.date32()),
            "nested": [{"a": [1]}, None, {"a": []}],
            "clock": pa.array([1, 2, None], pa.time64("ns")),
        }
    )
    pq.write_table(table, tmp_path / "in.parquet")
    source = open_source(tmp_path / "in.parquet")
    assert source.read().isna().sum().tolist() == [0, 2, 1, 1, 1]
    order = publish(source, tmp_path / "r.parquet")
    written = pq.read_table(tmp_path / "r.parquet").take(np.argsort(order))
    assert written.select(["far", "nested", "clock"]).equals(table.select(["far", "nested", "clock"]))
    assert written["nan"].is_null().to_pylist() == [False, True, False]


def spoil(table, name):
    """Return the table as a faulty writer might store it."""
    if name == "order":
        return replace(table, order=table.order[::-1])
    if name == "rows":
        return replace(table, order=table.order[:-1])
    if name == "weights":
        return replace(
            table, weights=[each._replace(expand=lambda rows: np.ones((len(rows), 2))) for each in table.weights]
        )
    wrong = {"x": [0.1 + 2e-17, 2], "tag": tagged_missing([98, 98]), "text": ["1.1", "a"], "day": [21_916, 21_917]}
    return replace(table, columns=table.columns | {name: pa.array(wrong[name])})


FAULTS = [(format, fault) for format in WRITABLE for fault in ("order", "rows", "weights", "x", "tag", "text", "day")]


@pytest.mark.parametrize(("format", "fault"), [case for case in FAULTS if case != ("sav", "tag")])
def test_reading_back_finds_a_writers_fault(format, fault, tmp_path, monkeypatch):
    frame = pd.DataFrame(
        {"x": [0.1, 2], "tag": tagged_missing([97, 98]), "text": ["1.10", "a"], "day": [21_915, 21_917]}
    )
    source = open_source(frame)
    source.labels = {"tag": ColumnLabels(tagged=True), "day": ColumnLabels(display={"Stata": "%td"})}
    good = WRITABLE[format]
    monkeypatch.setitem(WRITABLE, format, good._replace(write=lambda path, t: good.write(path, spoil(t, fault))))
    place = {"order": "column x", "rows": "1 of its 2 records", "weights": "column r1"}
    with pytest.raises(DataError, match=place.get(fault, rf"column {fault} \(data row 1 ")):
        publish(source, tmp_path / f"r.{format}")
