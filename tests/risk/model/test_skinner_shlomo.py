import numpy as np
import pytest

from sdcaudit.risk.model.skinner_shlomo import forward_search


def test_the_main_effects_fit_is_the_closed_form():
    codes = np.random.default_rng(0).integers(1, 15, (2, 150))
    main, _ = forward_search(codes, np.full(150, 10.0))
    v = 9 * np.bincount(codes[0])[codes[0]] * np.bincount(codes[1])[codes[1]] / 150
    v = v[(codes[:, :, None] == codes[:, None, :]).all(axis=0).sum(axis=1) == 1]
    assert main.population_uniques == pytest.approx(np.exp(-v).sum())
    assert main.expected_matches == pytest.approx(((1 - np.exp(-v)) / v).sum())


def test_the_search_adds_the_term_that_the_data_have():
    rng = np.random.default_rng(0)
    codes = rng.integers(1, 13, (4, 3000))
    codes[1] = (codes[0] + rng.integers(0, 3, 3000)) % 12 + 1
    main, selected = forward_search(codes, np.full(3000, 10.0))
    assert main.bias > 10
    assert abs(selected.bias) < 3


def test_a_table_too_large_to_hold_is_not_tried():
    assert forward_search(np.random.default_rng(0).integers(1, 500, (5, 2000)), np.full(2000, 10.0)) is None
