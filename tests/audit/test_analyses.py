"""The checks on the worst family of analyses, on the estimates, and on the agency's own results."""

import numpy as np
import pandas as pd
import pytest

import sdcaudit
from sdcaudit.audit.assessment import Assessment
from sdcaudit.audit.checks.analyses import ESTIMATE_SHIFT, OWN_ANALYSES, WORST_FAMILY
from sdcaudit.audit.examination import Examination
from sdcaudit.audit.stage import Run
from sdcaudit.files.source import open_source
from tests.precision.two_cycles import planted, two_cycles

DESIGN = {"weight": "weight", "stratum": "stratum", "psu": "psu"}
DATA, TRUTH = two_cycles(np.random.default_rng(0), n_strata=12, n_outcomes=8, size=40)


def judged(rule, data=DATA, **sections):
    """Return a rule's ruling and remedies, and the precision that they rest on."""
    policy = {"max_estimate_shift": 0.15}
    plan = sdcaudit.Plan.from_dict({"format_version": 2, "design": DESIGN, "policy": policy} | sections)
    found = Assessment(None, Examination.of(Run(plan), open_source(data), 1).precision(after_attack=False))
    limit = getattr(plan.policy, rule.threshold)
    return rule.judge(found, limit, plan), rule.remedies(found, limit, plan), found.precision


def with_fault(fault):
    replicates = planted(DATA, TRUTH, np.random.default_rng(1), fault)
    data = DATA.join(pd.DataFrame(replicates.expand()).rename(columns=lambda number: f"repw{number + 1}"))
    return {"data": data, "existing": {"scale": replicates.scale, "df": 12}}


@pytest.mark.parametrize("version", [1, 2])
def test_existing_replicates_that_spoil_the_differences_between_cycles_fail(version):
    (status, _, reason), remedies, _ = judged(
        WORST_FAMILY, format_version=version, **with_fault("cycles move together")
    )
    assert status == "fail" and "differences between cycle = 2017 and 2019" in reason
    assert not remedies and "Add" not in reason


def test_a_family_that_a_masking_spoils_is_named_as_a_domain():
    rng, urban = np.random.default_rng(2), (DATA["stratum"] < 4) & (DATA.index % 2 == 0)
    effects = rng.normal(size=(24, 8))[DATA["psu"]] * np.where(urban, 1, -1 * (DATA["stratum"] < 4))[:, None]
    data = (
        DATA[[*DESIGN]].join(pd.DataFrame(effects + rng.normal(size=effects.shape)).add_prefix("y")).assign(urban=urban)
    )
    (status, _, reason), remedies, _ = judged(WORST_FAMILY, data, masking=[{"method": "balanced-swap", "rate": 0.7}])
    assert status == "fail" and "Add urban" in reason and remedies == [{"precision": {"domains": ["urban"]}}]
    assert judged(WORST_FAMILY, data, masking=[{"method": "blind"}], **remedies[0])[0][0] == "pass"


def test_a_blur_that_moves_estimates_fails_and_its_remedy_passes():
    blind = {"masking": [{"method": "blind", "variables": "y0"}]}
    assert judged(ESTIMATE_SHIFT, **blind)[0][:2] == ("pass", 0)
    (status, _, reason), remedies, _ = judged(ESTIMATE_SHIFT, release={"weight_noise": 0.5}, **blind)
    assert status == "fail" and "blur the weight less" in reason
    assert judged(ESTIMATE_SHIFT, **blind, **remedies[0])[0][0] == "pass"


def test_a_top_code_moves_a_mean_and_a_recode_moves_nothing():
    risk = {"keys": "sex,schooling,y0,y2"}
    shifts = judged(ESTIMATE_SHIFT, risk=risk, protection={"top_code": {"y0": 0}})[2].shifts
    cell = shifts.largest.query("domain == 'all'").iloc[0]
    means = (np.average(values, weights=DATA["weight"]) for values in (DATA["y0"], DATA["y0"].clip(upper=0)))
    assert (cell["statistic"], cell["before"], cell["after"]) == ("mean(y0)", *map(pytest.approx, means))
    assert judged(ESTIMATE_SHIFT, risk=risk, protection={"recode": "y2=-99,0"})[2].shifts.typical < 1e-9


def test_a_changed_conclusion_of_the_agencys_own_is_told():
    tests = [f"y{number} by cycle" for number in range(8)]
    (status, _, reason), _, precision = judged(
        OWN_ANALYSES, precision={"tests": tests}, **with_fault("cycles move together")
    )
    assert status == "fail" and "p goes from" in reason and "now significant" in set(precision.own["outcome"])
    assert judged(OWN_ANALYSES, precision={"tests": tests})[0][0] == "pass" and judged(OWN_ANALYSES)[0] is None


def test_an_own_table_that_a_recode_takes_away_needs_review():
    sections = {"risk": {"keys": "schooling"}, "protection": {"recode": "schooling=1,3"}}
    (status, _, reason), _, _ = judged(OWN_ANALYSES, precision={"tables": "y0 by schooling"}, **sections)
    assert status == "review" and "lacks 2 figures" in reason


def test_missing_codes_are_missing_and_numeric_codes_are_categories():
    age = np.random.default_rng(3).integers(18, 90, len(DATA))
    data = DATA.assign(age=np.where(DATA.index % 10 == 0, -9, age), schooling=DATA["schooling"].mask(age > 80, -8))
    risk = {"keys": "sex", "missing_codes": ["-9", "-8"]}
    table = judged(WORST_FAMILY, data, risk=risk, precision={"domains": "schooling"})[2].table
    whole, known = table.query("domain == 'all'").set_index("statistic")["estimate"], data.query("age > 0")
    assert whole["mean(age)"] == pytest.approx(np.average(known["age"], weights=known["weight"]))
    assert whole.filter(like="proportion(schooling").sum() == pytest.approx(1) and "mean(schooling)" not in whole
    assert not table["statistic"].str.contains("-8").any() and "schooling = -8" not in set(table["domain"])


def test_an_own_table_by_a_withheld_column_is_not_reproduced_and_shows_none_of_its_codes():
    (status, _, reason), _, precision = judged(OWN_ANALYSES, precision={"tables": "y0 by psu"})
    assert status == "review" and "lacks 1 figure of y0 by psu" in reason
    assert precision.own[["statistic", "domain"]].to_numpy().tolist() == [["needs psu", "all"]]


def test_own_analyses_and_shifts_use_the_published_values_though_a_named_statistic_needs_the_old_ones():
    sections = {"risk": {"keys": "schooling"}, "protection": {"recode": "schooling=1,3"}}
    named = {"statistics": "proportion(schooling = 2)", "tables": "y0 by schooling"}
    (status, _, _), _, precision = judged(OWN_ANALYSES, precision=named, **sections)
    assert status == "review" and precision.shifts.typical < 1e-9
