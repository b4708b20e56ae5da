"""Blind replicates that follow others, judged from the stacked public files against the stacked true design."""

import json
import shutil
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sdcaudit
from sdcaudit.errors import UsageError
from sdcaudit.masking.privacy.budget import mu_of
from sdcaudit.series.stored.folder import open_folder
from sdcaudit.series.stored.published import read_published
from tests.release.quick import release
from tests.series.releases import DESIGN, draw_year, next_wave, plan_for, public_file, rms, se_ratios

VARIABLES = ["y0", "y1", "y2"]
BY_GROUP = {"precision": {"domains": ["group"]}}


def factors_of(folder):
    public = public_file(folder)
    return public.filter(regex=r"^repw").to_numpy() / public[["weight"]].to_numpy()


def assert_pooling_is_right(folders, inputs, most=0.015):
    for domain in (None, "group"):
        pooled, changes = se_ratios(folders, inputs, VARIABLES, domain=domain)
        assert rms(pooled) < most and rms(changes) < most


def test_three_years_pool_and_change_as_under_the_true_design_and_the_audit_says_so(first, tmp_path):
    inputs = [first[0], draw_year(2, first_person=5000), draw_year(3, first_person=9000)]
    folders = [first[1], tmp_path / "2026", tmp_path / "2027"]
    release(plan_for(folders[0], **BY_GROUP), inputs[1], folders[1])
    series = release(plan_for(folders[1], **BY_GROUP), inputs[2], folders[2]).series
    assert_pooling_is_right(folders, inputs)
    specs = [json.loads((folder / "public" / "variance.json").read_text()) for folder in folders]
    assert len({(spec["scale"], *spec["replicates"]) for spec in specs}) == 1
    assert [each.name for each in series.releases] == ["2025", "2026", "this release"]
    assert series.records_seen == 0

    pooled, changes = se_ratios(folders, inputs, VARIABLES)
    priced = series.table.query("domain == 'all' and variable in @VARIABLES")
    assert priced.query("estimate == 'pooled mean'")["se_ratio"].to_numpy() == pytest.approx(pooled, abs=1e-3)
    assert priced.query("since == '2026'")["se_ratio"].to_numpy() == pytest.approx(changes[1::2], abs=1e-3)


def test_years_that_are_masked_apart_do_not_pool(first, tmp_path):
    release(plan_for(**BY_GROUP), second := draw_year(2), tmp_path)
    pooled, changes = se_ratios([first[1], tmp_path], [first[0], second], VARIABLES)
    assert pooled.mean() < 0.9 and changes.mean() > 1.4


def test_a_difference_of_two_core_variables_pools_too(first, tmp_path):
    inputs = [first[0], draw_year(2, first_person=5000)]
    release(plan_for(first[1], **BY_GROUP), inputs[1], tmp_path)
    pooled, changes = se_ratios([first[1], tmp_path], inputs, ["y0 - y1", "y1 + y2"])
    assert rms(pooled) < 0.02 and rms(changes) < 0.03


def test_strata_may_come_and_go(first, tmp_path):
    second = draw_year(2, first_person=5000, first_stratum=4)
    series = release(plan_for(first[1], **BY_GROUP), second, tmp_path).series
    assert series.releases[0].shared_psus == 22
    assert_pooling_is_right([first[1], tmp_path], [first[0], second])


def test_a_rotating_panel_gets_the_errors_of_change_and_only_its_new_records_enter_a_core(first, tmp_path):
    panel = next_wave(first[0], 5)
    rotated = pd.concat([next_wave(panel, 6, stay=0.5), draw_year(3, first_person=5000)[::2]], ignore_index=True)
    folders = [first[1], tmp_path / "panel", tmp_path / "rotated"]
    second = release(plan_for(folders[0], id="person", **BY_GROUP), panel, folders[1])
    third = release(plan_for(folders[1], id="person", **BY_GROUP), rotated, folders[2])
    assert_pooling_is_right(folders, [first[0], panel, rotated])
    assert second.masking[0].details["features"] == 0 < third.masking[0].details["features"]
    assert third.series.records_seen == len(rotated) - 600 and third.series.allowance_used <= 1


def test_a_change_within_respondents_is_right_under_a_longitudinal_weight_when_households_split(tmp_path):
    wave = draw_year(1).assign(household=np.arange(1200) // 2)
    later = next_wave(wave, 5)
    later["household"] += 1000 * (later["person"] % 10 == 0)
    later["long"] = later["weight"] * np.random.default_rng(0).uniform(1, 2, len(later)) * (later["person"] % 7 > 0)
    ids = {"renumber": ["person", "household"]}
    release(plan_for(release=ids), wave, tmp_path / "1")
    release(plan_for(tmp_path / "1", id="person", release=ids | {"extra_weights": "long"}), later, tmp_path / "2")

    joined = public_file(tmp_path / "2").merge(public_file(tmp_path / "1"), on="person", suffixes=("", "_then"))
    assert ((joined["household"] == joined["household_then"]) | (later["household"] >= 1000)).all()
    assert not joined.loc[later["household"] >= 1000, "household"].isin(joined["household_then"]).any()
    change, weights = (joined["y0"] - joined["y0_then"]).to_numpy(), joined.filter(regex="^long").to_numpy()
    means = change @ weights / weights.sum(axis=0)
    scores = (later["long"] * (change - means[0]) / later["long"].sum()).groupby([later["stratum"], later["psu"]])
    spec = json.loads((tmp_path / "2" / "public" / "variance.json").read_text())
    true = 2 * scores.sum().groupby("stratum").var().sum()
    assert np.sqrt(spec["scale"] * ((means[1:] - means[0]) ** 2).sum() / true) == pytest.approx(1, abs=0.015)
    assert spec["steered"] == [*VARIABLES, "smoker", "group"]


def test_a_topic_file_has_no_core_of_its_own_and_its_means_keep_their_errors(first, tmp_path):
    more = draw_year(1, n_variables=8).filter(like="y").add_prefix("other_")
    topic = first[0][["person", "stratum", "psu", "weight"]].join(more)
    result = release(plan_for(first[1]), topic, tmp_path)
    assert (result.series.records_seen, result.masking[0].details["features"]) == (1200, 0)
    assert rms(se_ratios([tmp_path], [topic], more.columns)[0]) < 0.01
    assert (public_file(tmp_path)["person"] == public_file(first[1])["person"]).all()


def test_the_slopes_of_a_topic_files_clustered_variables_get_clustered_errors(first, tmp_path):
    more = draw_year(7, n_variables=8, psu_effect=0.7).filter(like="y").add_prefix("other_")
    topic = first[0][["person", "stratum", "psu", "weight"]].join(more - more.mean())
    release(plan_for(first[1], id="person"), topic, tmp_path)
    ratios = se_ratios([tmp_path], [topic], [f"{a} * {b}" for a, b in combinations(more.columns, 2)])[0]
    assert np.median(ratios) == pytest.approx(1, abs=0.2)  # The inherited noise alone gives about a half.


def test_a_corrected_edition_tells_nothing_of_the_psus_of_the_corrected_records(first, tmp_path):
    edition = first[0].drop(index=[3, 500]).reset_index(drop=True)
    edition.loc[7, "y0"] += 0.5
    result = release(plan_for(first[1], **BY_GROUP), edition, tmp_path)
    before, after = np.delete(factors_of(first[1]), [3, 500], axis=0), factors_of(tmp_path)
    assert result.series.records_seen == 1198 and result.series.se_error("change") is None
    assert np.linalg.norm(after - before) < 0.02 * np.linalg.norm(before - 1)
    assert rms(se_ratios([tmp_path], [edition], VARIABLES, domain="group")[0]) < 0.015


def test_withdrawing_many_records_gives_no_equations_in_their_psus(first, tmp_path):
    is_gone = first[0].index % 24 == 0
    edition = first[0][~is_gone].reset_index(drop=True)
    priced = release(plan_for(first[1], **BY_GROUP), edition, tmp_path).series.table["estimate"]
    assert (priced == "change").sum() < 0.1 * (priced == "pooled mean").sum()
    changes = se_ratios([first[1], tmp_path], [first[0], edition], VARIABLES, domain="group")[1]
    assert rms(changes) > 0.08
    assert rms(se_ratios([tmp_path], [edition], VARIABLES)[0]) < 0.02


def test_a_scale_without_room_keeps_factors_positive_and_every_replicate_meets_the_controls(tmp_path, monkeypatch):
    monkeypatch.setattr("sdcaudit.masking.blind.method.round_scale", lambda deviations: (deviations.min() / 0.97) ** 2)
    inputs, folders = [draw_year(1), draw_year(2, first_person=5000)], [tmp_path / "1", tmp_path / "2"]
    inputs[1].loc[:5, "y0"] *= 4
    release(plan_for(weighting={"rake": "group"}), inputs[0], folders[0])
    series = release(plan_for(folders[0], weighting={"rake": "group"}), inputs[1], folders[1]).series
    assert factors_of(folders[1]).min() > 0
    totals = public_file(folders[1]).groupby("group").sum().filter(regex="^(weight|repw)").to_numpy()
    assert totals == pytest.approx(np.broadcast_to(totals[:, :1], totals.shape), rel=1e-6)
    assert series.se_error("pooled mean") < 0.015 and series.se_error("change") < 0.02


def test_a_linked_table_pools_and_keeps_its_ids(tmp_path):
    data, folders = draw_year(1), [tmp_path / "1", tmp_path / "2"]
    visits = pd.DataFrame({"person": data["person"].repeat(2), "visit": np.arange(2400)})
    visits = visits.assign(district=(data["stratum"] + data["psu"]).repeat(2) % 2, own=50 + visits["visit"] % 7)
    rng, place = np.random.default_rng(0), (data["stratum"] * data["psu"] % 3).repeat(2)
    for number, folder in enumerate(folders):
        visits.assign(cost=rng.normal(place + visits["district"], 1)).to_parquet(
            file := tmp_path / f"visits{number}.parquet"
        )
        linked = [{"name": "visits", "file": str(file), "id": "person", "renumber": "visit"}]
        linked[0] |= {"weight": "own", "rake": "district", "drop": "district"}
        result = release(plan_for(*folders[:number], id="person", linked=linked), data, folder)
    first, second = (public_file(folder, "visits") for folder in folders)
    assert first[["person", "visit"]].equals(second[["person", "visit"]])
    assert result.series.table.query("variable == 'cost'")["se_ratio"].to_numpy() == pytest.approx([1, 1], abs=0.015)
    earlier = read_published(open_folder(folders[0]), []).companions["visits", "own"]
    assert "district" not in first and earlier.weighting[0]["district"].sum() == visits["district"].sum()


def test_a_stored_release_of_format_2_is_followed_with_its_linked_table_and_second_weight(tmp_path):
    stored = shutil.copytree(Path(__file__).parents[1] / "released" / "format_2", tmp_path / "stored")
    data, plan = pd.read_parquet(stored / "survey.parquet"), sdcaudit.load_plan(stored / "out/confidential/plan.toml")
    plan = plan.changed({"series": {"follows": [str(stored / "out")], "id": "person"}, "frontier": None})
    data["bmi"] += np.random.default_rng(0).normal(0, 2, len(data))
    series = release(plan, data, tmp_path / "next").series
    assert series.records_seen == len(data) and series.se_error("change") < 0.03
    assert set(series.table["weight"]) == {"weight", "exam_weight", "visits"}
    for table in ("release", "visits"):
        assert public_file(stored / "out", table)["person"].equals(public_file(tmp_path / "next", table)["person"])


@pytest.mark.parametrize("design", [{"psu": None}, {"ssu": "home", "certainty": "is_certain"}], ids=str)
def test_records_and_second_stage_units_that_serve_as_psus_are_matched_too(tmp_path, design):
    wave = draw_year(1, per_psu=20).assign(home=np.arange(600) // 2, is_certain=np.arange(600) < 80)
    later = next_wave(wave, 5, stay=1).sample(frac=1, random_state=0).reset_index(drop=True)
    settings = {"design": DESIGN | design, "release": {"drop": ["home", "psu", "is_certain"]}}
    release(plan_for(**settings), wave, tmp_path / "1")
    series = release(plan_for(tmp_path / "1", id="person", **settings), later, tmp_path / "2").series
    assert series.releases[0].shared_psus == series.releases[1].shared_psus == (66 if "ssu" in design else 600)
    assert series.se_error("change") < 0.03


def test_privacy_budgets_add_up_for_the_same_respondents_and_claim_no_pooling(first, tmp_path):
    private, data = {"masking": [{"method": "blind", "epsilon": 4}]}, first[0]
    release(plan_for(**private), data, tmp_path / "1")
    again = release(plan_for(tmp_path / "1", id="person", **private), data, tmp_path / "2").series
    assert mu_of(again.epsilon) == pytest.approx(np.sqrt(2) * mu_of(4), rel=1e-3) and again.table.empty
    assert "Do not pool" in (tmp_path / "2" / "public" / "README.md").read_text(encoding="utf-8")
    with pytest.raises(UsageError, match="end its guarantee"):
        release(plan_for(tmp_path / "1"), draw_year(2), tmp_path / "3")
