import json

import numpy as np
import pandas as pd
import pytest

import sdcaudit
from sdcaudit.audit.assessment import Assessment
from sdcaudit.audit.checks.contents import AREA_POPULATION, IDENTIFIERS
from sdcaudit.files.source import open_source
from sdcaudit.release.contents.areas import named_areas
from sdcaudit.release.contents.identifiers import released_identifiers
from sdcaudit.release.contents.top_codes import top_codes
from sdcaudit.release.contents.undeclared_keys import undeclared_keys
from sdcaudit.release.prepare import prepare_study
from sdcaudit.results import no_progress
from tests.columns import planted

N = 480
ROW = np.arange(N)
rng = np.random.default_rng(0)
DATA = pd.DataFrame(
    {
        "stratum": ROW // 80,
        "psu": ROW // 40,
        "weight": rng.uniform(50, 150, N).round(2),
        "person_id": planted.IDENTIFIERS["nine digits"](rng, N),
        "v1": planted.IDENTIFIERS["e-mail, among answers"](rng, N),
        "region": ROW // 240,
        "urban": (rng.random(N) < 0.8).astype(int),
        "sex": rng.integers(1, 3, N),
        "age": np.minimum(rng.integers(18, 100, N), 80),
        "occupation": rng.integers(1, 40, N),
        "income": rng.lognormal(10, 1, N).round(),
    }
).assign(age_group=lambda data: data["age"] // 10, job=lambda data: data["occupation"] // 10)
CLEAN = {"drop": ["v1"], "renumber": ["person_id"]}


def plan_of(**sections):
    return sdcaudit.Plan.from_dict({"design": {"weight": "weight", "stratum": "stratum", "psu": "psu"}} | sections)


def study_of(data=DATA, **sections):
    return prepare_study(open_source(data), plan_of(**sections), 1, no_progress)


def ruling(rule, study, limit=0.0):
    found = Assessment(None, identifiers=released_identifiers(study), areas=named_areas(study))
    status, _, reason = rule.judge(found, limit, study.plan)
    return status, reason, rule.remedies(found, limit, study.plan)


def test_a_release_with_identifiers_fails_and_the_remedy_mends_it():
    status, reason, remedies = ruling(IDENTIFIERS, study_of())
    assert (status, remedies) == ("fail", [{"release": CLEAN}])
    assert "v1 (e-mail addresses)" in reason and "example.org" not in reason
    assert ruling(IDENTIFIERS, study_of(**remedies[0]))[0] == "pass"


def test_an_identifier_that_the_plan_publishes_by_name_passes_and_is_named():
    status, reason, _ = ruling(IDENTIFIERS, study_of(release={"publish": ["v1"], "renumber": ["person_id"]}))
    assert status == "pass" and "v1 (e-mail addresses)" in reason


def test_dates_of_birth_are_identifiers_until_they_are_cut_to_the_month():
    data = DATA.assign(v2=planted.IDENTIFIERS["birth, day first"](np.random.default_rng(1), N))
    assert ruling(IDENTIFIERS, study_of(data, release=CLEAN))[0] == "fail"
    assert ruling(IDENTIFIERS, study_of(data, release=CLEAN, protection={"round": {"v2": "month"}}))[0] == "pass"


def test_linked_tables_are_searched_too(tmp_path):
    phones = planted.IDENTIFIERS["telephone, French"](np.random.default_rng(1), N)
    DATA[["person_id"]].assign(q7=phones).to_parquet(tmp_path / "visits.parquet")
    linked = {"name": "visits", "file": tmp_path / "visits.parquet", "id": "person_id"}
    status, _, remedies = ruling(IDENTIFIERS, study := study_of(release=CLEAN, linked=linked))
    assert (status, study.plan.amended(remedies[0]).linked[0].drop) == ("fail", ("q7",))


def test_the_smallest_area_is_the_least_sum_of_weights_over_the_crossed_columns():
    least = DATA.groupby(["region", "urban"])["weight"].sum().min()
    areas = named_areas(study := study_of())
    assert [each.columns for each in areas] == [("region",), ("urban",), ("region", "urban")]
    assert areas[-1].smallest == pytest.approx(least)
    assert [ruling(AREA_POPULATION, study, limit)[0] for limit in (least - 1, least + 1)] == ["pass", "fail"]


def test_the_weights_of_a_sampled_area_do_not_pass_for_its_population():
    data, release = DATA.drop(columns=["region", "urban"]).assign(county=ROW // 40), {"publish": ["county"]}
    assert ruling(AREA_POPULATION, study_of(data, release=release), 100)[0] == "review"
    (areas,) = named_areas(study_of(data, release=release, risk={"keys": "sex", "psu_population": 900}))
    assert areas.smallest == pytest.approx(900)


def test_top_codes_come_with_their_weighted_share_whether_the_plan_or_the_input_set_them():
    (income, age), _ = top_codes(study_of(protection={"top_code": {"income": 90_000}}))
    assert income.share == pytest.approx(np.average(DATA["income"] >= 90_000, weights=DATA["weight"]))
    assert (age.column, age.code, age.n_records, age.by_plan) == ("age", 80, (DATA["age"] == 80).sum(), False)


def test_after_noise_a_top_code_counts_the_records_that_are_released_at_it():
    study = study_of(protection={"top_code": {"income": 90_000}, "add_noise": "income"})
    assert top_codes(study)[0][0].n_records == (study.published["income"] == 90_000).sum() > 0


def test_undeclared_keys_are_listed_in_their_finest_form_with_the_risk_that_they_add():
    study = study_of(risk={"keys": ["sex", "age", "region"]})
    found = undeclared_keys(study, study, ("sex", "age", "region"))
    assert [key.column for key in found.keys] == ["occupation", "urban"]
    assert found.without < found.keys[1].matches < found.keys[0].matches <= found.with_all


def test_the_inventory_accounts_for_every_column_and_quotes_no_value(tmp_path):
    board = {"audience": "<b>Anyone</b>", "psus_are": "schools"}
    sections = {"release": CLEAN, "risk": {"keys": "sex,age"}, "protection": {"round": {"income": 1000}}}
    sdcaudit.audit_release(plan_of(**sections, board=board, attack={"baseline": False}), data=DATA, out=tmp_path)
    text = (tmp_path / "confidential" / "result.json").read_text()
    entries = {each["column"]: each for each in json.loads(text)["inventory"]["columns"]}
    released = pd.read_parquet(tmp_path / "public" / "release.parquet").columns
    assert {*entries} == {*DATA.columns, *released}
    assert [name for name, each in entries.items() if each["released"]] == list(released)
    assert [entries[name]["role"] for name in ("psu", "person_id", "sex")] == ["PSU", "id", "key"]
    assert entries["v1"]["role"] == "direct identifier: e-mail addresses"
    assert entries["income"]["detail"].endswith("in steps of 1,000")
    assert entries["income"]["treatment"].startswith("rounded to 1000")
    page = (tmp_path / "confidential" / "report.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;Anyone" in page and "Exposure of the schools" in page and "Not answered by the owner" in page
    assert "example.org" not in page + text
