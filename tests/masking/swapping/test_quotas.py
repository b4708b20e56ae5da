import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from sdcaudit.masking.swapping.quotas import Quotas, plan_circulation, plan_pairs
from sdcaudit.masking.swapping.units import SwapUnits

cases = given(st.lists(st.integers(1, 40), min_size=2, max_size=7), st.floats(0.05, 0.95), st.floats(0.05, 1))


def make_units(sizes):
    home = np.repeat(np.arange(len(sizes)), sizes)
    return SwapUnits(np.arange(len(home)), home, np.zeros(len(sizes), dtype=int), np.ones(len(sizes), dtype=bool))


def as_matrix(flows, n_psus):
    matrix = np.zeros((n_psus, n_psus), dtype=int)
    np.add.at(matrix, (flows.source, flows.target), flows.count)
    return matrix


def test_quotas_and_caps_follow_lus_formulas():
    quotas = Quotas.of(make_units([1, 10, 100]), 0.29, 0.2)
    assert (quotas.give.tolist(), quotas.cap.tolist()) == ([1, 3, 30], [1, 1, 6])


@settings(max_examples=100)
@cases
def test_a_circulation_is_planned_exactly_when_a_linear_programme_finds_one(sizes, rate, spread):
    units, n = make_units(sizes), len(sizes)
    quotas = Quotas.of(units, rate, spread)
    margins = np.vstack([np.kron(np.eye(n), np.ones(n)), np.kron(np.ones(n), np.eye(n))])
    bounds = [(0, cap) for cap in (quotas.cap * (1 - np.eye(n))).ravel()]
    possible = linprog(np.zeros(n * n), A_eq=margins, b_eq=np.tile(quotas.give, 2), bounds=bounds).success
    assert (plan_circulation(units, quotas) is not None) == possible


@settings(max_examples=200)
@cases
def test_a_plan_of_pairs_keeps_every_rule(sizes, rate, spread):
    units = make_units(sizes)
    quotas = Quotas.of(units, rate, spread)
    if (flows := plan_pairs(units, quotas)) is not None:
        matrix = as_matrix(flows, len(sizes))
        matrix = matrix + matrix.T
        assert (matrix <= quotas.cap * (1 - np.eye(len(sizes)))).all()
        assert ((quotas.give <= matrix.sum(axis=1)) & (matrix.sum(axis=1) <= sizes)).all()


@pytest.mark.parametrize("planner", [plan_circulation, plan_pairs])
def test_a_thousand_uneven_psus_get_a_plan(planner):
    units = make_units(np.ceil(np.random.default_rng(0).lognormal(2, 1.2, 1000)).astype(int))
    quotas = Quotas.of(units, 0.3, 0.2)
    matrix = as_matrix(planner(units, quotas), 1000)
    assert ((matrix + matrix.T if planner is plan_pairs else matrix).sum(axis=1) >= quotas.give).all()
