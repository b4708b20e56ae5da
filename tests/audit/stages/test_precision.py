"""The policy prefers the better release, and the price is that of what is published."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import sdcaudit
from sdcaudit.audit.assessment import Assessment
from sdcaudit.audit.checks import precision as rules
from sdcaudit.audit.stage import Run
from sdcaudit.audit.stages.precision import price_release
from sdcaudit.files.source import open_source
from sdcaudit.precision.estimate import estimate
from sdcaudit.release.making import build_release
from sdcaudit.release.prepare import prepare_study
from sdcaudit.results import no_progress

SWAP, BLIND = {"method": "balanced-swap", "rate": 0.6}, {"method": "blind"}
DESIGN = {"weight": "weight", "stratum": "stratum", "psu": "psu"}
NHANES = {"weight": "WTINT2YR", "stratum": "SDMVSTRA", "psu": "SDMVPSU"}


def priced(data, masking, version=2, **sections):
    """Return the precision of a release, its three rulings by name, and the release."""
    plan = sdcaudit.Plan.from_dict({"format_version": version, "design": DESIGN, "masking": [masking]} | sections)
    study = prepare_study(open_source(data), plan, 1, no_progress)
    release = build_release(study, plan, 1, no_progress)
    found = Assessment(None, price_release(Run(plan), study, release, 1, None))
    checks = (rules.EFFECTIVE_DF, rules.SE_ERROR, rules.SE_BIAS)
    rulings = {rule.name: rule.judge(found, getattr(plan.policy, rule.threshold), plan) for rule in checks}
    return found.precision, rulings, release


def statuses(rulings):
    return [status for status, _, _ in rulings.values()]


@pytest.fixture(scope="module")
def clustered():
    """16 strata of 2 PSUs. A minority lives in 4 strata, and only its values differ from PSU to PSU."""
    rng = np.random.default_rng(0)
    psu = np.repeat(np.arange(32), 60)
    minority = (psu < 8) & (rng.random(len(psu)) < 0.6)
    effects = rng.normal(size=(32, 12))
    values = rng.normal(size=(len(psu), 12)) + np.where(
        minority[:, None], effects[psu], -effects[psu] * (psu < 8)[:, None]
    )
    design = {"stratum": psu // 2, "psu": psu, "weight": rng.uniform(1, 2, len(psu)), "minority": minority * 1}
    return pd.DataFrame(values).add_prefix("y").assign(**design)


def test_a_clustered_domain_that_nobody_named_fails_a_swap_but_not_blind_replicates(clustered):
    precision, rulings, _ = priced(clustered, SWAP)
    assert rulings["se_bias"][0] == "fail" and "Add minority" in rulings["se_bias"][2]
    assert precision.biased_columns(0.1) == ["minority"] and set(precision.table["domain"]) == {"all"}
    assert statuses(priced(clustered, BLIND)[1]) == ["pass"] * 3


def test_format_1_tells_of_that_domain_without_judging_it(clustered):
    _, value, reason = priced(clustered, SWAP, version=1)[1]["se_bias"]
    assert value < priced(clustered, SWAP)[1]["se_bias"][1] and "minority = 1" in reason


def test_a_masking_is_blamed_only_for_the_df_that_it_takes_away(clustered):
    named = {"precision": {"domains": "minority"}}
    old, new = (priced(clustered, BLIND, version, **named)[1]["effective_df"] for version in (1, 2))
    assert (old[0], new[0]) == ("fail", "pass") and "minority = 1 has only" in new[2]
    assert priced(clustered, {"method": "combine", "groups": 2}, **named)[1]["effective_df"][0] == "fail"


def test_on_nhanes_the_swap_fails_until_the_ethnic_groups_are_named(real_path):
    path = real_path("DEMO_H.XPT")
    unnamed = priced(path, SWAP, design=NHANES)[1]
    assert unnamed["se_bias"][0] == "fail" and "RIDRETH" in unnamed["se_bias"][2]
    assert statuses(priced(path, SWAP, design=NHANES, precision={"domains": "RIDRETH3"})[1]) == ["pass"] * 3


@pytest.mark.parametrize("shape", ["one column", "mostly blank", "two flags"])
def test_unsteered_probes_always_exist(shape, clustered):
    rng, design = np.random.default_rng(1), clustered[["stratum", "psu", "weight"]]
    columns = {
        "one column": clustered[["y0"]],
        "mostly blank": clustered.filter(like="y").mask(rng.random((len(design), 13)) < 0.9),
        "two flags": clustered[["minority"]].assign(flag=clustered["y0"] > 0),
    }
    domains = {"domains": "minority,flag"} if shape == "two flags" else {}
    precision, rulings, _ = priced(design.join(columns[shape]), BLIND, precision=domains)
    whole = precision.table.query("domain == 'all' and se_ratio > 0")
    assert (~whole["steered"]).sum() >= 5 and rulings["se_error"][0] != "review"


def test_under_blind_replicates_what_counts_as_steered_is_exact(clustered):
    named = {"variables": "y0,y1,y2", "statistics": ["median(y0)", "linear(y0 ~ y1)"], "domains": "minority"}
    table = priced(clustered, BLIND | {"variables": "y0,y1"}, precision=named)[0].table
    assert {"mean(y0)", "mean(y1)"} <= set(table.query("steered")["statistic"])
    assert table.query("steered")["se_ratio"].to_numpy() == pytest.approx(1, abs=0.02)


def test_weights_that_ignore_the_clusters_fail_beyond_noise(clustered):
    release = priced(clustered, BLIND)[2]
    plan = sdcaudit.Plan.from_dict({"format_version": 2, "design": DESIGN})
    factors = 1 + np.random.default_rng(0).choice([-0.5, 0.5], (len(clustered), 80))
    unclustered = replace(release.replicates, factors=factors, scale=4 / 80, rscales=np.ones(80))
    study = prepare_study(open_source(clustered), plan, 1, no_progress)
    found = Assessment(None, price_release(Run(plan), study, replace(release, replicates=unclustered), 1, None))
    assert [rule.judge(found, 0.2, plan)[0] for rule in (rules.SE_ERROR, rules.SE_BIAS)] == ["fail", "fail"]


def test_a_blurred_weight_is_priced_against_the_original(clustered):
    plain, (blurred, _, release) = priced(clustered, BLIND)[0], priced(clustered, BLIND, release={"weight_noise": 0.2})
    assert blurred.table["true_se"].to_numpy() == pytest.approx(plain.table["true_se"].to_numpy())
    assert blurred.table.query("steered")["shift"].abs().max() < 1e-3
    assert (
        0.02 < blurred.shifts.typical < 0.5
    )  # The weight is calibrated to every cell of the search, but not to probes.
    published = estimate(clustered, release.replicates, "y3").table.iloc[0]
    row = blurred.table.set_index("statistic").loc["mean(y3)"]
    assert (row["estimate"], row["masked_se"]) == pytest.approx((published["estimate"], published["se"]))
    assert plain.shifts is None


def test_protected_values_are_priced_as_published_unless_a_statistic_needs_the_old_ones(clustered):
    protected = {"risk": {"keys": "y0,y1"}, "protection": {"top_code": {"y0": 0}, "recode": "y1=-99,0"}}
    precision, _, release = priced(clustered, BLIND, **protected)
    row = precision.table.set_index("statistic").loc["mean(y0)"]
    assert row["estimate"] == pytest.approx(np.average(release.data["y0"], weights=clustered["weight"]))
    assert row["se_ratio"] == pytest.approx(1, abs=0.01)
    assert "median(y1)" in set(
        priced(clustered, BLIND, precision={"statistics": "median(y1)"}, **protected)[0].table.statistic
    )


@pytest.mark.parametrize("masking", [BLIND, SWAP])
def test_plausible_values_are_steered_and_priced_by_rubins_rules(masking, clustered):
    noise = np.random.default_rng(2).normal(size=(len(clustered), 4))
    data = clustered.join(pd.DataFrame(clustered[["y0"]].to_numpy() + 2 * noise).add_prefix("pv"))
    precision = priced(data, masking | {"variables": "y1"}, precision={"imputations": {"score": "pv*"}})[0]
    row = precision.table.set_index("statistic").loc["mean(score)"]
    design = sdcaudit.Design.from_codes(weight=data["weight"], stratum=data["stratum"], psu=data["psu"])
    each = estimate(data, design, "pv0, pv1, pv2, pv3").table
    assert row["true_se"] ** 2 == pytest.approx((each["se"] ** 2).mean() + 1.25 * each["estimate"].var())
    assert row["steered"] and row["se_ratio"] == pytest.approx(1, abs=0.05)
    assert "mean(pv0)" not in set(precision.table["statistic"])


def test_a_linked_table_with_no_record_in_some_psus_gets_the_standard_errors_of_a_domain(clustered, tmp_path):
    data = clustered.assign(id=clustered.index, has_trip=~clustered["psu"].isin([3, 8, 9, 31]))
    data.loc[data["has_trip"], ["id", "y0"]].rename(columns={"y0": "km"}).to_parquet(tmp_path / "trips.parquet")
    linked = [{"name": "trips", "file": tmp_path / "trips.parquet", "id": "id"}]
    plan = sdcaudit.Plan.from_dict({"design": DESIGN, "masking": [BLIND], "linked": linked})
    study = prepare_study(open_source(data), plan, 1, no_progress)
    release = build_release(study, plan, 1, no_progress)
    precision = price_release(Run(plan), study.linked["trips"], release.linked["trips"], 1, None)
    table = precision.table
    assert "minority = 1" in set(precision.probed["domain"]), "it is judged by the main table's clustered columns too"
    expected = estimate(data, sdcaudit.survey_design(data, **DESIGN), "y0", domains="has_trip").table["se"].iloc[-1]
    assert table.set_index("statistic").loc["mean(km)", "true_se"] == pytest.approx(expected)
