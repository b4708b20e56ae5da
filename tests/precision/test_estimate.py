from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from sdcaudit.design import Design
from sdcaudit.errors import UsageError
from sdcaudit.precision.estimate import estimate


def test_a_simple_random_sample_gives_the_textbook_interval_and_a_design_effect_of_1():
    data = pd.DataFrame({"y": np.random.default_rng(0).normal(size=25)})
    row = estimate(data, Design.from_codes(weight=np.full(25, 4)), "y", confidence=0.9).to_frame().iloc[0]
    assert (row["lower"], row["upper"]) == pytest.approx(stats.ttest_1samp(data["y"], 0).confidence_interval(0.9))
    assert (row["deff"], row["df"], row["effective_df"]) == pytest.approx((1, 24, 24))


@pytest.mark.parametrize(
    ("text", "tolerance"), [("gini(income)", 0.02), ("quintile_share(income)", 0.03), ("poverty_rate(income)", 0.3)]
)
def test_replicate_and_linearized_errors_agree_for_inequality_measures(text, tolerance, survey, truth, replicate):
    linearized, replicated = (
        estimate(survey, d, text).table["se"][0] for d in (truth, replicate(truth, replicates=80))
    )
    assert replicated == pytest.approx(linearized, rel=tolerance)


def test_a_quantile_under_a_delete_one_jackknife_gets_a_warning(survey, truth, replicate):
    assert "jackknife" in str(estimate(survey, replicate(truth, "jkn"), "median(income)").notes)
    assert not estimate(survey, replicate(truth, "fay"), "median(income)").notes


def test_replicates_that_miss_a_small_domain_are_noted(survey, truth, replicate):
    data = survey.assign(few=np.isin(truth.psu, [0, 2]))
    result = estimate(data, replicate(truth, "brr"), "income, median(income)", domains="few")
    assert result.notes[0].startswith("2 figures could not be estimated in every replicate")
    assert (result.table["se"] > 0).all()


@pytest.mark.parametrize("options", [{"statistics": []}, {"statistics": "age", "confidence": 95}])
def test_a_call_without_a_statistic_or_with_a_percentage_is_refused(options, survey, truth):
    with pytest.raises(UsageError):
        estimate(survey, truth, **options)


@pytest.fixture(scope="module")
def small():
    """A domain in 2 of 20 strata, with three made-up draws of an amount and of a flag. The values below are R's."""
    data = pd.read_csv(Path(__file__).with_name("small_domain.csv"))
    row = np.arange(1, len(data) + 1)
    for draw in (1, 2, 3):
        data[f"pv{draw}"] = data["inc"] + 9000 * (row * (draw + 1) % 7)
        data[f"k{draw}"] = (row * (draw + 2) % 11 < 5) * 1
    return data, Design.from_codes(weight=data["w"], stratum=data["str"], psu=data["psu"])


def figure(result, domain, *columns):
    return result.table.set_index("domain").loc[domain, list(columns)].tolist()


def test_a_domains_interval_uses_its_own_df(small):
    # confint(svymean(~inc, part), df = degf(part))
    result = estimate(*small, "inc", domains="reg")
    assert result.table["df"].tolist() == [20, 18, 2]
    assert figure(result, "reg = small", "lower", "upper") == pytest.approx([13855.10407, 29399.86877])


@pytest.mark.parametrize("method", ["fay", "jkn", "jk2", "bootstrap"])
@pytest.mark.parametrize("weighting", [None, {"rake": "k1,k2"}])
def test_replicates_alone_show_a_domains_df_even_after_reweighting(method, weighting, small, replicate):
    data, design = small
    result = estimate(data, replicate(design, method), "inc", domains="reg", weighting=weighting)
    assert result.table["df"].tolist() == [20, 18, 2]


def test_a_domain_without_two_psus_in_a_stratum_gets_a_warning(small):
    assert "no degrees of freedom" in str(estimate(*small, "inc", domains="psu").notes)


def test_korn_graubard_limits_are_those_of_r_and_have_width_without_a_case(small):
    # svyciprop(~I(rare == 1), part, method = "beta")
    wald, result = (
        estimate(*small, "proportion(rare = 1)", domains="reg", interval=kind) for kind in ("wald", "korn-graubard")
    )
    assert figure(result, "reg = big", "lower", "upper") == pytest.approx([0.002855345353, 0.02815370736])
    trials = 60 * (stats.t.ppf(0.975, 59) / stats.t.ppf(0.975, 2)) ** 2
    assert figure(result, "reg = small", "lower", "upper") == pytest.approx([0, 1 - 0.025 ** (1 / trials)])
    assert "korn-graubard" in str(wald.notes) and not result.notes


def test_a_formula_of_quantiles_has_the_delta_methods_error(small, replicate):
    data, design = small
    ratio = estimate(data, design, "quantile(inc, 0.9) / quantile(inc, 0.1)").table.iloc[0]
    assert ratio["estimate"] == pytest.approx(58971 / 8975)
    linear = estimate(data, design, "formula(quantile(inc, 0.9) / 8975 - 58971 / 8975 / 8975 * quantile(inc, 0.1))")
    assert ratio["se"] == pytest.approx(linear.table["se"][0])
    for on in (design, replicate(design)):
        twice, once = (estimate(data, on, text).table["se"][0] for text in ("median(inc) + median(inc)", "median(inc)"))
        assert twice == pytest.approx(2 * once)


def test_imputed_variables_and_domains_are_combined_as_by_mitools(small):
    # MIcombine(lapply(1:3, function(m) svymean(~pv_m, subset(design, k_m == 1))))
    result = estimate(*small, "score", domains="kind", imputations="score=pv*, kind=k1-k3")
    assert figure(result, "all", "estimate", "se") == pytest.approx([56060.152920, 1620.035316])
    assert figure(result, "kind = 1", "estimate", "se") == pytest.approx([56746.233123, 2014.689621])
    assert (result.table["df"] < 20).all() and (result.table["imputation_share"] > 0).all()


def test_imputed_variables_with_unequal_numbers_of_draws_cannot_be_used_together(small):
    with pytest.raises(UsageError, match="as many draws"):
        estimate(*small, "ratio(a, b)", imputations="a=pv*, b=k1,k2")


def test_replicates_that_barely_move_give_a_quantile_its_linearized_error(survey, truth, replicate):
    fay = replicate(truth)
    timid = replace(fay, factors=1 + (fay.factors - 1) / 100, scale=fay.scale * 100**2, method="other")
    linearized, replicated = (estimate(survey, on, "median(age)") for on in (truth, timid))
    assert replicated.table["se"][0] == pytest.approx(linearized.table["se"][0]) and "Woodruff" in str(replicated.notes)
