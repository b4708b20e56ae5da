import json
import shutil

import numpy as np
import pandas as pd
import pytest

from sdcaudit.errors import DataError, UsageError
from sdcaudit.files.checksums import sha256_of
from sdcaudit.series.digests import digests_of
from sdcaudit.series.opening import open_series
from tests.release.quick import release
from tests.series.releases import draw_year, plan_for


def opened(data, *folders, id=()):
    return open_series(plan_for(*folders, id=id), data, [], lambda *_: None)


def input_rows(series):
    """Return the row of the earlier input that each record was linked to, or −1."""
    (earlier,) = series.earlier
    key = pd.read_parquet(earlier.release.folder.confidential / "key.parquet")
    return np.append(np.argsort(key["release_row"].to_numpy()), -1)[earlier.partner]


def edit_result(folder, **changes):
    path = folder / "confidential" / "result.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


@pytest.fixture
def copy(first, tmp_path):
    return shutil.copytree(first[1], tmp_path / "copy")


def test_a_value_has_one_digest_whatever_its_type():
    same = [pd.Series([7, 0.1, None]), pd.Series(["7", "0.1", " "]), pd.Series([7, 0.1, None], dtype="Float32")]
    assert len({digests_of(column).tobytes() for column in same}) == 1
    assert len({*digests_of(pd.Series(["7", "007", "0", None, str(2**53), str(2**53 + 1)]))}) == 6


def test_values_link_a_reweighted_and_corrected_file_and_no_record_of_another_sample(first):
    data, folder = first
    edition = data.drop(columns="person").assign(weight=data["weight"] * 1.01).sample(1100, random_state=1)
    edition.iloc[:30, 0] += 1
    assert (input_rows(opened(edition.reset_index(drop=True), folder)) == edition.index).all()
    other = draw_year(2)
    assert not opened(other, folder).is_seen.any()
    assert not opened(other[["stratum", "psu", "weight", "smoker", "group"]], folder).is_seen.any()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (shutil.rmtree, "There is no folder"),
        (lambda folder: (folder / "public" / "release.parquet").write_bytes(b"x"), "release.parquet was altered"),
        (lambda folder: (folder / "public" / "variance.json").unlink(), "lacks variance.json"),
        (lambda folder: (folder / "confidential" / "series.parquet").write_bytes(b"x"), "series.parquet was altered"),
        (lambda folder: (folder / "confidential" / "series.json").write_text("{}"), "not as sdcaudit wrote it"),
        (lambda folder: (folder / "confidential" / "series.json").unlink(), "made from a DataFrame"),
        (lambda folder: (folder / "confidential" / "result.json").write_text("["), "not as sdcaudit wrote it"),
        (lambda folder: shutil.rmtree(folder / "confidential"), "holds no release"),
        (lambda folder: edit_result(folder, verdict="fail"), "did not pass its audit"),
        (lambda folder: edit_result(folder, settings={"design": 3}), "cannot be read"),
    ],
)
def test_a_missing_altered_or_failed_release_is_refused(first, copy, spoil, message):
    spoil(copy)
    with pytest.raises(DataError, match=message):
        opened(first[0], copy)


@pytest.mark.parametrize(
    ("change", "id", "message"),
    [
        (lambda data: draw_year(2, first_stratum=20), (), "none of these strata and PSUs"),
        (lambda data: data.assign(psu=1 - data["psu"]), "person", "1,200 of the 1,200 respondents in both"),
        (lambda data: data.assign(psu=1 - data["psu"]), (), "1,200 of the 1,200 respondents in both"),
        (lambda data: data.assign(person=data["person"] // 2), "person", "the same for several records"),
        (lambda data: data.assign(person=data["person"].mask(data.index == 4)), "person", r"missing \(data row 5"),
        (lambda data: data.assign(person=data["person"] + 5000), "person", "takes 1,200 records for new"),
        (lambda data: data.assign(serial=data.index), "serial", "had no column serial"),
    ],
)
def test_codes_and_ids_that_do_not_match_are_refused(first, change, id, message):
    with pytest.raises(DataError, match=message):
        opened(change(first[0]), first[1], id=id)


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"masking": [{"method": "combine"}]}, "masked by blind, so one masked by combine cannot"),
        ({"masking": [{"method": "noise"}]}, "cannot use fpbb or method noise"),
        ({"replication": {"replicates": 40}}, "every release of a series has as many"),
    ],
)
def test_a_masking_that_cannot_follow_says_why(first, tmp_path, sections, message):
    with pytest.raises(UsageError, match=message):
        release(plan_for(first[1], **sections), first[0], tmp_path)


def test_an_earlier_folder_is_never_written_to_and_may_move_with_the_later_one(first, tmp_path):
    folder = shutil.copytree(first[1], tmp_path / "here" / "1")
    before = {path: sha256_of(path) for path in folder.rglob("*") if path.is_file()}
    for out in (folder, folder / "public" / "next"):
        with pytest.raises(UsageError, match="never written to"):
            release(plan_for(folder), first[0], out)
    release(plan_for(folder), draw_year(2), tmp_path / "here" / "2")
    assert before == {path: sha256_of(path) for path in folder.rglob("*") if path.is_file()}

    moved = (tmp_path / "here").rename(tmp_path / "there")
    assert [each.name for each in opened(first[0], moved / "2").earlier] == ["1", "2"]
    (moved / "1").rename(tmp_path / "old1")
    with pytest.raises(DataError, match="followed one that is no longer in"):
        opened(first[0], moved / "2")
    assert [each.name for each in opened(first[0], moved / "2", tmp_path / "old1").earlier] == ["old1", "2"]


def test_running_a_plan_again_on_another_input_warns_and_the_replaced_release_can_be_followed(first, copy, tmp_path):
    first[0][1:].to_parquet(tmp_path / "corrected.parquet")
    notes = release(plan_for(), tmp_path / "corrected.parquet", copy).notes
    assert any("name its folder under [series] follows" in note for note in notes)
    result = release(plan_for(copy / "confidential" / "earlier" / "1"), tmp_path / "corrected.parquet", copy)
    assert result.series.records_seen == 1199 and not any("[series] follows" in note for note in result.notes)


def test_withheld_values_are_kept_only_as_digests(first, tmp_path):
    data = first[0].assign(remark=[f"secret {number}" for number in range(1200)])
    release(plan_for(release={"drop": "remark"}, masking=[]), data, tmp_path)
    kept = pd.read_parquet(tmp_path / "confidential" / "series.parquet")
    assert kept["digest:remark"].dtype == np.uint64 and not kept.astype(str).isin([*data["remark"]]).any(axis=None)
