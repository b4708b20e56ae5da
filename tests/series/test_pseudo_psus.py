import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sdcaudit
from tests.release.quick import release
from tests.series.releases import draw_year, next_wave, plan_for, public_file, rms, se_ratios

STORED = Path(__file__).parents[1] / "released" / "format_1"
VARIABLES = ["y0", "y1", "y2"]


def placed(folder):
    """Return each record's pseudo-PSU and its replicate factors."""
    key, public = pd.read_parquet(folder / "confidential" / "key.parquet"), public_file(folder)
    factors = public.filter(regex="^repw").div(public["weight"], axis=0).round(5)
    return pd.concat([key[["masked_stratum", "masked_psu"]], factors], axis=1)


@pytest.mark.parametrize("method", ["fay", "jkn"])
def test_unmasked_years_keep_each_psus_factors(tmp_path, method):
    inputs, folders = [draw_year(1), draw_year(2, first_person=5000)], [tmp_path / "1", tmp_path / "2"]
    release(plan_for(masking=[], replication={"method": method}), inputs[0], folders[0])
    release(plan_for(folders[0], masking=[]), inputs[1], folders[1])
    assert placed(folders[0]).equals(placed(folders[1]))
    pooled, changes = se_ratios(folders, inputs, VARIABLES)
    assert max(rms(pooled), rms(changes)) < 0.005


@pytest.mark.parametrize(
    "methods", [["balanced-swap"], ["combine"], ["recombine"], ["balanced-swap", "combine"]], ids=str
)
def test_a_record_keeps_its_pseudo_psu_and_a_pseudo_psu_its_factors(tmp_path, methods):
    first, masking = draw_year(1), [{"method": method} for method in methods]
    second = pd.concat([next_wave(first, 5, stay=0.5), draw_year(2, first_person=5000)], ignore_index=True)
    release(plan_for(masking=masking), first, tmp_path / "1")
    release(plan_for(tmp_path / "1", id="person", masking=masking), second, tmp_path / "2")
    before, after = placed(tmp_path / "1").set_axis(first["person"]), placed(tmp_path / "2").set_axis(second["person"])
    seen = after.index.intersection(before.index)
    assert before.loc[seen].equals(after.loc[seen])
    assert len(pd.concat([before, after]).drop_duplicates()) == len(before.drop_duplicates())

    def commonest(data, found):
        pseudo = found["masked_stratum"].astype(str) + "/" + found["masked_psu"].astype(str)
        return pd.crosstab([data["stratum"].to_numpy(), data["psu"].to_numpy()], pseudo.to_numpy(), normalize="index")

    is_new = (second["person"] >= 5000).to_numpy()
    shares = commonest(first, before), commonest(second[is_new], after[is_new])
    assert np.abs(shares[0].max(axis=1) - shares[1].max(axis=1)).mean() < 0.07
    assert (shares[0] * shares[1]).sum(axis=1).mean() > 0.45


def test_new_strata_take_the_place_of_those_that_left_and_reweighting_starts_from_the_same_factors(tmp_path):
    inputs, folders = [draw_year(1), draw_year(2, first_person=5000, first_stratum=3)], [tmp_path / "1", tmp_path / "2"]
    sections = {"masking": [], "weighting": {"rake": "group"}}
    first = release(plan_for(**sections), inputs[0], folders[0]).release.unweighted
    result = release(plan_for(folders[0], **sections), inputs[1], folders[1])
    second = result.release.unweighted
    assert (first.factors[first.unit[240:]] == second.factors[second.unit[:960]]).all()
    assert len(np.unique(second.factors[second.unit], axis=0)) == 30
    assert result.series.se_error("pooled mean") < 0.1


def test_a_stored_release_of_format_1_can_be_followed(tmp_path):
    stored = shutil.copytree(STORED, tmp_path / "stored")
    data = pd.read_parquet(stored / "survey.parquet")
    plan = sdcaudit.load_plan(stored / "out" / "confidential" / "plan.toml")
    plan = plan.changed({"series": {"follows": [str(stored / "out")]}, "frontier": None})
    result = release(plan, data[1:].reset_index(drop=True), tmp_path / "next")
    assert result.series.records_seen == len(data) - 1
    assert placed(stored / "out")[1:].reset_index(drop=True).equals(placed(tmp_path / "next"))
