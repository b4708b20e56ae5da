import numpy as np
import pandas as pd
import pytest

from sdcaudit.risk.fit import fit_risk
from sdcaudit.risk.geography import Geography, geography_risk, keys_alone_risk
from sdcaudit.risk.measures.counts import own_sums
from sdcaudit.risk.released import as_released, with_predictions
from sdcaudit.risk.settings import RiskSettings
from tests.risk.assessing import assess_risk

KEYS = ["region", "sex", "age", "education", "marital_status", "household_size"]
SETTINGS = RiskSettings(keys=KEYS)


@pytest.fixture(scope="module")
def people(population):
    return population.persons[KEYS].apply(lambda key: pd.factorize(key, sort=True)[0] + 1.0)


@pytest.fixture(scope="module")
def sample(people):
    return people.sample(frac=0.02, random_state=1).assign(weight=50.0)


def fitted(data):
    return fit_risk(data, "weight", SETTINGS, np.random.default_rng(0))


@pytest.fixture(scope="module")
def fit(sample):
    return fitted(sample)


def matches(fit):
    return keys_alone_risk(fit).expected_matches


def assess(data):
    return assess_risk(data, RiskSettings(keys="age,sex,region"))


def blanked(data, share, seed=0, keys=KEYS):
    return data.assign(**data[keys].mask(np.random.default_rng(seed).random((len(data), len(keys))) < share))


@pytest.mark.parametrize("seed", range(30))
def test_own_counts_are_those_of_comparing_every_pair(random_codes, seed):
    codes = random_codes(seed)
    holds = ((codes[:, :, None] == codes[:, None, :]) | (codes[:, :, None] == 0)).all(axis=0)
    values = np.random.default_rng(seed).random((2, codes.shape[1]))
    assert own_sums(codes, codes, values) == pytest.approx(values @ holds.T)


def test_records_with_every_key_missing_change_the_anonymity_counts_and_no_risk(survey):
    empty = pd.DataFrame({"weight": np.full(10, 80.0)})
    plain, padded = assess(survey), assess(pd.concat([empty, survey], ignore_index=True))
    assert padded.records["fk"][10:].tolist() == (plain.records["fk"] + 10).tolist()
    assert padded.anonymity["records"].sum() == 0
    assert "sdcMicro" in padded.missing_rule
    for name in ("sample_uniques", "population_uniques", "expected_matches", "highest_risk", "correct_match_rate"):
        assert getattr(padded, name) == pytest.approx(getattr(plain, name))
    assert padded.records["sdcmicro_risk"].max() < plain.highest_risk / 10


@pytest.mark.parametrize("seed", range(3))
def test_no_records_risk_falls_when_others_gain_blanks_or_join_with_blanks(survey, seed):
    rng = np.random.default_rng(seed)
    others = blanked(survey[300:], rng.uniform(0.2, 0.9), seed, ["age", "sex", "region"])
    others = others[others.isna().any(axis=1)]
    for before in (survey[:300], survey.loc[[*range(300), *others.index]]):
        old, new = (assess(data).records[:300] for data in (before, pd.concat([survey[:300], others])))
        assert (new["risk"] >= old["risk"] - 1e-12).all()
        assert new["loglinear_risk"].sum() > 0.95 * old["loglinear_risk"].sum()  # The model is fitted anew.


def test_blanks_do_not_hide_the_areas_of_other_records(sample, fit):
    area = sample["region"].to_numpy(dtype=int) * 5 + np.arange(len(sample)) % 5
    padded = fitted(pd.concat([sample, pd.DataFrame({"weight": np.full(20, 50.0)})]))
    wider = np.append(area, np.unique(area)[:20])
    before, after = geography_risk(fit, Geography("", area, area)), geography_risk(padded, Geography("", wider, wider))
    assert after.expected_matches == pytest.approx(before.expected_matches, rel=0.03)


def test_after_suppression_the_matches_are_those_of_an_intruder_who_uses_the_values_left(people, sample, fit):
    released = blanked(sample, 0.15)
    after = as_released(fit, released)
    shown = released[KEYS].fillna(0).to_numpy(dtype=int).T[:, after.shown.is_unique]
    truth = (1 / own_sums(shown, people.to_numpy(dtype=int).T, np.ones((1, len(people))))).sum()
    assert matches(after) == pytest.approx(truth, rel=0.1)
    assert matches(after) < 0.8 * matches(fit)
    untouched = released.notna().all(axis=1).to_numpy()
    assert after.shown.chances[1][untouched] == pytest.approx(fit.shown.chances[1][untouched], rel=0.05)


def test_a_record_with_a_changed_value_is_no_match_and_no_longer_hides_others_of_its_cell(sample, fit):
    changed = np.arange(len(sample)) % 2 == 0
    after = as_released(fit, sample.assign(sex=sample["sex"].where(~changed, 3 - sample["sex"])))
    alone = ~sample[~changed].duplicated(keep=False).to_numpy()
    assert matches(after) == pytest.approx(fit.shown.chances[1][~changed][alone].sum())


def test_suppressed_values_that_are_predicted_protect_nobody(sample, fit):
    after = as_released(fit, sample.assign(age=sample["age"].where(sample["sex"] == 1)))
    certain, hopeless = (with_predictions(after, sample, {"age": np.full(len(sample), p)}) for p in (1, 0))
    assert matches(certain) == pytest.approx(matches(fit), rel=0.01)
    assert matches(after) <= matches(hopeless) < 1.05 * matches(after) < 0.7 * matches(fit)


def test_a_recode_that_is_predicted_for_half_the_file_protects_the_other_half(sample, fit):
    coarse = fitted(sample.assign(age=sample["age"] // 20 * 20))
    half = with_predictions(coarse, sample, {"age": np.arange(len(sample)) % 2.0})
    assert matches(half) == pytest.approx((matches(fit) + matches(coarse)) / 2, rel=0.12)
