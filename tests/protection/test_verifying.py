from dataclasses import replace

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import sdcaudit
from sdcaudit.files.labels import ColumnLabels
from sdcaudit.protection.protect import protect_data
from sdcaudit.protection.settings import Protection
from sdcaudit.protection.table import ProtectionContext
from sdcaudit.protection.verifying.promises import verify
from sdcaudit.protection.verifying.table import WrittenTable
from sdcaudit.risk.settings import RiskSettings

RNG = np.random.default_rng(0)
HOME = np.arange(1_500) // 2
DATA = pd.DataFrame(
    {
        "home": HOME,
        "w": RNG.uniform(50, 90, 1_500),
        "age": RNG.integers(0, 90, 1_500),
        "job": RNG.choice(list("abcdef"), 1_500),
        "area": RNG.integers(1, 7, 750)[HOME],
        "rent": RNG.lognormal(11, 1, 750).round()[HOME],
        "visit": pd.to_datetime("2020-01-01") + pd.to_timedelta(RNG.integers(700, size=1_500), "D"),
    }
)
RULES = {
    "age": {"recode": "age=0,18,65"},
    "job": {"recode": "job=a+b:ab"},
    "visit": {"round": "visit=quarter"},
    "rent": {"round": "rent=1000", "top_code": "rent=200500"},
}
CASES = [
    *RULES.items(),
    ("rent", {"bottom_code": "rent=20000"}),
    ("rent", {"microaggregate": "rent"}),
    ("rent", {"rank_swap": "rent"}),
    ("rent", {"add_noise": "rent"}),
    ("job", {"pram": "job"}),
    ("area", {"swap": "area"}),
    ("job", {"k": 2, "keep": "age"}),
]


@pytest.fixture(autouse=True)
def no_charts_or_second_audit(monkeypatch):
    monkeypatch.setattr("sdcaudit.report.saving.render_report", lambda result: "")
    monkeypatch.setattr("sdcaudit.audit.examination.Examination.unmasked", lambda self: None)


def released(rules):
    risk = RiskSettings(keys="age,job", household="home") if "k" in rules else None
    result = protect_data(DATA, "w", risk, Protection(household="home", **rules), np.random.default_rng(1))
    return WrittenTable(result.data, result.labels, DATA, {}, DATA["w"].to_numpy(), result)


def broken(table):
    return [promise.says for promise in verify(table) if promise.n_broken]


@pytest.mark.parametrize(("name", "rules"), CASES)
def test_each_rule_keeps_its_promise_and_a_file_with_the_old_values_breaks_it(name, rules):
    table = released(rules)
    assert not broken(table)
    assert broken(replace(table, written=table.written.assign(**{name: DATA[name]})))


@pytest.mark.parametrize(
    "labels",
    [
        lambda value: ColumnLabels(values={5000: str(value)}),
        lambda value: ColumnLabels(values={value: "The mayor"}),
        lambda value: ColumnLabels(f"Rent, at most {value:,}"),
    ],
)
def test_a_label_that_spells_a_hidden_value_breaks_a_promise(labels):
    table = replace(released({"round": "rent=1000"}), labels={"rent": labels(int(DATA["rent"].max()))})
    assert broken(table) == ["no label or category spells a value that was taken out"]


@pytest.mark.parametrize("spelled", ["{:,}", "{}", "{:_}"])
def test_a_label_that_quotes_a_hidden_value_loses_it(spelled):
    data = DATA.assign(age=DATA["age"].mask(DATA.index == 0, 104))
    highest = spelled.format(int(data["rent"].max())).replace("_", " ")
    labels = {
        "rent": ColumnLabels(f"Rent in 2019, up to {highest}"),
        "age": ColumnLabels("Age of those over 15 (oldest 104)"),
        "area": ColumnLabels("Area 104", {1: f"Paid {highest}", 2: "10000 to 19999"}),
    }
    rules, rng = Protection(top_code="rent=200000,age=85"), np.random.default_rng(0)
    new = protect_data(data, "w", None, rules, rng, context=ProtectionContext(labels=labels)).labels
    assert [new[name].label for name in labels] == [
        "Rent in 2019, up to ...",
        "Age of those over 15 (oldest ...)",
        "Area 104",
    ]
    assert new["area"].values == {1: "Paid ...", 2: "10000 to 19999"}


@pytest.mark.parametrize(("name", "limit", "kept_above"), [("rent", 200_000, 900_000), ("age", 80, 85)])
def test_a_column_that_repeats_some_hidden_values_breaks_a_promise(name, limit, kept_above):
    table = released({"top_code": {name: limit}})
    assert not broken(replace(table, others=table.written))
    others = table.written.assign(extra=DATA[name].where(DATA[name] > kept_above))
    assert [each.leaks for each in verify(replace(table, others=others)) if each.n_broken] == [("extra",)]


def test_groups_are_counted_in_households():
    table = released({"microaggregate": "rent"})
    by_rows = DATA["rent"].groupby((DATA["rent"].rank(method="first") - 1) // 4).transform("mean")
    assert "3 households" in broken(replace(table, written=DATA.assign(rent=by_rows)))[0]


@pytest.mark.parametrize("kind", ["parquet", "csv", "dta", "sav"])
def test_the_promises_hold_in_each_type_of_file(tmp_path, kind):
    rules = {"recode": "age=0,18,65; job=a+b:ab", "round": "rent=1000,visit=month", "swap": "area", "k": 3}
    result = sdcaudit.protect_keys(
        DATA[:400], weight="w", keys="age,job,area", household="home", out=tmp_path, format=kind, **rules
    )
    assert len(result.promises) > 10
    assert not any(promise.n_broken for promise in result.promises)


def test_rounding_writes_no_old_value_anywhere_and_labelled_codes_stay(tmp_path):
    data = DATA[["w", "age", "rent"]][:200].assign(rent=lambda d: d["rent"].mask(d.index < 6, 9_999_999))
    highest = int(data["rent"][6:].max())
    labels = {
        "variable_value_labels": {"rent": {9_999_999: "Not reported"}},
        "column_labels": {"rent": f"To {highest}"},
    }
    pyreadstat.write_sav(data, str(tmp_path / "in.sav"), **labels)
    rules = {"round": "rent=1000", "top_code": "rent=150000"}
    sdcaudit.protect_keys(tmp_path / "in.sav", weight="w", out=tmp_path / "out", format="sav", **rules)
    written, meta = pyreadstat.read_sav(str(tmp_path / "out/public/release.sav"))
    assert meta.variable_value_labels["rent"] == {9_999_999: "Not reported", 150_000: "150000 or more"}
    assert (written["rent"] == 9_999_999).sum() == 6
    assert not any(str(highest).encode() in path.read_bytes() for path in (tmp_path / "out/public").iterdir())


def test_an_audit_fails_noise_too_weak_to_change_whole_numbers_and_amounts_that_lead_to_records():
    plan = {"design": {"weight": "w"}, "protection": {"add_noise": ["rent"], "noise_share": 1e-14}}
    plan |= {"policy": {"max_linkage": 0.35}, "replication": {"method": "bootstrap", "replicates": 20}}
    result = sdcaudit.audit_release(sdcaudit.Plan.from_dict(plan), data=DATA[["w", "rent"]][:400:2])
    assert {check.name for check in result.checks if check.status == "fail"} >= {"protections", "linkage"}


@pytest.mark.parametrize("step", ["month", "year"])
def test_dates_that_are_numbers_keep_their_promise_however_few_remain(step):
    days = pd.date_range("2020-01-01", periods=60).strftime("%Y%m%d").astype(int)
    result = sdcaudit.protect_keys(pd.DataFrame({"w": 50.0, "day": days}), weight="w", round={"day": step}, seed=1)
    assert [each.n_broken for each in result.promises if "first day" in each.says] == [0]
