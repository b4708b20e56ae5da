import numpy as np
import pandas as pd
import pytest

from sdcaudit.columns.meaning import read_meanings
from sdcaudit.errors import SdcauditError
from sdcaudit.estimation.analyses import analysis_scores, parse_analysis
from sdcaudit.estimation.meanings import numeric_codes, without_missing_codes
from sdcaudit.precision.settings import PrecisionSettings

RNG = np.random.default_rng(0)
DATA = pd.DataFrame(
    {
        "y": RNG.normal(size=200),
        "race": RNG.integers(1, 4, 200),
        "sex": RNG.choice(["f", "m", None], 200),
        "paid by card": RNG.integers(2, size=200),
    }
)


def test_a_table_has_a_domain_for_each_combination_and_none_for_missing_values():
    table = parse_analysis(DATA, "table", "`paid by card` BY sex * RACE")
    expected = {
        f"sex = {sex}, race = {race}": list(rows)
        for (sex, race), rows in DATA.groupby(["sex", "race"]).groups.items()
        if sex == sex
    }
    assert {domain.name: list(domain.rows) for domain in table.domains} == expected
    assert [each.name for each in table.statistics] == ["mean(paid by card)"]


def test_settings_take_one_text_and_a_bare_formula_is_a_linear_model():
    analyses = PrecisionSettings(tables="quantile(y, 0.9) by sex, race", models="y ~ race").analyses(DATA, {"race"})
    assert [len(each.statistics) for each in analyses] == [1, 3, 1]
    assert analyses[-1].statistics[0].labels == ["linear(y ~ race): intercept", "linear(y ~ race): race"]


@pytest.mark.parametrize(
    ("kind", "text", "words"),
    [
        ("test", "y", "Write it like"),
        ("table", "linear(y ~ race)", "Write it like"),
        ("table", "y by sx", "In the table 'y by sx': There is no column named sx"),
        ("model", "y by sex", "Write it like linear"),
    ],
)
def test_a_miswritten_analysis_is_named(kind, text, words):
    with pytest.raises(SdcauditError, match=words):
        parse_analysis(DATA, kind, text)


def test_a_cell_score_is_the_derivative_of_its_mean():
    weight = RNG.uniform(1, 2, 200)
    scores, n = next(analysis_scores(DATA, weight, [parse_analysis(DATA, "table", "y by race")]))
    inside = weight * (DATA["race"] == 1)
    assert n == (DATA["race"] == 1).sum()
    assert scores == pytest.approx((inside > 0) * (DATA["y"] - np.average(DATA["y"], weights=inside)) / inside.sum())


def test_missing_codes_are_blanked_in_a_copy_and_numeric_codes_are_found():
    data = DATA.assign(age=np.where(DATA["y"] > 1, -9, RNG.integers(18, 90, 200)), sex=DATA["sex"].fillna("-9"))
    meanings = read_meanings(data, missing_codes=["-9"])
    clean = without_missing_codes(data, meanings, data.columns)
    assert clean["age"].mean() == data.loc[data["age"] > 0, "age"].mean() and data["age"].min() == -9
    assert clean["sex"].isna().equals(DATA["sex"].isna())
    assert numeric_codes(clean, meanings, data.columns) == {"race"}
