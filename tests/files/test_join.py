import numpy as np
import pandas as pd
import pytest

from sdcaudit.errors import DataError, UsageError
from sdcaudit.files.source import ReadOptions, open_source

PEOPLE = pd.DataFrame({"id": [1, 2, 3, 4, 5], "w": 2.0})


@pytest.fixture
def join(tmp_path):
    def open_joined(ids, data=PEOPLE, id="id", **columns):
        numbers = pd.to_numeric(pd.Series(ids), errors="coerce")
        pd.DataFrame({"ID": ids, "r1": numbers * 10, "r2": numbers * 100, **columns}).to_parquet(tmp_path / "r.parquet")
        return open_source(data, ReadOptions(replicate_file=tmp_path / "r.parquet", id=id))

    return open_joined


@pytest.mark.parametrize(
    "ids",
    [
        [1, 2, 3, 4, 5],
        [5, 3, 1, 2, 4],
        [7, 8, 9, 1, 2, 3, 6, 4, 5],
        [2.0, 1.0, 3.0, 4.0, 5.0],
        ["05", " 4", "3", "2", "1"],
    ],
)
def test_each_record_gets_the_weights_of_its_id(ids, join):
    source = join(ids)
    expected = np.outer(PEOPLE.id, [10, 100])
    assert source.columns == ["id", "w", "r1", "r2"]
    assert (np.column_stack(list(source.weight_columns("r1,r2"))) == expected).all()
    assert (source.read_stored(["r1", "r2"], 3).to_numpy() == expected[:3]).all()


@pytest.mark.parametrize("households", [[1, 1, 2, 2, 2, 4], [4, 1, 2, 1, 2, 2]])
def test_the_members_of_a_household_share_its_row_of_weights(households, join):
    source = join([1, 2, 3, 4], pd.DataFrame({"id": households}))
    assert (np.column_stack(list(source.weight_columns("r1,r2"))) == np.outer(households, [10, 100])).all()
    assert "1 row that no record matches (the first is data row 3)" in source.notes[0]


def test_an_id_may_take_several_columns(join):
    data = pd.DataFrame({"id": [1, 1, 2], "line": [1, 2, 1]})
    assert join([2, 1, 1], data, "id,line", line=[1, 2, 1], r3=[7, 8, 9]).read().r3.tolist() == [9, 8, 7]


def test_long_ids_are_not_confused_by_rounding(join):
    data = pd.DataFrame({"id": [2**60, 2**60 + 1]})
    assert join([str(2**60 + 1), str(2**60)], data, r3=[1, 2]).read().r3.tolist() == [2, 1]


def test_spare_rows_and_columns_in_both_files_are_noted(join):
    source = join([1, 2, 9, 3, 4, 5], w=7.0)
    assert "1 row that no record matches (the first is data row 3)" in source.notes[0]
    assert "Both files have w" in source.notes[1]
    assert (source.read().w == 2).all()


@pytest.mark.parametrize(
    ("ids", "data", "message"),
    [
        ([1, 2, 4], PEOPLE, r"no row for 2 records \(id 3, 5\)"),
        ([1, 2, 2, 3, 4, 5], PEOPLE, r"r.parquet, ids repeat: 1 of them \(ID 2\)"),
        ([1, 2, None, 4, 5], PEOPLE, r"r.parquet.*ID has 1 missing value"),
        ([1, 2], PEOPLE.rename(columns={"id": "key"}), r"DataFrame.*no column named id"),
    ],
)
def test_ids_that_do_not_pair_up_are_refused_by_name(ids, data, message, join):
    with pytest.raises(DataError, match=message):
        join(ids, data)


def test_a_join_without_an_id_suggests_the_shared_columns(join):
    with pytest.raises(UsageError, match="Both files have ID"):
        join([1, 2, 3, 4, 5], id=None)
