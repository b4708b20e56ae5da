from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import sdcaudit
from sdcaudit.release.release import Release
from sdcaudit.report.analysts.codebook import codebook_files

DDI = {"": "ddi:codebook:2_5"}
LABEL = 'Sex <script>&"\x01'


@pytest.fixture(scope="module", params=["sav", "parquet"])
def public(request, tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("codebook"), np.random.default_rng(0)
    income = np.append(rng.integers(1, 90_000, 98), [204_963, 999_999])
    data = pd.DataFrame({"w": 50.0, "sex": [1, 2, 2, 9] * 25, "income": income, "town": "Secretville"})
    labels = {"sex": {1: "Male", 2: "Female", 9: "Refused"}, "income": {999_999: "Not reported"}}
    pyreadstat.write_sav(
        data, folder / "in.sav", column_labels={"sex": LABEL}, variable_value_labels=labels, missing_ranges={"sex": [9]}
    )
    options = {"top_code": "income=80000", "drop": "town", "format": request.param}
    sdcaudit.protect_keys(folder / "in.sav", weight="w", keys="sex", out=folder / "out", **options)
    return folder / "out" / "public"


def test_the_codebook_describes_the_released_values_and_no_others(public):
    variables = {each.get("name"): each for each in ElementTree.parse(public / "codebook.xml").iterfind(".//var", DDI)}
    assert list(variables) == ["w", "sex", "income"]
    categories = [
        (*(part.text for part in each), each.get("missing")) for each in variables["sex"].iterfind("catgry", DDI)
    ]
    assert categories == [("1", "Male", "25", None), ("2", "Female", "50", None), ("9", "Refused", "25", "Y")]
    figures = {each.get("type"): each.text for each in variables["income"].iterfind("sumStat", DDI)}
    assert (figures["vald"], figures["max"]) == ("99", "80000")
    for name in ("codebook.xml", "codebook.html"):
        text = (public / name).read_text(encoding="utf-8")
        assert not any(secret in text for secret in ("204963", "Secretville", "<script"))


def test_odd_values_that_a_release_can_hold_do_not_stop_its_codebook(tmp_path):
    data = pd.DataFrame({"w": 50.0, "sex": [1, 2] * 3, "odd": ["a\0b", "c"] * 3, "vast": 1e300, "endless": np.inf})
    data.to_csv(path := tmp_path / "release.csv", index=False, escapechar="\\")
    text = codebook_files(Release(data, "w", np.arange(len(data))), [path])["codebook.xml"]
    variables = ElementTree.fromstring(text).iterfind(".//var", DDI)
    assert [each.get("name") for each in variables] == list(data)


@pytest.mark.filterwarnings("ignore:Use of data from IPUMS")
def test_an_outside_reader_understands_the_ddi_file(public):
    readers = pytest.importorskip("ipumspy.readers", reason="ipumspy is not installed")
    codebook = readers.read_ipums_ddi(public / "codebook.xml")
    assert [each.name for each in codebook.data_description] == ["w", "sex", "income"]
    assert codebook.get_variable_info("sex").codes == {"Male": 1, "Female": 2, "Refused": 9}
