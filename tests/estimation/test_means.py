from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from sdcaudit.arrays import group_sums
from sdcaudit.design import Replicates
from sdcaudit.errors import DataError
from sdcaudit.estimation.domains import make_domains
from sdcaudit.estimation.means import Means
from sdcaudit.estimation.scores import evaluate
from sdcaudit.estimation.statistics import mean_of, parse_statistics
from sdcaudit.estimation.terms import Term, TermReader

N = 1500


def made_up(seed):
    rng = np.random.default_rng(seed)

    def patchy(values):
        return pd.Series(values).mask(rng.random(N) < 0.2)

    data = pd.DataFrame(
        {
            "x": rng.normal(size=N),
            "patchy": patchy(rng.lognormal(size=N)),
            "far": 1e9 + rng.normal(size=N),
            "count": patchy(rng.integers(5, size=N)).astype("Int64"),
            "kind": patchy(rng.choice(list("abc"), N)),
            "same": 0.1,
            "absent": np.nan,
            "half": rng.integers(2, size=N),
            "third": patchy(rng.integers(3, size=N)),
            "tenth": rng.integers(10, size=N),
        }
    )
    statistics = parse_statistics(data, variables="x,patchy,far,count,kind,same,absent")
    statistics += [
        mean_of(Term("patchy"), "in a", Term("kind", "a")),
        mean_of(Term("x"), "low", Term("patchy", at_most=1)),
    ]
    weight = rng.lognormal(size=N) * (rng.random(N) < 0.9)
    return rng, data, statistics, make_domains(data, "half,third,tenth"), weight


@pytest.mark.parametrize("block", [4_000_000, 900])
def test_sums_give_what_the_scores_of_records_give(block, monkeypatch):
    monkeypatch.setattr("sdcaudit.arrays.BLOCK_VALUES", block)
    rng, data, statistics, domains, weight = made_up(0)
    psu = rng.integers(12, size=N)

    def by_figure(batches):
        found = {}
        for batch in batches:
            totals = group_sums(psu[batch.rows], batch.scores.T, 12).T
            for place, label in enumerate(batch.labels):
                found[label, batch.domain] = [batch.n[place], batch.srs_variance[place], *totals[place]]
                found[label, batch.domain].append(batch.estimate[place])
        return pd.DataFrame(found).sort_index(axis=1)

    quick = by_figure(Means(TermReader(data), statistics, domains).batches(weight, psu))
    near = data.assign(far=data["far"] - 1e9)
    slow = by_figure(evaluate(near, weight, statistics, domains))
    slow.loc[len(slow) - 1, slow.columns.get_level_values(0) == "mean(far)"] += 1e9
    pd.testing.assert_frame_equal(quick, slow, rtol=1e-8, atol=1e-12)


@pytest.mark.parametrize(("n_units", "kind", "block"), [(12, float, 10**6), (N, float, 5000), (N, np.float32, 10**6)])
def test_replicate_means_are_the_weighted_means_under_each_replicate(n_units, kind, block, monkeypatch):
    monkeypatch.setattr("sdcaudit.arrays.BLOCK_VALUES", block)
    rng, data, statistics, domains, weight = made_up(1)
    factors = rng.exponential(size=(n_units, 4)).astype(kind)
    replicates = Replicates(weight, weight, factors, rng.permutation(N) % n_units, 1, np.ones(4), 4, "other")
    if n_units == N:
        replicates = replace(replicates, base=np.where(weight == 0, 1, weight))
    weights, reader = np.column_stack([weight, replicates.expand()]), TermReader(data)
    by_name = {domain.name: domain for domain in domains}
    batches = list(Means(reader, statistics, domains).replicated(replicates))
    assert sum(len(batch.estimate) for batch in batches) == len(statistics) * len(domains)
    for batch in batches:
        domain, estimates = by_name[batch.domain], np.column_stack([batch.estimate, batch.replicated])
        for statistic, found in zip(batch.statistics, estimates, strict=True):
            y = reader.values(statistic.terms[0])
            y = np.where(reader.values(statistic.where) == 1, y, np.nan) if statistic.where else y
            y, w = y[domain.rows], weights[domain.rows]
            expected = y[y == y] @ w[y == y] / w[y == y].sum(axis=0) if (y == y).any() else np.full(5, np.nan)
            assert found == pytest.approx(expected, rel=1e-6, abs=float(np.finfo(kind).resolution), nan_ok=True)


def test_an_infinite_value_is_refused_by_its_row():
    data = pd.DataFrame({"y": [1, np.nan, -np.inf]})
    with pytest.raises(DataError, match="row 3"):
        Means(TermReader(data), parse_statistics(data, variables="y"), make_domains(data, ()))
