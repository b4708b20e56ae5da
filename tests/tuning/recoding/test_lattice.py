from itertools import product

import numpy as np
import pandas as pd
import pytest

from sdcaudit.columns.meaning import read_meanings
from sdcaudit.protection.loss.entropy import entropy
from sdcaudit.risk.coding import code_column
from sdcaudit.tuning.recoding.choices import choices_for
from sdcaudit.tuning.recoding.lattice import KS, MOST_BLANKED, Correction, Lattice


def people(n, seed):
    rng = np.random.default_rng(seed)
    values = {"age": rng.gamma(6, 7, n).astype(int), "job": rng.geometric(0.3, n), "size": 1 + rng.poisson(1.5, n)}
    return pd.DataFrame(values)


def lattice_of(data, weight, importance=(1, 1, 1)):
    choices = [choices_for(meaning, (), (), lambda codes: -entropy(codes)) for meaning in read_meanings(data).values()]
    codes = np.array([code_column(data, name, ()).codes for name in data])
    return Lattice.of(codes, np.full(len(data), weight), choices, np.array(importance) / sum(importance))


@pytest.mark.parametrize("seed", range(6))
def test_the_search_finds_the_optimum_of_brute_force(seed):
    rng = np.random.default_rng(seed)
    lattice, allowed = lattice_of(people(600, seed), 10.0, rng.uniform(1, 4, 3)), rng.uniform(3, 25)
    losses = [
        lattice.loss(state, rough.rare)
        for state in product(*(range(len(own)) for own in lattice.choices))
        for rough in lattice.rough(state).values()
        if rough.matches <= allowed and rough.rare <= MOST_BLANKED * 600 * 3
    ]
    fresh = Lattice(lattice.codes, lattice.counts, lattice.weights, lattice.choices, lattice.importance)
    assert fresh.best(allowed, dict.fromkeys(KS, Correction(1.0, 1.0)), set()).loss == pytest.approx(min(losses))


def test_the_rough_figure_follows_the_true_matches_of_a_population_from_one_recoding_to_the_next():
    population, shares = people(30_000, 1), []
    for width in (1, 2, 5, 10):
        banded = population.assign(age=population["age"] // width)
        sample = banded.sample(3000, random_state=1)
        true = (1 / banded.groupby(list(banded))["age"].transform("size"))[sample.index].sum()
        shares.append(lattice_of(sample, 10.0).rough((0, 0, 0))[1].matches / true)
    # The search corrects the figure's level, so it needs above all a steady share.
    assert min(shares) > 0.75 and max(shares) < min(1.25, 1.25 * min(shares))


def test_nothing_is_found_where_no_recoding_is_enough():
    assert lattice_of(people(200, 0), 2.0).best(0.01, {1: Correction(1.0)}, set()) is None
