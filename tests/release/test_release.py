import json

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from scipy.stats import spearmanr

import sdcaudit
from tests.release.quick import mask_only
from tests.release.quick import release as make_release

DESIGN = {"weight": "weight", "stratum": "stratum", "psu": "psu"}
SEED = 8_765_432_109_876_543


@pytest.fixture(autouse=True)
def no_second_audit_of_the_unmasked_file(monkeypatch):
    monkeypatch.setattr("sdcaudit.audit.examination.Examination.unmasked", lambda self: None)


def taylor_variance(data, column, stratum="stratum", psu="psu"):
    totals = (data["weight"] * data[column]).groupby([data[stratum], data[psu]]).sum()
    return (totals.groupby(level=0).var() * totals.groupby(level=0).size()).sum()


def published_variance(folder, column):
    release = pd.read_parquet(folder / "public" / "release.parquet")
    spec = json.loads((folder / "public" / "variance.json").read_text())
    deviations = release[spec["replicates"]].T @ release[column] - release[spec["weight"]] @ release[column]
    return spec["scale"] * np.dot(spec["rscales"], deviations**2)


@pytest.mark.parametrize("replication", ["jkn", "jk2", "brr", "fay"])
def test_the_public_files_alone_give_the_taylor_variance(tmp_path, small_survey, replication):
    mask_only(small_survey, **DESIGN, method="none", replication=replication, out=tmp_path)
    assert published_variance(tmp_path, "income") == pytest.approx(taylor_variance(small_survey, "income"), rel=1e-9)


@pytest.mark.parametrize("method", ["combine", "split", "recombine", "balanced-swap", "sequential-swap", "match-swap"])
def test_the_key_leads_to_each_record_and_to_the_design_behind_the_weights(tmp_path, small_survey, method):
    mask_only(small_survey, **DESIGN, method=method, replication="jkn", out=tmp_path, seed=1)
    release = pd.read_parquet(tmp_path / "public" / "release.parquet")
    key = pd.read_parquet(tmp_path / "confidential" / "key.parquet")
    public = small_survey.columns.drop(["stratum", "psu", "psu_probability"])
    restored = release.iloc[key["release_row"]].reset_index(drop=True)
    pd.testing.assert_frame_equal(restored[public], small_survey[public], check_categorical=False)
    expected = taylor_variance(small_survey.join(key), "income", "masked_stratum", "masked_psu")
    assert published_variance(tmp_path, "income") == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("format", ["parquet", "csv", "dta"])
def test_nothing_public_carries_the_design_the_seed_or_the_row_order(tmp_path, small_survey, small_plan, format):
    small_plan["release"]["format"] = format
    data = small_survey.assign(county=small_survey["psu"].map("c{}".format))
    result = make_release(sdcaudit.Plan.from_dict(small_plan | {"seed": SEED}), data, tmp_path)

    release = getattr(pd, {"dta": "read_stata"}.get(format, f"read_{format}"))(
        tmp_path / "public" / f"release.{format}"
    )
    assert not {"stratum", "psu", "psu_probability", "county"} & set(release.columns)
    assert isinstance(release.index, pd.RangeIndex)
    input_row = np.argsort(pd.read_parquet(tmp_path / "confidential" / "key.parquet")["release_row"].to_numpy())
    for column in (release.index, release["person"]):
        assert abs(spearmanr(column, input_row).statistic) < 0.12
    secrets = [str(SEED), "county", "psu_probability", "balanced", *{f"c{code}" for code in data["psu"]}]
    for path in (tmp_path / "public").iterdir():
        assert [secret for secret in secrets if secret.encode() in path.read_bytes()] == []
    assert any("county" in note for note in result.notes)


def test_the_inputs_own_replicate_weights_do_not_pass_into_a_new_release(small_survey):
    naive = mask_only(small_survey, **DESIGN, method="none").release
    old = pd.DataFrame(naive.replicates.expand()).add_prefix("brr_")
    result = mask_only(small_survey.join(old), **DESIGN, method="combine")
    assert not result.release.to_frame().columns.str.startswith("brr_").any()
    assert any("brr_" in note for note in result.notes)


def test_publishing_a_design_column_fails_the_audit(small_survey, small_plan):
    small_plan["release"]["publish"] = ["psu"]
    result = sdcaudit.audit_release(sdcaudit.Plan.from_dict(small_plan), data=small_survey, seed=1)
    assert (result.verdict, result.checks[0].status) == ("fail", "fail")


def test_without_a_seed_each_release_is_drawn_afresh(small_survey, monkeypatch):
    monkeypatch.setattr("sdcaudit.workspace.fresh_seed", sdcaudit.seeds.fresh_seed)
    first, second = (mask_only(small_survey, **DESIGN, method="none") for _ in range(2))
    assert min(first.seed, second.seed) >= 2**40
    assert not np.array_equal(first.release.order, second.release.order)


def test_raked_weights_meet_totals_from_a_file(tmp_path, small_survey):
    (tmp_path / "totals.csv").write_text("margin,level,total\nsex,female,60000\nsex,male,50000\n")
    result = mask_only(small_survey, **DESIGN, method="combine", rake="sex", totals=tmp_path / "totals.csv")
    sums = result.release.to_frame().groupby("sex", observed=True)[["weight", "repw1", "repw2"]].sum()
    np.testing.assert_allclose(sums.loc[["female", "male"]], [[60000] * 3, [50000] * 3])


def test_zero_weights_stay_in_the_release_and_are_counted(small_survey):
    data = small_survey.assign(weight=small_survey["weight"].where(small_survey.index % 10 > 0, 0))
    result = sdcaudit.mask_design(data, **DESIGN, rate=0.3, seed=2)
    assert (
        (result.release.to_frame()["weight"] == 0).sum() == result.attack.n_zero_weights == (data["weight"] == 0).sum()
    )


def test_a_swap_is_always_priced_on_statistics_that_it_did_not_steer(small_survey):
    precision = sdcaudit.mask_design(small_survey, **DESIGN, rate=0.5, seed=3).precision
    assert precision.se_error("unsteered") > 2 * precision.se_error("steered")


def test_labels_and_missing_codes_survive_protection(tmp_path, small_survey):
    data = small_survey[["weight", "age", "smoker", "person"]].astype(float)
    data.loc[::50, "age"] = 999
    labels = {"age": {999: "refused"}, "smoker": {0: "no", 1: "yes"}}
    pyreadstat.write_sav(data, tmp_path / "in.sav", variable_value_labels=labels, missing_ranges={"age": [999]})
    options = {"weight": "weight", "keys": "age,smoker", "top_code": {"age": 70}, "format": "sav"}
    sdcaudit.protect_keys(tmp_path / "in.sav", **options, out=tmp_path / "out")
    release, meta = pyreadstat.read_sav(tmp_path / "out" / "public" / "release.sav", user_missing=True)
    expected = data["age"].where(data["age"] == 999, data["age"].clip(upper=70))
    assert release.sort_values("person")["age"].tolist() == expected.tolist()
    assert meta.variable_value_labels == labels | {"age": {999: "refused", 70: "70 or more"}}
