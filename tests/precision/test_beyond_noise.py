import numpy as np
import pandas as pd
import pytest

from sdcaudit.precision.beyond_noise import biases, excess_errors


def table_of(ratios, df, domain="all", steered=False):
    return pd.DataFrame({"domain": domain, "steered": steered, "se_ratio": ratios, "true_effective_df": df})


def ideal(df, count=2000):
    """The ratios of a release that gives the population's standard errors exactly."""
    return np.sqrt(df / np.random.default_rng(df).chisquare(df, count))


@pytest.mark.parametrize("df", [3, 8, 15])
def test_a_release_with_the_populations_errors_is_not_blamed_for_the_true_designs_noise(df):
    table = table_of(ideal(df), df)
    row = excess_errors(table).iloc[0]
    assert row["rms_error"] > 0.19 and row["excess_error"] < row["rms_error"] / 4
    assert biases(table, ["all"])["bias"].item() == 0


def test_error_on_top_of_the_noise_is_found_at_its_size():
    ratios = ideal(15) * np.random.default_rng(0).lognormal(0, 0.25, 2000)
    assert excess_errors(table_of(ratios, 15))["excess_error"].item() == pytest.approx(0.25, abs=0.02)
    assert biases(table_of(0.75 * ideal(15), 15), ["all"])["bias"].item() < -0.19


@pytest.mark.parametrize("ratio", [0.85, 1.15])
def test_ratios_without_scatter_get_no_allowance(ratio):
    table = table_of(np.full(20, ratio), 3)
    assert excess_errors(table)["excess_error"].item() == pytest.approx(0.15)
    assert biases(table, ["all"])["bias"].item() == pytest.approx(ratio - 1)


def test_steered_figures_do_not_dilute_the_others():
    table = pd.concat([table_of(np.ones(500), 15, "d = 1", True), table_of(np.full(12, 0.7), 15, "d = 1")])
    assert biases(table, [])["bias"].min() == pytest.approx(-0.3)
    assert excess_errors(table)["excess_error"].max() == pytest.approx(0.3)


def test_a_domain_that_nobody_named_counts_only_errors_that_are_too_small():
    table = table_of(np.full(12, 1.3), 15, "d = 1")
    assert [biases(table, named)["bias"].item() for named in (["d = 1"], [])] == pytest.approx([0.3, 0])
