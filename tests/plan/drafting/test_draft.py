import tomllib

import pytest

import sdcaudit


def drafted(data):
    return sdcaudit.Plan.from_dict(tomllib.loads(sdcaudit.draft_plan(data)))


def test_the_draft_finds_the_synthetic_design(small_survey):
    plan = drafted(small_survey)
    assert (plan.design.weight, plan.design.stratum, plan.design.psu) == ("weight", "stratum", "psu")
    assert plan.release.renumber == ("person", "household")
    assert plan.risk.keys == ("region", "sex", "age")


@pytest.mark.parametrize(
    ("name", "design"),
    [
        ("nhanes2.dta", ("finalwgt", "strata", "psu")),
        ("nhis_large.parquet", ("svywt", "stratum", "psu")),
        ("nhis2024_adult.parquet", ("wtfa_a", "pstrat", "ppsu")),
        ("DEMO_H.XPT", ("WTINT2YR", "SDMVSTRA", "SDMVPSU")),
        ("recs2015.parquet", ("NWEIGHT", None, None)),
    ],
)
def test_the_draft_finds_real_designs(real_path, name, design):
    plan = drafted(real_path(name))
    assert (plan.design.weight, plan.design.stratum, plan.design.psu) == design
    assert (plan.existing is not None) == name.startswith("recs")


def test_an_amount_that_differs_in_every_record_is_not_renumbered(small_survey):
    amounts = small_survey["person"].sample(frac=1, random_state=0).to_numpy() ** 2
    plan = drafted(small_survey.assign(spending=amounts, case_id=amounts))
    assert plan.release.renumber == ("person", "case_id", "household")


@pytest.mark.parametrize(("absent", "method"), [(["psu"], "combine"), (["psu", "stratum"], "none")])
def test_a_file_without_clusters_gets_a_plan_that_runs(small_survey, absent, method):
    data = small_survey.drop(columns=[*absent, "psu_probability"]).iloc[::4]
    assert [step.method for step in sdcaudit.audit_release(drafted(data), data=data).masking] == [method]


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
