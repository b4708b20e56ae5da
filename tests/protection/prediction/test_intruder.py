import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import sdcaudit
from sdcaudit.audit.stage import Run
from sdcaudit.audit.stages.hidden_values import protection_of
from sdcaudit.files.source import open_source
from sdcaudit.protection.prediction.hidden import HiddenValues
from sdcaudit.protection.prediction.intruder import ValueIntruder
from sdcaudit.release.making import build_release
from sdcaudit.release.prepare import prepare_study
from sdcaudit.results import no_progress
from tests.protection.prediction.planted import CASES, PLAN, attacked, survey


@pytest.mark.parametrize("name", CASES)
def test_planted_leaks_are_found_and_traced_and_clean_releases_are_not(name):
    case = CASES[name]
    found = max(attacked(case, 0).protection.readings, key=lambda each: each.gain)
    if case.source:
        assert found.gain > 0.7
        assert case.source in found.sources
    else:
        assert found.gain < 0.1


def test_the_risk_counts_what_is_predicted():
    study = attacked(CASES["The weight holds a factor by education"], 0)
    result = protection_of(Run(study.plan), study)
    assert result.untouched_matches < 0.05 * result.before.expected_matches
    assert result.after.expected_matches == pytest.approx(result.before.expected_matches, rel=0.1)
    assert "gives back hidden values of edu" in result.headline


def test_an_audit_fails_a_release_that_gives_values_back_and_its_remedy_mends_that():
    data = survey(0).assign(w=lambda d: 50 + d["psu"] * 7.3 + d["edu"] * 1.01)
    plan = sdcaudit.Plan.from_dict(PLAN | {"protection": {"k": 2, "strict": True, "importance": ["age"]}, "seed": 1})
    results = [sdcaudit.audit_release(plan, data=data)]
    failed = next(check for check in results[0].checks if check.name == "hidden_values")
    plan = replace(plan.amended(failed.remedies[0]), seed=1)
    results.append(sdcaudit.audit_release(plan, data=data))
    checks = [next(check for check in result.checks if check.name == "hidden_values") for result in results]
    assert [check.status for check in checks] == ["fail", "pass"]
    assert results[0].matches.expected_matches > results[1].matches.expected_matches


@pytest.mark.parametrize("method", ["balanced-swap", "blind"])
@pytest.mark.parametrize("margin", ["edu", "edu_text"])
def test_no_weight_depends_on_what_a_recode_hid_and_the_totals_are_summed(method, margin):
    data = survey(0)
    shuffled = data.assign(edu=data["edu"].mask(data["edu"] <= 3, np.arange(len(data)) % 3 + 1))
    data, shuffled = (each.assign(edu_text=each["edu"].astype(str)) for each in (data, shuffled))
    plan = PLAN | {
        "risk": None,
        "masking": {"method": method},
        "weighting": {"rake": [margin], "totals": {margin: {level: 10_000.0 * level for level in range(1, 7)}}},
        "protection": {"recode": {"edu": {1: [1, 2, 3]}}},
        "precision": {"domains": ["edu"]},
    }
    plan = sdcaudit.Plan.from_dict(plan)
    studies = (prepare_study(open_source(each), plan, 1, no_progress) for each in (data, shuffled))
    first, second = (build_release(study, plan, 1, no_progress).to_frame() for study in studies)
    pd.testing.assert_frame_equal(first, second)
    assert first.groupby("edu")["repw1"].sum().tolist() == pytest.approx([60_000, 40_000, 50_000, 60_000])


@pytest.mark.parametrize(("is_drawn_for_each_row", "least", "most"), [(False, 0, 0), (True, 0.5, 1)])
def test_housemates_give_a_randomised_value_back_only_if_each_has_a_draw_of_its_own(is_drawn_for_each_row, least, most):
    rng, household = np.random.default_rng(0), np.repeat(np.arange(300), 5)
    truth = rng.integers(1, 7, 300)[household]
    draw = np.arange(1500) if is_drawn_for_each_row else household
    shown = np.where(rng.random(1500)[draw] < 0.3, rng.integers(1, 7, 1500)[draw], truth)
    hidden = HiddenValues("roof", "randomised", shown > 0, truth, shown, None)
    intruder = ValueIntruder([hidden], [], ["w"], [], household, rng)
    seen = pd.DataFrame({"hh": rng.permutation(300)[household], "roof": shown, "age": rng.integers(90, size=1500)})
    assert least <= intruder.attack(seen.take(intruder.rows), [])[0].gain <= most
    assert pickle.loads(pickle.dumps(intruder)).rows.tolist() == intruder.rows.tolist()  # Tune sends it to its workers.
