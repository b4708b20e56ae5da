import json

import numpy as np
import pandas as pd
import pytest

import sdcaudit
from sdcaudit.errors import DataError
from sdcaudit.files.source import open_source
from sdcaudit.release.linked.keys import join_keys
from sdcaudit.release.prepare import prepare_study
from sdcaudit.results import no_progress
from sdcaudit.risk.keys import read_keys

RNG = np.random.default_rng(0)
HOME = np.arange(240)
HOMES = pd.DataFrame(
    {
        "home": HOME,
        "stratum": HOME // 24,
        "psu": HOME // 12,
        "w": 80.0,
        "tenure": RNG.choice(9, 240, p=np.arange(1, 10) / 45),
    }
)
PERSONS = pd.DataFrame({"home": HOME.repeat(RNG.integers(1, 4, 240))}).assign(
    age=lambda d: RNG.integers(0, 80, len(d)),
    sex=lambda d: RNG.integers(1, 3, len(d)),
    pay=lambda d: RNG.lognormal(7 + d["sex"], 0.2).round(),
    pw=lambda d: RNG.uniform(60, 100, len(d)),
)


@pytest.fixture
def plan(tmp_path, monkeypatch):
    monkeypatch.setattr("sdcaudit.audit.examination.Examination.unmasked", lambda self: None)
    monkeypatch.setattr("sdcaudit.report.saving.render_report", lambda result: "")

    def make(persons=PERSONS, table=None, **sections):
        persons.to_parquet(tmp_path / "persons.parquet")
        linked = {"name": "persons", "file": tmp_path / "persons.parquet", "id": "home", "weight": "pw"} | (table or {})
        design = {"weight": "w", "stratum": "stratum", "psu": "psu"}
        return sdcaudit.Plan.from_dict({"design": design, "linked": [linked], "attack": {"baseline": False}} | sections)

    return make


@pytest.mark.parametrize("missing", ["any", "category"])
def test_keys_in_two_tables_meet_k_once_they_are_joined(plan, missing):
    risk = {"keys": ["tenure", "age", "sex"], "missing": missing}
    rules = {"k": 3, "strict": True, "recode": {"age": [0, 20, 40, 60]}, "importance": ["age", "sex"]}
    study = prepare_study(open_source(HOMES), plan(risk=risk, protection=rules), 1, no_progress)
    joined = study.linked["persons"].published.merge(study.published, on="home")
    keys = joined[risk["keys"]].to_numpy(dtype=float, na_value=-1)
    agree = (keys[:, None] == keys) | ((missing == "any") & ((keys[:, None] < 0) | (keys < 0)))
    assert agree.all(axis=2).sum(axis=1).min() >= 3
    assert study.published["tenure"].isna().any()
    assert set(joined["age"].dropna()) == {0, 20, 40, 60}


def test_a_rule_for_a_column_of_no_table_is_refused(plan):
    with pytest.raises(DataError, match="nearest names are pay"):
        prepare_study(open_source(HOMES), plan(protection={"round": {"pai": 10}}), 1, no_progress)


def test_a_linked_table_is_protected_verified_attacked_and_raked_again(plan, tmp_path):
    parts = PERSONS.assign(wage=lambda d: RNG.uniform(0, d["pay"]).round(), gifts=lambda d: d["pay"] - d["wage"])
    made = plan(parts, {"rake": ["sex"]}, protection={"top_code": {"pay": 8000}})
    result = sdcaudit.audit_release(made, data=HOMES, out=tmp_path / "out")
    persons = pd.read_parquet(tmp_path / "out/public/persons.parquet")
    checks = {check.name: check for check in result.checks}
    assert persons["pay"].max() == 8000
    assert (checks["protections"].status, checks["hidden_values"].status) == ("pass", "fail")
    assert "persons.pay" in checks["hidden_values"].reason
    assert "8000 or more" in (tmp_path / "out/public/README.md").read_text()

    replicates = json.loads((tmp_path / "out/public/variance.json").read_text())["replicates"]
    totals = persons.groupby("sex")[["pw", *replicates]].sum()
    assert totals[replicates].to_numpy() / totals[["pw"]].to_numpy() == pytest.approx(1)
    # Pay follows sex closely, so its true standard error agrees with the replicates' only if it allows for the raking.
    assert result.further[0].precision.judged_error < 0.03


def test_a_withheld_margin_of_a_linked_table_leaves_no_mark_on_blind_replicates(plan, tmp_path):
    persons = PERSONS.assign(district=PERSONS["home"] // 24)
    margins = {"rake": ["district", "sex"], "drop": ["district"]}
    blind = plan(persons, margins, masking={"method": "blind"})
    result = sdcaudit.audit_release(blind, data=HOMES, out=tmp_path / "out")
    homes, people = (pd.read_parquet(tmp_path / f"out/public/{name}.parquet") for name in ("release", "persons"))
    names, of_home = result.release.replicate_names, homes.set_index("home").loc[people["home"]]
    factors = people[names].to_numpy() / people[["pw"]].to_numpy()
    assert factors == pytest.approx(of_home[names].to_numpy() / of_home[["w"]].to_numpy(), abs=1e-5)
    totals = people.groupby("sex")[["pw", *names]].sum()
    assert totals[names].to_numpy() / totals[["pw"]].to_numpy() == pytest.approx(1, abs=1e-4)
    assert result.further[0].precision.se_error("steered") < 0.03 and not result.attack.doubts

    swapped = sdcaudit.audit_release(plan(persons, margins, masking={"method": "balanced-swap"}), data=HOMES)
    assert "calibrated on the withheld district" in swapped.checks[0].reason and swapped.checks[0].status != "pass"


@pytest.mark.parametrize("section", ["risk", "protection"])
def test_missing_codes_of_either_section_hold_in_every_table_and_stage(plan, tmp_path, section):
    homes = HOMES.assign(rent=np.where(HOME % 10, 500 + HOME * 37 % 240, 9999), pay=-9.0 * (HOME % 2))
    persons = PERSONS.assign(pay=PERSONS["pay"].mask(PERSONS.index % 10 == 0, -9))
    sections = {"risk": {"keys": ["tenure"]}, "protection": {"bottom_code": {"persons.pay": 3000}}}
    sections[section]["missing_codes"] = ["RENT=9999", "Persons.pay=-9"]
    result = sdcaudit.audit_release(plan(persons, **sections), data=homes, out=tmp_path / "out")
    spec = json.loads(next((tmp_path / "out").rglob("variance.json")).read_text())
    assert (spec["missing_codes"], spec["linked"][0]["missing_codes"]) == ({"rent": ["9999"]}, {"pay": ["-9"]})
    released, answered = result.release.linked["persons"].data, persons["pay"] > 0
    assert released["pay"].tolist() == persons["pay"].mask(answered, persons["pay"].clip(3000)).tolist()
    means = [
        each.to_frame().set_index("statistic")["estimate"] for each in (result.precision, result.further[0].precision)
    ]
    assert np.ravel(means[0]["mean(rent)"])[0] == pytest.approx(homes["rent"][HOME % 10 > 0].mean())
    assert np.ravel(means[1]["mean(pay)"])[0] == pytest.approx(
        np.average(released["pay"][answered], weights=persons["pw"][answered])
    )


@pytest.mark.parametrize(("entry", "n_missing"), [("age=7", 1), ("persons.age=7", 1), ("persons.tenure=7", 0)])
def test_a_joined_key_has_the_missing_codes_of_its_own_table(plan, entry, n_missing):
    persons = PERSONS.assign(age=7, tenure=7)
    made = plan(
        persons, {"drop": "tenure"}, risk={"keys": ["tenure", "age"]}, protection={"k": 1, "missing_codes": entry}
    )
    joined = join_keys(prepare_study(open_source(HOMES), made, 1, no_progress)).as_study()
    assert (read_keys(joined.published, joined.risk).codes == 0).any(axis=1).sum() == n_missing


@pytest.mark.parametrize("entry", ["pai=-9", "persons.tenure=-9", "people.pay=-9"])
def test_a_missing_code_for_a_column_of_no_table_is_refused(plan, entry):
    with pytest.raises(DataError, match=f"no column named {entry[:-3]}"):
        prepare_study(open_source(HOMES), plan(risk={"keys": "tenure", "missing_codes": entry}), 1, no_progress)


@pytest.mark.parametrize("name", ["persons.pay", "Persons.PAY", "persons.pay (mean)"])
@pytest.mark.parametrize("general", [{}, {"PAY": 10}])
def test_a_rule_for_one_tables_column_leaves_the_other_tables_alone(plan, name, general):
    homes = HOMES.assign(pay=HOME * 37 % 240 * 10 + 1)
    study = prepare_study(open_source(homes), plan(protection={"round": {name: 1000} | general}), 1, no_progress)
    assert (study.published["pay"] == homes["pay"] - bool(general)).all()
    assert (study.linked["persons"].published["pay"] % 1000 == 0).all()


def test_a_tables_name_matches_in_any_letter_case(plan):
    made = plan(release={"drop": ["Persons.pay (mean)", "rent (mean)"]})
    assert (made.linked[0].drop, made.release.drop) == (("pay",), ("rent (mean)",))
