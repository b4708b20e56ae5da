import numpy as np
import pandas as pd
import pytest

from sdcaudit.errors import DataError, UsageError
from sdcaudit.protection.perturbing.noise import add_noise
from sdcaudit.protection.perturbing.rank_swapping import rank_donors
from sdcaudit.protection.protect import protect_data
from sdcaudit.protection.settings import Protection
from sdcaudit.risk.settings import RiskSettings

RNG = np.random.default_rng(0)
HOME = np.arange(400).repeat(RNG.integers(1, 6, 400))
DATA = pd.DataFrame(
    {
        "home": HOME,
        "w": RNG.uniform(20, 40, 400)[HOME],
        "area": RNG.integers(1, 9, 400)[HOME],
        "rent": RNG.lognormal(10, 1, 400).round()[HOME],
        "sex": RNG.integers(1, 3, len(HOME)),
        "job": np.where(RNG.random(len(HOME)) < 0.01, RNG.integers(2, 60, len(HOME)), 1),
        "pay": RNG.lognormal(10, 1, len(HOME)).round(),
    }
)


def protected(data=DATA, keys=None, **rules):
    risk = keys and RiskSettings(keys=keys, household="home")
    return protect_data(data, "w", risk, Protection(**{"household": "home"} | rules), np.random.default_rng(1))


@pytest.mark.parametrize(
    "rules",
    [{"pram": "area"}, {"swap": "area"}, *({key: "rent,pay"} for key in ("microaggregate", "rank_swap", "add_noise"))],
)
def test_housemates_who_share_a_value_still_do_and_users_are_told(rules):
    result = protected(**rules)
    assert result.data.groupby("home")[["area", "rent"]].nunique().eq(1).all(axis=None)
    assert set(result.changed) == set(next(iter(rules.values())).split(","))
    assert all(name in result.for_analysts[0] for name in result.changed)


@pytest.mark.parametrize("household", ["home", None])
def test_a_group_has_three_households_even_if_none_is_named(household):
    data = DATA.rename(columns={"home": household or "hhid"})
    new = protected(data, microaggregate="rent,pay", household=household).data.assign(home=HOME)
    assert min(new.groupby(name)["home"].nunique().min() for name in ("rent", "pay")) == 3
    assert not (new["rent"] == DATA["rent"]).any()
    assert new["w"] @ new["rent"] == pytest.approx(DATA["w"] @ DATA["rent"])


def test_records_without_weight_hide_nobody():
    data = DATA.assign(w=DATA["w"] * (HOME % 2))
    new = protected(data, microaggregate="pay").data
    assert not (new["pay"] == data["pay"]).any()
    assert new["w"] @ new["pay"] == pytest.approx(data["w"] @ data["pay"])


@pytest.mark.parametrize("seed", range(20))
def test_rank_swapping_moves_every_value_within_its_window_and_cell(seed):
    rng = np.random.default_rng(seed)
    n, window = rng.integers(2, 150), rng.uniform(0.01, 0.5)
    values, cell = np.append(rng.permutation(n), [np.nan, 0.5]), np.append(np.zeros(n + 1, dtype=int), 1)
    donor = rank_donors(values, cell, window, rng)
    assert donor[n:].tolist() == [n, -1]
    assert sorted(donor[:n]) == list(range(n))
    assert (
        1
        <= np.abs(values[donor[:n]] - values[:n]).min()
        <= np.abs(values[donor[:n]] - values[:n]).max()
        <= max(window * n, 5)
    )


def test_ranks_move_by_every_distance_in_the_window_about_equally_often_and_not_in_pairs():
    ranks = np.arange(20_000)
    donor = rank_donors(ranks.astype(float), ranks * 0, 0.05, np.random.default_rng(0))
    assert np.histogram(donor - ranks, 8, (-1000, 1000))[0] == pytest.approx(2500, rel=0.2)
    assert (donor[donor] == ranks).mean() < 0.01


def test_noise_keeps_means_covariances_and_sums_and_shrinks_other_covariances_as_told():
    rng = np.random.default_rng(0)
    parts, weight = (
        rng.multivariate_normal([5, 9, 0], [[4, 2, 1], [2, 9, 1], [1, 1, 1]], 60_000),
        rng.uniform(1, 5, 60_000),
    )
    values, other = np.column_stack([parts[:, :2], parts[:, :2].sum(axis=1)]), parts[:, 2]
    noisy = add_noise(values, weight, np.zeros(60_000, dtype=int), 0.5, rng)
    assert weight @ noisy == pytest.approx(weight @ values)
    assert np.cov(noisy.T) == pytest.approx(np.cov(values.T), rel=0.04)
    assert noisy[:, 2] == pytest.approx(noisy[:, :2].sum(axis=1))
    assert np.cov(noisy[:, 0], other)[0, 1] / np.cov(values[:, 0], other)[0, 1] == pytest.approx(0.816, abs=0.02)
    assert "by 0.816" in protected(add_noise="pay", noise_share=0.5).for_analysts[0]


def test_noise_keeps_limits_and_missing_codes_and_takes_a_copy_with_it():
    data = DATA.assign(pay=DATA["pay"].mask(HOME < 9, -9), monthly=DATA["pay"] / 12)
    new = protected(data, add_noise="pay", bottom_code="pay=0", round="pay=100", missing_codes="-9").data
    assert (new["pay"][HOME < 9] == -9).all()
    assert (new["pay"][HOME >= 9] % 100 == 0).all()
    assert new["pay"][HOME >= 9].min() == 0
    assert new["monthly"].isna().all()


def test_swapping_takes_the_rare_households_and_keeps_each_areas_make_up():
    result = protected(keys="area,job", swap="area", swap_alike="sex", swap_rate=0.2)
    moved, is_rare = (pd.Series(marks).groupby(HOME).any() for marks in (result.changed["area"], DATA["job"] > 1))
    assert moved.sum() == 80
    assert moved[is_rare].mean() > 0.8
    assert pd.crosstab(result.data["area"], DATA["sex"]).equals(pd.crosstab(DATA["area"], DATA["sex"]))
    assert result.after.all_matches < result.before.all_matches / 2
    assert "0.2" not in result.for_analysts[0]


def test_a_noisy_key_keeps_the_risk_of_an_intruder_who_picks_the_nearest_person():
    rng = np.random.default_rng(0)
    people = pd.DataFrame({"sex": rng.integers(2, size=20_000), "pay": rng.lognormal(10, 1, 20_000).round(2)})
    sample = people[:2_000].assign(w=10.0)
    rules = Protection(add_noise="pay", noise_share=1e-5)
    result = protect_data(sample, "w", RiskSettings(keys="sex,pay"), rules, rng)
    asked, known = (frame.reset_index().sort_values("pay") for frame in (result.data, people))
    picked = pd.merge_asof(asked, known, on="pay", by="sex", direction="nearest")
    assert result.after.all_matches == pytest.approx((picked["index_x"] == picked["index_y"]).sum(), rel=0.25)


@pytest.mark.parametrize("rule", ["add_noise", "rank_swap"])
def test_amounts_that_all_differ_still_lose_information(rule):
    assert 0.2 < protected(**{rule: "pay"}).entropy_lost < 0.9


def test_linkage_falls_as_the_noise_grows():
    found = [protected(add_noise="pay", noise_share=share).linkage[1] for share in (1e-12, 1e-5, 0.1)]
    assert found[0] > 0.95 > found[1] > 0.1 > found[2]


@pytest.mark.parametrize(
    ("rules", "error", "message"),
    [
        ({"swap": "area", "perturb_within": "sex"}, UsageError, "swap_alike instead"),
        ({"swap": "area", "swap_alike": "area"}, UsageError, "two roles"),
        ({"rank_window": 0.2}, UsageError, "Give rank_swap"),
        ({"add_noise": "rent", "perturb_within": "home"}, DataError, "Too few respondents"),
    ],
)
def test_rules_that_cannot_work_are_refused(rules, error, message):
    with pytest.raises(error, match=message):
        protected(**rules)
