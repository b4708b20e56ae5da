import numpy as np
import pandas as pd
import pytest

import sdcaudit
from sdcaudit.protection.loss.tables import TwoWayTables
from sdcaudit.protection.protect import protect_data
from sdcaudit.protection.settings import Protection
from sdcaudit.risk.settings import RiskSettings

RNG = np.random.default_rng(0)
AGE = RNG.integers(0, 20, 2_000)
DATA = pd.DataFrame({"age": AGE, "grade": AGE // 4 + RNG.integers(2, size=2_000), "w": RNG.uniform(10, 30, 2_000)})


def protected(**rules):
    return protect_data(DATA, "w", RiskSettings(keys="age,grade"), Protection(**rules), np.random.default_rng(0))


def test_the_table_error_is_that_of_cross_tables_made_by_hand():
    banded = (DATA["age"] // 5 * 5).mask(DATA.index % 10 == 0)
    true, shown = (pd.crosstab(age, DATA["grade"], DATA["w"], aggfunc="sum").fillna(0) for age in (DATA["age"], banded))
    spread = shown.to_numpy().repeat(5, axis=0) / 5
    expected = (np.abs(spread - true.to_numpy()).sum() + DATA["w"][banded.isna()].sum()) / 2 / DATA["w"].sum()
    tables = TwoWayTables(DATA, DATA["w"].to_numpy(), ["age", "grade"])
    assert tables.error(DATA.assign(age=banded)) == pytest.approx(expected)
    assert tables.error(DATA) == 0


@pytest.mark.parametrize(
    ("little", "much"),
    [
        ({"round": "age=2"}, {"round": "age=10"}),
        ({"pram": "age", "pram_stay": 0.95}, {"pram": "age", "pram_stay": 0.55}),
        ({"add_noise": "age", "noise_share": 0.005}, {"add_noise": "age", "noise_share": 1}),
    ],
)
def test_a_stronger_rule_loses_more_by_both_measures(little, much):
    first, second = protected(**little), protected(**much)
    assert 0 < first.table_error < second.table_error / 1.5
    assert first.told_apart < second.told_apart / 1.5


def test_the_report_sets_risk_against_loss_and_shows_each_variable(tmp_path):
    sdcaudit.protect_keys(DATA[:200], weight="w", keys="age,grade", round="age=5", out=tmp_path)
    page = (tmp_path / "confidential/report.html").read_text("utf-8")
    assert all(
        text in page for text in ("Risk against loss", "age, before and after", "every value is a multiple of 5")
    )


def test_each_step_and_each_changed_variable_is_shown():
    result = protected(recode="age=0,5,10,15", pram="grade", k=20, strict=True)
    assert result.by_step["step"].tolist() == ["As collected", "Coarsened", "Changed at random", "Suppressed"]
    assert result.by_step["table_error"].is_monotonic_increasing
    assert result.by_step["matches"].iloc[[0, -1]].tolist() == [result.before.all_matches, result.after.all_matches]
    grade = result.distributions.query("variable == 'grade'").set_index("value")
    assert grade[["before", "after"]].sum().tolist() == pytest.approx([1, 1])
    assert grade.at["2", "before"] == pytest.approx(np.average(DATA["grade"] == 2, weights=DATA["w"]))
