import numpy as np
import pandas as pd
import pytest

from sdcaudit.columns import level_codes
from sdcaudit.columns.dates import as_dates

DAYS = pd.Series(pd.Timestamp("1935-01-01") + pd.to_timedelta(np.random.default_rng(0).integers(0, 27_000, 200), "D"))
SPELLINGS = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%m/%d/%y", "%d%b%Y", "%d-%b-%y", "%B %d, %Y", "%Y/%m/%d"]


@pytest.mark.parametrize("spelling", [*SPELLINGS, "%Y%m%d", "%d%m%Y", "%Y年%m月%d日", "%d %B %Y"])
def test_every_spelling_gives_the_same_dates(spelling):
    assert (as_dates(DAYS.dt.strftime(spelling)) == DAYS).all()


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_codes_of_dates_follow_the_calendar(spelling):
    assert (level_codes(DAYS.dt.strftime(spelling))[0] == level_codes(DAYS)[0]).all()


def test_numbers_objects_and_categories_are_read():
    for column in (DAYS.dt.strftime("%Y%m%d").astype(float), DAYS.dt.date, DAYS.astype(str).astype("category")):
        assert (as_dates(column) == DAYS).all()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("15. März 1980", "1980-03-15"),
        ("1er août 1980", "1980-08-01"),
        ("15 de enero de 1980", "1980-01-15"),
        ("3/15/1980 12:05:30 AM", "1980-03-15 00:05:30"),
        ("1980-03-15T23:30:00+02:00", "1980-03-15 23:30"),
    ],
)
def test_names_of_months_and_times_are_read(text, expected):
    assert as_dates(pd.Series([text, None, " "])).tolist() == [pd.Timestamp(expected), pd.NaT, pd.NaT]


def test_stray_values_are_allowed_only_on_request():
    column = pd.Series([*DAYS.dt.strftime("%d/%m/%Y"), "unknown", "31/02/1980"])
    assert as_dates(column) is None
    assert as_dates(column, share=0.9).isna().sum() == 2


@pytest.mark.parametrize(
    "values", [[], [None], ["1.2.3", "1.2.4"], ["yes", "no"], range(20190101, 20190131), range(10**7, 2 * 10**7, 99991)]
)
def test_other_values_are_no_dates(values):
    assert as_dates(pd.Series(values), share=0.9) is None
