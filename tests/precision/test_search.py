"""The search finds planted faults, raises no false alarm, and computes what R and brute force compute."""

from dataclasses import replace

import numpy as np
import pytest

from sdcaudit.precision.estimate import estimate
from sdcaudit.precision.search.worst import worst_families
from sdcaudit.precision.variances.estimators import ReplicateEstimator
from tests.precision.two_cycles import FAULTS, planted, search_of, true_replicates, two_cycles

LIMIT = 0.1


def examined(search, replicates):
    estimator = ReplicateEstimator(replicates)
    released = search.families.measure(estimator)
    return search.worst(released, estimator), released


@pytest.fixture(scope="module")
def case():
    data, design = two_cycles(np.random.default_rng(0), n_strata=12, size=40)
    return data, design, search_of(data, design)


@pytest.mark.parametrize("fault", FAULTS)
def test_a_planted_fault_is_confirmed(fault, case):
    data, design, search = case
    found, released = examined(search, planted(data, design, np.random.default_rng(1), fault))
    assert found.worst["shortfall"] > LIMIT and found.n_gained > found.n_lost and search.shifts(released).typical < 1e-9
    assert found.worst["column"] == "cycle" or fault == "clusters ignored"


def test_replicates_of_the_true_design_raise_no_alarm(case):
    _, design, search = case
    rng = np.random.default_rng(2)
    exact = examined(search, true_replicates(design, rng))[0]
    assert exact.worst["shortfall"] < 0.01 and exact.changed_share < 0.01
    draws = [examined(search, true_replicates(design, rng, "bootstrap", 40))[0] for _ in range(20)]
    assert sum(found.worst["shortfall"] > LIMIT for found in draws) <= 1


def test_the_true_designs_own_noise_raises_no_alarm(case):
    """The release is exactly right, and 300 families of true standard errors each have 4 df."""
    rng, names = np.random.default_rng(3), case[2].names.sample(300, replace=True, random_state=0, ignore_index=True)
    alarms = 0
    for _ in range(20):
        ratios = np.sqrt(4 / rng.chisquare(4, (300, 12)))
        alarms += worst_families(names, ratios, np.full((300, 12), 4), np.eye(12), 0)["shortfall"].max() > LIMIT
    assert alarms <= 1


def test_one_bad_variable_is_not_confirmed_by_the_others(case):
    ratios = np.ones((len(case[2].names), 10))
    ratios[3, 0] = 0.1
    table = worst_families(case[2].names, ratios, np.full(ratios.shape, 20), np.eye(10), 0)
    assert table["shortfall"].max() < 1e-3 and table["least_ratio"].min() == 0.1


@pytest.mark.parametrize(
    ("family", "model"),
    [
        ("differences between cycle = 2017 and 2019", "linear(y0 ~ factor(cycle))"),
        ("regressions on {}", "linear({1} ~ {0})"),
    ],
)
def test_differences_and_slopes_are_those_of_a_regression(family, model, case):
    data, design, search = case
    x = search.columns.predictors[0]
    y = "y2" if x == "y0" and "{1}" in model else "y0"
    row = search.names.index[search.names["name"] == family.format(x)][0]
    column = [outcome.name for outcome in search.columns.outcomes].index(f"mean({y})")
    expected = estimate(data, design, model.format(x, y)).table.iloc[-1]
    assert abs(search.true.estimate[row, column]) == pytest.approx(abs(expected["estimate"]))
    assert search.true.variance[row, column] == pytest.approx(expected["se"] ** 2)


def test_shifts_are_those_of_the_cells(case):
    data, design, search = case
    blurred = design.weight * np.random.default_rng(4).lognormal(0, 0.3, len(data))
    replicates = replace(true_replicates(design, np.random.default_rng(5)), weight=blurred, base=blurred)
    shifts = search.shifts(examined(search, replicates)[1])
    assert 0.1 < shifts.typical < 0.4 and shifts.moved_share > 0.1
    for cell in shifts.largest.itertuples():
        column = cell.domain.split(" = ")[0]
        before, after = (
            estimate(data, each, cell.statistic, domains=column).table.set_index("domain").loc[cell.domain]
            for each in (design, replicates)
        )
        assert (cell.before, cell.after) == pytest.approx((before["estimate"], after["estimate"]))
        assert abs(cell.shift) <= abs(cell.after - cell.before) / before["se"] * (1 + 1e-9)


def test_blocks_of_outcomes_give_the_same_figures(case, monkeypatch):
    monkeypatch.setattr("sdcaudit.arrays.BLOCK_VALUES", 2000)
    for name, values in vars(search_of(*case[:2]).true).items():
        assert values == pytest.approx(getattr(case[2].true, name), nan_ok=True)
