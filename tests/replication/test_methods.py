from dataclasses import replace
from typing import get_args

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sdcaudit.design import Design
from sdcaudit.errors import DataError, UsageError
from sdcaudit.replication.design_settings import DesignSettings, build_design
from sdcaudit.replication.methods import Method
from tests.estimation.taylor import linearized_variance

METHODS = [method for method in get_args(Method) if method != "fpbb"]  # Populations need weights well above 1.
EXACT = ("jkn", "jk2", "fay", "boma", "delete-a-group", "generalised-fay", "generalised-bootstrap")
STRATA = st.lists(st.tuples(st.integers(2, 9), st.sampled_from([0, 0, 0.2, 0.9])), min_size=1, max_size=7)


def taylor(design, values):
    return linearized_variance(design, design.weight[:, None] * values)


@pytest.mark.parametrize("method", ["jkn", "jk2", "brr", "fay", "boma"])
def test_the_worked_example_has_variance_11300(method, replicate, variance_of_total):
    design = Design.from_codes(weight=np.repeat([10, 20, 30], 2), stratum=np.repeat([1, 2, 3], 2))
    y = np.array([[1.0], [3], [2], [7], [4], [5]])
    assert taylor(design, y) == pytest.approx(11300)
    assert variance_of_total(replicate(design, method), y) == pytest.approx(11300)


@given(strata=STRATA, seed=st.integers(0, 999))
def test_a_total_has_the_taylor_variance_for_any_numbers_of_psus(
    strata, seed, random_design, replicate, variance_of_total
):
    sizes, fractions = zip(*strata, strict=True)
    design, y = random_design(sizes, seed, fractions)
    for method in EXACT:
        assert variance_of_total(replicate(design, method, seed), y) == pytest.approx(taylor(design, y), rel=1e-9)


@given(strata=STRATA, lonely=st.integers(1, 4), seed=st.integers(0, 999))
def test_lonely_psus_are_measured_against_the_mean_of_all(
    strata, lonely, seed, random_design, replicate, variance_of_total
):
    sizes, fractions = zip(*strata, *[(1, 0.2)] * lonely, strict=True)
    design, y = random_design(sizes, seed, fractions)
    totals = np.array([design.weight[design.psu == psu] @ y[design.psu == psu] for psu in range(design.n_psus)])
    others = replace(design, fraction=np.where(np.array(sizes) == 1, 1, design.fraction))
    expected = taylor(others, y) + 0.8 * ((totals[-lonely:] - totals.mean(axis=0)) ** 2).sum(axis=0)
    design = replace(design, centres_lonely=True)
    assert taylor(design, y) == pytest.approx(expected, rel=1e-9)
    for method in EXACT:
        replicates = replicate(design, method, seed)
        assert variance_of_total(replicates, y) == pytest.approx(expected, rel=1e-9)
        assert replicates.factors.min() >= 0 and replicates.df == design.n_psus - design.n_strata
    assert all(replicate(design, method, seed).factors.min() >= 0 for method in METHODS)


@given(strata=STRATA, seed=st.integers(0, 999), count=st.sampled_from([None, 4, 8, 12]))
def test_a_scheme_is_exact_or_says_that_it_is_not(strata, seed, count, random_design, replicate, variance_of_total):
    sizes, fractions = zip(*strata, strict=True)
    design, y = random_design(sizes, seed, fractions)
    for method in METHODS:
        try:
            replicates = replicate(design, method, seed, replicates=count)
        except UsageError:
            assert count is not None
            continue
        assert count in (None, replicates.n_replicates)
        assert replicates.factors.min() >= -1e-15
        assert replicates.notes or variance_of_total(replicates, y) == pytest.approx(taylor(design, y), rel=1e-9)


@pytest.mark.parametrize(
    ("name", "weight", "stratum", "psu"),
    [
        ("nhis_large", "svywt", "stratum", "psu"),
        ("nhis2024_adult", "wtfa_a", "pstrat", "ppsu"),
        ("nhanes2017_wide", "WTMEC2YR", "SDMVSTRA", "SDMVPSU"),
    ],
)
def test_a_total_has_the_taylor_variance_on_real_designs(
    name, weight, stratum, psu, real_data, replicate, variance_of_total
):
    data = real_data(name)
    design, _ = build_design(data, DesignSettings(weight=weight, stratum=stratum, psu=psu))
    y = data.select_dtypes("number").fillna(0).to_numpy(float)[:, -5:]
    for method in ("jkn", "jk2", "brr", "fay", "boma"):
        assert variance_of_total(replicate(design, method), y) == pytest.approx(taylor(design, y), rel=1e-9)


@pytest.mark.parametrize("method", ["jk1", "random-groups"])
def test_methods_that_ignore_strata_are_exact_without_them(method, random_design, replicate, variance_of_total):
    design, y = random_design([11], fractions=[0.3])
    assert variance_of_total(replicate(design, method), y) == pytest.approx(taylor(design, y), rel=1e-9)


@pytest.mark.parametrize(
    ("method", "count"),
    [("brr", 4), ("fay", 8), ("jk2", 5), ("jk2", 2), ("delete-a-group", 5), ("bootstrap", 5), ("mean-bootstrap", 5),
     ("generalised-fay", 4), ("generalised-bootstrap", 5)],
)  # fmt: skip
def test_inexact_schemes_average_to_the_taylor_variance(method, count, random_design, replicate, variance_of_total):
    design, y = random_design([5, 2, 3, 10], fractions=[0.1, 0, 0.5, 0.2])
    variances = np.array([variance_of_total(replicate(design, method, s, replicates=count), y) for s in range(600)])
    error = variances.std(axis=0) / np.sqrt(len(variances))
    assert (np.abs(variances.mean(axis=0) - taylor(design, y)) < 3.5 * error).all()
    assert (error < 0.05 * taylor(design, y)).all()


@pytest.mark.parametrize("method", [method for method in METHODS if method != "random-groups"])
@pytest.mark.parametrize("count", [None, 4])
def test_a_constant_has_no_variance_with_odd_strata(method, count, replicate, variance_of_total):
    design = Design.from_codes(weight=np.ones(17), stratum=np.repeat([0, 1, 2, 3], [3, 5, 2, 7]))
    count = None if method in ("jk1", "jkn", "boma") else count
    assert variance_of_total(replicate(design, method, replicates=count), np.ones((17, 1))) < 1e-24


@pytest.mark.parametrize("method", METHODS)
def test_a_certainty_stratum_keeps_its_weight_in_every_replicate(method, random_design, replicate):
    design, _ = random_design([3, 1, 4, 2], fractions=[0, 1, 0.5, 1])
    is_certain = design.fraction[design.stratum] == 1
    assert (replicate(design, method).expand()[is_certain] == design.weight[is_certain, None]).all()


@pytest.mark.parametrize("method", METHODS)
def test_a_seed_repeats_the_weights(method, random_design, replicate):
    design, _ = random_design([3, 2, 4])
    assert (replicate(design, method, 7).expand() == replicate(design, method, 7).expand()).all()


def test_neither_columns_nor_hadamard_rows_follow_the_order_of_the_strata(random_design, replicate):
    design, _ = random_design([2] * 60)
    deleted = replicate(design, "jkn").expand().argmin(axis=0)
    assert abs(np.corrcoef(design.stratum[deleted], np.arange(120))[0, 1]) < 0.3
    signs = [np.sign(replicate(design, "brr", seed).expand() - design.weight[:, None]) for seed in (1, 2)]
    assert np.mean(np.abs((signs[0] * signs[1]).sum(axis=1)) == 64) < 0.1


def test_fay_is_the_default_and_is_announced(random_design, replicate):
    replicates = replicate(random_design([2, 2])[0], None)
    assert replicates.method == "fay" and "Fay" in replicates.notes[0]


@pytest.mark.parametrize("method", ["jk1", "jkn", "bootstrap", "boma"])
def test_an_absurd_size_is_refused_with_another_method(method, replicate):
    with pytest.raises(UsageError, match="fay"):
        replicate(Design.from_codes(weight=np.ones(600_000)), method)


@pytest.mark.parametrize("method", ["fay", "jk2", "sdr", "delete-a-group"])
def test_an_unclustered_sample_shares_few_rows_of_factors(method, replicate):
    replicates = replicate(Design.from_codes(weight=np.ones(50_000)), method)
    assert replicates.n_replicates == 80 and len(replicates.factors) <= 80 * 79 and replicates.df >= 79


def test_an_option_of_another_method_is_refused(random_design, replicate):
    with pytest.raises(UsageError, match="fay_rho belongs to the replication method fay"):
        replicate(random_design([2, 2])[0], "brr", fay_rho=0.3)


def test_a_design_that_cannot_give_a_variance_is_refused(random_design, replicate):
    with pytest.raises(DataError, match="only one PSU"):
        replicate(random_design([2, 1])[0], "fay")
    with pytest.raises(DataError, match="certainty"):
        replicate(random_design([2, 2], fractions=[1, 1])[0], "fay")
