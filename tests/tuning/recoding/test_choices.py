import numpy as np
import pandas as pd
import pytest

from sdcaudit import DataError
from sdcaudit.columns.meaning import read_meanings
from sdcaudit.protection.loss.entropy import entropy
from sdcaudit.tuning.recoding.choices import choices_for


def lines_for(name, values, hierarchy=()):
    meaning = read_meanings(pd.DataFrame({name: values}))[name]
    return [choice.lines for choice in choices_for(meaning, (), hierarchy, lambda codes: -entropy(codes))[1:]]


def test_ages_get_round_intervals_and_an_undeclared_missing_code_stays_apart():
    ages = np.random.default_rng(0).integers(17, 90, 2000)
    limits = [lines["recode"]["age"] for lines in lines_for("age", ages) if "recode" in lines]
    assert list(range(15, 90, 5)) in limits and list(range(10, 90, 10)) in limits
    assert all(each["recode"]["age"][-1] == 999 for each in lines_for("age", np.r_[ages, [999] * 9]))


def test_ordered_levels_merge_with_neighbours_and_others_pool_the_rarest():
    counts = [5, 400, 400, 190, 5]
    ordered = lines_for("band", np.repeat(["5-9", "10-14", "15-19", "20-24", "25-29"], counts))
    assert ordered[0]["recode"]["band"] == {"5-9 to 10-14": ["5-9", "10-14"], "20-24 to 25-29": ["20-24", "25-29"]}
    assert lines_for("job", np.repeat(list("abcde"), counts))[0] == {"recode": {"job": {"Other": ["a", "e"]}}}
    assert lines_for("job", np.repeat([1, 2, 3, 4, 5], counts))[0] == {"recode": {"job": {"6": ["1", "5"]}}}


def test_dates_are_cut_to_periods():
    days = pd.date_range("1980-01-01", periods=1500).strftime("%d/%m/%Y")
    assert [each["round"]["born"] for each in lines_for("born", days)] == ["month", "quarter", "year"]


def test_a_hierarchy_gives_the_only_recodings_by_columns_or_by_groups():
    district = pd.Series(np.arange(80) % 8)
    province = ("P" + (district // 2).astype(str)).rename("province")
    first, second = (each["recode"]["d"] for each in lines_for("d", district, [province, {"North": ["P0", "P1"]}]))
    assert first == {"P0": ["0", "1"], "P1": ["2", "3"], "P2": ["4", "5"], "P3": ["6", "7"]}
    assert second == {"P2": ["4", "5"], "P3": ["6", "7"], "North": ["0", "1", "2", "3"]}
    with pytest.raises(DataError, match="more than one crossing"):
        lines_for("d", district, [pd.Series(np.arange(80) % 3, name="crossing")])
