"""Two releases of one sample that were masked apart are a danger that the verdict must name."""

import json
import shutil
from pathlib import Path

import pytest

import sdcaudit
from sdcaudit.series.digests import digests_of
from sdcaudit.series.reruns import carried_draws
from sdcaudit.series.same_records import count_corrected
from tests.series.releases import draw_year, plan_for

STORED = Path(__file__).parents[1] / "released" / "format_2"


def stored_copy(folder, **changes):
    """Copy a release of format 2, with changes to its result.json, and return its public file."""
    shutil.copytree(STORED / "out", folder)
    result = folder / "confidential" / "result.json"
    result.write_text(json.dumps(json.loads(result.read_text("utf-8")) | changes), "utf-8")
    return folder / "public" / "release.parquet"


@pytest.mark.parametrize(
    ("changes", "is_danger"),
    [
        ({"inputs": {"survey.parquet": "another"}}, True),
        ({}, False),
        ({"inputs": {"survey.parquet": "another"}, "seed": 12}, False),
        ({"inputs": {"survey.parquet": "another"}, "libraries": {}}, False),
    ],
)
def test_draws_carry_over_from_one_plain_seed_to_another_input(changes, is_danger, tmp_path):
    files = [stored_copy(tmp_path / "first"), stored_copy(tmp_path / "second", **changes)]
    assert bool(carried_draws(files)) == is_danger
    assert not carried_draws([files[0], files[0]])


def test_seeds_that_cannot_be_compared_reach_the_verdict(tmp_path):
    first, second = stored_copy(tmp_path / "first"), stored_copy(tmp_path / "second")
    shutil.rmtree(tmp_path / "second" / "confidential")
    design = json.loads((STORED / "out" / "confidential" / "result.json").read_text("utf-8"))["settings"]["design"]
    plan = {"format_version": 2, "data": {"file": STORED / "survey.parquet"}, "design": design, "seed": 1}
    plan |= {
        "attack": {"earlier_releases": [first, second], "baseline": False},
        "policy": {"max_exposure": 1, "max_outsider_exposure": 1, "max_side_channel": 1},
    }
    check = next(
        each for each in sdcaudit.audit_release(sdcaudit.Plan.from_dict(plan)).checks if each.name == "exposure"
    )
    assert check.status == "review" and "To have their seeds compared" in check.reason


def test_corrected_added_and_removed_records_are_counted_and_another_sample_is_no_edition():
    data = draw_year(1).drop(columns="person")
    corrected = data.assign(y0=data["y0"].mask(data.index < 7, 99.0)).sample(frac=1, random_state=0)
    others = [data, corrected, data.iloc[3:], corrected.assign(weight=corrected["weight"] + 0.001)]
    others += [corrected.rename(columns=str.upper), draw_year(2), data.add_prefix("other")]
    counts = [count_corrected(data, other, other.apply(digests_of).__getitem__) for other in others]
    assert counts == [0, 7, 3, 7, 7, None, None]


def test_a_corrected_edition_that_is_masked_afresh_needs_review_wherever_the_first_is_known(tmp_path):
    def exposure(data, out, *follows, **attack):
        data.to_parquet(tmp_path / "input.parquet")
        plan = plan_for(*follows, attack={"baseline": False, **attack}, risk={"keys": ["smoker"]})
        result = sdcaudit.audit_release(plan, data=tmp_path / "input.parquet", out=out)
        assert not any("confidential/earlier" in note for note in result.notes)  # A rejected run moves no release.
        return next(each for each in result.checks if each.name == "exposure")

    data, first = draw_year(1, n_strata=8, psu_effect=0.1), tmp_path / "first"
    corrected = data.assign(y0=data["y0"].mask(data.index % 100 == 0, 0.5))
    named = {"earlier_releases": [first / "public" / "release.parquet"]}
    assert exposure(data, first).status == exposure(corrected, None, first, **named).status == "pass"
    alone = {"earlier_releases": [shutil.copy(first / "public" / "release.parquet", tmp_path)]}
    corrected = corrected.rename(columns=str.upper)
    for check in (exposure(corrected, None, **alone), exposure(corrected, first)):
        assert check.status == "review" and "with 7 records changed, but it was masked afresh" in check.reason
