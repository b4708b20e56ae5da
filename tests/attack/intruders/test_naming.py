import numpy as np
import pytest

from sdcaudit.demo.population import make_population
from sdcaudit.demo.survey import draw_sample
from sdcaudit.errors import DataError
from tests.attack import agency_weights as agency


@pytest.fixture(scope="module")
def country():
    """A synthetic survey with jackknife weights, its released columns, and the area profiles of its population."""
    rng = np.random.default_rng(5)
    population = make_population(rng, n_strata=10)
    sample = draw_sample(population, rng, segments_per_psu=10).reset_index(drop=True)
    stratum, psu, weight = (sample[name].to_numpy() for name in ("stratum", "psu", "weight"))
    factors = agency.jackknife(agency.strata_of([20]))[np.unique(psu, return_inverse=True)[1]]
    released = sample.drop(columns=["stratum", "psu", "segment", "household", "psu_probability", "weight"])
    return agency.AgencyFile(stratum, psu, weight, factors * weight[:, None]), released, population.area_profiles


def test_profiles_name_the_areas_that_clustering_leaves_anonymous(country, attack):
    file, released, profiles = country
    finding = attack(file, released, area_profiles=profiles).finding("naming_areas")
    assert finding.status == "found" and finding.figures["named"] > 0.5 and finding.figures["by_chance"] < 0.05
    assert not any(str(area) in finding.text for area in profiles["psu"])


def test_random_groups_have_no_area_to_name(country, attack, rng):
    file, released, profiles = country
    result = attack(file.with_factors_of(rng.permutation(len(file.psu))), released, area_profiles=profiles)
    assert result.finding("naming_areas").status == "nothing found"


def test_profiles_that_share_no_variable_with_the_file_are_refused(country, attack):
    file, released, profiles = country
    with pytest.raises(DataError, match="area profiles"):
        attack(file, released, area_profiles=profiles[["psu"]])
