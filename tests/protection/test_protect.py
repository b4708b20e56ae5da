import numpy as np
import pandas as pd
import pytest
from scipy.stats import entropy

import sdcaudit
from sdcaudit.errors import DataError, UsageError
from sdcaudit.protection.protect import protect_data
from sdcaudit.protection.settings import Protection
from sdcaudit.protection.table import ProtectionContext
from sdcaudit.risk.settings import RiskSettings

KEYS = ["age", "sex", "region"]


def protect(data, risk=None, **protection):
    settings = RiskSettings(**{"keys": KEYS, **(risk or {})})
    return protect_data(data, "weight", settings, Protection(**protection), np.random.default_rng(0))


def test_by_default_only_key_values_are_blanked_until_k_is_3(survey, matches):
    original = survey.copy()
    result = protect(survey)
    codes = np.array([pd.factorize(result.data[name])[0] + 1 for name in KEYS])
    assert matches(codes).sum(axis=1).min() == 3
    assert result.target_met
    assert result.suppressed_values == result.data.isna().to_numpy().sum() > 0
    assert result.data["age"].dtype == "Int64"
    assert result.data.drop(columns=KEYS).equals(original.drop(columns=KEYS))
    assert survey.equals(original)


def test_with_missing_as_a_category_a_plain_group_by_finds_k(survey):
    result = protect(survey, {"missing": "category"}, k=4)
    assert result.data.groupby(KEYS, dropna=False).size().min() >= 4


def test_records_that_lean_on_others_blanks_are_not_called_safe_without_a_word(survey):
    shared, strict = protect(survey), protect(survey, strict=True)
    assert shared.after.expected_matches > 0.5 * shared.before.expected_matches
    assert any("--strict" in note for note in shared.notes)
    assert "hide nothing" not in shared.after.headline
    assert strict.untouched_matches == 0
    assert not any("--strict" in note for note in strict.notes)


def test_a_risk_threshold_is_reached(survey):
    result = protect(survey, max_risk=0.01)
    assert result.before.highest_risk > 0.01 >= result.after.highest_risk


def test_a_target_out_of_reach_is_reported(survey):
    result = protect(survey, k=5, keep="age")
    rare = survey.groupby("age")["age"].transform("size") < 5
    assert not result.target_met
    assert result.unsafe_records == rare.sum()
    assert "is not met" in result.headline


def test_intervals_keep_integers_and_lose_the_entropy_that_they_remove(survey):
    result = protect(survey, recode="age=0,18,65")
    assert result.data["age"].equals(
        pd.cut(survey["age"], [0, 18, 65, 99], right=False, labels=[0, 18, 65]).astype(int)
    )
    assert result.value_labels == {"age": {0: "0 to under 18", 18: "18 to under 65", 65: "65 or more"}}
    kept = entropy(result.data["age"].value_counts()) / entropy(survey["age"].value_counts())
    assert result.loss["entropy_lost"].tolist() == pytest.approx([1 - kept, 0, 0])
    assert (result.suppressed_values, result.target) == (0, None)


def test_merged_values_stay_numbers_unless_a_name_is_text(survey):
    assert (
        protect(survey, recode="region=1+2,3+4:9").data["region"].equals(survey["region"].replace({2: 1, 3: 9, 4: 9}))
    )
    assert set(protect(survey, recode="region=1+2:north").data["region"]) == {"north", "3", "4"}


def test_top_and_bottom_codes_clip_and_leave_missing_codes_alone(survey):
    survey.loc[:1, "income"] = [999_999, np.nan]
    result = protect(survey, {"missing_codes": "income=999999"}, top_code="income=60000", bottom_code="income=5000")
    expected = survey["income"].clip(5000, 60_000).mask(survey["income"] == 999_999, 999_999)
    assert result.data["income"].equals(expected)
    assert result.loss["recoded"].iloc[-1] == (expected != survey["income"]).sum() - 1


@pytest.mark.parametrize("dtype", ["int8", "uint8", "Int16", "float32", "str", "object", "category"])
def test_every_way_of_storing_numbers_can_be_recoded_and_suppressed(survey, dtype):
    result = protect(survey.astype({"age": dtype}), recode="age=0,2,4.5,80", top_code="age=85", k=3, keep="sex,region")
    assert set(result.data["age"].dropna().astype(float)) <= {0, 2, 4.5, 80}
    assert result.data["age"].isna().sum() == result.suppressed_values > 0


def test_a_suppressed_category_does_not_stay_in_the_header():
    data = pd.DataFrame({"job": pd.Categorical(["clerk"] * 5 + ["mayor"]), "weight": 40})
    assert protect(data, {"keys": "job"}).data["job"].cat.categories.tolist() == ["clerk"]


@pytest.mark.parametrize("missing", ["any", "category"])
def test_what_a_household_shares_is_blanked_for_all_its_members(survey, missing):
    survey["region"] = survey["home"] % 40
    result = protect(survey, {"household": "home", "missing": missing}, importance="age")
    assert set(result.data["region"].isna().groupby(survey["home"]).mean()) >= {1} and result.target_met
    assert result.data["region"].isna().groupby(survey["home"]).nunique().max() == 1


def test_a_recode_onto_a_missing_code_is_refused(survey):
    with pytest.raises(UsageError, match="would pass for missing"):
        protect(survey, {"missing_codes": "9"}, recode="region=1+2:9")


def test_text_and_tables_give_the_same_settings():
    tables = Protection(recode={"age": [0, 18], "region": {"north": [1, 2]}}, top_code={"income": 9, "rent": 5})
    assert Protection(recode="age=0,18; region=1+2:north", top_code="income=9,rent=5") == tables
    assert Protection(recode=["age=0,18", "region=1+2:north"], top_code=["income=9", "rent=5"]) == tables
    assert Protection(**tables.model_dump(mode="json")) == tables


@pytest.mark.parametrize(
    ("protection", "error", "message"),
    [
        ({"recode": "age"}, UsageError, "age=0,18,35,65"),
        ({"recode": "age=5,3"}, UsageError, "rising order"),
        ({"recode": "region=1+2,2+3"}, UsageError, "one group only"),
        ({"top_code": "income=lots"}, UsageError, "income=200000"),
        ({"top_code": "income=5", "bottom_code": "income=9"}, UsageError, "above its top code"),
        ({"top_code": "weight=100"}, UsageError, "estimates depend on it"),
        ({"importance": "income"}, UsageError, "not a key"),
        ({"recode": "age=18,65"}, DataError, "below the first limit"),
        ({"recode": "region=1+7"}, DataError, "no value 7"),
        ({"recode": "sex=1,2"}, DataError, "cannot be read as a number"),
    ],
)
def test_bad_rules_get_a_cause_and_a_remedy(survey, protection, error, message):
    with pytest.raises(error, match=message):
        protect(survey, **protection)


@pytest.mark.parametrize("rules", [{"impute": "suppressed"}, {"rank_swap": "self"}])
def test_a_key_may_be_named_self(survey, rules):
    result = protect(survey[:150].rename(columns={"age": "self"}), {"keys": "self,region"}, k=2, **rules)
    assert result.changed["self"].any()


def test_an_amount_that_is_merged_into_text_has_no_extremes_in_any_command(survey):
    plan = {"design": {"weight": "weight"}, "risk": {"keys": ["sex"], "continuous": ["region", "income"]}}
    plan = sdcaudit.Plan.from_dict(plan | {"protection": {"recode": {"region": {"north": [1, 2]}}}})
    assert sdcaudit.Workspace(plan, survey).risk().risk.extreme_values["variable"].tolist() == ["income"]


def test_blanks_that_were_chosen_across_tables_are_counted_by_record_too(survey):
    context = ProtectionContext(blanks={"age": np.arange(400) < 5, "sex": np.arange(400) < 3})
    result = protect_data(survey, "weight", None, Protection(k=1), np.random.default_rng(0), context=context)
    assert (result.suppressed_values, result.records_with_suppression) == (8, 5)
    assert result.with_table("more", result).records_with_suppression == 10
