import json

import numpy as np
import pandas as pd
import pytest

import sdcaudit
from tests.release.quick import mask_only

DESIGN = {"weight": "weight", "stratum": "stratum", "psu": "psu", "drop": "household,person,psu_probability"}


def taylor_se_of_total(data, values):
    totals = values.groupby([data["stratum"], data["psu"]]).sum()
    return np.sqrt((totals.groupby(level=0).var() * totals.groupby(level=0).size()).sum())


@pytest.fixture(autouse=True)
def no_second_audit_of_the_unmasked_file(monkeypatch):
    monkeypatch.setattr("sdcaudit.audit.examination.Examination.unmasked", lambda self: None)


@pytest.fixture(scope="module")
def examined(small_survey):
    rng = np.random.default_rng(1)
    took_part = rng.random(len(small_survey)) < 0.7
    return small_survey.assign(exam=took_part * small_survey["weight"] * rng.uniform(1.2, 1.6, len(took_part)))


@pytest.mark.parametrize("method", ["none", "blind"])
def test_an_extra_weight_gives_the_true_designs_standard_error(examined, tmp_path, method):
    # A total needs the core, which is cut where a released region shows the strata of such small PSUs.
    mask_only(examined.drop(columns="region"), **DESIGN, method=method, extra_weights="exam", out=tmp_path)
    spec = json.loads((tmp_path / "public" / "variance.json").read_text())
    public = pd.read_parquet(tmp_path / "public" / "release.parquet")
    names = [f"exam_{name}" for name in spec["replicates"]]
    assert spec["extra_weights"] == [{"weight": "exam", "replicates": names}]
    assert (public.loc[public["exam"] == 0, names] == 0).all(axis=None)
    deviations = public["income"] @ public[names] - public["income"] @ public["exam"]
    se = np.sqrt(spec["scale"] * np.dot(spec["rscales"], deviations**2))
    assert se == pytest.approx(taylor_se_of_total(examined, examined["exam"] * examined["income"]), rel=0.02)


@pytest.mark.parametrize("method", ["balanced-swap", "blind"])
def test_each_weight_is_raked_to_its_own_totals_and_priced(examined, method):
    result = sdcaudit.mask_design(examined, **DESIGN, method=method, extra_weights="exam", rake="sex,age_group")
    public = result.release.to_frame()
    assert sorted(public["exam"]) == sorted(examined["exam"])
    for weight, names in result.release.replicate_sets.items():
        totals = public.groupby("age_group", observed=True)[[weight, *names]].sum()
        assert np.allclose(totals[names], totals[[weight]], rtol=1e-6)
    assert [(each.name, each.n_records) for each in result.further] == [("weight exam", (examined["exam"] > 0).sum())]


def test_a_weight_without_replicates_is_pointed_out(examined):
    def notes(**more):
        return " ".join(mask_only(examined, **DESIGN, method="none", **more).notes)

    assert "exam looks like a weight" in notes()
    assert "like a weight" not in notes(extra_weights="exam")


def test_the_worst_weight_decides_a_check_and_is_named(examined, small_plan):
    few = examined.assign(exam=examined["exam"] * (examined["stratum"] <= examined["stratum"].min() + 1))
    small_plan["release"]["extra_weights"] = ["exam"]
    checks = sdcaudit.audit_release(sdcaudit.Plan.from_dict(small_plan), data=few).checks
    (df,) = (check for check in checks if check.name == "effective_df")
    assert (df.status, df.reason[:17]) == ("fail", "With weight exam:")


def test_an_extra_weight_must_be_released_and_be_a_weight(examined):
    with pytest.raises(sdcaudit.UsageError, match="exam"):
        mask_only(examined, **DESIGN | {"drop": "exam"}, method="none", extra_weights="exam")
    with pytest.raises(sdcaudit.DataError, match="Weight column sex"):
        mask_only(examined, **DESIGN, method="none", extra_weights="sex")
