import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from sdcaudit.design import Design
from sdcaudit.errors import DataError
from sdcaudit.precision.estimate import estimate
from sdcaudit.replication.weighting.reweight import Weighting, reweight
from sdcaudit.results import jsonable
from tests.precision.comparing import compare_precision

MEANS = ["income", "age", "bmi", "smoker", "education"]
RAKING = Weighting(rake="sex,age_group")


@pytest.fixture(scope="module")
def combined(truth):
    return Design.from_codes(weight=truth.weight, stratum=truth.stratum % 4, psu=truth.psu % 2)


def test_unmasked_replicates_cost_nothing_for_totals(survey, truth, replicate):
    result = compare_precision(survey, truth=truth, masked=replicate(truth), statistics="total(income)", domains="sex")
    assert result.se_error() < 1e-9 and result.table["width_change"].abs().max() < 1e-9
    assert np.allclose(result.domain_df["masked_df"], result.domain_df["true_df"]) and not result.notes


def test_the_true_errors_allow_for_the_calibration_when_it_is_named(survey, truth, replicate):
    raked = reweight(replicate(truth), survey, RAKING)
    named, unnamed = (
        compare_precision(survey, truth=truth, masked=raked, statistics=MEANS, weighting=w) for w in (RAKING, None)
    )
    assert named.se_error() < 0.02 and not named.notes
    assert unnamed.se_error() > 0.1 and "reweighting" in unnamed.notes[-1]


def test_masked_codes_and_their_replicates_give_the_same_comparison(survey, truth, combined, replicate):
    by_codes, by_replicates = (
        compare_precision(survey, truth=truth, masked=masked, statistics="total(age)", domains="region")
        for masked in (combined, replicate(combined))
    )
    assert np.allclose(by_codes.table["se_ratio"], by_replicates.table["se_ratio"])
    assert np.allclose(by_codes.domain_df["masked_df"], by_replicates.domain_df["masked_df"])


def test_combining_strata_loses_df_and_widens_intervals_beyond_the_change_in_error(survey, truth, combined, replicate):
    result = compare_precision(survey, truth=truth, masked=replicate(combined), statistics=MEANS, domains="region")
    by_domain, row = result.domain_df, result.table.iloc[0]
    assert (result.true_nominal_df, result.masked_nominal_df) == (12, 4)
    assert (by_domain["masked_df"] <= by_domain["upper_bound"] + 1e-9).all()
    assert result.least_df == by_domain["masked_df"].min() and result.least_df_domain.startswith("region")
    t_masked, t_true = stats.t.ppf(0.975, [row["masked_effective_df"], row["true_effective_df"]])
    assert t_masked > t_true and row["width_change"] == pytest.approx(row["se_ratio"] * t_masked / t_true - 1)


def test_the_summary_has_the_columns_of_lus_table_for_steered_and_other_statistics(survey, truth, combined):
    result = compare_precision(survey, truth=truth, masked=combined, statistics=MEANS, domains="sex", steered=["age"])
    ratios = result.table.query("domain != 'all' and statistic != 'mean(age)'")["se_ratio"]
    row = result.summary.set_index(["measure", "scope", "statistics"]).loc["se_ratio", "domains", "unsteered"]
    shape = stats.kurtosis(ratios, bias=False), stats.skew(ratios, bias=False)
    error = np.sqrt(np.mean((ratios - 1) ** 2))
    expected = [len(ratios), ratios.mean(), ratios.std(), *shape, ratios.min(), ratios.median(), ratios.max(), error]
    assert row.tolist() == pytest.approx(expected)
    assert result.se_error("unsteered", "domains") == pytest.approx(error) and "steered variables" in str(result)
    assert abs(result.worst(1)["se_ratio"].item() - 1) == (result.table["se_ratio"] - 1).abs().max()


def test_degenerate_figures_are_counted_and_kept_out_of_the_summary(survey, truth, replicate):
    data = survey.assign(same=0.1, absent=np.nan)
    masked = reweight(replicate(truth), data, RAKING)
    statistics = ["same", "absent", "proportion(sex = male)", "income"]
    result = compare_precision(data, truth=truth, masked=masked, statistics=statistics, weighting=RAKING)
    assert result.n_degenerate == 3 and result.summary["count"].max() == 1 and result.se_error() < 0.05
    assert len(result.notes) == 2
    json.dumps(jsonable(result), allow_nan=False)


def test_a_masking_that_removes_all_variance_is_a_total_loss_and_not_a_gap(survey, truth, replicate):
    frozen = replicate(truth)
    frozen = replace(frozen, factors=np.ones_like(frozen.factors))
    result = compare_precision(survey, truth=truth, masked=frozen, statistics="income")
    assert (result.se_error(), result.least_df) == (1, 0)


def test_a_released_file_alone_has_errors_and_effective_df_but_no_ratios(survey, truth, replicate):
    alone, known = (
        compare_precision(survey, truth=design, masked=replicate(truth), statistics=MEANS, domains="region")
        for design in (None, truth)
    )
    assert alone.se_error() is None and alone.table["se_ratio"].isna().all()
    assert np.allclose(alone.table["masked_se"], known.table["masked_se"], equal_nan=True)
    assert np.allclose(alone.domain_df["masked_df"], known.domain_df["true_df"], rtol=0.2)


def test_without_statistics_only_the_df_are_compared(survey, truth, combined):
    result = compare_precision(survey, truth=truth, masked=combined, statistics=())
    assert result.table.empty and result.se_error() is None and str(result).startswith("Degrees of freedom: 4 nominal")


def test_data_that_does_not_match_the_design_is_refused(survey, truth):
    with pytest.raises(DataError, match="name a domain"):
        estimate(survey.head(10), truth, MEANS)


def test_a_domain_has_no_more_df_than_psus_even_in_one_large_stratum(survey, truth, replicate):
    unstratified, data = Design.from_codes(weight=truth.weight, psu=truth.psu), survey.assign(few=truth.psu < 3)
    result = compare_precision(
        data, truth=unstratified, masked=replicate(unstratified), statistics="age", domains="few"
    )
    assert (result.least_df, result.least_df_domain) == (3, "few = True")
    assert result.table["masked_effective_df"].tolist() == pytest.approx([23, 21, 3])
