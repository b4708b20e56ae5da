"""Small forms of releases that were once passed and then broken, each through a whole audit."""

import numpy as np
import pytest

import sdcaudit
from sdcaudit.attack.scoring.scorer import Scorer
from tests.attack.blind_files import draw_survey
from tests.release.quick import mask_only

DESIGN = {"weight": "weight", "stratum": "stratum", "psu": "psu"}


def with_design(survey):
    return survey.data.assign(**{name: getattr(survey.design, name) for name in DESIGN})


def audit(data, **sections):
    plan = {"format_version": 2, "seed": 1, "design": DESIGN, "attack": {"baseline": False}} | sections
    return sdcaudit.audit_release(sdcaudit.Plan.from_dict(plan), data=data)


def status(result, name):
    return next(check.status for check in result.checks if check.name == name)


def test_a_second_weight_adjusted_in_each_school_is_blurred_apart(rng):
    data = with_design(draw_survey([2] * 12, 30, 3, rng))
    school, has_both = data["psu"].to_numpy(), rng.random(len(data)) < 0.5
    data["weight"] = rng.lognormal(4, 0.3, 24)[school]
    data["parent_weight"] = data["weight"] * rng.uniform(1.5, 2.5, 24)[school] * has_both
    result = audit(data, release={"weight_noise": 0.3, "extra_weights": ["parent_weight"]})
    both = result.release.data[has_both]
    order = np.argsort((both["parent_weight"] / both["weight"]).to_numpy())
    assert Scorer(school[has_both][order]).exposure(np.arange(len(order)) // 8, rng) < 0.15
    assert (result.attack.finding("weight_ratios").exposure or 0) < 0.2


def test_a_published_file_with_a_large_core_fails_as_it_stands(tmp_path, rng):
    data = with_design(draw_survey([2] * 11 + [3], 30, 90, rng, weight_cv=0.1, icc=0.005))
    data["case"] = rng.permutation(len(data))
    mask_only(data, **DESIGN, method="blind", features=100, seed=1, out=tmp_path / "out")
    data[["case", "stratum", "psu"]].to_parquet(tmp_path / "design.parquet")
    plan = {"format_version": 2, "seed": 1, "design": DESIGN, "attack": {"baseline": False}}
    plan |= {"data": {"file": tmp_path / "out/public/release.parquet", "id": ["case"]}}
    plan |= {"existing": {"design_file": tmp_path / "design.parquet"}, "precision": {"variables": ["v0"]}}
    result = sdcaudit.audit_release(sdcaudit.Plan.from_dict(plan))
    insider = result.attack.finding("solving_insider")
    assert insider.figures["core"] == pytest.approx(91, abs=8) and insider.exposure > 0.7
    assert status(result, "exposure") == "fail"
