from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax
from scipy.stats import nbinom

from sdcaudit.results import no_progress
from sdcaudit.risk.cells import distinct_cells
from sdcaudit.risk.keys import read_keys
from sdcaudit.risk.measures.counts import own_sums
from sdcaudit.risk.model.cell_weights import cell_mean_weights
from sdcaudit.risk.model.estimate import sample_unique_chances
from sdcaudit.risk.model.loglinear import fit_loglinear, share_in_other_cells
from sdcaudit.risk.model.matching import fit_keys
from sdcaudit.risk.settings import RiskSettings

SYNTHETIC_KEYS = "region,sex,age,education,marital_status,household_size"
ADULT_KEYS = "age,sex,race,marital-status,education,occupation"


def estimate_and_truth(people, settings, chance, seed=0):
    rng = np.random.default_rng(seed)
    keys = read_keys(people, settings)
    rows = np.flatnonzero(rng.random(len(people)) < chance)
    fit = fit_keys(read_keys(people.iloc[rows], settings), 1 / np.broadcast_to(chance, len(people))[rows], rng)
    codes = keys.codes + (not keys.wildcard)
    counts = own_sums(codes[:, rows[fit.is_unique]], codes, np.ones((1, len(people))))[0]
    found = SimpleNamespace(population_uniques=fit.totals[0], expected_matches=fit.totals[1])
    return found, (counts == 1).sum(), (1 / counts).sum()


@pytest.mark.parametrize("oversampling", [1, 4])
def test_estimates_are_near_the_truth_of_a_known_population(population, oversampling):
    people = population.persons
    chance = 0.03 * np.where(people["age"] > 55, oversampling, 1)
    found, uniques, matches = estimate_and_truth(people, RiskSettings(keys=SYNTHETIC_KEYS), chance)
    assert found.expected_matches.value == pytest.approx(matches, rel=0.06)
    assert found.expected_matches.low < matches < found.expected_matches.high
    assert found.population_uniques.value == pytest.approx(uniques, rel=0.15)


@pytest.mark.parametrize("missing", ["any", "category"])
def test_estimates_are_near_the_truth_of_the_adult_file_under_both_missing_rules(real_data, missing):
    settings = RiskSettings(keys=ADULT_KEYS, missing=missing)
    found, _, matches = estimate_and_truth(real_data("adult_uci"), settings, 0.05)
    assert found.expected_matches.value == pytest.approx(matches, rel=0.06)


def test_a_key_that_is_an_identifier_makes_everyone_a_population_unique():
    found, uniques, _ = estimate_and_truth(pd.DataFrame({"id": range(50_000)}), RiskSettings(keys="id"), 0.02)
    assert found.population_uniques.value == pytest.approx(uniques, rel=0.01)


def test_in_a_census_every_unique_is_certain(survey):
    found, uniques, _ = estimate_and_truth(survey, RiskSettings(keys="age,sex"), 1.0)
    assert (found.population_uniques.value, found.expected_matches.value) == pytest.approx((uniques, uniques))


def fitted(codes, numeric):
    cell, cells = distinct_cells(codes)
    return cells, *fit_loglinear(cells, np.bincount(cell), numeric, np.random.default_rng(0), no_progress)


def test_the_model_finds_the_related_pair_and_its_structural_zeros():
    rng = np.random.default_rng(0)
    town = rng.integers(1, 21, 4000)
    _, model, fit = fitted(np.array([town, (town + 4) // 5, rng.integers(1, 3, 4000)]), (False,) * 3)
    assert model.terms == [(0, 1)]
    assert fit.mean.sum() > 0.98 * 4000  # Hardly anything is spent on the cells that cannot occur.


def test_matches_on_hidden_keys_agree_with_summing_the_dense_table():
    rng = np.random.default_rng(0)
    first = rng.integers(0, 5, 2000)
    cells, model, _ = fitted(np.array([first, (first + rng.integers(0, 2, 2000)) % 4]), (False, False))
    start, then = model.steps
    table = softmax(start.main)[:, None] * softmax(then.main + then.tables[0], axis=1)
    hidden = rng.random(cells.shape) < 0.5
    exact = [table[tuple(np.where(free, slice(None), own))].sum() for own, free in zip(cells.T, hidden.T, strict=True)]
    assert share_in_other_cells(model, cells, hidden, rng) == pytest.approx(exact - table[tuple(cells)], abs=0.04)


@pytest.mark.parametrize(("mean", "variance"), [(0.2, 0.9), (3, 0.3), (60, 0.05), (4, 1e-6)])
def test_the_chances_of_a_sample_unique_are_those_of_the_negative_binomial_law(mean, variance):
    alone, match = sample_unique_chances(np.array([mean]), np.array([variance]))
    chance = nbinom.pmf(np.arange(2000), 1 / variance, 1 / (1 + mean * variance))
    assert alone[0] == pytest.approx(chance[0], rel=1e-4)
    assert match[0] == pytest.approx(chance @ (1 / np.arange(1, 2001)), rel=1e-4)


def test_a_records_own_weight_counts_only_when_the_keys_settle_it():
    rng = np.random.default_rng(0)
    codes = rng.integers(1, 31, (2, 2000))
    cell = distinct_cells(codes)[0]
    settled, loose = np.where(codes.sum(axis=0) % 2, 10.0, 90.0), rng.choice([10.0, 90.0], 2000)
    assert cell_mean_weights(distinct_cells(codes)[1], cell, settled)[0][cell] == pytest.approx(settled, rel=0.1)
    assert cell_mean_weights(distinct_cells(codes)[1], cell, loose)[0].std() < 5
