import numpy as np
import pandas as pd
import pyreadstat
import pytest

from sdcaudit.errors import DataError
from sdcaudit.files.formats.labelled import reading
from sdcaudit.files.source import open_source
from tests.files.stored import read_stored


def test_a_transport_file_keeps_its_zero_weights(real_path):
    source = open_source(real_path("DEMO_H.XPT"))
    assert source.n_records == 10_175
    assert (source.read("WTMEC2YR").WTMEC2YR == 0).sum() == 362


@pytest.mark.parametrize(
    ("name", "read"),
    [("demo_i.sas7bdat", pd.read_sas), ("nhanes2.dta", lambda path: pd.read_stata(path, convert_categoricals=False))],
)
def test_native_files_agree_with_the_readers_of_pandas(name, read, real_path, monkeypatch):
    monkeypatch.setattr(reading, "_VALUES_AT_ONCE", 200_000)
    expected = read(real_path(name)).select_dtypes("number")
    ours = open_source(real_path(name)).read(list(expected))
    np.testing.assert_array_equal(ours.to_numpy(float), expected.to_numpy(float))


def test_user_missing_codes_are_missing_in_analysis_and_stay_for_the_release(tmp_path):
    frame = pd.DataFrame({"pay": [10, 99, -3, 20], "town": ["a", "zz", "b", ""]})
    missing = {"pay": [{"lo": -9, "hi": -1}, 99], "town": ["zz"]}
    pyreadstat.write_sav(frame, tmp_path / "s.sav", missing_ranges=missing)
    source = open_source(tmp_path / "s.sav")
    assert source.read().isna().to_dict("list") == {"pay": [0, 1, 1, 0], "town": [0, 1, 0, 1]}
    assert read_stored(source).pay.tolist() == [10, 99, -3, 20]
    with pytest.raises(DataError, match="pay has 2 values missing"):
        list(source.weight_columns("pay"))


def test_a_transport_file_in_a_windows_code_page_is_read_with_a_note(tmp_path, saved):
    pyreadstat.write_xport(pd.DataFrame({"town": ["Z_rich"], "w": [1.5]}), tmp_path / "s.xpt")
    source = open_source(saved((tmp_path / "s.xpt").read_bytes().replace(b"Z_rich", b"Z\xfcrich")))
    assert source.read().town[0] == "Zürich"
    assert "--encoding" in source.notes[0]


@pytest.mark.parametrize(("encoding", "n_notes"), [("cp1252", 1), ("utf-8", 0)])
def test_an_old_stata_file_keeps_an_accent_at_the_end_of_its_text(encoding, n_notes, tmp_path, saved):
    pyreadstat.write_dta(pd.DataFrame({"place": ["PLACE"]}), tmp_path / "s.dta", version=12)
    content = (tmp_path / "s.dta").read_bytes().replace(b"PLACE", "café".encode(encoding).ljust(5, b"\0"))
    source = open_source(saved(content))
    assert (source.read().place[0], len(source.notes)) == ("café", n_notes)
