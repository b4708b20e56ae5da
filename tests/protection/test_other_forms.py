import numpy as np
import pandas as pd
import pytest

from sdcaudit.protection.other_forms import find_other_forms
from sdcaudit.protection.protect import protect_data
from sdcaudit.protection.settings import Protection
from sdcaudit.protection.table import ProtectionContext
from sdcaudit.risk.settings import RiskSettings

DECADES = "age=0,10,20,30,40,50,60,70,80"


def people(n, seed=0):
    rng = np.random.default_rng(seed)
    days = rng.integers(0, 90 * 365, n)
    age, county = days // 365, rng.integers(0, 12, n)
    return pd.DataFrame(
        {
            "age": age,
            "region": county % 4,
            "sex": rng.integers(1, 3, n),
            "weight": rng.uniform(20, 200, n),
            "months": np.where(rng.random(n) < 0.5, days * 12 // 365, np.nan),
            "born": (pd.Timestamp("2024-06-30") - pd.to_timedelta(days, "D")).strftime("%Y-%m-%d"),
            "birth_year": 2024 - age - (rng.random(n) < 0.5),
            "age_text": [f"{years} years" for years in age],
            "age_group": pd.cut(age, [-1, 14, 44, 64, 99], labels=["young", "adult", "middle", "old"]),
            "county": county,
            "height": np.minimum(age, 18) * 6 + rng.normal(60, 6, n),
            "income": age * 500 + rng.normal(0, 5_000, n),
        }
    )


def protect(data, keys=None, context=None, **rules):
    risk = keys and RiskSettings(keys=keys)
    return protect_data(data, "weight", risk, Protection(**rules), np.random.default_rng(0), context=context)


@pytest.mark.parametrize(("n", "seed"), [(600, 0), (600, 1), (5_000, 2), (30_000, 3)])
def test_every_form_of_a_key_is_found_and_nothing_that_merely_goes_with_it(n, seed):
    data = people(n, seed)
    found = {
        (link.column, link.key, link.kind) for link in find_other_forms(data, ["age", "region", "sex"], data.columns)
    }
    assert found == {
        ("months", "age", "finer"),
        ("born", "age", "finer"),
        ("birth_year", "age", "finer"),
        ("age_text", "age", "copy"),
        ("age_group", "age", "coarser"),
        ("county", "region", "finer"),
    }


def test_a_question_put_to_one_group_tells_the_key():
    data = people(300).assign(pregnant=lambda d: np.where(d["sex"] == 2, d["county"] % 2, np.nan))
    assert [link.column for link in find_other_forms(data, ["sex"], data.columns)] == ["pregnant"]


def test_other_forms_of_an_amount_are_found_though_no_value_repeats():
    pay = np.random.default_rng(0).permutation(90_000)[:400] + 1
    data = pd.DataFrame({"pay": pay, "yearly": 12 * pay, "log": np.log(pay)})
    assert [link.column for link in find_other_forms(data, ["pay"], data.columns)] == ["yearly", "log"]


def test_ids_and_weights_are_no_forms_of_a_key():
    data = people(900).sort_values("region")[["region"]]
    data = data.assign(row=np.arange(900), home=np.arange(900) // 3, base=data["region"] * 10 + np.arange(900) % 3 / 7)
    data = data.assign(base=np.sin(99 * data["base"]) + 5, base_weight=data["base"])
    assert find_other_forms(data, ["region"], data.columns) == []


@pytest.mark.parametrize("n", [15, 40, 120, 1_000])
def test_unrelated_columns_are_not_linked(n):
    rng = np.random.default_rng(n)
    sizes = [2, 2, 3, 5, 10, 30, 100, 10_000] * 4
    data = pd.DataFrame({f"v{i}": (rng.random(n) ** (1 + i % 5) * size) // 1 for i, size in enumerate(sizes)})
    assert find_other_forms(data, data.columns.tolist(), data.columns) == []


def test_a_recode_empties_the_finer_forms_and_a_top_code_blanks_their_top():
    data = people(600)
    banded, capped = protect(data, recode=DECADES), protect(data, top_code="age=80")
    forms = ["months", "born", "birth_year", "age_text"]
    assert banded.data[forms].isna().all(axis=None)
    assert all(any(note.startswith(name) for note in banded.notes) for name in forms)
    assert capped.data["born"].isna().equals(data["age"] >= 80)
    assert capped.data[["age_group", "county", "income"]].equals(data[["age_group", "county", "income"]])


def test_forms_are_blanked_with_their_key_and_a_finer_one_counts_as_a_key():
    data = people(300)[["age", "age_text", "age_group", "region", "county", "weight"]]
    result = protect(data, "age,region", k=2, strict=True, keep="region")
    assert result.after.keys == ("age", "region", "county")
    assert result.data["age"].isna().any()
    for name in ("age_text", "age_group"):
        assert result.data[name].isna().equals(result.data["age"].isna())


def test_a_form_that_must_be_published_counts_as_the_key_that_it_undoes():
    data = people(300)[["age", "age_text", "sex", "weight"]]
    result = protect(data, "age,sex", ProtectionContext(as_they_are=["age_text"]), recode=DECADES)
    assert result.data["age_text"].equals(data["age_text"])
    assert result.after.sample_uniques == result.before.sample_uniques > 0


def test_a_randomised_value_takes_its_other_forms_along():
    result = protect(people(600), pram="region")
    assert result.changed["region"].any()
    assert result.data["region"].equals(result.data["county"] % 4)
