import numpy as np
import pandas as pd
import pytest

from sdcaudit.columns.meaning import read_meanings
from sdcaudit.design import Design
from sdcaudit.estimation.analyses import analysis_scores
from sdcaudit.masking.blind.figures.held_back import safe_core
from sdcaudit.masking.job import Job, run_job
from sdcaudit.masking.step import MaskingStep
from sdcaudit.masking.tables import ReleasedTable
from sdcaudit.precision.settings import PrecisionSettings
from sdcaudit.replication.methods import Replication, make_replicates
from tests.estimation.taylor import linearized_variance
from tests.masking.surveys import (
    difference_ratios,
    differences,
    drawn_scores,
    mean_score,
    practices,
    se_ratios,
    with_levels,
)


def blind(data, design, *, tables=(), household=None, method="blind", **options):
    step = MaskingStep(method=method, **options)
    return run_job(Job(design, data, step, np.random.default_rng(0), tables=tables, household=household))


@pytest.fixture(scope="module")
def survey():
    return practices(40, 60, 12)


@pytest.mark.parametrize("column", ["region", "specialty"])
def test_differences_between_levels_that_follow_the_design_come_before_the_named_domains(survey, column):
    data, design = survey
    rng = np.random.default_rng(1)
    data = data.assign(a=rng.integers(12, size=len(data)), b=rng.integers(12, size=len(data)))
    second = design.weight * rng.uniform(1, 2, len(data)) * (rng.random(len(data)) < 0.7)
    tables = [ReleasedTable(data, design.weight), ReleasedTable(data, second)]
    result = blind(data, design, tables=tables, variables=list(data.columns[:12]), domains="a,b")
    assert column in result.details["differences"]
    assert any("fit inside the domains of b" in note for note in result.notes)
    for table in tables:
        scores = np.hstack([differences(data[name], data[column], table.weight) for name in data.columns[:12]])
        assert se_ratios(table.replicates(result.replicates), design, scores) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize(
    "shape",
    [
        (80, 12, 10, 10, "psu", 12),
        (24, 30, 2, 8, "stratum", 10),
        (24, 20, 2, 2, "stratum", 40),
        (180, 12, 2, 30, "stratum", 4),
    ],
    ids=["many levels of PSUs", "levels in one or two strata", "many variables", "thirty waves"],
)
def test_no_difference_between_levels_falls_short_where_the_file_cannot_carry_them_exactly(shape):
    design, tables = with_levels(*shape, more_weights=True)
    result = blind(tables[0].data, design, tables=tables, domains="a,b")
    assert result.details["floors"] and "level" in result.details["differences"]
    assert difference_ratios(result.replicates, design, tables).min() > 0.85


def test_an_amount_that_each_psu_has_its_own_value_of_is_no_domain(survey):
    assert survey[0]["list_size"].nunique() > 30 and "list_size" not in blind(*survey).details["differences"]


def test_slopes_on_a_clustered_amount_get_their_standard_errors(survey):
    data, design = survey
    x = data["list_size"].to_numpy() - np.average(data["list_size"], weights=design.weight)
    y = data.iloc[:, :12].to_numpy(dtype=float)
    residuals = (
        y - np.polynomial.polynomial.polyval(x, np.polynomial.polynomial.polyfit(x, y, 1, w=design.weight**0.5)).T
    )
    assert se_ratios(blind(data, design).replicates, design, x[:, None] * residuals) == pytest.approx(1, abs=0.015)


def test_a_linked_table_is_steered_by_the_main_tables_regions(survey):
    data, design = survey
    rng = np.random.default_rng(2)
    row = rng.integers(len(data), size=4000)
    visits = pd.DataFrame({"cost": rng.normal(size=4000) + rng.normal(size=40)[design.psu[row]]})
    linked = ReleasedTable(visits, design.weight[row], row)
    replicates = blind(data, design, tables=[ReleasedTable(data, design.weight), linked]).replicates
    scores = differences(visits["cost"], data["region"].to_numpy()[row], linked.weight)
    of_visits = Design.from_codes(weight=linked.weight, stratum=design.stratum[row], psu=design.psu[row])
    assert se_ratios(linked.replicates(replicates), of_visits, scores) == pytest.approx(1, abs=0.02)


def test_missing_codes_are_missing_and_each_numeric_code_is_a_category(survey):
    data, design = survey
    race = np.digitize(data["v0"], [-1, 0, 1])
    age = np.where(np.arange(len(data)) % 9 == 0, -9, 40 + 5 * data["v2"])
    data = pd.DataFrame({"race": np.array([3, 1, 4, 2])[race], "age": age, "sex": np.arange(len(data)) % 2})
    table = ReleasedTable(data, design.weight, meanings=read_meanings(data, missing_codes=["-9"]))
    replicates = blind(data, design, tables=[table], domains="sex", features=2).replicates
    values = [np.where(age == -9, np.nan, age), *(1.0 * (race == level) for level in range(4))]
    scores = [mean_score(each, data["sex"].to_numpy() <= most, design.weight) for each in values for most in (0, 1)]
    assert se_ratios(replicates, design, np.column_stack(scores)) == pytest.approx(1, abs=0.015)


@pytest.mark.parametrize(("method", "error"), [("blind", 0.015), ("balanced-swap", 0.05)])
def test_the_agencys_own_analyses_are_steered_unless_they_read_a_withheld_column(survey, method, error):
    data, design = survey
    own = PrecisionSettings(tables=["v0 by v1 * v3", "v0 by region"], models=["linear(v2 ~ list_size + v4)"])
    table = ReleasedTable(data, design.weight, withheld=["region"]).with_analyses(own.analyses, {})
    assert [each.text for each in table.analyses] == ["v0 by v1 * v3", "linear(v2 ~ list_size + v4)"]
    result = blind(data, design, tables=[table], method=method, variables="v5")
    replicates = result.replicates or make_replicates(
        result.design, Replication(method="jkn"), np.random.default_rng(0)
    )
    scores = np.column_stack([each for each, _ in analysis_scores(data, design.weight, table.analyses)])
    assert se_ratios(replicates, design, scores) == pytest.approx(1, abs=error)


def test_nine_in_ten_unsteered_errors_are_within_a_quarter_where_design_effects_reach_ten():
    data, design = practices(60, 100, 12, seed=1)
    scores = np.column_stack([each for _, each in drawn_scores(data, design.weight, 200)])
    assert np.mean(np.abs(se_ratios(blind(data, design).replicates, design, scores) - 1) < 0.25) >= 0.9


@pytest.mark.parametrize(
    ("sizes", "limit"), [([100] * 20, 100), ([100] * 17 + [12] * 3, 10), ([20] * 160, 40), ([1] * 800, 20)]
)
def test_the_core_is_limited_by_the_small_psus_unless_there_are_very_many(make_sample, sizes, limit):
    _, design = make_sample([2] * (len(sizes) // 2), sizes)
    assert safe_core(design, np.arange(design.n_records)) == limit


def test_a_household_counts_once_and_a_larger_core_is_made_with_a_warning(make_sample):
    _, design = make_sample([2] * 10, 100)
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(2000, 60))).add_prefix("v")
    assert blind(data, design, household=np.arange(2000) // 4).details["features"] == 1 + 25
    larger = blind(data, design, features=60)
    assert larger.details["features"] == 1 + 60
    assert "bear about 40" in larger.notes[0]


@pytest.mark.parametrize("as_text", [False, True])
def test_the_variance_of_a_rare_category_does_not_tell_that_two_of_its_records_share_a_psu(make_sample, as_text):
    _, design = make_sample([2] * 10, 50)
    code = np.random.default_rng(0).integers(3, size=1000)
    members = [0, 1, 2, 300, 500, 700, 900]
    code[members] = 7
    data = pd.DataFrame({"code": code.astype(str) if as_text else code})
    score = mean_score(1.0 * (code == 7), np.full(1000, True), design.weight)[:, None]
    replicates = blind(data, design).replicates
    found = replicates.variance(replicates.totals(score), design.weight @ score)
    assert found == pytest.approx(np.sum((design.weight * score.T) ** 2), rel=0.02)
    assert se_ratios(replicates, design, score) < 0.85


@pytest.mark.parametrize("as_domain", [True, False], ids=["small domain", "filtered questions"])
def test_many_figures_on_few_records_do_not_tell_which_of_them_share_a_psu(make_sample, as_domain):
    _, design = make_sample([2] * 15, 50)
    rng = np.random.default_rng(0)
    rows, values = np.sort(rng.choice(1500, 24, replace=False)), rng.normal(size=(1500, 200))
    inside = np.isin(np.arange(1500), rows)
    data = pd.DataFrame(values if as_domain else np.where(inside[:, None], values, np.nan)).add_prefix("v")
    options = {"domains": "few"} if as_domain else {}
    replicates = blind(data.assign(few=np.where(inside, 1, np.nan)), design, **options).replicates
    scores = np.column_stack([mean_score(each, inside, design.weight) for each in values.T])
    z, (first, second) = (design.weight[:, None] * scores)[rows], np.triu_indices(24, 1)
    is_pair = design.psu[rows][first] == design.psu[rows][second]

    def pairs_found(variances):
        fitted = np.linalg.lstsq(2 * (z[first] * z[second]).T, variances - (z**2).sum(axis=0), rcond=0.05)[0]
        return is_pair[np.argsort(-fitted)[:5]].sum()

    assert pairs_found(linearized_variance(design, design.weight[:, None] * scores)) >= 4
    assert pairs_found(replicates.variance(replicates.totals(scores), design.weight @ scores)) <= 1


def test_where_the_strata_are_released_the_core_is_smaller_and_variances_inside_one_are_only_bounded(make_sample):
    _, design = make_sample([2] * 12, 60)
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(1440, 36))).add_prefix("v")
    assert blind(data, design).details["safe_features"] == 40
    result = blind(data.assign(stratum=design.stratum), design)
    assert result.details["safe_features"] == 20
    scores = np.column_stack([mean_score(each, design.stratum == 0, design.weight) for each in data.to_numpy().T])
    ratios = se_ratios(result.replicates, design, scores)
    assert ratios.min() > 0.85 and np.mean(ratios < 1.03) < 0.3
    assert result.steered_domains["stratum"] == () and "none is much too small" in result.notes[0]
