from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from sdcaudit.files.source import open_source
from sdcaudit.masking.job import Job
from sdcaudit.masking.step import MaskingStep
from sdcaudit.masking.tables import ReleasedTable
from sdcaudit.masking.weight_noise import blur_weight
from sdcaudit.plan.plan import Plan
from sdcaudit.release.making import build_release
from sdcaudit.release.prepare import prepare_study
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


def blurred_weights(data, design, *others, size=0.3, **options):
    tables = [ReleasedTable(data, design.weight), *others]
    job = Job(design, data, MaskingStep(method="blind", **options), np.random.default_rng(0), tables=tables)
    return [table.weight for table in blur_weight(job, size).apply(tables)]


def test_the_ratio_of_two_weights_is_blurred_and_copies_cannot_be_averaged(make_sample):
    data, design = make_sample([2] * 10, 100)
    adjustment = np.random.default_rng(1).uniform(1, 1.4, 20)[design.psu]
    second, row = design.weight * adjustment, np.random.default_rng(2).integers(2000, size=3000)
    visits = ReleasedTable(pd.DataFrame({"cost": np.arange(3000.0) % 7}), 4 * design.weight[row], row)
    main, one, double, linked = blurred_weights(
        data, design, ReleasedTable(data, second), ReleasedTable(data, 2 * second), visits
    )
    assert np.std(np.log(one / main / adjustment)) == pytest.approx(0.3, rel=0.15)
    assert double == pytest.approx(2 * one)
    assert linked == pytest.approx(4 * main[row])
    assert np.average(data["x"], weights=one) == pytest.approx(np.average(data["x"], weights=second))
    assert linked @ visits.data["cost"] == pytest.approx(visits.weight @ visits.data["cost"])


def test_the_table_of_two_domains_is_unchanged_even_if_neither_is_a_steered_variable(make_sample):
    data, design = make_sample([2] * 10, 100)
    data["age"] = np.arange(2000) % 5
    (weight,) = blurred_weights(data, design, variables="x", domains="age,kind")
    before, after = (pd.crosstab(data["age"], data["kind"], w, aggfunc="sum") for w in (design.weight, weight))
    assert after.div(after.sum(axis=1), axis=0).to_numpy() == pytest.approx(before.div(before.sum(axis=1), axis=0))


def test_a_record_that_was_released_before_keeps_its_blur(make_sample):
    data, design = make_sample([2] * 10, 100)
    first = blurred_weights(data, design)[0] / design.weight
    table = ReleasedTable(data, design.weight, earlier_blur=np.where(np.arange(2000) < 1500, first, np.nan))
    job = Job(design, data, MaskingStep(method="blind"), np.random.default_rng(9), tables=[table])
    second = blur_weight(job, 0.3).factor
    assert np.corrcoef(first[:1500], second[:1500])[0, 1] > 0.98
    assert abs(np.corrcoef(first[1500:], second[1500:])[0, 1]) < 0.15
