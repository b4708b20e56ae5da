import numpy as np
import pytest
from scipy.stats import nbinom

from sdcaudit.protection.protect import protect_data
from sdcaudit.protection.settings import Protection
from sdcaudit.risk.keys import read_keys
from sdcaudit.risk.model.cell_sizes import match_chance, size_law
from sdcaudit.risk.screening import screened_matches
from sdcaudit.risk.settings import RiskSettings
from tests.risk.known_population import all_matches

KEYS = ["sex", "age", "education", "marital_status", "household_size", "region"]


@pytest.mark.parametrize(
    ("f", "weight", "shape"), [(1, 50, -0.6), (2, 10, -0.7), (3, 1, 0.0), (7, 300, 0.5), (400, 5, 0.0)]
)
def test_the_chance_is_that_of_the_negative_binomial_law(f, weight, shape):
    others = np.arange(40_000)
    expected = nbinom.pmf(others, f + shape, 1 / weight) @ (1 / (f + others))
    assert match_chance(np.array([f]), np.array([weight]), np.array([[shape, 1]]))[0] == pytest.approx(
        expected, rel=0.005
    )


def test_the_law_of_simulated_cells_is_found():
    sizes = np.random.default_rng(0).negative_binomial(0.4, 0.3, 200_000)
    assert size_law(sizes[sizes > 0]) == pytest.approx([0.4, 0.7], abs=0.06)


@pytest.mark.parametrize("k", [1, 2, 5])
def test_matches_over_all_records_are_within_a_tenth_of_the_truth(population, k):
    people = population.persons[KEYS].sample(20_000, random_state=0)
    sample, settings = people[:2_000].assign(weight=10.0), RiskSettings(keys=KEYS)
    result = protect_data(sample, "weight", settings, Protection(k=k, strict=True), np.random.default_rng(0))
    truth, (low, high) = all_matches(people, result.data, KEYS), result.after.all_matches_interval
    assert result.after.all_matches == pytest.approx(truth, rel=0.1)
    assert low < truth < high
    assert (result.after.expected_matches == 0) == (k > 1)


def test_the_quick_estimate_is_within_a_fifth_of_the_truth_where_values_are_missing(population):
    people = population.persons[KEYS].sample(20_000, random_state=0)
    sample = people[:2_000].mask(np.random.default_rng(0).random((2_000, len(KEYS))) < 0.02)
    found = screened_matches(read_keys(sample, RiskSettings(keys=KEYS)).codes, np.full(2_000, 10.0))
    assert found == pytest.approx(all_matches(people, sample, KEYS), rel=0.2)
