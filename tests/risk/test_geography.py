from dataclasses import replace

import numpy as np
import pytest

from sdcaudit.demo.survey import draw_sample
from sdcaudit.errors import DataError
from sdcaudit.risk.geography import Geography, geography_risk
from sdcaudit.risk.model import areas
from sdcaudit.risk.settings import RiskSettings
from tests.risk.assessing import assess_risk
from tests.risk.known_population import intruder_matches

KEYS = ["sex", "age", "education", "marital_status"]


@pytest.fixture(scope="module")
def sample(population):
    sample = draw_sample(population, np.random.default_rng(1))
    return sample.assign(residents=sample["psu"].map(population.persons["psu"].value_counts()))


def assess(sample, **settings):
    unmasked = Geography("Unmasked weights", sample["psu"].to_numpy())
    rng = np.random.default_rng(0)
    return assess_risk(sample, RiskSettings(keys=KEYS, **settings), rng, geographies=[unmasked])


@pytest.fixture(scope="module")
def result(sample):
    return assess(sample, psu_probability="psu_probability")


@pytest.mark.parametrize("rate", [0, 0.4])
def test_predicted_matches_are_those_of_a_simulated_intruder(population, sample, result, rate):
    rng = np.random.default_rng(0)
    cluster = sample["psu"].to_numpy().copy()
    moved = rng.random(len(cluster)) < rate
    cluster[moved] = rng.permutation(cluster[moved])
    found = geography_risk(result.fit, Geography("Weights", cluster, sample["psu"].to_numpy()))
    assert found.expected_matches == pytest.approx(intruder_matches(population.persons, sample, KEYS, cluster), rel=0.1)
    assert found.in_named_area == (cluster == sample["psu"]).mean()


def test_psu_populations_serve_as_well_as_probabilities(sample, result):
    by_population = assess(sample, psu_population="residents").geography["expected_matches"][1]
    assert by_population == pytest.approx(result.geography["expected_matches"][1], rel=0.05)


def test_a_psu_population_above_the_sum_of_the_weights_cannot_lower_the_risk(sample, result):
    geography, unknown = Geography("Weights", sample["psu"].to_numpy()), replace(result.fit, psu_probability=None)
    found = geography_risk(replace(unknown, psu_population=np.full(len(sample), 1e9)), geography)
    assert found.all_matches == pytest.approx(geography_risk(unknown, geography).all_matches)
    assert "far above the sum of the weights" in found.notes[0]


def test_without_either_the_figure_is_lower_and_says_so(sample, result):
    bound = assess(sample)
    assert bound.geography["lower_bound"].tolist() == [False, True]
    assert bound.expected_matches < bound.geography["expected_matches"][1] < result.geography["expected_matches"][1]
    assert "at least" in bound.headline
    assert "at least" not in result.headline


@pytest.mark.parametrize("kind", ["unknown", "one record each", "random", "one cluster"])
def test_clusters_that_name_no_area_add_nothing(sample, result, kind):
    psu = sample["psu"].to_numpy()
    geography = {
        "unknown": Geography("Weights", np.full(len(psu), -1), psu),
        "one record each": Geography("Weights", np.arange(len(psu)), psu),
        "random": Geography("Weights", np.random.default_rng(0).integers(20, size=len(psu)), psu),
        "one cluster": Geography("Weights", psu * 0, psu),
    }[kind]
    assert geography_risk(result.fit, geography).expected_matches == pytest.approx(result.expected_matches)


def test_the_least_population_is_where_the_interval_comes_within_the_limit(sample, result):
    psu = sample["psu"].to_numpy()
    limit = result.geography["all_matches"][1] / len(psu)
    geography, unknown = Geography("Weights", psu, psu), replace(result.fit, psu_probability=None)
    bound = geography_risk(unknown, geography)
    least = bound.under(limit).least_population
    enough, fewer = (replace(unknown, psu_population=np.full(len(psu), least * part)) for part in (1, 0.74))
    assert geography_risk(enough, geography).all_high <= limit * len(psu) < geography_risk(fewer, geography).all_high
    assert [bound.under(rate).least_population for rate in (1.0, 0.0)] == [0, None]


def test_without_sizes_the_worst_case_is_that_of_psus_with_nobody_but_their_respondents(sample, result):
    psu = sample["psu"].to_numpy()
    bound = geography_risk(replace(result.fit, psu_probability=None), Geography("Weights", psu, psu))
    most = sample.groupby([*KEYS, "psu"], dropna=False, observed=True).ngroups
    assert bound.areas.matches_at(0).value == pytest.approx(most, rel=0.01)
    assert bound.under(0.98 * most / len(psu)).least_population > 0


def test_strata_have_the_people_of_their_full_weights(sample, result):
    stratum = sample["stratum"].to_numpy()
    found = geography_risk(result.fit, Geography("Weights", stratum, stratum, strata=True))
    bound = geography_risk(replace(result.fit, psu_probability=None), Geography("Weights", stratum, stratum))
    assert (found.expected_matches, found.lower_bound) == (bound.expected_matches, False)


@pytest.mark.parametrize(("limit", "value"), [("MOST_RIVALS", 8), ("MAX_MARGIN_VALUES", 1)])
def test_the_shortcuts_for_many_areas_change_little(sample, result, monkeypatch, limit, value):
    monkeypatch.setattr(areas, limit, value)
    found = geography_risk(result.fit, Geography("Weights", sample["psu"].to_numpy()))
    assert found.expected_matches == pytest.approx(result.geography["expected_matches"][1], rel=0.05)


def test_clusters_of_another_length_are_refused(result):
    with pytest.raises(DataError, match="does not fit the data"):
        geography_risk(result.fit, Geography("Weights", np.zeros(3, dtype=int)))
