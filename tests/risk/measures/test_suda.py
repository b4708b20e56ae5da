from dataclasses import replace
from itertools import combinations
from math import factorial

import numpy as np
import pytest

from sdcaudit.risk.cells import distinct_cells
from sdcaudit.risk.measures import suda as module
from sdcaudit.risk.measures.counts import key_counts


def suda(codes, wildcard):
    """Return the scores by record."""
    cell, cells = distinct_cells(codes if wildcard else codes + 1)
    count = np.bincount(cell)
    found = module.suda(cells, count, key_counts(cells, count, wildcard=True)[1] == 1)
    return replace(found, scores=found.scores[cell])


def test_the_worked_example():
    rows = ["AXP", "BXQ", "AYQ", "CZR", "BYR", "AXP", "BZQ"]
    codes = np.array([[ord(letter) for letter in row] for row in rows]).T
    assert suda(codes, wildcard=True).scores.tolist() == [0, 2, 3, 3, 3, 0, 2]


@pytest.mark.parametrize("wildcard", [True, False])
def test_scores_and_shares_agree_with_trying_every_subset(random_codes, matches, wildcard):
    for seed in range(40):
        codes = random_codes(seed)
        n_keys, n = codes.shape
        subsets = [set(keys) for size in range(1, n_keys + 1) for keys in combinations(range(n_keys), size)]
        unique = [matches(codes[list(keys)], wildcard).sum(axis=1) == 1 for keys in subsets]
        scores, by_key = np.zeros(n), np.zeros(n_keys)
        for keys, is_unique in zip(subsets, unique, strict=True):
            smaller = [other for part, other in zip(subsets, unique, strict=True) if part < keys]
            score = (is_unique & ~np.any(smaller, axis=0)) * factorial(n_keys - len(keys))
            scores += score
            by_key[list(keys)] += score.sum()
        found = suda(codes, wildcard=wildcard)
        assert found.scores.tolist() == scores.tolist()
        assert found.shares == pytest.approx(by_key / max(scores.sum(), 1))


def test_a_search_beyond_the_budget_stops_and_says_where(monkeypatch):
    monkeypatch.setattr(module, "SEARCH_BUDGET", 1)
    assert suda(np.random.default_rng(0).integers(1, 4, (6, 200)), wildcard=True).largest_size == 2
