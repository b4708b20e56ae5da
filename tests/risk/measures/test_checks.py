import numpy as np

from sdcaudit.risk.measures.checks import extreme_table, telling_weight_table


def test_isolated_values_are_extreme_and_the_suggested_code_hides_them():
    values = np.append(np.random.default_rng(0).uniform(1000, 5432, 500), [91_234, 250_000, np.nan])
    weight = np.full(len(values), 50.0)
    row = extreme_table({"income": values}, weight, 100).iloc[0]
    assert (row.high_records, row.top_code, row.low_records) == (2, 5400, 0)
    assert extreme_table({"income": np.minimum(values, row.top_code)}, weight, 100)["high_records"][0] == 0


def test_losses_are_extreme_at_the_bottom():
    values = np.append(np.linspace(15.5, 100, 300), -5000)
    row = extreme_table({"profit": values}, np.full(301, 50.0), 100).iloc[0]
    assert (row.low_records, row.bottom_code) == (1, 16)


def test_a_weight_that_follows_a_variable_is_telling():
    rng = np.random.default_rng(0)
    group, other = rng.integers(1, 4, (2, 900))
    table = telling_weight_table({"group": group, "other": other}, group * 100 + rng.random(900))
    assert table["telling"].tolist() == [True, False]


def test_equal_weights_tell_nothing_even_in_a_sorted_file():
    assert not telling_weight_table({"area": np.repeat(np.arange(10), 90)}, np.full(900, 7.0))["telling"][0]
