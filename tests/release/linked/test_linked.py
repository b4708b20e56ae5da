import json

import numpy as np
import pandas as pd
import pytest

import sdcaudit

OF_HOUSEHOLD = ["household", "stratum", "psu", "psu_probability", "weight", "owns_home"]
OF_PERSON = ["household", "person", "sex", "age_group", "income", "bmi"]


@pytest.fixture(autouse=True)
def no_second_audit_of_the_unmasked_file(monkeypatch):
    monkeypatch.setattr("sdcaudit.audit.examination.Examination.unmasked", lambda self: None)
    monkeypatch.setattr("sdcaudit.report.saving.render_report", lambda result: "")


@pytest.fixture(scope="module")
def tables(small_survey):
    persons = small_survey[OF_PERSON].assign(own_weight=small_survey["weight"])
    trips = persons.loc[persons.index.repeat(persons["person"] % 3), ["household", "person"]]
    trips["minutes"] = np.random.default_rng(0).integers(5, 90, len(trips))
    return {"homes": small_survey[OF_HOUSEHOLD].drop_duplicates("household"), "persons": persons, "trips": trips}


@pytest.fixture
def audit(tables, tmp_path):
    """Audit the three tables, with some of them or of the plan's lines changed."""

    def run(lines=None, *, out=None, main="homes", **changed):
        given = tables | changed
        linked = [
            {"name": name, "file": tmp_path / f"{name}.parquet", "id": "household"}
            | ({"weight": "own_weight"} if name == "persons" else {})
            for name in given
            if name != main
        ]
        for table in linked:
            given[table["name"]].to_parquet(table["file"], index=False)
        plan = {
            "design": {"weight": "weight", "stratum": "stratum", "psu": "psu"},
            "linked": linked,
            "masking": [{"method": "blind"}],
            "release": {"renumber": ["household"], "drop": ["psu_probability"]},
            "attack": {"baseline": False},
        }
        lines = (lines or {}).get("amend", lambda plan: lines or {})(plan)
        return sdcaudit.audit_release(sdcaudit.Plan.from_dict(plan).amended(lines), data=given[main], out=out)

    return run


RENUMBER = {"release": {"renumber": ["person"]}}


def se_of_total(table, weight, column, spec):
    deviations = table[column] @ table[spec["replicates"]] - table[column] @ table[weight]
    return np.sqrt(spec["scale"] * np.dot(spec["rscales"], deviations**2))


def true_se_of_total(homes, table, values):
    by_home = values.groupby(table["household"].to_numpy()).sum().reindex(homes["household"], fill_value=0)
    totals = by_home.groupby([homes["stratum"].to_numpy(), homes["psu"].to_numpy()]).sum()
    return np.sqrt((totals.groupby(level=0).var() * totals.groupby(level=0).size()).sum())


@pytest.mark.parametrize(("method", "error"), [("none", 1e-9), ("blind", 0.02), ("balanced-swap", 0.35)])
def test_linked_tables_join_as_before_and_give_the_true_standard_errors(audit, tables, tmp_path, method, error):
    audit(RENUMBER | {"masking": [{"method": method}]}, out=tmp_path / "out")
    public = tmp_path / "out" / "public"
    homes, persons, trips = (pd.read_parquet(public / f"{name}.parquet") for name in ("release", "persons", "trips"))
    spec = json.loads((public / "variance.json").read_text())

    def joined(homes, persons, trips):
        frame = trips[["household", "person", "minutes"]].merge(persons[OF_PERSON])
        return frame.merge(homes[["household", "weight"]])[["minutes", "income", "bmi", "weight"]].value_counts()

    pd.testing.assert_series_equal(joined(homes, persons, trips).sort_index(), joined(**tables).sort_index())
    assert sorted(homes["household"]) == list(range(1, len(homes) + 1))
    assert abs(persons["person"].corr(persons["household"])) < 0.15
    assert (trips["weight"] == trips["household"].map(homes.set_index("household")["weight"])).all()
    truth = true_se_of_total(tables["homes"], tables["persons"], tables["persons"].eval("own_weight * income"))
    assert se_of_total(persons, "own_weight", "income", spec) == pytest.approx(truth, rel=error)


def test_an_unmasked_calibrated_release_prices_its_linked_tables_at_almost_nothing(audit):
    result = audit(RENUMBER | {"masking": [{"method": "none"}], "weighting": {"rake": ["owns_home"]}})
    assert [each.name for each in result.further] == ["table persons", "table trips"]
    assert all(each.precision.judged_error < 0.05 for each in result.further)


def test_a_leak_that_takes_two_tables_fails_the_audit(audit, tables):
    rng, homes = np.random.default_rng(3), tables["homes"].copy()
    area = homes.groupby(["stratum", "psu"]).ngroup()
    homes["rooms"] = rng.integers(200, 2000, len(homes))
    rent = pd.Series((homes["rooms"] * rng.uniform(5, 15, area.max() + 1)[area]).to_numpy(), homes["household"])
    persons = tables["persons"].assign(rent=tables["persons"]["household"].map(rent))
    assert audit(RENUMBER, homes=homes).attack.judged_exposure < 0.5
    assert audit(RENUMBER, homes=homes, persons=persons).attack.judged_exposure > 0.7


def test_a_running_id_in_a_linked_table_fails_until_it_is_renumbered(audit):
    def side_channels(result):
        return next(check for check in result.checks if check.name == "side_channels")

    failed = side_channels(audit())
    assert failed.status == "fail"
    assert ".person" in failed.reason
    assert side_channels(audit({"release": {"renumber": ["persons.person"]}})).status == "pass"


def test_design_columns_and_their_copies_are_withheld_from_every_table(audit, tables, small_survey):
    county = small_survey.groupby(["stratum", "psu"]).ngroup() * 7
    result = audit(RENUMBER, persons=tables["persons"].assign(PSU=small_survey["psu"], county=county))
    assert {"persons.PSU", "persons.county"} <= set(result.withheld)
    assert {"PSU", "county"}.isdisjoint(result.release.linked["persons"].to_frame())


def test_an_id_that_starts_again_in_every_psu_is_replaced_by_one_new_id(audit, tables, small_survey):
    def amend(plan):
        plan["release"] = {"drop": ["psu_probability", "household"], "renumber": ["person"]}
        plan["linked"] = [plan["linked"][0] | {"id": ["stratum", "psu", "household"]}]
        return {}

    within = small_survey.groupby(["stratum", "psu"])["household"].rank(method="dense").astype(int)
    persons = tables["persons"].assign(household=within, stratum=small_survey["stratum"], psu=small_survey["psu"])
    release = audit({"amend": amend}, homes=tables["homes"].assign(household=within), persons=persons).release
    joined = release.linked["persons"].data.merge(release.data, on="stratum_psu_household")
    assert joined["owns_home"].tolist() == small_survey["owns_home"].tolist()
    with pytest.raises(sdcaudit.DataError, match="different PSUs share"):
        audit(homes=tables["homes"].assign(household=within), persons=persons)


@pytest.mark.parametrize("method", ["blind", "balanced-swap"])
def test_households_can_hang_on_a_main_file_of_persons(audit, tables, small_survey, method):
    homes = tables["homes"][["household", "owns_home", "weight"]].rename(columns={"weight": "home_weight"})

    def amend(plan):
        plan["linked"] = [plan["linked"][0] | {"weight": "home_weight"}]
        return RENUMBER | {"masking": [{"method": method}], "risk": {"keys": ["sex", "age_group", "owns_home"]}}

    main = small_survey[[*OF_PERSON, "stratum", "psu", "psu_probability", "weight"]]
    result = audit({"amend": amend}, main="everyone", everyone=main, homes=homes)
    assert len(result.risk.records) == len(main)
    assert len(result.release.linked["homes"].to_frame()) == len(homes)
    if method == "balanced-swap":
        assert (result.release.key().groupby(main["household"])["masked_psu"].nunique() == 1).all()


def test_the_risk_counts_keys_from_both_tables(audit, small_survey):
    keys = ["sex", "age_group", "owns_home"]
    risk = audit(RENUMBER | {"risk": {"keys": keys}}).risk
    assert risk.records["fk"].tolist() == small_survey.groupby(keys, observed=True)["sex"].transform("size").tolist()


def test_a_row_without_a_main_record_stops_the_run(audit, tables):
    with pytest.raises(sdcaudit.DataError, match=r"In linked table persons: The main file has no record for \d+ row"):
        audit(homes=tables["homes"].iloc[1:])


@pytest.mark.parametrize("name", ["release", "../up", "NUL", ""])
def test_a_table_cannot_take_the_place_of_another_file(name):
    with pytest.raises(sdcaudit.UsageError, match=r"linked\.1\.name"):
        sdcaudit.Plan.from_dict({"design": {"weight": "w"}, "linked": [{"name": name, "file": "a", "id": "b"}]})


def test_a_value_that_is_recoded_in_the_main_file_is_read_back_from_a_linked_table(audit, tables, small_survey):
    head = small_survey.groupby("household")["age"].transform("first")
    lines = RENUMBER | {"protection": {"round": {"head_age": 20}}}
    year = 1990 + small_survey["household"] * 7 % 31
    homes = tables["homes"].assign(head_age=head, year=year)

    def hidden_values(**changed):
        return next(check for check in audit(lines, homes=homes, **changed).checks if check.name == "hidden_values")

    assert hidden_values().status == "pass"
    assert hidden_values(persons=tables["persons"].assign(born=year - head)).status == "fail"
