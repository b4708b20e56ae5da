import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from sdcaudit.columns.distribution import Level, distribution


def test_levels_have_their_labels_and_missing_codes_are_counted_apart():
    found = distribution(pd.Series([2.0, 1.0, 2.0, 99.0, None]), {"1": "Yes"}, ["99"])
    assert found.levels == (Level("1", "Yes", 1), Level("2", "", 2))
    assert (found.n_missing, found.low, found.high) == (2, 1, 2)


def test_of_many_texts_the_rarest_are_listed():
    found = distribution(pd.Series(list("aaabccd ")), {}, most=2)
    assert ([level.code for level in found.levels], found.n_levels, found.edges) == (["b", "d"], 4, ())


@given(st.lists(st.floats(-1e12, 1e12, allow_subnormal=False) | st.integers(0, 99), min_size=1), st.integers(3, 100))
def test_a_histogram_holds_each_number_in_the_bin_that_its_edges_name(numbers, most):
    found = distribution(pd.Series(numbers, dtype=float), {}, most=most)
    bins = zip(found.edges, found.edges[1:], strict=False)
    assert list(found.counts) == [sum(low <= number < high for number in numbers) for low, high in bins]
    assert sum(found.counts) == len(numbers)
    assert len(found.counts) <= most + 2
