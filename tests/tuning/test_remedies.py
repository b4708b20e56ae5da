from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import sdcaudit
from sdcaudit.tuning.faults import faults_of
from sdcaudit.tuning.search import Search


@pytest.fixture
def plan():
    return {
        "format_version": 2,
        "design": {"weight": "weight", "stratum": "stratum", "psu": "psu"},
        "attack": {"baseline": False},
        "policy": {"waive": ["matches"]},
        "tune": {"methods": ["blind"], "seeds": 1},
    }


@pytest.fixture(scope="module")
def clean():
    rng, psu = np.random.default_rng(1), np.arange(900) // 30
    values = {"sex": rng.integers(1, 3, 900), "income": rng.normal(50 + rng.normal(0, 2, 30)[psu], 10)}
    return pd.DataFrame({"stratum": psu // 2, "psu": psu, "weight": rng.uniform(500, 1500, 900)} | values)


def tune(plan, data, **options):
    return sdcaudit.tune_masking(sdcaudit.Plan.from_dict(plan), data=data, seed=2**40, **{"jobs": 1} | options)


def test_leaks_are_closed_stated_and_carried_into_a_plan_that_passes_its_audit(tmp_path, plan, clean):
    own_weight = np.random.default_rng(2).uniform(800, 1200, 30)[clean["psu"]]
    clean.assign(case=clean.index + 1, weight=own_weight).to_parquet(tmp_path / "survey.parquet")
    tuned = tune(plan, tmp_path / "survey.parquet", out=tmp_path / "tuned")
    assert (tuned.verdict, tuned.frontier.chosen.method, tuned.plan.release.renumber) == ("pass", "blind", ("case",))
    assert tuned.plan.release.weight_noise > 0
    written = tmp_path / "tuned" / "confidential"
    for text in (str(tuned), *((written / name).read_text(encoding="utf-8") for name in ("plan.toml", "report.html"))):
        assert "Random numbers replace the values of case" in text
        assert "Every weight is changed at random" in text
    audited = sdcaudit.audit_release(written / "plan.toml")
    assert (audited.verdict, audited.frontier) == ("pass", tuned.frontier)


@pytest.mark.parametrize(
    ("lines", "dropped"),
    [
        ({}, True),
        ({"tune": {"methods": ["blind"], "seeds": 1, "remedies": ["renumber"]}}, False),
        ({"precision": {"domains": ["area"]}}, False),
    ],
)
def test_a_leaking_column_is_dropped_unless_the_plan_forbids_or_needs_that(plan, clean, lines, dropped):
    tuned = tune(plan | lines, clean.assign(area=clean["psu"] // 2 + 20 * (clean["psu"] % 6 == 0)))
    assert (tuned.plan.release.drop == ("area",), tuned.verdict == "pass") == (dropped, dropped)
    assert tuned.frontier.chosen.method == "blind"


def test_keys_are_suppressed_where_a_few_records_fail_the_risk_check(plan, clean):
    only = plan["tune"] | {"remedies": ["suppress", "steer"], "seeds": 3}
    job = np.where(clean.index % 45 == 0, clean.index + 10, clean.index % 3)
    data = clean.assign(job=job, weight=clean["weight"] / 500)
    tuned = tune(
        plan | {"risk": {"keys": ["sex", "job"], "psu_population": 100_000}, "policy": {}, "tune": only}, data, jobs=2
    )
    (remedy,) = (each for each in tuned.frontier.taken if each.check == "matches")
    assert (tuned.verdict, tuned.plan.protection.k) == ("pass", 2)
    assert remedy.before > 0.01 > remedy.after
    assert f"blanks {tuned.protection.suppressed_values} values" in str(tuned)


def test_a_column_is_given_back_where_a_later_remedy_made_its_drop_needless(plan, clean, monkeypatch):
    def hasty(trial):
        faults = faults_of(trial)
        drop = ["income", "area"] if "area" in trial.found.attack.columns["column"].tolist() else ["zone"]
        return [replace(fault, remedies=({"release": {"drop": drop}},), name=tuple(drop)) for fault in faults[:1]]

    monkeypatch.setattr("sdcaudit.tuning.remedies.faults_of", hasty)
    psu = clean["psu"]
    tuned = tune(plan, clean.assign(area=psu // 2 + 20 * (psu % 6 == 0), zone=psu % 13 + 20 * (psu % 7 == 0)))
    assert (tuned.verdict, tuned.plan.release.drop) == ("pass", ("area", "zone"))
    assert [each.label for each in tuned.frontier.taken] == ["drop area", "drop zone"]


def test_a_leak_is_closed_around_a_column_that_must_stay_and_its_copies_stay_too(plan, clean):
    psu = clean["psu"]
    data = clean.assign(region=psu % 5, north=1 * (psu % 5 == 0), size=psu // 5)
    tuned = tune(plan | {"precision": {"domains": ["region"]}}, data)
    assert (tuned.verdict, tuned.plan.release.drop) == ("pass", ("size",))


def test_a_date_of_birth_that_is_a_key_is_cut_to_the_year(plan, clean):
    born = pd.Timestamp("1950-01-01") + pd.to_timedelta(np.random.default_rng(3).integers(0, 20_000, 900), "D")
    data = clean.assign(dob=born.strftime("%Y%m%d").astype(int))
    tuned = tune(plan | {"risk": {"keys": ["sex", "dob"], "psu_population": 100_000}}, data)
    assert (tuned.verdict, tuned.plan.protection.round, tuned.plan.release.drop) == ("pass", {"dob": "year"}, ())


def test_a_stop_at_the_first_draw_of_a_mended_plan_keeps_the_plan_before(plan, clean, monkeypatch):
    def stop_when_mended(search, entry, ahead=()):
        if search.trials.plan.release.renumber:
            raise sdcaudit.Cancelled
        draw(search, entry, ahead)

    draw = Search.draw
    monkeypatch.setattr(Search, "draw", stop_when_mended)
    tuned = tune(plan, clean.assign(case=clean.index + 1))
    assert (tuned.frontier.stopped, tuned.verdict, tuned.frontier.taken) == (True, "fail", [])
