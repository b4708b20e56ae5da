from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from sdcaudit.arrays import cross
from sdcaudit.attack.column_search.classes import fit_latent_classes
from sdcaudit.attack.column_search.search import search_columns
from sdcaudit.attack.context import AttackContext
from sdcaudit.attack.findings import Finding
from sdcaudit.attack.remedies import ColumnRemedies, Limits
from sdcaudit.attack.run import run_attack
from sdcaudit.attack.scoring.scorer import Scorer
from sdcaudit.attack.settings import AttackSettings
from sdcaudit.learning.predictors import fields_of
from tests.attack.agency_weights import draw_file
from tests.attack.planted_leaks import STEPS, Planting


@pytest.fixture
def clean(small_survey):
    return small_survey[["weight", "region", "sex", "age", "age_group", "income", "bmi", "smoker", "owns_home"]].copy()


@pytest.fixture
def psu(small_survey):
    return cross(small_survey["psu"].to_numpy())


@pytest.fixture
def learn(psu, rng):
    return lambda data: search_columns(data, "weight", Scorer(psu), None, rng)


@pytest.mark.parametrize("step", STEPS)
def test_every_way_of_hiding_the_psu_is_found_and_blamed_on_its_own_columns(step, clean, psu, learn, rng):
    file = Planting(clean.drop(columns="region"), "weight", ["sex", "age_group", "smoker", "owns_home"], rng)
    STEPS[step](file, rng.permutation(24)[psu], 24)
    finding = learn(file.data).findings.learning
    planted = [name for name in file.data if name not in clean] or ["weight"]
    assert finding.exposure > 0.7 and {*finding.columns} & {*planted}
    assert not {*finding.columns} & {"income", "bmi"}


def test_weighting_cells_are_found_where_only_the_exact_age_is_released(clean, psu, learn, rng):
    cell = cross(*(pd.factorize(clean[name])[0] for name in ("sex", "age_group")))
    weight = rng.permutation(np.linspace(500, 1500, 24))[psu] * rng.lognormal(0, 0.4, 10)[cell]
    finding = learn(clean.drop(columns="age_group").assign(weight=weight)).findings.learning
    assert finding.exposure > 0.8 and {"weight", "sex", "age"} <= {*finding.columns}


def test_a_clean_file_stays_below_the_limit(clean, learn):
    code, learnt = learn(clean).findings
    assert learnt.exposure < 0.4 and code.exposure < 0.25


def test_what_the_members_of_a_household_share_is_not_taken_for_an_area(psu, learn, rng):
    household = cross(psu, pd.Series(psu).groupby(psu).cumcount().to_numpy() // 5)
    shared = {name: rng.lognormal(8, 1, household.max() + 1)[household] for name in ("weight", "rent", "income", "id")}
    assert learn(pd.DataFrame(shared)).findings.learning.exposure < 0.05


def test_a_ratio_is_found_among_hundreds_of_columns(clean, psu, learn, rng):
    noise = pd.DataFrame(rng.lognormal(5, 1, (len(psu), 300)).round(2)).add_prefix("x")
    data = clean.join(noise).assign(real=noise["x250"] * np.linspace(0.8, 1.2, 24)[psu])
    finding = learn(data).findings.learning
    assert finding.exposure > 0.9 and {"real", "x250"} <= {*finding.columns}


def test_a_column_that_parts_only_the_psus_of_a_combined_cluster_is_found_with_it(fay_file, attack, rng):
    file = fay_file.with_factors_of(np.unique(fay_file.psu, return_index=True)[1][fay_file.psu % 12])
    nominal = rng.lognormal(9, 1, len(file.psu))
    result = attack(file, {"nominal": nominal, "real": nominal * (1 + 0.02 * (file.psu // 12))})
    assert result.outsider_exposure < 0.4 and result.finding("learning").exposure < 0.2
    assert result.finding("unlocking").exposure > 0.9 and result.strongest.intruder == "unlocking"


def test_the_answer_is_kept_for_the_same_values_in_any_order_and_for_no_others(fay_file, attack, rng):
    n = len(fay_file.psu)
    context = AttackContext(input_rows=np.arange(n))
    values, order = rng.normal(size=n), rng.permutation(n)
    first = attack(fay_file, {"x": values}, context=context)
    second = attack(fay_file.take(order), {"x": values[order]}, context=replace(context, input_rows=order))
    assert first.finding("learning") is second.finding("learning")
    assert attack(fay_file, {"x": fay_file.psu + values / 99}, context=context).finding("learning").exposure > 0.9


def test_a_remedy_drops_no_column_that_the_leak_stays_closed_without(psu, rng):
    data = pd.DataFrame({name: rng.integers(0, 5, len(psu)) for name in "abcdef"})

    def rerun(left, _):
        blamed, exposure = tuple(left.columns), 0.9 if {"a", "b"} & {*left.columns} else 0.1
        return [Finding("learning", "", "columns", "fail", "", "", True, {}, exposure, columns=blamed)]

    search = ColumnRemedies(data, psu, "weight", (), 0, rerun)
    assert search.remedies(rerun(data, rng)[0], Limits()) == ({"release": {"drop": ["a", "b"]}},)


def test_the_remedies_for_a_limit_do_not_depend_on_which_limits_were_asked_first(psu, clean):
    def remedies(*limits):
        rng = np.random.default_rng(1)
        file = draw_file(np.ones((len(psu), 8)), np.zeros(len(psu), dtype=int), rng, sizes=(1, 1))
        data = clean[["sex"]].assign(serial=np.arange(len(psu)), rain=psu + rng.normal(0, 0.5, len(psu)))
        result = run_attack(file.ratios, data, AttackSettings(baseline=False), rng, truth=replace(file, psu=psu).truth)
        assert not any(each.remedies for each in result.findings)
        return [[each.remedies for each in result.with_remedies(limit).findings] for limit in limits]

    strict, loose = Limits(0.2, 0.2, 0.1), Limits(0.7, None, 0.7)
    first, second = remedies(strict, loose)
    assert any(first) and any(second) and first != second
    assert remedies(loose, strict) == [second, first]


def test_psus_that_differ_only_in_spread_are_found_by_an_outsider(psu, rng):
    values = rng.normal(size=(len(psu), 25)) * rng.lognormal(0, 0.7, (24, 25))[psu]
    columns = [fields_of(name, column)[0] for name, column in pd.DataFrame(values).add_prefix("x").items()]
    assert fit_latent_classes(columns, Scorer(psu), rng).scored.exposure > 0.5
