from dataclasses import replace

import numpy as np
import pytest

from sdcaudit.files.source import open_source
from sdcaudit.masking.job import Job
from sdcaudit.masking.methods import MaskingStep
from sdcaudit.masking.weight_noise import blur_weight
from sdcaudit.plan.plan import Plan
from sdcaudit.release.making import build_release
from sdcaudit.release.preparing import prepare_study
from sdcaudit.results import no_progress


@pytest.mark.parametrize("size", [0.1, 0.5])
def test_the_blurred_weight_has_the_noise_asked_for_and_the_same_steered_totals(make_sample, size):
    data, design = make_sample([2] * 10, 100, households=True, zero_share=0.05)
    step = MaskingStep(method="blind", domains="region")
    factor = blur_weight(Job(design, data, step, np.random.default_rng(0), household=design.ssu), size).factor
    values = np.column_stack([data["x"], data["y"].isna(), data["kind"] == "b"])
    means = [weight @ values / weight.sum() for weight in (design.weight, design.weight * factor)]
    assert means[1] == pytest.approx(means[0], rel=1e-8)
    assert np.std(np.log(factor)) == pytest.approx(size, rel=0.2)
    assert data.assign(factor=factor).groupby(design.ssu)["factor"].nunique().max() == 1


@pytest.mark.parametrize("method", ["blind", "combine"])
def test_a_release_with_a_blurred_weight_meets_its_control_totals_in_every_replicate(make_sample, method):
    data, design = make_sample([2] * 10, 50)
    design = replace(design, weight=10.0 + design.psu)
    data = data.assign(w=design.weight, h=design.stratum, p=design.psu)
    plan = Plan.from_dict(
        {
            "design": {"weight": "w", "stratum": "h", "psu": "p"},
            "masking": {"method": method},
            "weighting": {"rake": "region", "totals": {"region": {0: 9000, 1: 12000}}},
            "release": {"weight_noise": 0.1},
        }
    )
    study = prepare_study(open_source(data), plan, 1, no_progress)
    public = build_release(study, plan, 1, no_progress).to_frame()
    totals = public.filter(regex="^(rep)?w").groupby(public["region"]).sum()
    assert totals.loc[1].to_numpy() == pytest.approx(12000, rel=1e-7)
    assert public["w"].nunique() == len(data)
    assert np.average(public["x"], weights=public["w"]) == pytest.approx(
        np.average(data["x"], weights=study.published["w"])
    )
