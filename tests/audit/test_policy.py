from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest

import sdcaudit
from sdcaudit.audit.assessment import Assessment
from sdcaudit.audit.policy import RULES, judge
from sdcaudit.plan.policy import Policy


def audit(plan, data):
    return sdcaudit.audit_release(sdcaudit.Plan.from_dict(plan), data=data, seed=4)


def statuses(checks):
    return {check.name: check.status for check in checks}


def test_a_masked_release_passes_where_the_unmasked_one_fails(small_survey, small_plan):
    result = audit(small_plan, small_survey)
    assert result.verdict == "pass"
    assert statuses(result.unmasked.checks)["exposure"] == "fail"
    assert result.unmasked.attack.exposure == pytest.approx(1)


def test_each_threshold_fails_its_own_check_just_past_the_measured_figure(small_survey, small_plan):
    small_plan["risk"]["keys"] = ["sex", "age"]
    small_plan["release"] = {"drop": ["household", "region"]}
    result = audit(small_plan, small_survey)
    figures = Assessment(result.attack, result.precision, result.matches)
    thresholds = {rule.name: rule.threshold for rule in RULES}
    times = {rule.name: rule.times for rule in RULES}
    assert len(result.checks) >= 6
    for check in (each for each in result.checks if thresholds[each.name]):
        threshold = thresholds[check.name]
        inside, outside = (0.99, 1.01) if threshold.startswith("min") else (1.01, 0.99)
        for factor, fails in ((inside, False), (outside, True)):
            policy = Policy().model_copy(update={threshold: check.value * factor / times[check.name]})
            found = statuses(judge(figures, replace(result.plan, policy=policy)))
            assert (found[check.name] == "fail") == fails, threshold


def test_a_finer_form_of_a_key_that_is_released_turns_the_pass_into_a_fail(small_survey, small_plan):
    small_plan["release"]["drop"].remove("age")
    assert statuses(audit(small_plan, small_survey).checks)["matches"] == "fail"


def test_a_running_id_fails_the_side_channel_check(small_survey, small_plan):
    small_plan["release"]["renumber"] = []
    check = audit(small_plan, small_survey).checks[1]
    assert (check.name, check.status) == ("side_channels", "fail")


def test_a_check_that_cannot_run_is_no_pass_unless_it_is_waived(small_survey, small_plan):
    small_plan["release"]["drop"].append(small_plan.pop("risk")["psu_probability"])
    result = audit(small_plan, small_survey)
    assert (result.verdict, statuses(result.checks)["matches"]) == ("review", "review")
    small_plan["policy"]["waive"] = ["matches"]
    waived = audit(small_plan, small_survey)
    assert (waived.verdict, statuses(waived.checks)["matches"]) == ("pass", "review")
    assert replace(waived, checks=tuple(replace(check, waived=True) for check in waived.checks)).verdict == "review"


def test_a_lower_bound_on_the_risk_is_no_pass(small_survey, small_plan):
    small_plan["release"]["drop"].append(small_plan["risk"].pop("psu_probability"))
    workspace = sdcaudit.Workspace(sdcaudit.Plan.from_dict(small_plan), small_survey)

    def matches(limit):
        checks = workspace.with_changes({"policy": {"max_match_rate": limit}}).audit().checks
        return next(check for check in checks if check.name == "matches")

    assert (matches(0.01).status, "lower bound" in matches(0.01).reason) == ("review", True)
    assert "holds however few people" in matches(0.5).reason


def test_guessed_areas_of_unknown_size_pass_only_if_the_smallest_psus_would(small_survey, small_plan):
    small_plan["release"]["drop"].append(small_plan["risk"].pop("psu_probability"))
    workspace = sdcaudit.Workspace(sdcaudit.Plan.from_dict(small_plan | {"masking": {"method": "blind"}}), small_survey)
    lenient, strict = (workspace.with_changes({"policy": {"max_match_rate": x}}).audit() for x in (0.5, 0.005))
    assert (statuses(lenient.checks)["matches"], lenient.matches.least_population) == ("pass", 0)
    check = next(check for check in strict.checks if check.name == "matches")
    assert (check.status, check.remedies, "give psu_population" in check.reason) == ("review", (), True)


def test_a_near_copy_of_the_psu_is_withheld_and_if_published_is_named_as_the_cause(small_survey, small_plan):
    in_second_county = (small_survey["psu"] == small_survey["psu"].min()) & (small_survey["household"] % 2 == 0)
    data = small_survey.assign(county=(small_survey["psu"] * 7).mask(in_second_county, 1))
    safe = audit(small_plan, data)
    assert (safe.verdict, "county" in safe.withheld) == ("pass", True)
    assert {"age_group", "sex"} <= set(safe.release.to_frame())
    small_plan["release"]["publish"] = ["county"]
    check = audit(small_plan, data).checks[0]
    assert check.status == "fail"
    assert "Grouping by county" in check.reason
    assert 'drop = ["county"]' in check.reason


def test_harmless_weights_get_no_safe_headline_beside_a_telling_column(small_survey):
    noise = np.random.default_rng(0).exponential(1, (len(small_survey), 20)) * small_survey[["weight"]].to_numpy()
    data = pd.DataFrame(noise).add_prefix("rep").join(small_survey[["weight", "psu"]])
    data = data.assign(weight=data["weight"].mean()).sample(frac=1, random_state=0)
    attack = partial(sdcaudit.attack_weights, weight="weight", truth="psu", baseline=False)
    assert attack(data).headline.startswith("No intruder")
    assert attack(data.assign(county=data["psu"] * 7)).headline.startswith("The released columns tell more")


def test_a_side_channel_is_held_to_what_it_adds_to_the_clusters(small_survey, small_plan):
    small_plan["masking"][0]["rate"] = 0.3
    small_plan["release"]["renumber"].append(small_plan["release"]["drop"].pop(0))  # The swap splits households.
    result = audit(small_plan, small_survey)
    voted, clusters = (result.attack.finding(name).exposure for name in ("running_ids", "blind_clustering"))
    assert voted > clusters + 0.02
    assert result.checks[0].value >= voted
    assert result.checks[1].value == pytest.approx(voted - clusters, abs=0.02)


def test_a_linked_table_that_protection_leaves_alone_has_no_shift_to_review(small_survey, small_plan, tmp_path):
    small_survey[["person"]].assign(cost=small_survey["person"] % 37).to_parquet(tmp_path / "visits.parquet")
    small_plan |= {"linked": {"name": "visits", "file": tmp_path / "visits.parquet", "id": "person"}}
    small_plan |= {"protection": {"round": {"bmi": 0.5}}, "masking": {"method": "none"}}
    small_plan["policy"]["max_estimate_shift"] = 0.25
    check = next(check for check in audit(small_plan, small_survey).checks if check.name == "estimate_shift")
    assert (check.status, check.value > 0) == ("pass", True)
