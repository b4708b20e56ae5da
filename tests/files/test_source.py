import gzip
import hashlib
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from sdcaudit.errors import DataError, UsageError
from sdcaudit.files import limits
from sdcaudit.files.formats.registry import WRITABLE
from sdcaudit.files.source import open_source
from sdcaudit.files.values.analysis import for_release
from sdcaudit.files.writing import write_table
from tests.files.stored import read_stored


@pytest.mark.parametrize("format", WRITABLE)
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_file_is_known_by_its_content_not_its_ending(format, pack, survey, tmp_path, saved):
    write_table(tmp_path / f"survey.{format}", survey)
    path = saved(pack((tmp_path / f"survey.{format}").read_bytes()), "survey.xlsx")
    pd.testing.assert_frame_equal(read_stored(open_source(path)), survey, check_exact=True)


@pytest.mark.parametrize("format", ["parquet", "dta", "sav", "xpt"])
@pytest.mark.parametrize("share", [0.1, 0.5, 0.9])
def test_a_file_that_was_cut_short_is_refused(format, share, survey, tmp_path, saved):
    write_table(tmp_path / f"survey.{format}", pd.concat([survey] * 20))
    content = (tmp_path / f"survey.{format}").read_bytes()
    with pytest.raises(DataError, match="cut short"):
        open_source(saved(content[: int(len(content) * share) + 3]))


def test_names_are_found_in_any_letter_case_and_a_wrong_one_gets_the_nearest(survey):
    source = open_source(survey)
    assert list(source.read("WEIGHT, Age")) == ["weight", "age"]
    with pytest.raises(DataError, match="nearest names are weight"):
        source.read(["wieght"])


def test_analysis_sees_one_kind_of_missing_value():
    frame = pd.DataFrame(
        {
            "count": pd.array([1, None], dtype="Int64"),
            "flag": pd.array([True, None], dtype="boolean"),
            "text": ["NA", " "],
            "pay": [Decimal("1.5"), None],
        }
    )
    read = open_source(frame).read()
    assert read.iloc[0].tolist() == [1, 1, "NA", 1.5]
    assert read.iloc[1].isna().all()
    assert (read.drop(columns="text").dtypes == "float64").all()


def test_stray_spaces_do_not_split_a_code_in_analysis_and_stay_in_the_release():
    source = open_source(pd.DataFrame({"code": ["A", " A ", " B", " B"]}))
    assert source.read().code.tolist() == ["A", "A", " B", " B"]
    assert read_stored(source).code.tolist() == ["A", " A ", " B", " B"]


@pytest.mark.parametrize("ids", [pd.RangeIndex(5, 17, name="person"), pd.Index(list("abcdefghijkl"), name="person")])
def test_a_named_index_is_a_column_like_any_other(ids, survey, tmp_path):
    survey.set_axis(ids).to_parquet(tmp_path / "survey.parquet")
    for data in (tmp_path / "survey.parquet", survey.set_axis(ids)):
        read = open_source(data).read()
        assert read.person.tolist() == ids.tolist()
        assert read.index.equals(pd.RangeIndex(12))


def test_an_unnamed_index_is_left_behind(survey, tmp_path):
    survey.iloc[[5, 2, 9]].to_parquet(tmp_path / "survey.parquet")
    assert open_source(tmp_path / "survey.parquet").columns == list(survey)


def test_categories_in_order_of_first_appearance_do_not_reach_a_release_in_that_order():
    frame = pd.DataFrame(
        {"met": pd.Categorical(list("cab"), list("cab")), "set": pd.Categorical(list("abc"), list("cab"))}
    )
    read = frame.apply(for_release)
    assert [list(read[name].cat.categories) for name in read] == [list("abc"), list("cab")]
    assert read.met.tolist() == list("cab")


def test_weights_of_any_type_come_as_floats_in_the_order_asked_for(tmp_path):
    frame = pd.DataFrame({"a": np.arange(100) - 5, "b": np.linspace(0, 1, 100), "c": [f"{n}.5" for n in range(100)]})
    frame.to_parquet(tmp_path / "survey.parquet")
    columns = list(open_source(tmp_path / "survey.parquet").weight_columns(["c", "a", "b"]))
    np.testing.assert_array_equal(columns, frame[["c", "a", "b"]].astype(float).T, strict=True)


def test_a_bad_weight_is_reported_for_the_whole_column(tmp_path):
    frame = pd.DataFrame({"a": 1.0, "b": np.ones(100)})
    frame.loc[[41, 95], "b"] = [np.nan, np.inf]
    frame.to_parquet(tmp_path / "survey.parquet")
    with pytest.raises(DataError, match=r"column b has 2 values .*rows 42, 96"):
        list(open_source(tmp_path / "survey.parquet").weight_columns("a,b"))


def test_the_checksum_is_of_the_file_as_it_lies_on_disk(saved):
    content = gzip.compress(b"a,b\n1,2\n")
    assert open_source(saved(content, "s.gz")).checksums() == {"s.gz": hashlib.sha256(content).hexdigest()}


def test_what_is_not_data_is_refused(tmp_path, saved, survey):
    saved("a,b\n1,2\n")
    with pytest.raises(DataError, match=r"nearest names there are survey\.csv"):
        open_source(tmp_path / "survy.csv")
    with pytest.raises(DataError, match="is a folder"):
        open_source(tmp_path)
    with pytest.raises(DataError, match="no records"):
        open_source(survey[:0])
    with pytest.raises(UsageError, match="DataFrame"):
        open_source([1, 2])


@pytest.mark.parametrize("format", ["parquet", "csv", "dta"])
def test_a_file_too_large_for_memory_is_refused(format, survey, tmp_path, monkeypatch):
    write_table(tmp_path / f"survey.{format}", survey)
    monkeypatch.setattr(limits, "machine_memory", lambda: 100)
    with pytest.raises(DataError, match="GB of memory"):
        open_source(tmp_path / f"survey.{format}").read()


def test_the_limits_lie_above_the_largest_public_files():
    for size in [(16_000_000, 80), (1_000_000, 1000)]:
        limits.check_size(*size)
    for size in [(100_000_001, 0), (50, 10_001), (16_000_000, 1000)]:
        with pytest.raises(DataError, match="the limit is"):
            limits.check_size(*size)


def test_a_decimal_too_long_for_a_float_is_text_with_a_note():
    source = open_source(pd.DataFrame({"id": [Decimal(10**21 + 1), Decimal(10**21 + 2)]}))
    assert source.read().id.tolist() == [str(10**21 + 1), str(10**21 + 2)]
    assert "count as text" in source.notes[0]
