import numpy as np
import pytest

from sdcaudit.risk.measures.counts import anonymity_table, key_counts


@pytest.mark.parametrize("wildcard", [True, False])
def test_counts_agree_with_comparing_every_pair(random_codes, matches, wildcard):
    for seed in range(100):
        codes = random_codes(seed)
        weight = np.random.default_rng(seed).uniform(1, 50, codes.shape[1])
        fk, total = key_counts(codes, weight, wildcard=wildcard)
        assert fk.tolist() == matches(codes, wildcard).sum(axis=1).tolist()
        assert total == pytest.approx(matches(codes, wildcard) @ weight)


def test_a_table_with_more_cells_than_64_bits_can_number_is_counted_exactly(matches):
    rng = np.random.default_rng(0)
    codes = rng.integers(1, 1000, (12, 30))[:, rng.integers(0, 30, 90)] * (rng.random((12, 90)) > 0.1)
    fk, _ = key_counts(codes, np.ones(90), wildcard=True)
    assert fk.tolist() == matches(codes).sum(axis=1).tolist()


def test_anonymity_is_counted_in_records_and_in_cells():
    table = anonymity_table(np.array([1, 2, 3, 1]), np.array([1, 2, 3, 1]))
    assert table[["k", "records", "cells"]].to_numpy().tolist() == [[2, 2, 2], [3, 4, 3], [5, 7, 4]]
