import pandas as pd
import pytest

import sdcaudit

DESIGN = {"weight": "weight", "stratum": "stratum", "psu": "psu"}


@pytest.fixture(scope="module")
def naive(small_survey):
    """An unmasked Fay release, with the true design joined back."""
    release = sdcaudit.mask_design(small_survey, **DESIGN, method="none", replication="fay", fay_rho=0.3).release
    return release.to_frame().merge(small_survey[["person", "stratum", "psu"]])


def existing(design, **more):
    return sdcaudit.Plan.from_dict({"design": design, "existing": {}, "attack": {"baseline": False}} | more)


def test_a_release_made_elsewhere_fails_when_its_design_is_known(naive):
    result = sdcaudit.audit_release(existing(DESIGN), data=naive)
    assert result.verdict == "fail"
    assert result.checks[0].value == pytest.approx(1)
    assert result.release is None


def test_without_the_true_design_nothing_that_needs_it_passes(naive):
    result = sdcaudit.audit_release(existing({"weight": "weight"}), data=naive.drop(columns=["stratum", "psu"]))
    assert {check.name for check in result.checks if check.status != "review"} == {"effective_df", "identifiers"}
    assert "24" in result.checks[0].reason


def test_the_true_design_may_come_from_a_second_file(tmp_path, naive):
    naive[["person", "stratum", "psu"]].sample(frac=1, random_state=1).to_csv(tmp_path / "design.csv", index=False)
    options = {"truth": "stratum,psu", "design_file": tmp_path / "design.csv", "id": "person", "baseline": False}
    result = sdcaudit.attack_weights(naive.drop(columns=["stratum", "psu"]), weight="weight", **options)
    assert result.attack.finding("blind_clustering").scores.error_rate == 0


@pytest.mark.parametrize("declared", [{}, {"replication": "fay"}, {"fay_rho": 0.3}, {"scale": 1 / (16 * 0.49)}])
def test_precision_finds_the_scale_or_takes_it_as_declared(naive, declared):
    result = sdcaudit.measure_precision(naive, **DESIGN, statistics="total(income)", **declared)
    assert result.to_frame()["se_ratio"].item() == pytest.approx(1, abs=1e-6)
    was_read = any("read from the weights" in note for note in result.notes)
    assert was_read == (not {"fay_rho", "scale"} & set(declared))


def test_precision_of_our_own_release_uses_its_variance_file(tmp_path, small_survey):
    options = {"method": "combine", "replication": "mean-bootstrap", "variables": "income"}
    made = sdcaudit.mask_design(small_survey, **DESIGN, **options, out=tmp_path)
    again = sdcaudit.measure_precision(tmp_path / "public" / "release.parquet", weight="weight", variables="income")
    assert again.to_frame()["masked_se"].item() == pytest.approx(made.to_frame()["masked_se"].iloc[0], rel=1e-9)


def test_a_raked_release_matches_the_true_design_once_its_raking_is_named(small_survey):
    release = sdcaudit.mask_design(small_survey, **DESIGN, method="none", replication="jkn", rake="age_group").release
    data = release.to_frame().merge(small_survey[["person", "stratum", "psu"]])
    unnamed, named = (
        sdcaudit.measure_precision(data, **DESIGN, variables="age", scale=0.5, rake=rake).to_frame()["se_ratio"].item()
        for rake in (None, "age_group")
    )
    assert unnamed < 0.5
    assert named == pytest.approx(1, abs=0.05)


def test_masked_codes_are_audited_like_replicate_weights(small_survey):
    key = sdcaudit.mask_design(small_survey, **DESIGN, method="combine", groups=3, seed=1).release.key()
    data = (
        pd.concat([small_survey[[*DESIGN, "income"]], key], axis=1)
        .sort_values("release_row")
        .drop(columns="release_row")
    )
    codes = {"masked_stratum": "masked_stratum", "masked_psu": "masked_psu"}
    result = sdcaudit.audit_release(existing(DESIGN, existing=codes), data=data)
    assert result.attack.clarity.n_clusters == 6
    assert result.precision.masked_nominal_df == 3


def test_risk_rises_with_the_areas_that_the_weights_give_away(naive, small_survey):
    data = naive.merge(small_survey[["person", "psu_probability"]].rename(columns={"psu_probability": "chance"}))
    risk = sdcaudit.measure_risk(data, weight="weight", keys="sex,age", psu_probability="chance").risk
    alone, with_areas = risk.geography["expected_matches"]
    assert with_areas > 5 * alone


@pytest.mark.parametrize("spread", [0, 0.15])
def test_replicates_of_another_weight_are_pointed_out(small_survey, spread):
    data = sdcaudit.mask_design(small_survey, **DESIGN, method="none", replication="jk1", rake="sex").release.to_frame()
    data["weight"] *= 1 + spread * (-1) ** data["person"]
    attack = sdcaudit.attack_weights(data, weight="weight", replicates="repw*")
    precision = sdcaudit.measure_precision(data, weight="weight", replicates="repw*", replication="jk1")
    for result in (attack, precision):
        assert str(result).count("if they belong to another") == bool(spread)


@pytest.mark.parametrize(
    ("made", "declared", "warning"),
    [("fay", "brr", "too small"), ("jkn", "jk1", "about 1.9 times"), ("brr", "brr", None), ("jk1", "jk1", None)],
)
def test_precision_warns_of_a_declared_method_that_the_weights_contradict(small_survey, made, declared, warning):
    data = sdcaudit.mask_design(small_survey, **DESIGN, method="none", replication=made).release.to_frame()
    said = str(sdcaudit.measure_precision(data, weight="weight", replicates="repw*", replication=declared))
    assert warning in said if warning else "was declared" not in said


@pytest.mark.parametrize("restarting", [False, True])
def test_psu_codes_that_need_their_stratum_are_pointed_out(small_survey, restarting):
    data = small_survey.assign(psu=small_survey.groupby("stratum")["psu"].rank("dense")) if restarting else small_survey
    assert ("name the stratum too" in str(sdcaudit.measure_precision(data, weight="weight", psu="psu"))) == restarting


def test_protect_points_out_design_columns_that_it_was_not_told_of(small_survey):
    options = {"weight": "weight", "keys": "sex,age_group", "k": 2}
    told = str(sdcaudit.protect_keys(small_survey, **options)).partition("look like design codes: ")[2]
    assert "psu (by its name or label)" in told and "stratum (by its name or label)" in told
    assert "psu (by" not in str(sdcaudit.protect_keys(small_survey, **options, stratum="stratum", psu="psu"))
