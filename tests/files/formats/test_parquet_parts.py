import numpy as np
import pandas as pd
import pytest

from sdcaudit.errors import DataError
from sdcaudit.files.source import open_source
from tests.files.stored import read_stored


@pytest.fixture
def parts(survey, tmp_path):
    """Twelve parts of one record each, beside Spark's marker."""
    for number in range(12):
        survey.iloc[[number]].to_parquet(tmp_path / f"part.{number}.parquet")
    (tmp_path / "_SUCCESS").touch()
    return tmp_path


def test_parts_are_read_in_the_order_of_their_numbers(parts, survey):
    source = open_source(parts)
    pd.testing.assert_frame_equal(read_stored(source), survey)
    assert source.read_stored(["id"], 3).id.tolist() == survey.id[:3].tolist()
    assert (np.column_stack(list(source.weight_columns("weight")))[:, 0] == survey.weight).all()
    assert source.notes == ()


def test_the_checksum_covers_every_part(parts, survey):
    before = open_source(parts).checksums()
    survey.iloc[[0]].to_parquet(parts / "part.11.parquet")
    assert open_source(parts).checksums() != before


def test_codes_in_the_names_of_folders_become_columns_as_typed(survey, tmp_path):
    survey.to_parquet(tmp_path / "survey", partition_cols=["stratum", "region"])
    read = read_stored(open_source(tmp_path / "survey")).sort_values("id", ignore_index=True)
    pd.testing.assert_frame_equal(read[list(survey)], survey)


def test_a_part_that_is_damaged_or_of_another_table_is_refused(parts, survey):
    survey.drop(columns="age").to_parquet(parts / "part.12.parquet")
    with pytest.raises(DataError, match=r"part\.12\.parquet has a column age"):
        open_source(parts)
    (parts / "part.12.parquet").write_bytes(b"")
    with pytest.raises(DataError, match="cut short"):
        open_source(parts)
