import datetime

import numpy as np
import pandas as pd
import pytest

import sdcaudit
from sdcaudit.errors import DataError, UsageError
from sdcaudit.files.labels import ColumnLabels
from sdcaudit.files.source import open_source
from sdcaudit.protection.recoding import coarsen
from sdcaudit.protection.settings import Protection
from tests.files.stored import write_labelled

DAYS = pd.Series(pd.to_datetime(["1969-12-31 23:00", "2024-05-17 01:00", None]))


def rounded(column, step):
    return coarsen(pd.DataFrame({"x": column}), Protection(round={"x": step}))["x"]


def test_numbers_go_to_the_nearest_multiple_and_halves_away_from_zero():
    assert rounded([1499, 1500, 2500, -1500], 1000).tolist() == [1000, 2000, 3000, -2000]
    assert rounded([0.25, 0.29, 0.35, -0.04], 0.1).tolist() == [0.3, 0.3, 0.4, 0]


@pytest.mark.parametrize(
    "dates",
    [DAYS, DAYS.astype("datetime64[s]"), DAYS.dt.tz_localize("Asia/Tokyo"), DAYS.dt.date, DAYS.dt.strftime("%F")],
)
@pytest.mark.parametrize(("period", "months"), [("month", (12, 5)), ("quarter", (10, 4)), ("year", (1, 1))])
def test_a_date_goes_to_the_first_day_of_its_period_however_it_is_stored(dates, period, months):
    result = rounded(dates, period)
    firsts = [datetime.date(year, month, 1) for year, month in zip((1969, 2024), months, strict=True)]
    assert pd.to_datetime(result[:2]).dt.date.tolist() == firsts
    assert isinstance(result[0], str) == isinstance(dates[0], str)
    assert pd.isna(result[2])


def test_bad_steps_are_refused():
    with pytest.raises(DataError, match="does not hold dates"):
        rounded(["2024-01-05", "soon"], "month")
    with pytest.raises(UsageError, match="month, quarter or year"):
        rounded([1], "week")


def test_coarsening_needs_no_keys_and_suppression_does():
    plan = {"design": {"weight": "w"}, "protection": {"round": {"x": 5}}}
    assert sdcaudit.Plan.from_dict(plan).protection.target_k == 1
    with pytest.raises(UsageError, match=r"risk\.keys"):
        sdcaudit.Plan.from_dict(plan | {"protection": {"round": {"x": 5}, "k": 3}})


@pytest.mark.parametrize("ending", ["dta", "sav", "parquet"])
def test_untouched_codes_keep_their_labels_and_changed_codes_get_true_ones(ending, tmp_path):
    rows = np.arange(60)
    data = pd.DataFrame({"w": 50.0, "area": rows % 6, "edu": rows // 20 + 1, "age": 18 + rows * 7 % 60})
    places = dict(enumerate(["City", "Town", "Village", "Island", "Camp", "Ship"]))
    labels = {"area": ColumnLabels(values=places), "edu": ColumnLabels(values={1: "School", 2: "Degree", 3: "PhD"})}
    write_labelled(tmp_path / "in.dta", data, labels)
    rules = {"recode": "area=2+3,4+5:Mobile; age=18,65", "top_code": "edu=2"}
    sdcaudit.protect_keys(tmp_path / "in.dta", weight="w", keys="area", format=ending, out=tmp_path / "out", **rules)
    found = open_source(tmp_path / "out" / "public" / f"release.{ending}").labels
    assert found["area"].values == {0: "City", 1: "Town", 2: "Village or Island", 4: "Mobile"}
    assert found["edu"].values == {1: "School", 2: "Degree or more"}
    assert found["age"].values == {18: "18 to under 65", 65: "65 or more"}
