import shutil

import numpy as np
import pandas as pd
import pytest

from sdcaudit.design import Design
from sdcaudit.errors import DataError, UsageError
from sdcaudit.precision.estimate import estimate
from sdcaudit.replication.methods import Replication, make_replicates
from sdcaudit.replication.weighting.reweight import Weighting, allow_for_second_phase, fit_weighting, reweight
from tests.estimation.taylor import linearized_variance
from tests.precision.comparing import compare_precision
from tests.replication.weighting import two_phase_cases

PHASES = {"phase2": "responded", "phase2_strata": "band", "phase2_greg": "sex,age"}


def test_the_second_phase_is_expanded_and_then_calibrated_by_the_formula_of_ges(people):
    totals = {"sex": {"f": 4200, "m": 4000}}
    first = fit_weighting(people["weight"].to_numpy(), people, Weighting(rake="sex", totals=totals)).weight
    drawn = people["responded"].to_numpy()
    rate = (
        np.bincount(people["band"], first * drawn)[people["band"]] / np.bincount(people["band"], first)[people["band"]]
    )
    expanded = first * drawn / rate
    x = np.column_stack([pd.get_dummies(people["sex"]), people["age"]]).astype(float)
    expected = expanded * (1 + x @ np.linalg.solve(x.T @ (expanded[:, None] * x), x.T @ (first - expanded)))
    settings = Weighting(rake="sex", totals=totals, **PHASES)
    assert fit_weighting(people["weight"].to_numpy(), people, settings).weight == pytest.approx(expected)


def test_each_replicate_meets_its_own_first_phase_totals(people, fay):
    x = people[["age"]].to_numpy(float)
    assert reweight(fay, people, Weighting(**PHASES)).totals(x) == pytest.approx(fay.totals(x), rel=1e-9)
    assert fay.totals(x).std() > 1000


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_standard_errors_agree_with_twophase_in_r():
    cases = ["simple random first phase", "the same, calibrated", "a tenth of the population"]
    samples = [two_phase_cases.sample(case, 800, np.random.default_rng(1)) for case in cases]
    for data, expected in zip(samples, two_phase_cases.r_errors(samples), strict=True):
        assert two_phase_cases.our_errors(data, "fay") == pytest.approx(expected, rel=0.03)


def test_a_census_that_is_subsampled_has_the_variance_of_the_subsample():
    y = np.random.default_rng(0).normal(size=400)
    data = pd.DataFrame({"y": y, "drawn": np.arange(400) % 4 == 0})
    settings = Weighting(phase2="drawn")
    census = Design.from_codes(weight=np.ones(400), fraction=np.ones(400))
    design = allow_for_second_phase(census, data, settings)
    scores = fit_weighting(design.weight, data, settings).linearize(4 * (y * data["drawn"]).to_numpy()[:, None])
    error = estimate(data.assign(score=scores[:, 0]), design, "total(score)").table["se"][0]
    assert error == pytest.approx(400 * np.sqrt(0.75 * y[::4].var(ddof=1) / 100), rel=0.01)


def test_the_records_outside_the_second_phase_do_not_lower_the_effective_df(people, design, fay):
    settings = Weighting(phase2="old")
    df = [
        compare_precision(people, truth=design, masked=masked, statistics=["mean(y)"], weighting=weighting).least_df
        for masked, weighting in ((fay, None), (reweight(fay, people, settings), settings))
    ]
    assert df[1] == pytest.approx(df[0], rel=0.15)


def test_the_flag_may_be_missing_where_there_is_no_weight(people, fay):
    data = people.assign(drawn=(people["age"] % 2).where(people["responded"] == 1))
    weighted = reweight(fay, data, Weighting(respondent="responded", phase2="drawn"))
    assert ((weighted.weight > 0) == (data["drawn"] == 1)).all()
    with pytest.raises(DataError, match="drawn must be a flag, but it holds missing values"):
        reweight(fay, data, Weighting(phase2="drawn"))


def test_a_stratum_without_a_second_phase_is_named(people, fay):
    with pytest.raises(DataError, match="no records of cell band = 2 in the full sample"):
        reweight(fay, people.assign(responded=people["band"] != 2), Weighting(**PHASES))
    with pytest.raises(UsageError, match="as phase2"):
        reweight(fay, people, Weighting(phase2_greg="age"))


def test_a_small_second_phase_has_the_standard_error_and_df_of_twophase_in_r():
    # twophase(list(~id, ~id), strata = list(NULL, ~x), subset = ~p2, ...) gives these values.
    y = np.random.default_rng(1).normal(10, 2, 24)
    data = pd.DataFrame(
        {"w": 5.0, "x": np.arange(1200) % 2, "p2": np.arange(1200) < 24, "y": pd.Series(y).reindex(range(1200))}
    )
    design, weighting = Design.from_codes(weight=data["w"]), {"phase2": "p2", "phase2_strata": "x"}
    row = estimate(data, design, "y", weighting=weighting).table.iloc[0]
    assert (row["se"], row["df"], row["effective_df"]) == (pytest.approx(0.26192, rel=2e-3), 22, 22)
    for method in ("fay", "jk1"):
        rng, drawn = np.random.default_rng(0), data["p2"].to_numpy()
        made = make_replicates(design, Replication(method=method), rng, second_phase=drawn)
        row = estimate(data, made, "y", weighting=weighting).table.iloc[0]
        assert (row["se"], row["df"]) == (pytest.approx(0.26192, rel=5e-3), 22)


@pytest.mark.parametrize("method", ["fay", "brr", "jkn", "bootstrap"])
def test_small_second_phase_strata_keep_their_totals_and_get_no_negative_weight(method, people, design):
    data = people.assign(drawn=np.arange(len(people)) % 3 == 0)
    made = make_replicates(design, Replication(method=method), np.random.default_rng(0))
    weighted = reweight(made, data, Weighting(phase2="drawn", phase2_strata="sex"))
    strata = pd.get_dummies(data["sex"]).to_numpy(float)
    assert weighted.totals(strata) == pytest.approx(made.totals(strata)) and weighted.expand().min() > -1e-9


def test_the_first_phase_keeps_an_unbiased_variance_when_the_second_has_rows_of_its_own():
    rng, drawn = np.random.default_rng(0), np.arange(300) < 10
    y = (rng.normal(5, 1, 300) + 4 * drawn)[:, None]
    design = Design.from_codes(weight=np.ones(300), stratum=np.arange(300) % 3)
    draws = [make_replicates(design, Replication(replicates=32), rng, second_phase=drawn) for _ in range(100)]
    variances = [each.variance(each.totals(y), y.sum()) for each in draws]
    assert np.mean(variances) == pytest.approx(linearized_variance(design, y)[0], rel=0.08)
