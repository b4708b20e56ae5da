import shutil

import pytest

import sdcaudit
from sdcaudit.plan.plan_file import plan_text
from sdcaudit.plan.policy import departures

DESIGN = {"design": {"weight": "w"}}


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ({"desing": {}}, ["desing", "nearest is design"]),
        ({"design": {"wieght": "w"}}, ["design.wieght", "nearest is weight"]),
        ({}, ["design.weight", "is missing"]),
        (DESIGN | {"masking": [{"method": "none"}, {"method": "combin"}]}, ["masking.2.method", "nearest is combine"]),
        (DESIGN | {"masking": {"rate": 1.5}}, ["masking.rate", "1.5", "less than 1"]),
        (DESIGN | {"masking": {"method": "combine", "rate": 0.2}}, ["masking.rate", "does not apply"]),
        (DESIGN | {"policy": {"keys": ["a"]}}, ["policy.keys", "under [risk]"]),
        (DESIGN | {"policy": {"seed": 1}}, ["policy.seed", "top of the plan"]),
        (DESIGN | {"policy": {"waive": ["match"]}}, ["policy.waive", "nearest is matches"]),
        (DESIGN | {"policy": 3}, ["policy", "[policy]"]),
        (DESIGN | {"seed": -1}, ["seed", "whole number"]),
        (DESIGN | {"format_version": 3}, ["format_version", "newer sdcaudit"]),
        (DESIGN | {"protection": {"k": 3}}, ["risk.keys"]),
        (DESIGN | {"existing": {}, "masking": {"method": "none"}}, ["masking", "existing release"]),
    ],
)
def test_a_mistake_gets_its_key_and_the_way_out(content, words):
    with pytest.raises(sdcaudit.UsageError) as error:
        sdcaudit.Plan.from_dict(content)
    assert [word for word in words if word not in str(error.value)] == []


def test_a_plan_survives_being_written_and_read(tmp_path, small_plan):
    small_plan |= {
        "seed": 0,
        "title": 'A "quoted"\ntitle',
        "data": {"file": str(tmp_path / "in put" / "a.csv"), "decimal": ","},
        "masking": [{"method": "combine", "domain_weights": {"region=1": 2}}, {"method": "noise", "noise": 0.1}],
        "weighting": {"rake": "sex", "totals": {"sex": {"f": 10, "m": 12}}},
        "protection": {"recode": ["age=0,18,65", "region=1+2:north"], "top_code": "income=9000"},
    }
    plan = sdcaudit.Plan.from_dict(small_plan)
    (tmp_path / "plan.toml").write_text(plan_text(plan, tmp_path), encoding="utf-8")
    assert sdcaudit.load_plan(tmp_path / "plan.toml") == plan


def test_paths_are_relative_to_the_plan_wherever_it_moves(tmp_path):
    plan = sdcaudit.Plan.from_dict(DESIGN | {"data": {"file": tmp_path / "first" / "data" / "a.csv"}})
    (tmp_path / "first").mkdir()
    (tmp_path / "first" / "plan.toml").write_text(plan_text(plan, tmp_path / "first"))
    shutil.move(tmp_path / "first", tmp_path / "second")
    assert sdcaudit.load_plan(tmp_path / "second" / "plan.toml").data.file == tmp_path / "second" / "data" / "a.csv"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_plan_saved_by_notepad_opens(tmp_path, encoding):
    (tmp_path / "plan.toml").write_text(
        'format_version = 1\r\n[design]\r\nweight = "é"\r\n', encoding=encoding, newline=""
    )
    assert sdcaudit.load_plan(tmp_path / "plan.toml").design.weight == "é"


@pytest.mark.parametrize(
    ("text", "message"),
    [('[data]\nfile = "C:\\data\\x.csv"', "not valid TOML.*line 2"), ('[design]\nweight = "w"', "format_version")],
)
def test_a_broken_plan_file_is_explained(tmp_path, text, message):
    (tmp_path / "plan.toml").write_text(text)
    with pytest.raises(sdcaudit.UsageError, match=message):
        sdcaudit.load_plan(tmp_path / "plan.toml")


def test_a_misspelt_column_gets_its_key_and_the_nearest_name(small_survey, small_plan):
    small_plan["risk"]["keys"] = ["sex", "agegroup"]
    with pytest.raises(sdcaudit.DataError, match=r"(?s)risk\.keys.*agegroup.*age_group"):
        sdcaudit.audit_release(sdcaudit.Plan.from_dict(small_plan), data=small_survey)


def test_format_2_differs_from_format_1_in_its_defaults_alone():
    given = DESIGN | {"masking": {"method": "combine"}, "tune": {"methods": ["combine"], "prefer": "combine"}}
    first, second = (sdcaudit.Plan.from_dict(given | {"format_version": version}) for version in ("1", 2))
    assert (first.policy.max_outsider_exposure, second.policy.max_outsider_exposure) == (None, 0.25)
    assert (first.masking, first.tune) == (second.masking, second.tune)
    assert sdcaudit.Plan.from_dict(second.to_dict()) == second


def test_an_amendment_adds_to_lists_and_tables_and_replaces_the_rest():
    plan = sdcaudit.Plan.from_dict(DESIGN | {"release": {"drop": ["a"], "format": "csv"}, "seed": 4})
    amended = plan.amended({"release": {"drop": ["b", "a"], "format": "dta"}, "design": {"psu": "p"}})
    assert (amended.release.drop, amended.release.format, amended.seed) == (("a", "b"), "dta", 4)
    assert (amended.design.weight, amended.design.psu) == ("w", "p")


def test_plans_share_a_policy_file_and_a_departure_from_it_is_told(tmp_path):
    (tmp_path / "agency.toml").write_text("[policy]\nmax_exposure = 0.3\nmax_outsider_exposure = 0.1\n")
    own = 'format_version = 2\n[design]\nweight = "w"\n[policy]\nfile = "agency.toml"\nmax_exposure = 0.4\n'
    (tmp_path / "plan.toml").write_text(own)
    plan = sdcaudit.load_plan(tmp_path / "plan.toml")
    assert (plan.policy.max_exposure, plan.policy.max_outsider_exposure) == (0.4, 0.1)
    assert "departs from it: max_exposure is 0.4, not 0.3." in departures(plan.policy)
    assert plan.changed({"policy": {"file": tmp_path / "agency.toml"}}).policy.max_exposure == 0.3
    saved = plan.in_full().to_dict()["policy"]
    assert ("file" in saved, saved["max_outsider_exposure"], saved["max_read_back"]) == (False, 0.1, 0.4)
    (tmp_path / "agency.toml").write_text("max_exposur = 0.3")
    with pytest.raises(sdcaudit.UsageError, match=r"max_exposur in agency\.toml is not known"):
        sdcaudit.load_plan(tmp_path / "plan.toml")
