import numpy as np
import pandas as pd
import pytest

from sdcaudit.errors import DataError
from sdcaudit.protection.protect import protect_data
from sdcaudit.protection.settings import Protection
from sdcaudit.risk.geography import Geography, geography_risk
from sdcaudit.risk.respondents import find_respondents
from sdcaudit.risk.settings import RiskSettings
from tests.risk.assessing import assess_risk

KEYS = ["age", "sex", "region"]


def assess(data, keys=KEYS, **settings):
    return assess_risk(data, RiskSettings(keys=keys, **settings))


@pytest.fixture
def stacked(survey):
    """Three imputations, in which one age in ten differs."""
    copies = [survey.assign(age=survey["age"] + copy * (survey.index % 10 == 0)) for copy in range(3)]
    return pd.concat(copies).rename_axis("person").reset_index()


@pytest.mark.parametrize("household", ["person", "home", None])
@pytest.mark.parametrize("by_person", [False, True])
def test_stacked_copies_are_found_in_either_order(stacked, household, by_person):
    data = stacked.sort_values("person", kind="stable") if by_person else stacked
    found = find_respondents(data, RiskSettings(keys=KEYS, household=household))
    assert (found.number == data["person"]).all()


def test_stacked_copies_have_the_risk_of_one_row_each(survey, stacked):
    once, thrice = assess(survey, population_size=900), assess(stacked, population_size=900)
    assert (thrice.n_records, thrice.sample_uniques) == (400, once.sample_uniques)
    assert thrice.all_matches == pytest.approx(once.all_matches)
    assert thrice.records["fk"].tolist() == once.records["fk"].tolist() * 3
    found = [
        geography_risk(each.fit, Geography("", np.resize(np.arange(400) // 50, n)))
        for each, n in ((once, 400), (thrice, 1200))
    ]
    assert found[0].all_matches == pytest.approx(found[1].all_matches)


def test_copies_do_not_meet_k_for_each_other(stacked):
    settings, rules = RiskSettings(keys=KEYS, missing="category"), Protection(k=3)
    result = protect_data(stacked, "weight", settings, rules, np.random.default_rng(0))
    assert result.data[:400].groupby(KEYS, dropna=False).size().min() >= 3
    assert result.data[KEYS].isna().groupby(stacked["person"]).nunique().eq(1).all(axis=None)
    assert not result.links


def test_housemates_count_once_only_where_they_share_their_keys(survey):
    homes = survey.assign(rooms=survey["home"] % 100)
    assert assess(homes, ["rooms"], household="home").sample_uniques == 66
    assert assess(homes, ["rooms", "age"], household="home").n_records == 400


def test_couples_and_equal_clusters_are_no_copies(survey):
    couples = survey.assign(home=survey.index // 2, psu=survey.index // 10, region=survey.index // 10 % 4)
    for settings in (RiskSettings(keys=KEYS, household="home"), RiskSettings(keys=KEYS), RiskSettings(keys="region")):
        assert find_respondents(couples, settings).have_one_row


@pytest.mark.parametrize("weight", [1e6, 6e5])
def test_weights_with_implied_decimals_need_a_population(survey, weight):
    with pytest.raises(DataError, match="implied decimals"):
        assess(survey.assign(weight=weight))
    assert assess(survey.assign(weight=weight), population_size=4_000).population_size == pytest.approx(4_000)
