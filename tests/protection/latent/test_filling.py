from itertools import product

import numpy as np
import pandas as pd
import pytest

from sdcaudit.errors import DataError, UsageError
from sdcaudit.protection.latent import sampler
from sdcaudit.protection.latent.conditions import conditions
from sdcaudit.protection.latent.filling import fill_keys
from sdcaudit.protection.latent.zeros import StructuralZeros
from sdcaudit.protection.settings import Protection
from sdcaudit.risk.settings import RiskSettings

KEYS = ["age", "marital", "tenure", "mortgage"]
RULES = ["age<15 & marital=married+widowed", "tenure=rent & mortgage!=0", "tenure=own & mortgage=0"]


@pytest.fixture(autouse=True)
def short_chains(monkeypatch):
    monkeypatch.setattr(sampler, "BURN_IN", 60)
    monkeypatch.setattr(sampler, "SPACING", 5)


@pytest.fixture(scope="module")
def people():
    rng, n = np.random.default_rng(0), 600
    age, owns = rng.choice([5, 10, 30, 50, 70], n), rng.random(n) < 0.7
    marital = np.where(age < 15, "single", rng.choice(["single", "married", "widowed"], n, p=[0.2, 0.7, 0.1]))
    columns = {
        "age": pd.array(age, "Int16"),
        "marital": pd.Categorical(marital),
        "tenure": np.where(owns, "own", "rent"),
    }
    data = pd.DataFrame(columns | {"mortgage": owns * rng.integers(1, 3, n) * 1.0, "income": age + rng.normal(size=n)})
    return data.set_axis(np.arange(n)[::-1] // 2)


def blanked(data, share=0.3):
    return data.assign(**data[KEYS].mask(np.random.default_rng(1).random((len(data), len(KEYS))) < share))


def fill(released, true, which="all", impossible=RULES, draws=1, using=()):
    rules = Protection(impute=which, impossible=impossible, impute_draws=draws, impute_using=using)
    return fill_keys(released, true, RiskSettings(keys=KEYS), rules, np.random.default_rng(2))


def each_draw(filled):
    return [filled.data[list(names)].set_axis(KEYS, axis=1) for names in zip(*filled.imputations.values(), strict=True)]


def random_zeros(rng):
    starts = np.cumsum([0, *rng.integers(3, 5, 4)])
    boxes = rng.random((rng.integers(1, 7), starts[-1])) < 0.7
    every = np.array(list(product(*map(range, starts[:-1], starts[1:])))).T
    return StructuralZeros(boxes, starts), every, boxes[:, every].all(axis=1).any(axis=0)


@pytest.mark.parametrize("seed", range(15))
def test_disjoint_boxes_hold_each_impossible_combination_once(seed):
    zeros, every, impossible = random_zeros(np.random.default_rng(seed))
    assert zeros.disjoint[:, every].all(axis=1).sum(axis=0).tolist() == impossible.astype(int).tolist()
    assert zeros.hold(every).tolist() == impossible.tolist()


@pytest.mark.parametrize("seed", range(8))
def test_under_random_rules_every_record_that_can_be_completed_is_and_none_is_impossible(seed):
    rng = np.random.default_rng(seed)
    zeros, every, impossible = random_zeros(rng)
    possible = every[:, ~impossible] - zeros.starts[:-1, None]
    codes = every[:, rng.integers(every.shape[1], size=80)] - zeros.starts[:-1, None]
    codes[rng.random(codes.shape) < 0.4] = -1
    fits = np.where(codes[:, :, None] < 0, possible[:, None] > 0, codes[:, :, None] == possible[:, None]).all(axis=0)
    for drawn in sampler.draw_codes(codes, zeros, 3, rng):
        assert (drawn[:, ~fits.any(axis=1)] == codes[:, ~fits.any(axis=1)]).all()
        chosen = (drawn[:, :, None] == possible[:, None]).all(axis=0)
        assert (chosen & fits).any(axis=1).tolist() == fits.any(axis=1).tolist()


def test_one_draw_fills_in_place_and_keeps_types_and_shown_values(people):
    released = blanked(people)
    filled = fill(released, people)
    assert filled.data.notna().all(axis=None)
    pd.testing.assert_frame_equal(filled.data.where(released.notna()), released)
    assert filled.table["filled"].tolist() == released[KEYS].isna().sum().tolist()
    assert any("standard errors" in note for note in filled.notes)


@pytest.mark.parametrize("warm_records", [5_000, 300])
def test_several_draws_are_possible_and_recover_the_joint_shares(people, monkeypatch, warm_records):
    monkeypatch.setattr(sampler, "WARM_RECORDS", warm_records)
    released = blanked(people)
    filled = fill(released, people, draws=10)
    pd.testing.assert_frame_equal(filled.data[released.columns], released)
    draws = pd.concat(each_draw(filled))
    assert (draws["marital"][draws["age"] < 15] == "single").all()
    assert ((draws["tenure"] == "rent") == (draws["mortgage"] == 0)).all()
    for pair in (["age", "marital"], ["tenure", "mortgage"]):
        error = draws.value_counts(pair, normalize=True) - people.value_counts(pair, normalize=True)
        assert error.abs().max() < 0.03


def test_the_draws_do_not_depend_on_the_suppressed_values(people):
    released = blanked(people)
    other = released.where(released.notna(), people[::-1].set_axis(people.index))
    one, two = fill(released, people, draws=2), fill(released, other, draws=2)
    pd.testing.assert_frame_equal(one.data, two.data)
    assert one.table["guessed_right"].mean() > two.table["guessed_right"].mean()


def test_a_suppressed_value_that_the_rules_settle_counts_as_predicted(people):
    hidden = np.arange(len(people)) % 10 == 0
    filled = fill(people.assign(tenure=people["tenure"].mask(hidden)), people, "suppressed")
    assert filled.chances["tenure"].tolist() == hidden.tolist()


@pytest.mark.parametrize("which", ["suppressed", "missing"])
def test_only_the_chosen_blanks_are_filled(people, which):
    true = blanked(people, 0.1)
    released = blanked(true, 0.3)
    left = true.isna() if which == "suppressed" else released.isna() & true.notna()
    assert fill(released, true, which).data.isna().equals(left)


def test_draws_follow_the_columns_that_they_are_told_to_use(people):
    released = people.assign(age=blanked(people)["age"])
    alone, helped = (fill(released, people, using=using).table["guessed_right"][0] for using in ((), ["income"]))
    assert helped > alone + 0.2


def test_a_rule_may_cut_an_amount_that_is_no_key(people):
    released = people.assign(marital=blanked(people)["marital"])
    drawn = fill(released, people, impossible=["income>30.5 & marital=married"]).data[released["marital"].isna()]
    assert not ((drawn["income"] > 30.5) & (drawn["marital"] == "married")).any()


def test_records_that_break_a_rule_are_named_and_left_alone(people):
    released = blanked(people)
    filled = fill(released, people, impossible=["age=70 & tenure=rent"])
    broken = ((released["age"] == 70) & (released["tenure"] == "rent")).fillna(False).to_numpy(dtype=bool)
    pd.testing.assert_frame_equal(filled.data[broken], released[broken])
    assert any(f"already in {broken.sum()} records" in note for note in filled.notes)


def test_a_listed_value_that_no_record_has_is_pointed_out(people):
    filled = fill(blanked(people), people, impossible=["age<15 & marital=married+widoed"])
    assert "marital=widoed, which no record has" in filled.notes[0]


def test_a_plus_sign_may_be_part_of_a_value():
    labels = np.array(["0-17", "18-64", "65+"], dtype=object)
    assert conditions("age = 65+ + 0-17")[0].holds(labels).tolist() == [True, False, True]


@pytest.mark.parametrize(
    ("rule", "error", "message"),
    [
        ("marital=maried & age<15", UsageError, "maried, which marital does not hold"),
        ("marital<3", UsageError, "holds text"),
        ("agee<15", DataError, "nearest names are age"),
        ("age is young", UsageError, "Join conditions"),
        ("age<young", UsageError, "Join conditions"),
    ],
)
def test_a_bad_rule_gets_a_cause_and_a_remedy(people, rule, error, message):
    with pytest.raises(error, match=message):
        fill(blanked(people), people, impossible=[rule])


def test_draws_never_replace_a_column_of_the_file(people):
    with pytest.raises(DataError, match="age_imp2"):
        fill(blanked(people).assign(AGE_IMP2=1), people, draws=2)
