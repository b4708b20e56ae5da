import numpy as np
import pytest
from scipy.stats import rankdata

from sdcaudit.protection.perturbing import microaggregation
from sdcaudit.protection.perturbing.linkage import linkage_rate
from sdcaudit.protection.perturbing.microaggregation import mdav, microaggregate
from sdcaudit.protection.protect import protect_data
from sdcaudit.protection.settings import Protection


@pytest.mark.parametrize("seed", range(8))
def test_groups_are_large_enough_and_keep_every_stratums_totals(seed, monkeypatch):
    monkeypatch.setattr(microaggregation, "LARGEST_PART", 50)
    rng = np.random.default_rng(seed)
    n, size = rng.integers(100, 400), rng.integers(2, 7)
    values, weight, stratum = rng.lognormal(0, 1, (n, 2)), rng.uniform(0, 9, n) // 1, np.arange(n) % 2
    values[:30, 1] = np.nan
    means = microaggregate(values, weight, stratum, np.arange(n), size)
    assert (np.isnan(means) == np.isnan(values)).all()
    counts = np.unique(np.nan_to_num(means)[weight > 0], axis=0, return_counts=True)[1]
    assert size <= counts.min() <= counts.max() < 2 * size
    for part in (stratum == 0, stratum == 1):
        assert weight[part] @ np.nan_to_num(means[part]) == pytest.approx(weight[part] @ np.nan_to_num(values[part]))


def test_clear_clusters_become_the_groups():
    rng = np.random.default_rng(0)
    cluster = rng.permutation(np.arange(40) // 4)
    group = mdav(rng.normal(0, 10, (10, 3))[cluster] + rng.normal(0, 0.01, (40, 3)), 4, np.arange(40))
    assert len({*zip(cluster, group, strict=True)}) == 10


def test_linkage_agrees_with_comparing_every_pair():
    rng = np.random.default_rng(0)
    values = rng.normal(0, [1, 50], (120, 2))
    means = microaggregate(values, np.ones(120), np.zeros(120, dtype=int), np.arange(120), 3)

    def found(true, seen):
        distance = ((true[:, None] - seen) ** 2).sum(axis=2)
        is_nearest = distance == distance.min(axis=1, keepdims=True)
        return (is_nearest.diagonal() / is_nearest.sum(axis=1)).mean()

    by_value = found(values / values.std(axis=0), means / values.std(axis=0))
    by_rank = found(rankdata(values, axis=0), rankdata(means, axis=0))
    assert linkage_rate(values, means, np.arange(120), rng) == pytest.approx(max(by_value, by_rank))


def test_the_result_shows_the_cost_and_blanks_a_value_that_has_no_group(survey):
    survey["rent"] = np.random.default_rng(0).normal(900, 200, 400).round()
    survey.loc[0, "rent"] = np.nan
    result = protect_data(survey, "weight", None, Protection(microaggregate="income,rent"), np.random.default_rng(0))
    assert result.data["income"].isna().tolist() == [True] + [False] * 399
    assert "blanked 1 value" in result.notes[0]
    assert result.linkage[1] <= 1 / 3 < result.linkage[0]
    rent = result.effects.set_index("variable").loc["rent"]
    assert rent["mean_change"] == pytest.approx(0, abs=1e-12)
    assert -0.1 < rent["spread_change"] < 0
