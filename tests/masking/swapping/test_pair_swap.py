import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

from sdcaudit.design import Design
from sdcaudit.errors import UsageError
from sdcaudit.masking.job import Job
from sdcaudit.masking.step import MaskingStep
from sdcaudit.masking.swapping import matching, sequential
from sdcaudit.masking.swapping.distances import LinkageWeights, Profiles, unit_profiles
from sdcaudit.masking.swapping.quotas import Quotas
from sdcaudit.masking.swapping.units import find_units
from sdcaudit.results import no_progress

both = pytest.mark.parametrize("method", ["match-swap", "sequential-swap"])


def units_of(data, design):
    return find_units(Job(design, data, MaskingStep(), np.random.default_rng(0)))


def every_matching(items):
    if not items:
        yield []
    for other in items[1:]:
        for rest in every_matching([item for item in items[1:] if item != other]):
            yield [(items[0], other), *rest]


def test_distance_counts_ranges_categories_and_missing_values():
    data = pd.DataFrame({"age": [0, 50, 100, np.nan], "race": [1, 1, 3, 1], "sex": ["f", "m", "f", None]})
    units = units_of(data, Design.from_codes(weight=np.ones(4), psu=np.array([0, 0, 1, 1])))
    distance = unit_profiles(data, list(data), ["race"], units, None).distance(np.array([0]), np.arange(4))
    assert distance[0] == pytest.approx([0, 0.25 + 1, 1 + 1, 0.25 + 0.25 + 1], abs=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_the_matching_is_the_cheapest_complete_one(make_sample, seed):
    units, rng = units_of(*make_sample([5], 2)), np.random.default_rng(seed)
    points = rng.random((10, 2), dtype=np.float32)
    distance = np.where(units.home[:, None] == units.home, np.inf, cdist(points, points, "sqeuclidean"))
    pairs, costs = matching.match_units(units, points, Profiles(points, []).distance, 10, rng, no_progress)
    assert sorted(pairs.ravel()) == list(range(10))
    least = min(sum(distance[pair] for pair in pairs) for pairs in every_matching(list(range(10))))
    assert costs.sum() == pytest.approx(least, abs=1e-5)


def test_repeat_passes_complete_a_matching_on_one_neighbour(make_sample):
    units, rng = units_of(*make_sample([20], 30)), np.random.default_rng(0)
    points = rng.random((600, 3), dtype=np.float32)
    pairs, _ = matching.match_units(units, points, Profiles(points, []).distance, 1, rng, no_progress)
    assert len(np.unique(pairs)) == pairs.size >= 596


@pytest.mark.parametrize("seed", range(6))
def test_the_0_1_programme_agrees_with_brute_force(seed):
    rng = np.random.default_rng(seed)
    psus, costs = np.array(list(itertools.combinations(range(4), 2)) * 2), rng.random(12)
    quotas = Quotas(0.3, 0.5, give=rng.integers(1, 4, 4), cap=rng.integers(1, 3, 4))
    choices = np.array(list(itertools.product([0, 1], repeat=12)))
    meets = (choices @ (psus[:, :, None] == np.arange(4)).sum(axis=1) >= quotas.give).all(axis=1)
    capped = (choices[:, :6] + choices[:, 6:] <= quotas.cap[psus[:6]].min(axis=1)).all(axis=1)
    assert costs @ matching.choose_pairs(psus, costs, quotas) == pytest.approx((choices @ costs)[meets & capped].min())


def test_sequential_swapping_agrees_with_a_search_of_all_pairs_at_each_step(make_sample, mask):
    data, design = make_sample([2] * 4, [9, 12, 10, 14, 8, 11, 13, 10])
    data["z"] = np.random.default_rng(0).normal(size=len(data))
    points = data[["x", "z"]].to_numpy()
    distance = cdist(*[points / np.ptp(points, axis=0)] * 2)
    home, quota = design.psu, np.bincount(design.psu) * 4 // 10 + 1
    room = np.minimum.outer(quota // 2, quota // 2) * (1 - np.eye(8))
    now = home.copy()
    while (share := np.bincount(home, now != home) / quota).min() < 1:
        allowed = ((now == home) & (home == share.argmin()))[:, None] & (now == home) & (room[share.argmin(), home] > 0)
        a, b = np.unravel_index(np.where(allowed, distance, np.inf).argmin(), distance.shape)
        now[[a, b]] = home[[b, a]]
        room[home[[a, b]], home[[b, a]]] -= 1
    result = mask(data, design, "sequential-swap", variables="x,z", rate=0.4, spread=0.5, neighbours=100)
    assert (result.design.psu == now).all()


@both
def test_twins_are_found_across_blocks_and_keep_the_psu_totals(make_sample, mask, monkeypatch, method):
    monkeypatch.setattr(sequential, "BLOCK", 100)
    data, design = make_sample([2] * 10, 50)
    data["age"] = np.random.default_rng(0).integers(0, 12, len(data))
    result = mask(data, design, method, variables="age,kind")
    assert (np.bincount(result.design.psu, data["age"]) == np.bincount(design.psu, data["age"])).all()
    assert result.details["mean_distance"] < 1e-6


@both
def test_high_risk_psus_swap_only_with_the_others(make_sample, mask, method):
    data, design = make_sample([2] * 8, 30)
    result = mask(data, design, method, high_risk="101/2, 103/1")
    risky = np.isin(design.psu, [1, 4])
    assert (risky != np.isin(result.design.psu, [1, 4]))[result.moved].all()
    assert np.bincount(design.psu, result.moved)[[1, 4]].tolist() == [10, 10]
    assert result.moved.sum() == 40


@pytest.mark.parametrize("name", ["3", "101/3"])
def test_the_stratum_may_be_left_out_of_a_name_when_there_is_only_one(make_sample, mask, name):
    data, design = make_sample([10])
    assert mask(data, design, "sequential-swap", high_risk=name).moved[design.psu == 2].sum() == 7


@pytest.mark.parametrize(
    ("names", "message"), [("101/3", "Write it like 101/"), ("101/1,101/2,102/1,102/2", "not all")]
)
def test_high_risk_names_that_cannot_be_used_are_refused(make_sample, mask, names, message):
    with pytest.raises(UsageError, match=message):
        mask(*make_sample([2, 2]), "sequential-swap", high_risk=names)


def test_linkage_weights_follow_equation_5_7_and_are_prorated():
    points = np.column_stack([np.arange(1000) % 2, np.arange(1000) / 1000]).astype(np.float32)
    weights = LinkageWeights.estimate(Profiles(points, [slice(0, 1), slice(1, 2)]), np.random.default_rng(0))
    assert weights.agree == pytest.approx(np.log2([0.9 / 0.5, 0.9 / 0.097]), abs=0.1)
    assert weights.disagree == pytest.approx(np.log2([0.1 / 0.5, 0.1 / 0.903]), abs=0.1)
    span = weights.agree - weights.disagree
    assert weights.shortfall(np.array([0]), np.array([0, 50, 501]))[0] == pytest.approx([0, span[1] / 2, span.sum()])


def test_pairs_below_the_threshold_are_a_last_resort_and_are_counted(make_sample, mask):
    data, design = make_sample([2] * 10, 30)
    options = {"matching": "fellegi-sunter", "variables": "x,kind"}
    assert "below the threshold" not in str(mask(data, design, "match-swap", **options))
    assert "pairs below the threshold" in str(mask(data, design, "match-swap", **options, threshold=50))
