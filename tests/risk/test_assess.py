import json

import numpy as np
import pandas as pd
import pytest

from sdcaudit.errors import DataError, UsageError
from sdcaudit.results import jsonable
from sdcaudit.risk.model import loglinear
from sdcaudit.risk.settings import RiskSettings
from tests.risk.assessing import assess_risk


def assess(data, keys="age,sex,region", **settings):
    return assess_risk(data, RiskSettings(keys=keys, **settings))


def test_records_hold_the_sample_and_weighted_counts_in_input_order(survey):
    survey = survey.sample(frac=1, random_state=0)
    result = assess(survey, household="home")
    groups = survey.groupby(["age", "sex", "region"])["weight"]
    assert result.records["fk"].equals(groups.transform("size"))
    assert result.records["Fk"].to_numpy() == pytest.approx(groups.transform("sum").to_numpy())
    safe = (1 - result.records["risk"]).groupby(survey["home"]).transform("prod")
    assert result.records["household_risk"].to_numpy() == pytest.approx(1 - safe.to_numpy())
    uniques = result.records[result.records["fk"] == 1]
    assert result.expected_matches == pytest.approx(uniques["loglinear_risk"].sum())


def test_the_json_form_has_the_figures_and_no_records(survey):
    result = assess(survey, sensitive="income", continuous="income", region="region", withheld="home")
    saved = json.loads(json.dumps(jsonable(result), allow_nan=False))
    assert saved["expected_matches"] == result.expected_matches
    assert not {"records", "fit"} & set(saved)
    assert all(len(value) < 20 for value in saved.values() if isinstance(value, list))


def test_the_same_seed_gives_the_same_result(survey):
    assert jsonable(assess(survey)) == jsonable(assess(survey))


@pytest.mark.parametrize("normalise", [lambda w: w / w.mean(), lambda w: w / w.sum(), lambda w: w * 0 + 1])
def test_normalised_weights_are_refused_unless_the_population_size_is_given(survey, normalise):
    normalised = survey.assign(weight=normalise(survey["weight"]))
    with pytest.raises(DataError, match="--population-size"):
        assess(normalised)
    records = assess(normalised, population_size=50_000).records
    assert (records["Fk"] / records["fk"]).sum() == pytest.approx(50_000)


def test_a_population_smaller_than_the_sample_is_refused(survey):
    with pytest.raises(DataError, match="below the file's 400 records"):
        assess(survey, population_size=300)


def test_zero_weights_are_kept_counted_and_not_taken_for_certain_identification(survey):
    survey.loc[:49, "weight"] = 0
    result = assess(survey)
    assert result.records["fk"].equals(survey.groupby(["age", "sex", "region"])["weight"].transform("size"))
    assert (result.records["Fk"] == 0).any()
    assert result.highest_risk < 0.2
    assert any("Zero weight: 50 records" in note for note in result.notes)


def test_weights_below_one_are_named(survey):
    survey.loc[:2, "weight"] = 0.4
    result = assess(survey)
    assert result.highest_risk <= 1
    assert any("Weight below 1: 3 records" in note for note in result.notes)


def test_one_key_works(survey):
    assert assess(survey, keys="age").sample_uniques == (survey["age"].value_counts() == 1).sum()


@pytest.mark.parametrize("missing", ["any", "category"])
def test_a_key_that_is_all_missing_gets_a_warning_and_changes_no_count(survey, missing):
    result = assess(survey.assign(job=np.nan), keys="age,sex,job", missing=missing)
    without = assess(survey, keys="age,sex")
    assert result.records["fk"].equals(without.records["fk"])
    assert result.expected_matches == pytest.approx(without.expected_matches, rel=0.1)
    assert result.notes == ("Key job is missing in every record, so it tells no records apart.",)


def test_nan_blanks_and_declared_codes_are_one_kind_of_missing():
    data = pd.DataFrame({"job": [None, np.nan, " ", "-9", "NA", "x"], "age": [1, 1, 1, 1, -9, 99], "weight": 30})
    settings = {"keys": "job", "missing_codes": "-9"}
    assert assess(data, missing="category", **settings).records["fk"].tolist() == [4, 4, 4, 4, 1, 1]
    assert assess(data, **settings).records["fk"].tolist() == [6, 6, 6, 6, 5, 5]
    assert assess(data, keys="age", missing_codes="job=-9,age=99").records["fk"].tolist() == [5, 5, 5, 5, 2, 6]


def test_the_missing_rule_is_named_and_the_other_rule_shown_beside_it(survey):
    survey.loc[:29, "region"] = np.nan
    result, category = assess(survey), assess(survey, missing="category")
    assert "matches any value" in str(result)
    assert "category of its own" in str(category)
    beside = result.to_frame().set_index("estimator").at["Log-linear, missing as a category", "expected_matches"]
    assert beside == pytest.approx(category.expected_matches)
    assert beside > result.expected_matches
    assert any("choose --missing category" in note for note in result.notes)


@pytest.mark.parametrize("n_records", [1, 2, 5])
def test_tiny_files_give_risks_between_0_and_1(survey, n_records):
    risks = assess(survey.head(n_records), region="region", withheld="home").records[["risk", "loglinear_risk"]]
    assert ((risks > 0) & (risks <= 1)).all(axis=None)


def test_a_table_of_10_to_the_13_cells_is_fitted_and_what_was_left_out_is_said(monkeypatch):
    monkeypatch.setattr(loglinear, "MAX_LOGIT_PARAMETERS", 10_000)
    data = pd.DataFrame(np.random.default_rng(0).integers(0, 150, (2000, 6)), columns=list("abcdef")).assign(weight=50)
    result = assess(data, keys=list("abcdef"))
    assert result.population_uniques == pytest.approx(2000, rel=0.01)
    assert any("Too many combinations to model: " in note for note in result.notes)


@pytest.mark.parametrize(
    ("settings", "error", "message"),
    [
        ({"keys": "agee"}, DataError, "nearest names are age"),
        ({"keys": ""}, UsageError, "keys"),
        ({"psu_probability": "age"}, DataError, "out of range"),
        ({"psu_population": "0"}, UsageError, "number of people"),
        ({"continuous": "sex"}, DataError, "cannot be read as a number"),
        ({"very_identifying": "sex"}, UsageError, "region"),
    ],
)
def test_bad_settings_get_a_cause_and_a_remedy(survey, settings, error, message):
    with pytest.raises(error, match=message):
        assess(survey, **settings)
