import itertools
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sdcaudit.errors import DataError, UsageError
from sdcaudit.masking.combining.table import combine_strata


def make_table(n_strata, n_domains, seed=0):
    a = np.random.default_rng(seed).lognormal(0, 1, (n_strata, n_domains))
    return pd.DataFrame(a, columns=[f"d{k}" for k in range(n_domains)])


def rust_df(table, group, kurtosis=3):
    return (table.sum() ** 2 / ((table.groupby(group).sum() ** 2).sum() + (table**2).sum() * (kurtosis - 3) / 4)).values


def df_of_every_grouping(table, n_groups):
    groupings = np.array(list(itertools.product(range(n_groups), repeat=len(table))))
    totals = np.stack([(groupings == group) @ table.to_numpy() for group in range(n_groups)])
    return table.sum().to_numpy() ** 2 / (totals**2).sum(axis=0)


@pytest.mark.parametrize("kurtosis", [2, 3, 6])
def test_the_reported_df_is_rusts_formula(kurtosis):
    table = make_table(30, 3)
    result = combine_strata(table, groups=6, kurtosis=kurtosis)
    assert np.allclose(result.domains["df"], rust_df(table, result.group, kurtosis))


@pytest.mark.parametrize(("objective", "summary", "share"), [("mean", np.mean, 0.99), ("minimum", np.min, 0.97)])
def test_small_cases_come_close_to_brute_force_and_no_grouping_beats_the_bound(objective, summary, share):
    reached = []
    for seed in range(12):
        table = make_table(8, 1 + seed % 3, seed)
        every = df_of_every_grouping(table, 3)
        result = combine_strata(table, groups=3, min_strata=1, objective=objective).domains
        assert (every.max(axis=0) <= result["upper_bound"] + 1e-9).all()
        reached.append(summary(result["df"]) / summary(every, axis=1).max())
    assert max(reached) <= 1 + 1e-9
    assert np.mean(reached) > share


@given(st.lists(st.floats(0.001, 1000), min_size=2, max_size=30), st.integers(1, 30))
def test_algorithm_1_lies_between_its_bounds(a, n_groups):
    table = pd.DataFrame({"all": a})
    row = combine_strata(table, groups=min(n_groups, len(a)), min_strata=1, polish=False).domains.iloc[0]
    assert row.lower_bound - 1e-9 <= row.df <= row.upper_bound + 1e-9 <= row.simple_bound + 2e-9


def test_the_tight_bound_gives_a_giant_stratum_its_own_group():
    result = combine_strata(pd.DataFrame({"all": [10] + [1] * 10}), groups=3, min_strata=1)
    assert result.domains.loc[0, ["df", "upper_bound"]].tolist() == pytest.approx([400 / 150] * 2)
    assert result.domains.loc[0, "imbalance"] == pytest.approx(1.5)
    assert "1 group stay unmasked" in result.notes[0]


def test_by_default_no_stratum_is_left_alone_in_its_group():
    assert combine_strata(pd.DataFrame({"all": [10] + [1] * 10}), groups=3).group.value_counts().min() == 2


def test_saoa_deals_the_lower_half_upward_and_the_upper_half_downward():
    result = combine_strata(pd.DataFrame({"all": [1, 2, 3, 4, 5, 6, 7, 8]}), groups=2, algorithm="saoa")
    assert result.group.tolist() == [1, 2, 1, 2, 2, 1, 2, 1]


def test_equal_sizes_are_capped():
    table = make_table(43, 2) ** 3
    assert combine_strata(table, groups=6, algorithm="lpt-equal").group.value_counts().max() == 8
    assert combine_strata(table, groups=6).group.value_counts().max() > 8


def test_each_objective_wins_on_its_own_terms_and_polish_helps():
    table = make_table(60, 6, seed=3) ** 2
    mean, rough, least, weighted, saoa = (
        combine_strata(table, groups=10, **options).domains["df"]
        for options in (
            {},
            {"polish": False},
            {"objective": "minimum"},
            {"domain_weights": {"d2": 100}},
            {"algorithm": "saoa"},
        )
    )
    assert mean.mean() > rough.mean() > saoa.mean()
    assert least.min() > mean.min()
    assert weighted[2] > mean[2]


def test_groups_stay_within_cells():
    table = make_table(40, 2).assign(region=list("NSEW") * 10)
    result = combine_strata(table, groups=9, within="region")
    assert result.group.nunique() == 9
    assert table.groupby(result.group)["region"].nunique().max() == 1
    assert (result.domains["df"] <= result.domains["upper_bound"]).all()


def test_min_df_finds_groups_of_which_one_fewer_is_not_enough():
    table = make_table(120, 4)
    result = combine_strata(table, min_df=20)
    assert result.domains["df"].min() >= 20
    assert combine_strata(table, groups=result.n_groups - 1, objective="minimum").domains["df"].min() < 20


@pytest.mark.parametrize(
    "options", [{"groups": 41}, {"groups": 30, "min_strata": 3}, {"groups": 2, "within": "region"}, {"min_df": 39}]
)
def test_an_impossible_setting_is_refused_with_one_that_works(options):
    table = make_table(40, 2).assign(region=[1, 2, 3, 4] * 10)
    with pytest.raises(UsageError) as refusal:
        combine_strata(table, **options)
    name, value = re.search(r"nearest possible is (\w+) (\d+(?:\.\d+)?)", refusal.value.remedy).groups()
    result = combine_strata(table, **{**options, name: float(value)})
    assert (result.n_groups if name == "groups" else result.domains["df"].min()) >= float(value)


def test_a_domain_without_variance_is_named_and_left_aside():
    result = combine_strata(make_table(10, 1).assign(empty=0), groups=2)
    assert result.domains["domain"].tolist() == ["d0"]
    assert "empty" in result.notes[-1]


@pytest.mark.parametrize("column", [[1, -1], [1, np.nan], ["a", "b"], [0, 0], []])
def test_a_table_that_holds_no_contributions_is_refused(column):
    with pytest.raises(DataError):
        combine_strata(pd.DataFrame({"all": column}))


def test_an_unknown_domain_weight_is_refused():
    with pytest.raises(UsageError, match="Choose from d0, d1"):
        combine_strata(make_table(10, 2), domain_weights={"d7": 2})
