import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sdcaudit.arrays import cross, first_rows


@given(st.lists(st.integers(0, 12), min_size=1, max_size=30))
def test_first_rows_are_right_and_an_absent_group_points_past_the_end(codes):
    expected = [codes.index(code) if code in codes else len(codes) for code in range(max(codes) + 1)]
    assert first_rows(np.array(codes)).tolist() == expected
    assert first_rows(cross(np.array(codes))).max() < len(codes)


def test_a_missing_code_is_not_taken_for_the_last_group():
    with pytest.raises(ValueError, match="0 or more"):
        first_rows(np.array([-1, 0, 1]))


@given(st.data(), st.lists(st.sampled_from([1, 5, 10_000, 2**40, 2**57]), min_size=1, max_size=5))
def test_combinations_are_numbered_in_sorted_order_however_large_the_codes(data, largest):
    rows = data.draw(st.lists(st.tuples(*(st.integers(-1, most) for most in largest)), min_size=1, max_size=30))
    assert cross(*np.array(rows).T).tolist() == [sorted(set(rows)).index(row) for row in rows]
