import numpy as np
import pytest
from scipy.stats import entropy

from sdcaudit.risk.measures.diversity import diversity_table, l_diversity


def by_definition(values, c):
    counts = np.sort(np.unique(values[values > 0], return_counts=True)[1])[::-1]
    if not len(counts):
        return [np.nan] * 3
    holds = [rank + 1 for rank in range(len(counts)) if counts[0] < c * counts[rank:].sum()]
    return [len(counts), np.exp(entropy(counts)), max(holds, default=1)]


@pytest.mark.parametrize("wildcard", [True, False])
def test_all_three_kinds_agree_with_their_definitions(random_codes, matches, wildcard):
    for seed in range(40):
        codes, c = random_codes(seed, most_keys=3), (1, 2, 3.5)[seed % 3]
        sensitive = np.random.default_rng(seed).integers(0, 5, codes.shape[1])
        expected = [by_definition(sensitive[row], c) for row in matches(codes, wildcard)]
        np.testing.assert_allclose(l_diversity(codes, sensitive, wildcard=wildcard, c=c).T, expected)


def test_three_equally_common_values_are_3_diverse_despite_rounding():
    measures = l_diversity(np.ones((1, 6), dtype=int), np.array([1, 2, 3] * 2), wildcard=True, c=2)
    assert diversity_table({"illness": measures})["records_below_3"].tolist() == [0, 0, 0]
