"""Files of the kinds that other survey tools have changed in silence, each released and read by another library."""

import json

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pyreadstat
import pytest

import sdcaudit
from sdcaudit.errors import DataError
from sdcaudit.files.labels import ColumnLabels, tagged_missing
from sdcaudit.files.source import ReadOptions, open_source
from sdcaudit.release.output import stored_values
from tests.files.stored import read_stored, write_labelled

BASE = pd.DataFrame({"w": np.arange(24.0) + 50, "sex": [1, 2] * 12})
JAN_1900 = 10_010_390_400.0  # In SPSS's seconds.


@pytest.fixture
def protect(tmp_path, monkeypatch):
    """Release a file, and return the release's path and the result."""
    monkeypatch.setattr("sdcaudit.report.saving.render_report", lambda result: "Its charts take long.")

    def run(data, format, keys="sex", **options):
        result = sdcaudit.protect_keys(data, weight="w", keys=keys, format=format, out=tmp_path / "out", **options)
        return tmp_path / f"out/public/release.{format}", result

    return run


def as_stored(path):
    """Read a dta or sav file without interpreting it, in the input's order."""
    read = pyreadstat.read_dta if path.suffix == ".dta" else pyreadstat.read_sav
    frame, meta = read(path, user_missing=True, disable_datetime_conversion=True)
    return frame.sort_values("w", ignore_index=True), meta


def assert_same_file(ours, theirs):
    (frame, meta), (expected, said) = as_stored(ours), as_stored(theirs)
    pd.testing.assert_frame_equal(frame, expected, check_exact=True)
    for part in [
        "original_variable_types",
        "readstat_variable_types",
        "variable_storage_width",
        "column_names_to_labels",
        "variable_value_labels",
        "missing_ranges",
        "variable_measure",
    ]:
        assert getattr(meta, part) == getattr(said, part), part


def test_an_spss_file_passes_through_with_its_durations_dates_formats_and_levels(protect, tmp_path):
    frame = BASE.assign(
        worked=np.array([-0.5, 8, 38.5, 60] * 6) * 3600,
        visit=[JAN_1900, 13_797_561_600.0] * 12,
        agree=[1, 2, -9] * 8,
        town=["a" + " " * 19, "", "zz"] * 8,
    )
    pyreadstat.write_sav(
        frame,
        tmp_path / "in.sav",
        variable_format={"worked": "TIME8", "visit": "EDATE10", "agree": "F2.0"},
        variable_measure={"agree": "ordinal", "w": "scale"},
        variable_value_labels={"visit": {JAN_1900: "Unknown"}, "agree": {1: "yes", 2: "no", 3: "nobody's answer"}},
        missing_ranges={"visit": [JAN_1900], "agree": [{"lo": -np.inf, "hi": -1}], "town": ["zz"]},
    )
    path, result = protect(tmp_path / "in.sav", "sav")
    assert_same_file(path, tmp_path / "in.sav")
    assert set(result.release.to_frame()["worked"] / pd.Timedelta(hours=1)) == {-0.5, 8, 38.5, 60}
    assert open_source(path).read()["visit"].isna().sum() == 12
    in_parquet = open_source(protect(tmp_path / "in.sav", "parquet")[0]).read()["visit"]
    assert in_parquet.value_counts().to_dict() == {pd.Timestamp("2020-01-05"): 12}


def test_a_stata_file_passes_through_with_its_tags_long_text_and_cyrillic(protect, tmp_path):
    name = "среднемесячный_доход_"
    frame = BASE.assign(
        day=pd.Series(["a", 21_920.0] * 12, dtype=object), q=pd.Series(["a", "b", None] * 8, dtype=object)
    )
    frame = frame.assign(note=["word " * 600 + "end", "x"] * 12, **{name: 1.5})
    pyreadstat.write_dta(
        frame,
        tmp_path / "in.dta",
        column_labels={name: "я" * 70},
        variable_format={"day": "%tdDD/NN/CCYY"},
        missing_user_values={"day": ["a"], "q": ["a", "b"]},
    )
    path, result = protect(tmp_path / "in.dta", "dta")
    assert_same_file(path, tmp_path / "in.dta")
    stored = json.loads((tmp_path / "out/confidential/result.json").read_text())["read_back"]
    assert [(each["file"], each["records"], each["changed"]) for each in stored] == [("release.dta", 24, {})]
    assert "through the key" in result.read_back[0].sentence


def test_a_real_stata_file_keeps_its_types_formats_and_labels(real_path, tmp_path):
    source = open_source(real_path("nhanes2.dta"))
    write_labelled(tmp_path / "r.dta", read_stored(source)[:300], source.labels)
    with pd.io.stata.StataReader(real_path("nhanes2.dta")) as reader:
        pd.testing.assert_frame_equal(
            pd.read_stata(tmp_path / "r.dta"), reader.read()[:300], check_categorical=False, check_dtype=False
        )
    assert open_source(tmp_path / "r.dta").labels == source.labels


def test_only_the_changed_cells_differ_and_missing_codes_outlive_a_recode(protect, tmp_path):
    age = np.array([19, 40, 70, 25] * 6, dtype=float)
    age[:2] = tagged_missing([ord("a"), ord("b")])
    labels = {"age": ColumnLabels("Age", {".a": "Refused", 70: "Seventy"}, tagged=True, storage="int8")}
    write_labelled(tmp_path / "in.dta", BASE.assign(age=age), labels)
    frame, meta = as_stored(protect(tmp_path / "in.dta", "dta", "sex,age", recode="age=18,35,65", k=1)[0])
    assert frame["age"].tolist()[:6] == ["a", "b", 65, 18, 18, 35]
    assert meta.variable_value_labels["age"].keys() == {"a", 18, 35, 65}
    assert meta.readstat_variable_types["age"] == "int8"


@pytest.mark.parametrize("format", ["parquet", "dta", "sav"])
def test_no_name_of_a_withheld_or_suppressed_code_is_released(format, protect, tmp_path):
    places = {1: "North", 2: "South", 3: "Secret county"}
    frame = BASE.assign(
        county=3,
        region=[1, 2] * 12,
        job=[1] * 23 + [2],
        kind=pd.Categorical(["a"] * 24, ["a", "Secret level"]),
    )
    labels = {"county": places, "region": places, "job": {1: "Clerk", 2: "Secret agent"}}
    write_labelled(tmp_path / "in.parquet", frame, {name: ColumnLabels(values=v) for name, v in labels.items()})
    table = pq.read_table(tmp_path / "in.parquet")
    pq.write_table(table.set_column(5, "kind", frame["kind"]), tmp_path / "in.parquet")
    path, _ = protect(tmp_path / "in.parquet", format, "sex,job", k=2, drop="county")
    assert b"Secret" in (tmp_path / "in.parquet").read_bytes()
    assert b"Secret" not in path.read_bytes()
    found = open_source(path).labels
    assert (found["region"].values, found["job"].values) == ({1: "North", 2: "South"}, {1: "Clerk"})


def test_a_change_that_no_step_accounts_for_stops_the_run(protect, monkeypatch, tmp_path):
    analyse = stored_values.for_analysis
    monkeypatch.setattr(stored_values, "for_analysis", lambda column, labels: analyse(column, labels).replace(7, 8))
    with pytest.raises(DataError, match=r"Column x differs from the input.*data row 8"):
        protect(BASE.assign(x=range(24)), "parquet")
    assert not (tmp_path / "out").exists()


def test_a_text_file_is_released_as_typed(protect, saved):
    rows = [f"{50 + n},{n % 2},1.{n + 1},+49151{n:05},1234567890123456{n:02}.0,{n}.50,{n - 3:+}" for n in range(24)]
    path, result = protect(saved("\n".join(["w,sex,psu,phone,id,pay,change", *rows])), "csv")
    assert sorted(path.read_text().splitlines()[1:]) == rows
    frame = result.release.to_frame()
    assert [frame[name].dtype.kind for name in ("psu", "phone", "id", "pay", "change")] == list("OOOfi")


def test_old_files_in_another_script_need_their_encoding(tmp_path, saved):
    pyreadstat.write_dta(pd.DataFrame({"town": ["TOWNNAME"]}), tmp_path / "s.dta", version=13)
    pyreadstat.write_xport(pd.DataFrame({"town": ["TOWNNAME"]}), tmp_path / "s.xpt")
    for name, town, encoding in (("s.dta", "北京市区", "gb2312"), ("s.xpt", "서울특별", "euc-kr")):
        path = saved((tmp_path / name).read_bytes().replace(b"TOWNNAME", town.encode(encoding)))
        with pytest.raises(DataError, match="--encoding"):
            open_source(path)
        assert open_source(path, ReadOptions(encoding=encoding)).read()["town"][0] == town


def test_what_analysis_merges_is_kept_for_the_intruders(saved):
    source = open_source(saved("x,y,text,plain\n1,1,a,a\n.a,,a ,b\n.b,2,b,\n2,,b,b\n"))
    source.read()
    assert {name: pd.factorize(kinds)[0].tolist() for name, kinds in source.finer.items()} == {
        "x": [0, 1, 2, 0],
        "text": [0, 1, 0, 0],
    }


def test_integers_with_blanks_keep_their_type_where_a_large_file_holds_them_only_once(protect, monkeypatch):
    monkeypatch.setattr(stored_values, "_MANY_VALUES", 0)
    frame = BASE.assign(rooms=pd.array([None, 3] * 12, dtype="Int16"))
    released = pd.read_parquet(protect(frame, "parquet")[0]).sort_values("w", ignore_index=True)
    pd.testing.assert_frame_equal(released, frame)
