import csv
import datetime
import subprocess
import sys
import time
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sdcaudit.errors import DataError, UsageError
from sdcaudit.files import limits
from sdcaudit.files.formats.registry import WRITABLE
from sdcaudit.files.labels import NO_LABELS, ColumnLabels
from sdcaudit.files.outgoing import Outgoing, WeightSet
from sdcaudit.files.source import open_source
from sdcaudit.files.values.analysis import with_times
from sdcaudit.files.writing import write_outgoing, write_people_table, write_table
from tests.files.stored import read_stored, write_labelled


def round_trip(frame, path):
    write_table(path, frame)
    source = open_source(path)
    stored = read_stored(source)
    return pd.DataFrame({name: with_times(stored[name], source.labels.get(name, NO_LABELS)) for name in stored})


@pytest.mark.parametrize("format", WRITABLE)
def test_floats_come_back_bit_for_bit(format, tmp_path):
    rng = np.random.default_rng(2)
    frame = pd.DataFrame({"wide": rng.normal(size=2000) * 10.0 ** rng.integers(-60, 60, 2000), "w": rng.random(2000)})
    pd.testing.assert_frame_equal(round_trip(frame, tmp_path / f"r.{format}"), frame, check_exact=True)


@given(st.lists(st.text(st.characters(codec="utf-8", exclude_characters="\0")), min_size=2, max_size=6))
def test_any_text_survives_csv(tmp_path_factory, texts):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    write_table(path, pd.DataFrame({"text": texts, "w": 1}))
    with path.open(encoding="utf-8", newline="") as file:
        assert [row[0] for row in csv.reader(file)] == ["text", *texts]


def test_a_csv_file_is_written_back_as_it_was(saved, tmp_path):
    text = 'a,b,c,d,e,f\n1.0,01," x ",7,.a,=1+1\n2.0,02,"NA",,3,"a,b"\n'
    source = open_source(saved(text))
    write_labelled(tmp_path / "r.csv", read_stored(source), source.labels)
    assert (tmp_path / "r.csv").read_text() == text


@pytest.mark.parametrize("format", ["parquet", "dta", "sav", "xpt"])
def test_dates_categories_and_truth_values_keep_their_meaning(format, tmp_path):
    frame = pd.DataFrame(
        {
            "day": [datetime.date(2024, 2, 29), datetime.date(1950, 1, 1)],
            "at": pd.to_datetime(["2024-01-01 10:30:00", "1999-12-31 23:59:59"]),
            "kind": pd.Categorical(["b", "a"]),
            "code": pd.Categorical([2, 1]),
            "flag": [True, False],
            "pay": [Decimal("1.50"), Decimal("12345.25")],
            "late": pd.Series([None, "x"], dtype=object),
        }
    )
    read = round_trip(frame, tmp_path / f"r.{format}")
    assert read.fillna({"late": ""}).to_dict("list") == frame.fillna({"late": ""}).to_dict("list")


@pytest.mark.parametrize("format", WRITABLE)
def test_nothing_of_a_withheld_column_or_of_the_index_reaches_the_file(format, survey, tmp_path):
    block = survey.set_axis(pd.Index([f"secret{n}" for n in range(12)], name="secret_order"))
    block.attrs["note"] = "secret"
    block.columns.name = "secret"
    labels = {"secret_psu": ColumnLabels("secret label", {1: "secret place"}), "age": ColumnLabels("Age in years")}
    write_labelled(tmp_path / f"r.{format}", block, labels)
    write_labelled(tmp_path / f"clean.{format}", survey.rename_axis(columns=None), {"age": labels["age"]})
    assert (tmp_path / f"r.{format}").read_bytes() == (tmp_path / f"clean.{format}").read_bytes()
    assert b"secret" not in (tmp_path / f"r.{format}").read_bytes()


@pytest.mark.parametrize("format", ["dta", "sav", "xpt"])
def test_a_file_does_not_hold_the_day_it_was_written(format, survey, tmp_path):
    write_table(tmp_path / f"r.{format}", survey)
    start = (tmp_path / f"r.{format}").read_bytes()[:560].upper().replace(b" ", b"")
    assert b"01JAN" in start
    assert not any(time.strftime(form).upper().encode() in start for form in ("%d%b%Y", "%d%b%y"))


MADE_IN_R = """
x <- c(1, 2, tagged_na("a"), NA, tagged_na("z")); w <- c(0.1, 1/3, 2, 3, 4); psu <- labelled(1:5, c(Secretville = 1L))
write_dta(data.frame(x = labelled(x, c(yes = 1, refused = tagged_na("a")), label = "Owns"), w, psu), "in.dta")
write_xpt(data.frame(x = c(1, 2, tagged_na("A"), NA, tagged_na("Z")), w, psu), "in.xpt")
y <- labelled_spss(c(1, 2, 99, NA, -5), c(yes = 1, refused = 99), na_values = 99, na_range = c(-9, -1), label = "Owns")
write_sav(data.frame(x = y, w, psu), "in.sav")
"""
READ_IN_R = """
d <- read_dta("dta.dta"); l <- attr(d$x, "labels")
cat(na_tag(d$x), attr(d$x, "label"), names(l), na_tag(l), identical(as.numeric(d$w), rev(c(0.1, 1/3, 2, 3, 4))), "\\n")
cat(na_tag(read_xpt("dta.xpt")$x), na_tag(read_dta("xpt.dta")$x), "\\n")
d <- read_sav("sav.sav", user_na = TRUE); a <- attributes(d$x)
cat(as.numeric(d$x), a$label, names(a$labels), a$na_values, a$na_range, "\\n")
cat(identical(foreign::read.xport("dta.xpt")$w, rev(c(0.1, 1/3, 2, 3, 4))), "\\n")
"""


def test_labels_and_missing_codes_made_in_r_survive_a_shuffled_release_and_read_in_r(haven, tmp_path):
    haven(MADE_IN_R, tmp_path)
    for start, end in [("dta", "dta"), ("dta", "xpt"), ("xpt", "dta"), ("sav", "sav")]:
        source = open_source(tmp_path / f"in.{start}")
        assert source.read().x.isna().tolist() == [False, False, True, True, True]
        frame = read_stored(source).drop(columns="psu").take([4, 3, 2, 1, 0])
        write_labelled(tmp_path / f"{start}.{end}", frame, source.labels)
        assert b"Secretville" not in (tmp_path / f"{start}.{end}").read_bytes()
    assert haven(READ_IN_R, tmp_path) == [
        "z NA a NA NA Owns yes refused NA a TRUE",
        "z NA a NA NA z NA a NA NA",
        "-5 NA 99 2 1 Owns yes refused 99 -9 -1",
        "TRUE",
    ]


@pytest.mark.parametrize("middle", ["parquet", "csv", "dta", "xpt"])
def test_tagged_missing_values_pass_through_a_format(middle, saved, tmp_path):
    text = "x,w\n.a,1\n2,1\n,1\n.z,1\n2,1\n"
    source = open_source(saved(text))
    for path in (tmp_path / f"middle.{middle}", tmp_path / "end.csv"):
        write_labelled(path, read_stored(source), source.labels)
        source = open_source(path)
    assert (tmp_path / "end.csv").read_text() == text


def test_parquet_carries_labels_and_user_missing_codes(tmp_path):
    labels = {"x": ColumnLabels("Owns", {1: "yes", 99: "refused"}, ((99, 99),))}
    notes = write_labelled(tmp_path / "r.parquet", pd.DataFrame({"x": [1, 99]}), labels)
    source = open_source(tmp_path / "r.parquet")
    assert source.labels == labels
    assert source.read().x.isna().tolist() == [False, True]
    assert "user-missing codes of x" in notes[0]


def test_integers_with_blanks_are_stored_as_integers(survey, tmp_path):
    write_table(tmp_path / "r.dta", survey)
    write_table(tmp_path / "r.parquet", survey)
    assert pyreadstat.read_dta(tmp_path / "r.dta")[1].readstat_variable_types["age"] == "int32"
    assert pd.read_parquet(tmp_path / "r.parquet").age.dtype == "Int64"


@pytest.mark.parametrize("format", ["dta", "sav", "xpt"])
def test_names_and_ids_that_a_format_cannot_hold_are_changed_with_a_note(format, tmp_path):
    frame = pd.DataFrame({"age group": [1], "2nd": [2], "with": [3], "id": [2**60 + 1]})
    notes = " ".join(write_labelled(tmp_path / f"r.{format}", frame))
    source = open_source(tmp_path / f"r.{format}")
    assert "age group as age_group, 2nd as v_2nd" in notes
    assert "holds id exactly" in notes
    assert source.labels["age_group"].label == "age group"
    assert source.read().id[0] == str(2**60 + 1)


@pytest.mark.parametrize(
    ("format", "columns", "message"),
    [
        ("sav", {"age": 1, "AGE": 2}, "age, AGE would not have names of their own"),
        ("sav", {"REPW1": 1}, "REPW1, repw1 would not have names of their own"),
        ("dta", {"final weight": 1}, "Rename the weight"),
        ("dta", {"x": np.inf}, "x holds inf"),
        ("xpt", {"x": 1e-300}, "x holds 1e-300"),
        ("sav", {"x": "é" * 20_000}, "more than 32,767 bytes"),
        ("dta", {"x": "a\0b"}, "with a zero byte"),
    ],
)
def test_what_cannot_be_written_is_refused(format, columns, message, tmp_path):
    weight = "final weight" if "final weight" in columns else "w"
    table = Outgoing.of(pd.DataFrame(columns | {weight: 1}, index=[0]))
    weights = [WeightSet(weight, ["repw1"], lambda rows: np.ones((len(rows), 1)))]
    with pytest.raises(DataError, match=message):
        write_outgoing(tmp_path / f"r.{format}", replace(table, weights=weights))
    assert not list(tmp_path.iterdir())


def test_a_release_too_large_for_memory_is_pointed_to_a_format_that_goes_in_blocks(survey, monkeypatch, tmp_path):
    monkeypatch.setattr(limits, "machine_memory", lambda: 500)
    write_table(tmp_path / "r.parquet", survey)
    with pytest.raises(DataError, match="--format parquet"):
        write_table(tmp_path / "r.sav", survey)
    with pytest.raises(UsageError, match="parquet, dta"):
        write_table(tmp_path / "r.xlsx", survey)


ON_A_SMALL_DISK = """
import resource, sys, numpy as np, pandas as pd
from pathlib import Path
from sdcaudit.errors import DataError
from sdcaudit.files.formats.registry import WRITABLE
from sdcaudit.files.writing import write_table
frame = pd.DataFrame(np.random.default_rng(0).random((500, 5))).add_prefix("r")
for format in WRITABLE:
    write_table(Path(f"r.{format}"), frame)
    size = Path(f"r.{format}").stat().st_size
    for room in (100, size // 2 // 80 * 80, size - 8):
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, -1))
        try:
            write_table(Path(f"r.{format}"), frame)
        except DataError as error:
            print(error.cause, Path(f"r.{format}").stat().st_size == size)
    resource.setrlimit(resource.RLIMIT_FSIZE, (-1, -1))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on file size")
def test_a_full_disk_is_noticed_in_every_format_and_leaves_the_earlier_file(tmp_path):
    done = subprocess.run([sys.executable, "-c", ON_A_SMALL_DISK], cwd=tmp_path, capture_output=True, text=True)
    expected = [f"There is no room left for r.{format}. True" for format in WRITABLE for _ in range(3)]
    assert done.stdout.splitlines() == expected, done.stderr
    assert len(list(tmp_path.iterdir())) == len(WRITABLE)


def test_a_table_for_people_has_no_live_formula_and_keeps_its_numbers(tmp_path):
    frame = pd.DataFrame({"=name": ["=1+1", " @SUM(A1)", "-x", "a;=b"], "change": [-1.5, 2.0, 3.0, np.nan]})
    write_people_table(tmp_path / "t.csv", frame)
    assert (tmp_path / "t.csv").read_text(encoding="utf-8-sig").splitlines() == [
        '"\'=name","change"',
        '"\'=1+1",-1.5',
        '"\' @SUM(A1)",2.0',
        '"\'-x",3.0',
        '"a;=b",""',
    ]
