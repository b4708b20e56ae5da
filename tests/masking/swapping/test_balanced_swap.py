import numpy as np
import pandas as pd
import pytest

from sdcaudit.errors import UsageError
from sdcaudit.estimation.statistics import parse_statistics
from sdcaudit.estimation.variance import stratum_multipliers
from sdcaudit.masking.swapping import balanced_swap, covariates
from sdcaudit.masking.swapping.destinations import MoverScores, Placement, PsuTerms
from tests.estimation.score_matrix import score_matrix
from tests.estimation.taylor import linearized_variance


def se_error(data, design, masked, statistics, domains=()):
    scores = score_matrix(data, design.weight, parse_statistics(data, statistics=statistics), domains)[1]
    ratio = np.sqrt(linearized_variance(masked, scores) / linearized_variance(design, scores))
    return np.sqrt(np.mean((ratio - 1) ** 2))


@pytest.fixture
def unsteered(monkeypatch):
    """Switch the steering off, which leaves a random swap."""
    return lambda: monkeypatch.setattr(
        balanced_swap, "improve_destinations", lambda scores, psus, home, start, *rest: start
    )


def test_who_moves_does_not_depend_on_values_or_weights(make_sample, mask):
    first, second = (mask(*make_sample([2] * 6, seed=seed), "balanced-swap").moved for seed in (1, 2))
    assert (first == second).all()


def test_every_unit_of_a_psu_has_the_same_chance_to_move():
    home, give, rng = np.repeat([0, 1], [5, 10]), np.array([2, 3]), np.random.default_rng(0)
    draws = np.concatenate([balanced_swap.draw_movers(home, give, rng) for _ in range(4000)])
    assert np.bincount(draws) / 4000 == pytest.approx([0.4] * 5 + [0.3] * 10, abs=0.025)


def test_an_exchange_is_made_exactly_when_it_lowers_the_loss_computed_afresh(make_sample):
    _, design = make_sample([2, 3, 5], 6, fraction=[0.5, 0, 0.2])
    rng = np.random.default_rng(0)
    z, home = rng.normal(size=(60, 3)), design.psu
    totals = pd.DataFrame(z).groupby(home).sum().to_numpy()
    scores = MoverScores(z, totals, rng.random(3) / 100, rng.random(3), rng.random(3))
    coefficient = stratum_multipliers(design)[design.psu_stratum]

    def variance(values):
        return coefficient @ (values - pd.DataFrame(values).groupby(design.psu_stratum).transform("mean").values) ** 2

    def loss(destination):
        change = pd.DataFrame(z).groupby(destination).sum().to_numpy() - totals
        means = pd.DataFrame(change).groupby(design.psu_stratum).transform("mean").to_numpy()
        held = scores.hold @ (variance(totals + change) - variance(totals)) ** 2
        return held + scores.balance @ variance(change) + scores.level @ np.sum(means**2, axis=0)

    psus = PsuTerms(design.psu_stratum, coefficient, np.zeros(10, dtype=int), np.full(10, 6))
    placement, made = Placement(scores, psus, home, (home + 1) % 10), 0
    for a, b in rng.integers(60, size=(120, 2)):
        tried = placement.destination.copy()
        tried[[a, b]] = tried[[b, a]]
        better = (tried != home).all() and loss(tried) < loss(placement.destination)
        assert placement.exchange_if_better(a, b) == better
        made += better
    assert made > 10


@pytest.mark.parametrize(
    "shape",
    [
        {"psus_per_stratum": [2] * 15, "sizes": 60},
        {"psus_per_stratum": [3, 7, 2, 12], "sizes": 80, "households": True, "fraction": [0.6, 0, 0.3, 0.1]},
        {"psus_per_stratum": [30], "sizes": 60},
        {"psus_per_stratum": [2] * 300, "sizes": 5},
    ],
)
def test_steered_standard_errors_stay_where_a_random_swap_loses_them(make_sample, mask, unsteered, shape):
    data, design = make_sample(**shape)
    statistics = ["x", "y", "kind", "total(1)"]
    steered = se_error(data, design, mask(data, design, "balanced-swap", withheld=["region"]).design, statistics)
    unsteered()
    assert steered < 0.015
    assert se_error(data, design, mask(data, design, "balanced-swap").design, statistics) > 0.04


def test_naming_a_domain_keeps_its_standard_errors(make_sample, mask):
    data, design = make_sample([2] * 15, 60)
    plain = mask(data, design, "balanced-swap", variables="x,y")
    named = mask(data, design, "balanced-swap", variables="x,y", domains="kind")
    assert named.steered == ("x", "y", "kind")
    errors = [se_error(data, design, result.design, ["x", "y"], "kind") for result in (named, plain)]
    assert errors[0] < min(0.015, errors[1] / 2)


def test_statistics_that_were_not_named_gain_from_those_that_were(make_sample, mask, unsteered):
    data, design = make_sample([2] * 15, 80)
    data["high"] = data["x"] > 1

    def error():
        results = [mask(data, design, "balanced-swap", variables="x", seed=seed) for seed in range(3)]
        return np.mean([se_error(data, design, result.design, ["high", "median(x)", "total(x)"]) for result in results])

    steered = error()
    unsteered()
    assert steered < error() / 2


def test_arrivals_look_like_their_hosts_in_what_tells_the_psus_apart(make_sample, mask, monkeypatch):
    data, design = make_sample([2] * 15, 80)
    rng = np.random.default_rng(0)
    season = np.arange(30) // 2 % 2  # It is the same in both PSUs of a stratum, so no variance depends on it.
    data = data[["x", "y"]].assign(season=season[design.psu] ^ (rng.random(len(data)) < 0.03))

    def misfits():
        result = mask(data, design, "balanced-swap", rate=0.5)
        return np.mean((data["season"] != season[result.design.psu])[result.moved])

    steered = misfits()
    monkeypatch.setattr(covariates, "DISCRIMINANT_BALANCE", 0)
    assert steered < misfits() / 2


def test_too_many_figures_to_steer_are_refused(make_sample, mask):
    data, design = make_sample([2] * 6)
    with pytest.raises(UsageError, match="fewer levels"):
        mask(data.assign(area=np.arange(len(data)) % 100), design, "balanced-swap", domains="area")


def test_all_variables_of_nhanes_2017_keep_their_standard_errors_at_rate_one_half(real_data, real_path, mask):
    from sdcaudit.replication.design_settings import DesignSettings, build_design

    data, names = real_data("nhanes2017_wide"), pd.read_csv(real_path("nhanes2017_variables.csv"))["variable"].tolist()
    design, _ = build_design(data, DesignSettings(weight="WTMEC2YR", stratum="SDMVSTRA", psu="SDMVPSU"))
    assert se_error(data, design, mask(data, design, "balanced-swap", variables=names, rate=0.5).design, names) < 0.015


def test_a_swap_steers_as_many_variables_of_a_wide_file_as_fit(make_sample, mask, monkeypatch):
    monkeypatch.setattr("sdcaudit.masking.swapping.steered_scores.MOST_FIGURES", 4)
    result = mask(*make_sample([2] * 6), "balanced-swap")
    assert result.steered == ("x", "y")
    assert "The swap steers the first 2 of 4 variables. Name others if need be." in result.notes
