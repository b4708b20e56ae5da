import tomllib

import numpy as np
import pytest

import sdcaudit
from sdcaudit.files.source import open_source
from sdcaudit.plan.drafting.guesses import guess_columns
from sdcaudit.plan.drafting.questions import evidence, open_questions
from tests.columns.planted import IDENTIFIERS
from tests.plan.drafting import layouts


def drafted(data):
    return sdcaudit.Plan.from_dict(tomllib.loads(sdcaudit.draft_plan(data)))


def test_the_draft_finds_the_synthetic_design(small_survey):
    plan = drafted(small_survey)
    assert (plan.design.weight, plan.design.stratum, plan.design.psu) == ("weight", "stratum", "psu")
    assert (plan.format_version, plan.masking[0].method) == (2, "blind")
    assert plan.release.renumber == ("household", "person")
    assert plan.risk.keys == ("region", "sex", "age")


@pytest.mark.parametrize(
    ("name", "design"),
    [
        ("nhanes2.dta", ("finalwgt", "strata", "psu")),
        ("nhis_large.parquet", ("svywt", "stratum", "psu")),
        ("nhis2024_adult.parquet", ("wtfa_a", "pstrat", "ppsu")),
        ("DEMO_H.XPT", ("WTINT2YR", "SDMVSTRA", "SDMVPSU")),
        ("nhanes1999_demo.parquet", ("WTINT2YR", None, "SDJ1REPN")),
        ("recs2015.parquet", ("NWEIGHT", None, None)),
    ],
)
def test_the_draft_finds_real_designs(real_path, name, design):
    plan = drafted(real_path(name))
    assert (plan.design.weight, plan.design.stratum, plan.design.psu) == design
    assert (plan.existing is not None) == name.startswith(("recs", "nhanes1999"))


@pytest.mark.parametrize(
    ("layout", "expected"),
    [
        (layouts.pisa, {"design": {"weight": "W_FSTUWT", "psu": "CNTSCHID"}}),
        (layouts.timss, {"design": {"stratum": "JKZONE"}, "release": {"drop": ["IDSCHOOL", "IDCLASS"]}}),
        (layouts.piaac, {"design": {"weight": "SPFWT0"}, "existing": {"replicates": ["SPFWT1-SPFWT16"]}}),
        (layouts.numbered_from_zero, {"design": {"weight": "W0"}, "existing": {"replicates": ["W1-W16"]}}),
        (layouts.ipums, {"attack": {"clusters": "households"}, "release": {"renumber": ["SERIAL", "CBSERIAL"]}}),
        (layouts.scf, {"risk": {"household": "yy1"}, "release": {"renumber": ["yy1", "y1"]}}),
    ],
)
def test_the_layouts_of_well_known_surveys_are_understood(layout, expected):
    plan = drafted(layout(np.random.default_rng(0))).to_dict()
    assert {section: {key: plan[section][key] for key in keys} for section, keys in expected.items()} == expected


def test_each_score_gets_its_own_draws_and_subscales_are_not_taken_for_them():
    rng = np.random.default_rng(0)
    draws = guess_columns(open_source(layouts.pisa(rng))).plausible_values
    assert list(draws.values()) == [[f"PV{k}MATH{part}" for k in range(1, 6)] for part in ("", 1, 2, 3, 4)]
    assert list(guess_columns(open_source(layouts.timss(rng))).plausible_values) == ["ASMMAT", "ASSSCI"]


def test_identifiers_are_dropped_with_a_word_and_long_record_ids_renumbered(small_survey):
    rng, n = np.random.default_rng(0), len(small_survey)
    data = small_survey.assign(v1=IDENTIFIERS["e-mail"](rng, n), case_id=IDENTIFIERS["nine digits"](rng, n))
    text = sdcaudit.draft_plan(data)
    assert "# NOTE: The plan drops these direct identifiers: v1 (e-mail addresses)." in text
    assert "example.org" not in text
    release = tomllib.loads(text)["release"]
    assert (release["drop"], release["renumber"]) == (["v1"], ["household", "person", "case_id"])


def test_the_release_has_the_format_of_the_input(small_survey, tmp_path):
    small_survey.to_csv(tmp_path / "in.csv", index=False)
    assert drafted(tmp_path / "in.csv").release.format == "csv"


def test_questions_and_evidence_name_keys_of_the_plan(small_survey):
    guesses = guess_columns(open_source(small_survey.drop(columns=["psu", "psu_probability"])))
    assert [question.key for question in open_questions(guesses)] == ["design.psu"]
    assert [key for key, _ in evidence(guesses)["sex"]] == ["risk.keys", "precision.domains"]


def test_an_amount_that_differs_in_every_record_is_not_renumbered(small_survey):
    amounts = small_survey["person"].sample(frac=1, random_state=0).to_numpy() ** 2
    plan = drafted(small_survey.assign(spending=amounts, case_id=amounts))
    assert plan.release.renumber == ("household", "person", "case_id")


@pytest.mark.parametrize("absent", [["psu"], ["psu", "stratum"]])
def test_a_file_without_a_psu_gets_a_plan_that_runs_and_cannot_pass_unasked(small_survey, absent):
    data = small_survey.drop(columns=[*absent, "psu_probability", "income", "bmi"]).iloc[::4]
    assert "# TO DO: Name the PSU" in sdcaudit.draft_plan(data)
    assert sdcaudit.audit_release(drafted(data), data=data).verdict != "pass"


def test_an_unsettled_weight_is_left_to_the_user_with_its_candidates(small_survey):
    data = small_survey.rename(columns={"weight": "wt_a"}).assign(wt_b=small_survey["weight"].to_numpy()[::-1])
    text = sdcaudit.draft_plan(data)
    assert "weight" not in tomllib.loads(text)["design"]
    assert "Candidates: wt_a, wt_b." in text


def test_weights_with_implied_decimals_do_not_pass_for_a_huge_population(small_survey):
    data = small_survey.assign(v005=(1e6 * small_survey["weight"] / small_survey["weight"].mean()).round())
    data = data.drop(columns="weight")
    with pytest.raises(sdcaudit.DataError, match="implied decimals"):
        sdcaudit.Workspace(drafted(data), data).risk()
    answered = tomllib.loads(sdcaudit.draft_plan(data).replace("# population_size =", "population_size ="))
    assert answered["risk"]["population_size"] and answered["risk"]["keys"]


def test_an_infinite_weight_is_left_to_the_user_with_its_row(small_survey):
    data = small_survey.assign(weight=small_survey["weight"].mask(small_survey.index == 2, float("inf")))
    assert "weight has no usable value in 1 of the records (data row 3)" in sdcaudit.draft_plan(data)


def test_extra_weights_missing_codes_and_plausible_values_reach_the_plan(small_survey):
    draws = {f"pv{number}": small_survey["bmi"] + small_survey["person"] % (number + 1) / 9 for number in (1, 2, 3)}
    age = small_survey["age"].mask(small_survey["person"] == 7, 999)
    plan = drafted(small_survey.assign(age=age, exam_weight=small_survey["weight"] * (age % 2) * 2, **draws))
    assert (plan.release.extra_weights, plan.risk.missing_codes) == (("exam_weight",), ("age=999",))
    assert plan.precision.draws(draws) == {"pv": tuple(draws)}


def test_odd_column_names_stay_text(small_survey):
    name = 'sex"\n[policy]\nmax_exposure = 1 #\\'
    plan = drafted(small_survey.rename(columns={"sex": name, "age_group": "psu\n[x]"}))
    assert name in plan.risk.keys
    assert plan.policy.max_exposure == 0.5


def test_an_existing_plan_is_never_replaced(tmp_path, small_survey):
    (tmp_path / "plan.toml").write_text("mine")
    with pytest.raises(sdcaudit.DataError, match="exists already"):
        sdcaudit.draft_plan(small_survey, out=tmp_path)
    assert (tmp_path / "plan.toml").read_text() == "mine"


def test_a_relatives_id_is_renumbered_however_few_have_one(small_survey):
    mother = small_survey["person"].shift().where(np.arange(len(small_survey)) % 5 == 1)
    data = small_survey.assign(mother_id=mother, mother_age=20 + mother % 60)
    assert drafted(data).release.renumber == ("household", "person", "mother_id")
