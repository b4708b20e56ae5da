"""Small made-up files, each after a kind of fault that survey tools have had, and the value that it should give."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sdcaudit
from sdcaudit.errors import DataError, UsageError
from sdcaudit.files.formats.text import cells, grids
from sdcaudit.files.output.folder import OutputFolder
from sdcaudit.files.replicate_columns import detect_replicate_sets
from sdcaudit.files.source import ReadOptions, open_source
from sdcaudit.files.writing import write_table
from sdcaudit.plan.sections import ExistingRelease
from sdcaudit.release.supplied import SuppliedWeights
from tests.files.stored import read_stored, write_labelled

INPUTS = Path(__file__).with_name("inputs")


def as_csv(name, tmp_path):
    source = open_source(INPUTS / name)
    write_labelled(tmp_path / "out.csv", read_stored(source), source.labels)
    return pd.read_csv(tmp_path / "out.csv", dtype=str, keep_default_na=False)


def test_several_answers_stay_text_and_leave_the_weights_alone():
    source = open_source(INPUTS / "several_answers.csv")
    assert source.read().loc[1, ["weight", "reasons"]].tolist() == [10.396, "2,4"]
    assert "several answers" in source.notes[0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('w,x\n17.739,"12,55"\n5.819,7\n', [17.739, "12,55"]),
        ('w,x\n17,"2,4"\n5,7\n', [17, "2,4"]),
        ("w\tx\n17.739\t2,4\n5.819\t1,3\n6.001\t2\n", [17.739, "2,4"]),
        ("w;x\n17,75;2,4\n5,8;1,3\n6,0;2\n", [17.75, "2,4"]),
        ("w;x\n17,739;2,5\n5,819;1,5\n6,001;2\n", [17.739, 2.5]),
        ("w;x\n17,75;19,6\n5,8;23,4\n6,0;25\n", [17.75, 19.6]),
        ('w,x\n17.739,"24,933"\n5.819,7\n', [17.739, 24933]),
        ("w;x\n17.739;2,4\n5.819;1,3\n6.001;2\n", None),
        ("w\tx\n17.739\t12,55\n5.819\t7\n", None),
        ("w;x;y\n17.739;12,55;1.5\n5.819;7;2\n", None),
    ],
)
def test_a_doubtful_decimal_mark_is_never_taken_from_one_other_column(text, expected, saved):
    if expected is None:
        with pytest.raises(DataError, match="--decimal"):
            open_source(saved(text))
    else:
        assert open_source(saved(text)).read().astype(object).iloc[0].tolist() == expected


@pytest.mark.parametrize(("name", "line"), [("ditto_marks.csv", 6), ("cut_in_quotes.csv", 41)])
def test_a_stray_quotation_mark_stops_with_its_line(name, line):
    with pytest.raises(DataError, match=f"line {line} of {name} is not closed"):
        open_source(INPUTS / name)


def test_quotation_marks_are_never_dropped(saved):
    assert open_source(saved('w,x\n1,5" nail\n2,"two\nlines"\n')).read().x.tolist() == ['5" nail', "two\nlines"]
    with pytest.raises(DataError, match=r"line 3 .* at the end of its field"):
        open_source(saved('w,x\n1,a\n2,"Old" town\n'))


@pytest.mark.parametrize("number", ["952648441220311.83", "1e+400", "1e-400", "0.12345678901234567890123"])
@pytest.mark.parametrize("others", [["12.50"], [f"{n}.123456" for n in range(9)]])
def test_a_number_that_no_float_holds_stays_text(number, others, saved):
    source = open_source(saved("w,x\n" + "".join(f"1,{text}\n" for text in [*others, number])))
    assert source.read().x.iloc[-1] == number
    assert "more digits than a float" in source.notes[0]


def test_a_float_that_was_printed_long_is_a_number(saved):
    assert open_source(saved(f"w,x\n1,{0.1:.17g}\n1,{1234.5678:.20f}\n1,2\n")).read().x.tolist() == [0.1, 1234.5678, 2]


def test_deferred_strings_are_what_r_prints(tmp_path):
    written = as_csv("deferred.rds", tmp_path)
    assert written.occ[:2].tolist() == ["1", ""]
    assert written.code[:2].tolist() == ["100000", "123000000"]
    assert written.dec[0] == "3.3"


def test_periods_windows_signs_and_the_labels_of_foreign_survive(tmp_path):
    assert as_csv("period.rds", tmp_path).loc[0, ["per", "h"]].tolist() == ["02:01:00", "00:01:00"]
    assert "ym (yearmon)" in open_source(INPUTS / "period.rds").notes[0]
    assert open_source(INPUTS / "latin1.rds").read().s[0] == "€ “a”"
    assert open_source(INPUTS / "foreign.rds").labels["sex"].values == {1: "Man", 2: "Woman"}


def test_a_design_object_gives_its_calibrated_weights_and_its_replicates():
    data = open_source(INPUTS / "calibrated.rds").read()
    assert np.average(data.sex, weights=data.w) == pytest.approx(1.25)
    supplied = SuppliedWeights(open_source(INPUTS / "svrep.rds"), "w", ExistingRelease())
    assert (len(supplied.names), supplied.declared.scale, supplied.declared.df) == (8, 0.5, 6)


@pytest.mark.parametrize(
    ("name", "n_records"), [("matrix.rds", 120), ("flat_workbook.xlsx", 20), ("bad_metadata.parquet", 30)]
)
def test_a_table_in_an_unusual_wrapping_is_read(name, n_records):
    data = open_source(INPUTS / name).read()
    assert len(data) == n_records
    assert "sex" in data


@pytest.mark.parametrize(
    ("name", "column", "text"),
    [("clock_format.dta", "began", "2019-05-06 09:15:00"), ("year_format.xpt", "moved", "2017-06-30")],
)
def test_a_format_that_shows_part_of_a_date_still_marks_a_date(name, column, text, tmp_path):
    assert as_csv(name, tmp_path)[column][0] == text


@pytest.mark.parametrize("is_multiplied", [False, True])
def test_replicates_in_two_parts_are_multiplied_once(is_multiplied):
    rng = np.random.default_rng(0)
    weight, counts = rng.uniform(50, 90, 60), rng.poisson(1, (60, 12))
    stored = np.where(counts > 0, weight[:, None] * (counts if is_multiplied else 1), np.nan)
    frame = pd.DataFrame(
        np.c_[weight, np.nan_to_num(stored) if is_multiplied else stored, np.where(counts, counts, np.nan)]
    )
    source = open_source(
        frame.set_axis(["wgt", *(f"{stem}{n}" for stem in ("wt1b", "mm") for n in range(1, 13))], axis=1)
    )
    supplied = SuppliedWeights(source, "wgt", ExistingRelease())
    np.testing.assert_allclose(
        np.column_stack(list(supplied.source.weight_columns(supplied.names))), weight[:, None] * counts
    )
    assert [names[0] for names in detect_replicate_sets(source.columns, "wgt", source=source)] == ["wt1b1", "mm1"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('[data]\nfile = "~survey.csv"', "no file .*~survey.csv"),
        ('[data]\nfile = "a\\u0000"', "zero byte"),
        ("title = " + "[" * 2000 + "]" * 2000, "brackets"),
        ("a." * 500 + "b = 1", "brackets"),
        ("seed = " + "9" * 5000, "too long"),
        ("seed = 0x" + "9" * 5000, "too long"),
    ],
    ids=lambda value: value[:20],
)
def test_an_odd_plan_gets_a_clear_error(line, message, saved):
    with pytest.raises((DataError, UsageError), match=message):
        sdcaudit.audit_release(saved(f'format_version = 2\n{line}\n[design]\nweight = "w"\n', "plan.toml"))


def test_a_drive_that_takes_all_files_for_one_still_tells_inputs_apart(saved, tmp_path, monkeypatch):
    monkeypatch.setattr(Path, "samefile", lambda one, other: True)
    for text in "12":
        with OutputFolder(tmp_path / "out", inputs=[saved("w\n1\n")]) as folder:
            folder.public("README.md").write_text(text)
    assert (tmp_path / "out/public/README.md").read_text() == "2"
    with pytest.raises(DataError, match="is an input"), OutputFolder(folder.out, inputs=folder.written) as again:
        again.public("README.md")


@pytest.mark.parametrize(
    ("version", "warns"), [((3, 11, 9), True), ((3, 11, 10), False), ((3, 12, 3), True), ((3, 13, 0), False)]
)
def test_an_old_python_on_windows_gets_a_warning(version, warns, tmp_path, monkeypatch):
    windows = type("sys", (), {"platform": "win32", "version_info": version})
    monkeypatch.setattr(sys.modules["sdcaudit.files.output.access"], "sys", windows)
    with OutputFolder(tmp_path) as folder:
        folder.confidential("result.json").write_text("{}")
    assert any("would not restrict" in note for note in folder.notes) == warns


def test_running_out_of_memory_leaves_no_staging_folder(tmp_path):
    with pytest.raises(MemoryError), OutputFolder(tmp_path / "out") as folder:
        folder.public("release.csv").write_text("half")
        np.empty(1 << 60, dtype=np.uint8)
    assert list(tmp_path.iterdir()) == []


MISREADINGS = {
    "thousands": (grids, "choose_marks", lambda columns, convention: (dict.fromkeys(columns, ","), [])),
    "rounding": (cells, "loses_digits", lambda number, text: False),
}


@pytest.mark.parametrize(
    ("fault", "name", "column"),
    [("thousands", "several_answers.csv", "weight"), ("rounding", "long_decimal.csv", "revenue")],
)
def test_a_misreading_stops_the_release(fault, name, column, tmp_path, monkeypatch):
    monkeypatch.setattr(*MISREADINGS[fault])
    with pytest.raises(DataError, match=rf"Column {column} as it was read differs .*row 1\)"):
        sdcaudit.mask_design(
            INPUTS / name, weight="weight", stratum="stratum", psu="psu", method="none", out=tmp_path / "o"
        )
    assert not (tmp_path / "o").exists()


@pytest.mark.parametrize("ending", ["csv", "dta", "sav", "xpt"])
@pytest.mark.parametrize("rows", [[0, 1, 3], [0, 1, 2, 2], [0, 1]])
def test_the_check_goes_back_to_the_file_itself(ending, rows, tmp_path):
    frame, path = pd.DataFrame({"w": [1.5, 2, np.nan, 4]}).assign(n=1), tmp_path / f"in.{ending}"
    write_table(path, frame[:3])
    source = open_source(path)
    source.check_reading(source.columns)
    write_table(path, frame.take(rows))
    with pytest.raises(DataError, match="Column w as it was read differs"):
        source.check_reading(source.columns)


def test_a_given_decimal_comma_lets_points_group_thousands(saved):
    source = open_source(saved("w\tx\n17.739\t2,4\n"), ReadOptions(decimal=","))
    source.check_reading(source.columns)
    assert source.read().iloc[0].tolist() == [17739, 2.4]


def test_a_blank_in_an_extra_weight_is_released_as_zero(tmp_path):
    data = pd.DataFrame({"psu": np.arange(40) // 4, "w": 10, "module": [20, None] * 20})
    result = sdcaudit.mask_design(data, weight="w", psu="psu", method="none", extra_weights="module", out=tmp_path)
    written = pd.read_parquet(tmp_path / "public/release.parquet")
    assert written.module.value_counts().to_dict() == {0: 20, 20: 20}
    assert not written.module_repw1[written.module == 0].any()
    assert result.read_back[0].changed == {"module": 20}
