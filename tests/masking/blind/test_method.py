from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from sdcaudit.design import Design
from sdcaudit.masking.job import Job, run_job
from sdcaudit.masking.step import MaskingStep
from sdcaudit.masking.tables import ReleasedTable
from sdcaudit.replication.methods import Replication, make_replicates
from sdcaudit.replication.weighting.reweight import Weighting, fit_weighting
from tests.estimation.taylor import linearized_variance
from tests.precision.comparing import compare_precision


def blind(data, design, seed=0, count=None, step=None, **more):
    more.setdefault("replication", Replication(replicates=count))
    return run_job(Job(design, data, MaskingStep(method="blind", **step or {}), np.random.default_rng(seed), **more))


def variance_of_total(replicates, values):
    values = np.nan_to_num(np.column_stack([values]).astype(float))
    return replicates.variance(replicates.expand().T @ values, replicates.weight @ values)


def true_variance(design, values):
    return linearized_variance(design, design.weight[:, None] * np.nan_to_num(np.column_stack([values])))


def many_variables(design, count, seed=0):
    rng = np.random.default_rng(seed)
    values = rng.normal(0, 0.3, (design.n_psus, count))[design.psu] + rng.normal(size=(design.n_records, count))
    return pd.DataFrame(values).add_prefix("v")


@pytest.mark.parametrize(
    ("strata", "size", "fraction"),
    [([2] * 8, 60, None), ([2, 3, 5, 1, 4, 2], 60, [0, 0.2, 0.5, 1, 0.9, 0]), ([21] * 100, 2, None)],
    ids=["8 df", "fractions and certainty", "2,000 df"],
)
def test_any_combination_of_steered_totals_has_the_designs_variance(make_sample, strata, size, fraction):
    data, design = make_sample(strata, size, fraction=fraction, zero_share=0.05)
    replicates = blind(data, design).replicates
    total = 3 + data["x"] - 2 * data["y"].fillna(0) + (data["kind"] == "a")
    assert variance_of_total(replicates, total) == pytest.approx(true_variance(design, total), rel=0.02)
    score = data["x"] - np.average(data["x"], weights=design.weight)
    assert variance_of_total(replicates, score) == pytest.approx(true_variance(design, score), rel=0.017)
    assert replicates.df == sum(n - 1 for n in strata)
    assert replicates.factors.min() >= 0.1
    assert replicates.expand().mean(axis=1) == pytest.approx(design.weight)


def test_designs_with_the_same_covariance_give_the_same_release(make_sample):
    data, design = make_sample([2] * 10, 20)
    data, weight = pd.concat([data, data], ignore_index=True), np.tile(design.weight, 2)
    psu = np.r_[design.psu, (design.psu + 7) % 20]
    trades = np.tile(np.random.default_rng(1).random(400) < 0.5, 2)
    traded = np.where(trades, np.roll(psu, 400), psu) ^ 1  # Twins trade PSUs, and each stratum's PSUs trade names.
    first, second, other = (
        blind(data, Design.from_codes(weight=weight, stratum=9 - codes // 2 * sign % 10, psu=codes)).replicates
        for codes, sign in ((psu, 1), (traded, -1), (np.roll(psu, 7), 1))
    )
    assert (psu // 2 != traded // 2).mean() > 0.4
    assert first.scale == second.scale
    assert np.abs(first.factors - second.factors).max() < 1e-6
    assert np.abs(first.factors - other.factors).max() > 1e-2


def test_a_withheld_column_has_no_part_in_the_weights_even_if_it_is_named(make_sample):
    data, design = make_sample([2] * 8, 30)
    secret = data.assign(county=design.psu % 5)
    assert (
        blind(secret, design, withheld=["county"]).replicates.factors == blind(data, design).replicates.factors
    ).all()
    named = blind(secret, design, withheld=["county"], step={"domains": "county", "variables": ["x", "county"]})
    assert (named.replicates.factors == blind(data, design, step={"variables": "x"}).replicates.factors).all()
    assert named.notes == ("Not steered, since the weights would tell of a column that is not released: county.",)


@pytest.mark.parametrize("count", [None, 16])
def test_means_in_domains_are_exact_beyond_the_core_and_with_few_replicates(make_sample, count):
    data, design = make_sample([3] * 20, 25)
    data = many_variables(design, 60).assign(kind=data["kind"])
    result = blind(data, design, count=count, step={"domains": "kind"})
    names = list(data.columns[:60])
    table = compare_precision(data, truth=design, masked=result.replicates, statistics=names, domains="kind").table
    assert np.sqrt(np.mean((table["se_ratio"] - 1) ** 2)) < 0.01
    assert result.steered_domains["kind"] == tuple(names)
    assert (result.replicates.n_replicates, result.replicates.df) == ((16, 15) if count else (96, 40))


def test_a_small_file_says_which_variables_it_steered_and_takes_the_first_ones_first(make_sample):
    _, design = make_sample([2] * 8, 15)
    data = many_variables(design, 300)
    result = blind(data, design, first=["v298", "v299"])
    assert result.steered == ("v298", "v299", *data.columns[:78])
    assert "too few records to steer 220 variables: v78," in result.notes[0]
    values = (data - design.weight @ data / design.weight.sum())[list(result.steered)]
    assert variance_of_total(result.replicates, values) == pytest.approx(true_variance(design, values), rel=0.01)


def test_named_variables_and_domains_that_could_not_be_steered_are_pointed_out(make_sample):
    data, design = make_sample([2] * 8, 15)
    data = many_variables(design, 30).assign(flat=1, kind=data["kind"], half=np.arange(240) % 2)
    named = ["flat", *data.columns[:30]]
    rare, cut = blind(data, design, step={"variables": named, "domains": "kind"}).notes
    assert rare.endswith("value: flat.")
    assert cut.startswith("Only 15 of the 30 steered variables fit inside the domains of kind.")
    assert not blind(data, design, step={"variables": "v0,half", "domains": "half"}).notes


def test_what_is_not_steered_gets_about_its_true_variance_under_a_large_sampling_fraction(make_sample):
    _, design = make_sample([12] * 20, 6, fraction=[0.7] * 20)
    data = pd.DataFrame(np.random.default_rng(2).normal(size=(design.n_records, 50))).add_prefix("v")
    replicates, others = blind(data.iloc[:, :10], design).replicates, data.iloc[:, 10:]
    ratios = variance_of_total(replicates, others) / true_variance(design, others)
    assert ratios.mean() == pytest.approx(1, abs=0.12)


@pytest.mark.parametrize(
    "settings",
    [
        {"rake": "kind,region"},
        {"greg": "x,factor(region)", "respondent": "responded", "nonresponse": "cell"},
        {"poststratify": "region", "respondent": "responded", "propensity": "x"},
        {"poststratify": "region", "phase2": "responded", "phase2_strata": "region"},
    ],
    ids=["raking", "nonresponse and greg", "propensity", "two phases"],
)
def test_variances_allow_for_the_weighting_and_every_replicate_meets_the_controls(make_sample, settings):
    data, design = make_sample([2] * 15, 40)
    data = data.assign(responded=(np.random.default_rng(3).random(len(data)) < 0.7) * 1, cell=design.stratum % 3)
    weighting = Weighting(**settings)
    weight = fit_weighting(design.weight, data, weighting).weight
    table = ReleasedTable(data, weight, None, ["cell"], design.weight, (data, weighting))
    replicates = blind(data, design, tables=[table]).replicates
    found = compare_precision(data, truth=design, masked=replicates, statistics="mean(y)", weighting=weighting).table
    assert found["se_ratio"].to_numpy() == pytest.approx(1, abs=0.01)
    control = (data["kind"] == "a") if "rake" in settings else data["region"] == 1
    assert replicates.expand().T @ control == pytest.approx(weight @ control, rel=1e-8)


def test_the_strata_of_a_small_second_phase_keep_the_precision_of_the_first():
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(1200, 30))).add_prefix("v")
    data = data.assign(x=np.arange(1200) % 4, drawn=(np.arange(1200) < 60) * 1)
    design = Design.from_codes(weight=np.full(1200, 5.0), stratum=np.zeros(1200, dtype=int), psu=np.arange(1200))
    weighting = Weighting(phase2="drawn", phase2_strata="x")
    table = ReleasedTable(
        data, fit_weighting(design.weight, data, weighting).weight, None, (), design.weight, (data, weighting)
    )
    shares = pd.get_dummies(data["x"]) - 0.25
    found = variance_of_total(blind(data, design, tables=[table]).replicates, shares)
    assert found == pytest.approx(true_variance(design, shares), rel=0.03)


def test_one_matrix_of_factors_serves_households_a_second_weight_and_a_linked_table(make_sample):
    data, design = make_sample([2] * 12, 70, households=True)
    rng = np.random.default_rng(4)
    second = design.weight * rng.uniform(1, 2, len(data)) * (rng.random(len(data)) < 0.6)
    row = rng.integers(len(data), size=2500)
    visits = pd.DataFrame({"cost": rng.normal(size=2500) + design.psu[row] % 3})
    tables = [
        ReleasedTable(data, design.weight),
        ReleasedTable(data, second),
        ReleasedTable(visits, rng.uniform(1, 9, 2500), row),
    ]
    main = blind(data, design, tables=tables, household=design.ssu).replicates
    assert (main.unit == design.ssu).all()
    for table, name in zip(tables, ["x", "x", "cost"], strict=True):
        rows = np.arange(len(data)) if table.row is None else row
        true = linearized_variance(design, np.bincount(rows, table.weight * table.data[name], len(data)))
        assert variance_of_total(table.replicates(main), table.data[name])[0] == pytest.approx(true, rel=0.02)


def test_variances_allow_for_the_raking_of_a_linked_table_and_its_released_margins_are_met(make_sample):
    data, design = make_sample([2] * 12, 40)
    rng = np.random.default_rng(6)
    row, kind = rng.integers(len(data), size=1500), rng.integers(3, size=1500)
    visits = pd.DataFrame({"kind": kind, "cost": 2 * kind + rng.normal(size=1500) + design.psu[row] % 2})
    linked = ReleasedTable(visits, design.weight[row], row, weighting=(visits, Weighting(rake="kind")))
    replicates = linked.replicates(blind(data, design, tables=[ReleasedTable(data, design.weight), linked]).replicates)
    assert replicates.expand().T @ (kind == 1) == pytest.approx(linked.weight @ (kind == 1), rel=1e-8)
    means = np.bincount(kind, linked.weight * visits["cost"]) / np.bincount(kind, linked.weight)
    true = linearized_variance(design, np.bincount(row, linked.weight * (visits["cost"] - means[kind]), len(data)))
    assert variance_of_total(replicates, visits["cost"])[0] == pytest.approx(true, rel=0.02)


def test_totals_beyond_the_core_get_their_variances(make_sample):
    _, design = make_sample([2] * 10, 30)
    data = many_variables(design, 60) + 1.5
    data.iloc[::7, ::2] = np.nan
    assert variance_of_total(blind(data, design).replicates, data) == pytest.approx(
        true_variance(design, data), rel=0.02
    )


def test_an_outlier_is_left_out_of_the_core_and_its_variable_keeps_its_variance(make_sample):
    data, design = make_sample([2] * 10, 50)
    data.loc[0, "x"] = 60
    result = blind(data, design)
    assert result.details["outliers"] == 1
    score = data["x"] - np.average(data["x"], weights=design.weight)
    assert variance_of_total(result.replicates, score) == pytest.approx(true_variance(design, score), rel=0.017)


@pytest.mark.parametrize("members", [12, 25])
def test_the_variance_of_a_rare_total_is_not_the_exact_sum_that_would_tell_who_shares_a_psu(make_sample, members):
    data, design = make_sample([2] * 4, 100)
    rare = np.isin(np.arange(800), np.random.default_rng(5).choice(800, members, replace=False)) * 1
    found = variance_of_total(blind(data.assign(rare=rare), design).replicates, rare)
    assert 1e-4 < abs(found / true_variance(design, rare) - 1) < 0.25


@pytest.mark.parametrize("cases", [2, 9])
def test_a_proportion_with_few_cases_gets_the_variance_of_an_unclustered_sample(make_sample, cases):
    data, design = make_sample([2] * 4, 100)
    result = blind(data.assign(pair=(np.arange(800) < cases) * 1), design)
    score = (np.arange(800) < cases) - design.weight[:cases].sum() / design.weight.sum()
    assert variance_of_total(result.replicates, score) == pytest.approx(np.sum((design.weight * score) ** 2), rel=0.017)
    assert "pair" not in result.steered and not result.notes


def test_successive_differences_supply_their_own_covariance(make_sample):
    data, design = make_sample([40], 20)
    data["x"] += design.psu / 10
    sdr = Replication(method="sdr")
    wanted = variance_of_total(make_replicates(design, sdr, np.random.default_rng(0)), data["x"])
    assert variance_of_total(blind(data, design, replication=sdr).replicates, data["x"]) == pytest.approx(
        wanted, rel=0.02
    )
    assert wanted < 0.5 * true_variance(design, data["x"])


def test_a_file_without_variables_still_gets_the_variance_of_its_size(make_sample):
    data, design = make_sample([2] * 8)
    result = blind(data[[]], replace(design, ssu=None))
    assert variance_of_total(result.replicates, np.ones(320)) == pytest.approx(true_variance(design, np.ones(320)))
    assert result.to_frame().isna().all(axis=None)
