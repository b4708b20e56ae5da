"""Whole audits: what the plan states about its areas, leaks through columns, and earlier releases."""

import tomllib

import numpy as np
import pytest

import sdcaudit
from sdcaudit.arrays import cross
from sdcaudit.remedies import as_toml


@pytest.fixture
def survey(small_survey):
    return small_survey[["stratum", "psu", "weight", "sex", "age", "income", "bmi"]].copy()


def plan_for(design=None, **sections):
    design = {"stratum": "stratum", "psu": "psu"} if design is None else design
    content = {"format_version": 2, "design": {"weight": "weight", **design}, "attack": {"baseline": False}}
    return sdcaudit.Plan.from_dict(content).amended(sections)


def audit(data, plan, **more):
    result = sdcaudit.audit_release(plan, data=data, **{"seed": 2**41} | more)
    return result, {check.name: check for check in result.checks if "exposure" in check.name or "side" in check.name}


def test_the_lines_that_a_finding_gives_close_two_leaks_in_the_next_audit(survey):
    rng, psu = np.random.default_rng(0), cross(survey["psu"].to_numpy())
    survey["case"] = 100 * rng.permutation(len(psu)) + rng.permutation(24)[psu]
    survey["base"] = survey["weight"] / rng.permutation(np.linspace(1.1, 1.4, 24))[psu]
    result, checks = audit(survey, plan_for())
    remedy = result.attack.finding("learning").remedies[0]
    assert checks["exposure"].status == "fail" and 'renumber = ["case"]' in checks["exposure"].reason
    assert remedy == {"release": {"renumber": ["case"], "weight_noise": 0.1}} == tomllib.loads(as_toml(remedy))
    assert {check.status for check in audit(survey, plan_for().amended(remedy))[1].values()} == {"pass"}


def test_a_column_named_self_gets_its_remedy(survey):
    result, _ = audit(survey.assign(id=np.arange(len(survey))).rename(columns={"id": "self"}), plan_for())
    assert result.attack.finding("running_ids").remedies[0] == {"release": {"renumber": ["self"]}}


def test_no_remedy_names_a_linked_tables_number_of_rows(survey, tmp_path):
    survey["id"] = np.random.default_rng(0).permutation(len(survey))
    visits = survey.loc[survey.index.repeat(1 + cross(survey["psu"].to_numpy())), ["id"]]
    visits.assign(cost=np.arange(len(visits)) % 2).to_parquet(file := tmp_path / "visits.parquet")
    result, checks = audit(survey, plan_for(linked=[{"name": "visits", "file": str(file), "id": "id"}]))
    assert checks["exposure"].status == "fail" and "visits (rows)" in checks["exposure"].reason
    assert "(rows)" not in str([each.remedies for each in result.attack.findings])


def test_a_remedy_may_drop_the_one_column_that_an_intruder_works_on(survey, monkeypatch):
    monkeypatch.setattr("sdcaudit.attack.remedies._rounding_steps", lambda column: ())  # Rounding would lose less.
    rng, psu = np.random.default_rng(0), cross(survey["psu"].to_numpy())
    survey["spent"] = rng.lognormal(5, 1, len(psu))
    survey["deflated"] = survey["spent"] * rng.permutation(np.linspace(0.9, 1.1, 24))[psu]
    remedies = audit(survey.drop(columns=["income", "bmi"]), plan_for())[0].attack.finding("amount_ratios").remedies
    assert sorted(lines["release"]["drop"] for lines in remedies) == [["deflated"], ["spent"]]


def test_a_plan_without_a_psu_is_reviewed_unless_it_says_that_there_are_no_clusters(survey):
    data = survey.drop(columns=["stratum", "psu"]).sample(400, random_state=0)
    assert "No PSU is named" in audit(data, plan_for({}))[1]["exposure"].reason
    result, checks = audit(data, plan := plan_for({}, attack={"clusters": "none"}))
    assert not checks and not result.attack.doubts
    check = audit(data.assign(varunit=survey["psu"]), plan)[1]["exposure"]
    assert check.status == "review" and "varunit" in check.reason


def test_strata_alone_do_not_pass_for_the_areas(survey):
    check = audit(survey.rename(columns={"psu": "q7"}), plan_for({"stratum": "stratum"}, policy={"max_exposure": 1}))[1]
    assert check["exposure"].status == "review" and "q7 (its groups lie inside" in check["exposure"].reason


def test_households_in_public_strata_pass_with_their_income_and_areas_cannot_pose_as_them(small_survey, survey):
    data = survey.assign(stratum=small_survey["region"], psu=small_survey["household"])
    data["household_income"] = data.groupby("psu")["income"].transform("sum")
    plan = plan_for(attack={"clusters": "households", "public_strata": True})
    result, checks = audit(data, plan)
    assert not checks and not result.attack.doubts and result.withheld == ("psu",)
    assert audit(survey, plan)[1]["exposure"].status == "review"


def test_public_strata_are_released_and_only_what_lies_inside_them_counts(survey):
    plan = plan_for(attack={"public_strata": True})
    result, checks = audit(survey, plan)
    assert "stratum" not in result.withheld and checks["exposure"].status == "pass"
    assert audit(survey.assign(half=cross(survey["psu"].to_numpy()) % 2), plan)[1]["exposure"].value > 0.95


def test_an_earlier_release_gives_away_what_it_showed_whether_masked_or_not(survey, tmp_path):
    design = {"weight": "weight", "stratum": "stratum", "psu": "psu"}
    sdcaudit.mask_design(survey, **design, method="none", out=tmp_path / "a", format="csv")
    sdcaudit.mask_design(survey, **design, rate=0.6, seed=1, out=tmp_path / "b")
    earlier = {"earlier_releases": [str(tmp_path / "a/public/release.csv")]}
    result, checks = audit(survey, plan_for(attack=earlier))
    assert checks["outsider_exposure"].value > 0.99 and result.attack.headline.startswith("An earlier release")
    earlier = {"earlier_releases": [str(tmp_path / "b/public/release.parquet")]}
    finding = audit(survey, plan_for(attack=earlier, masking={"method": "balanced-swap", "rate": 0.6}))[
        0
    ].attack.finding("earlier_release")
    assert 0.25 < finding.exposure < 0.5 and "link 100% of records" in finding.text


def test_stacked_imputations_are_attacked_as_one_row_for_each_respondent(small_survey):
    data = small_survey[["stratum", "psu", "household", "weight", "sex", "age"]].iloc[:700]
    data = data.assign(
        weight=data["weight"] * np.random.default_rng(0).lognormal(0, 1, 700)[cross(data["household"].to_numpy())]
    )
    risk = {"keys": ["sex", "age"], "household": "household"}
    plan = plan_for(masking=[{"method": "blind"}], risk=risk, release={"renumber": ["household"]})
    single, stacked = (audit(each, plan)[0].attack for each in (data, data.loc[data.index.repeat(5)]))
    for name in ("full_weight", "running_ids", "learning", "informed"):
        assert stacked.finding(name).exposure < single.finding(name).exposure + 0.06
