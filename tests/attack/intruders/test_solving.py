"""The solver, against the equations of generated designs and against the product's own blind replicates."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pandas as pd
import pytest

from sdcaudit.attack.context import AttackContext, EarlierRelease, WeightedTable
from sdcaudit.attack.covariance.bases import polar
from sdcaudit.attack.covariance.contrasts import Contrasts
from sdcaudit.attack.covariance.core import Equations
from sdcaudit.attack.covariance.features import TableFeatures
from sdcaudit.attack.covariance.propagation import outsider_solutions
from sdcaudit.attack.covariance.regions import Regions, regions_shown, rotation_from_variances, solve_by_region
from sdcaudit.attack.covariance.system import find_system
from sdcaudit.attack.intruders import learning, solving
from sdcaudit.attack.ratios import ratios_of
from sdcaudit.attack.scoring.scorer import Scorer
from sdcaudit.design import Design
from sdcaudit.estimation.variance import scaled_deviations
from sdcaudit.masking.tables import ReleasedTable
from sdcaudit.replication.methods import Replication
from tests.attack.blind_files import Survey, case_of, draw_survey, solve


@pytest.fixture(scope="module")
def survey():
    """1,280 records in 32 PSUs, with enough columns for a core five times the size of a PSU."""
    return draw_survey([2] * 16, 40, 210, np.random.default_rng(0), weight_cv=0.2, icc=0.05)


def test_the_contrast_vectors_give_the_design_covariance(rng):
    survey = draw_survey([2, 5, 3], 4, 3, rng)
    totals = survey.data.groupby(survey.design.psu).sum().to_numpy()
    mine, root = Contrasts(survey.design.psu_stratum).vectors.T @ totals, scaled_deviations(survey.design, totals)
    assert mine.T @ mine == pytest.approx(root.T @ root, rel=1e-5)


@pytest.mark.parametrize("shape", [[2] * 6, [3] * 4, [2, 2, 3, 5], [12]], ids=str)
def test_enough_equations_give_every_psu_whatever_the_strata_hold(shape, rng):
    survey = draw_survey(shape, 50, 200, rng)
    design, contrasts = survey.design, Contrasts(survey.design.psu_stratum)
    basis = np.linalg.qr(survey.data.to_numpy() * design.weight[:, None])[0].T
    changes = basis @ contrasts.of_units(design.psu) @ polar(rng.normal(size=(contrasts.df, contrasts.df)))
    best = min(outsider_solutions(basis, changes, contrasts, 1.0, rng), key=lambda each: each.misfit)
    assert best.is_solved and Scorer(design.psu).exposure(best.psu, rng) > 0.99


@pytest.mark.parametrize("n_replicates", [None, 40])
def test_a_large_core_is_found_and_solved_with_or_without_the_truth(n_replicates, survey, rng):
    replicates = survey.blind(210, rng, replication=Replication(replicates=n_replicates))
    outsider, insider = solve(survey, replicates, rng)
    assert outsider.exposure > 0.9 and insider.exposure >= outsider.exposure
    unscored = case_of(replace(ratios_of(replicates), scale=None), survey.data, None, rng)
    assert n_replicates or solving.solving(unscored).status == "found"


def test_a_core_of_principal_components_is_found_and_a_small_one_is_not_tried(rng):
    survey = draw_survey([2] * 12, 32, 100, rng, weight_cv=0.2, icc=0.01)
    outsider, insider = solve(survey, survey.blind(60, rng), rng)
    assert outsider.figures["core"] == pytest.approx(60, abs=2) and outsider.exposure < 0.25 < insider.exposure
    large = draw_survey([2] * 4, 300, 40, rng)
    outsider, _ = solve(large, large.blind(30, rng), rng)
    assert outsider.status == "not applicable" and "too few to solve" in outsider.text


def test_categories_gaps_households_and_a_linked_table_add_up_to_one_core(rng):
    homes = draw_survey([2] * 12, 40, 170, rng, weight_cv=0.1, icc=0.05)
    home = np.repeat(np.arange(960), 2)
    design = Design.from_codes(**{name: getattr(homes.design, name)[home] for name in ("weight", "stratum", "psu")})
    values = homes.data.iloc[home].reset_index(drop=True) + rng.normal(0, 0.5, (1920, 170))
    main = values.iloc[:, :100].mask(rng.random((1920, 100)) < 0.2 * (np.arange(100) < 10))
    main = main.assign(**{name: pd.qcut(main[name], 3).astype(str) for name in main.columns[80:]})
    row = np.arange(0, 1920, 2)
    linked, weight = values.iloc[row, 100:], design.weight[row]
    tables = [ReleasedTable(main, design.weight), ReleasedTable(linked, weight, row)]
    replicates = Survey(design, main).blind(250, rng, household=home, tables=tables)
    seen = (WeightedTable("w", main, design.weight, np.arange(1920)), WeightedTable("v", linked, weight, row))
    outsider, _ = solve(Survey(design, main), replicates, rng, AttackContext("w", tables=seen))
    assert outsider.figures["core"] > 180 and outsider.exposure > 0.9


def test_the_cores_of_topic_files_add_up(rng):
    survey = draw_survey([2] * 8, 50, 8 * 24 + 12, rng, weight_cv=0.2)
    shared = survey.data.iloc[:, -12:]
    topics = [Survey(survey.design, shared.join(survey.data.iloc[:, at : at + 24])) for at in range(0, 192, 24)]
    made = [topic.blind(36, rng) for topic in topics]
    order = rng.permutation(800)
    earlier = tuple(
        EarlierRelease("topic", topic.data.iloc[order], replace(ratios_of(replicates, order), scale=None))
        for topic, replicates in zip(topics[1:], made[1:], strict=True)
    )
    assert solve(topics[0], made[0], rng)[0].exposure < 0.2
    outsider, insider = solve(topics[0], made[0], rng, AttackContext(earlier=earlier))
    assert outsider.exposure > 0.9 and insider.exposure > 0.9 and outsider.channel == "earlier release"


def test_the_components_of_only_the_steered_variables_are_found(survey, rng):
    replicates = survey.blind(80, rng, variables=list(survey.data)[:120])
    system = find_system(case_of(ratios_of(replicates), survey.data, survey.design, rng))
    assert system.n_features == pytest.approx(80, abs=4)


def test_without_the_truth_equations_that_were_not_solved_are_no_comfort(survey, rng):
    unscored = case_of(ratios_of(survey.blind(50, rng)), survey.data, None, rng)
    assert solving.solving(unscored).status == "could not run"


def test_a_large_core_that_is_not_found_is_no_pass(survey, rng):
    seen = case_of(
        ratios_of(survey.blind(210, rng)), survey.data.iloc[:, :20], survey.design, rng, AttackContext(core_size=210)
    )
    assert solving.solving(seen).status == "could not run"


def test_supplied_weights_that_follow_the_columns_are_no_pass_if_no_core_is_found(rng, monkeypatch):
    survey = draw_survey([2] * 6, 60, 30, rng)
    replicates, context = ratios_of(survey.blind(40, rng)), AttackContext(is_supplied=True)
    assert solving.solving(case_of(replicates, survey.data, survey.design, rng, context)).figures["core"] == 31
    monkeypatch.setattr("sdcaudit.attack.covariance.system.find_equations", lambda *_: None)
    assert solving.solving(case_of(replicates, survey.data, survey.design, rng, context)).status == "could not run"
    unrelated = pd.DataFrame(rng.normal(size=survey.data.shape)).add_prefix("v")
    assert solving.solving(case_of(replicates, unrelated, survey.design, rng, context)) is None


def test_public_strata_let_a_core_little_larger_than_a_psu_be_solved(rng):
    survey = draw_survey([2] * 8, 40, 52, rng, icc=0.005, weight_cv=0.2)
    design, data = survey.design, survey.data
    # These replicates give every mean its true variance inside each stratum, and the core's totals their contrasts.
    basis = np.linalg.qr(np.c_[np.ones(640), data] * design.weight[:, None])[0]
    contrasts, noise = Contrasts(design.psu_stratum).of_units(design.psu), rng.normal(0, 1e-3, (640, 64))
    factors = 1 + 0.3 * np.c_[contrasts, noise] @ polar(rng.normal(size=(72, 72)))
    equations = Equations(basis.T, basis.T @ contrasts @ polar(rng.normal(size=(8, 8))))
    table = TableFeatures(WeightedTable("w", data, design.weight, np.arange(640)), np.arange(640), 640)
    regions = Regions(Contrasts(design.psu_stratum), np.arange(8), design.stratum)
    rotation = rotation_from_variances(equations, table, factors - 1, regions, rng)
    *_, last = islice(solve_by_region(equations, regions, np.full(640, -1), rotation, rng), 3)
    assert Scorer(design.psu, design.stratum).exposure(last.psu, rng) > 0.9


def test_the_equations_and_the_columns_together_give_more_than_either(rng):
    survey = draw_survey([2] * 10, 60, 100, rng, icc=0.05, weight_cv=0.2)
    case = case_of(ratios_of(survey.blind(40, rng)), survey.data, survey.design, rng)
    insider = solving.solving_insider(case)
    assert "with the released columns" in insider.text and "coarsen the columns" in insider.advice
    assert insider.exposure > learning.learning(case).exposure + 0.05


def test_a_released_region_is_solved_by_itself(rng):
    survey = draw_survey([2] * 9, 40, 60, rng, icc=0.002, weight_cv=0.2)
    data = survey.data.assign(region=(survey.design.stratum // 3).astype(str))
    outsider, _ = solve(Survey(survey.design, data), Survey(survey.design, data).blind(70, rng), rng)
    assert "inside the regions" in outsider.text and outsider.exposure > 0.25


def test_a_column_with_a_few_blanks_still_shows_regions(rng):
    stratum = np.arange(600) // 100
    region = np.where(rng.random(600) < 0.02, 0, 1 + stratum // 3)
    assert regions_shown([rng.integers(3, size=600), region], stratum, 6).tolist() == [0, 0, 0, 1, 1, 1]
