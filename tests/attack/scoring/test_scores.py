from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment
from sklearn.metrics import adjusted_rand_score

from sdcaudit.attack.scoring.scorer import Scorer
from sdcaudit.attack.scoring.scores import Overlap, shuffled

PSU = np.repeat(np.arange(40), 120)


@given(st.lists(st.tuples(st.integers(0, 7), st.integers(0, 5)), min_size=3, max_size=40))
def test_scores_equal_brute_force_and_scikit_learn(records):
    groups, psu = np.array(records).T
    scores = Overlap(groups, psu).scores()
    table = np.zeros((8, 6))
    np.add.at(table, (groups, psu), 1)
    pairs = np.array([(a[0] == b[0], a[1] == b[1]) for a, b in combinations(records, 2)])
    assert scores.error_rate == pytest.approx(1 - table[linear_sum_assignment(-table)].sum() / len(psu))
    assert scores.adjusted_rand == pytest.approx(adjusted_rand_score(psu, groups))
    assert scores.pair_precision == pytest.approx(pairs.all(axis=1).sum() / max(1, pairs[:, 0].sum()))
    assert scores.pair_recall == pytest.approx(pairs.all(axis=1).sum() / max(1, pairs[:, 1].sum()))


@pytest.mark.parametrize(
    ("groups", "expected"),
    [
        pytest.param(PSU, 1, id="the PSUs"),
        pytest.param(np.arange(4800) // 60, 1, id="pure halves"),
        pytest.param(PSU // 2, 0.48, id="two PSUs joined"),
        pytest.param(np.arange(4800) // 3, 0.04, id="pure households"),
        pytest.param(np.arange(4800), 0, id="every record alone"),
        pytest.param(np.full(4800, -1), 0, id="all unknown"),
        pytest.param(np.zeros(4800, dtype=int), 0, id="one group"),
    ],
)
def test_exposure_counts_pure_groups_unless_they_are_tiny(groups, expected, rng):
    assert Scorer(PSU).exposure(groups, rng) == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("size", [2, 10, 100])
def test_random_groups_of_any_size_have_no_exposure(size, rng):
    assert Scorer(PSU).exposure(rng.permutation(4800) // size, rng) < 0.01


def test_shuffling_within_cells_keeps_each_label_in_its_cell(rng):
    cells = rng.integers(0, 4, 500)
    groups = cells * 10 + rng.integers(0, 10, 500)
    dealt = shuffled(groups, rng, cells)
    assert (dealt // 10 == cells).all() and sorted(dealt) == sorted(groups) and (dealt != groups).mean() > 0.8


@pytest.mark.parametrize("n_groups", [3, 40, 900])
def test_the_quick_share_placed_is_that_of_the_full_table(n_groups, rng):
    groups = np.where(rng.random(4800) < 0.6, PSU % n_groups, rng.integers(-1, n_groups, 4800))
    assert Scorer(PSU).placed(groups) == pytest.approx(Overlap(groups, PSU).placed())


def test_public_strata_count_for_nothing_and_the_psus_inside_them_in_full(rng):
    scorer = Scorer(PSU, PSU // 2)
    assert scorer.exposure(PSU // 2, rng) == 0 and scorer.exposure(PSU % 2, rng) == 1
