import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sdcaudit.arrays import cross, first_rows, group_means, share_between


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


def test_the_share_between_groups_is_the_adjusted_r_squared_of_their_indicators():
    rng = np.random.default_rng(0)
    group = rng.choice([0, 1, 3, 4], 60)
    values = rng.normal(size=60) + group
    residual = np.linalg.lstsq(np.eye(4)[cross(group)], values)[1][0]
    assert share_between(values, group) == pytest.approx(1 - residual / 56 / values.var(ddof=1))
    assert share_between(np.full(60, 0.1), group) == share_between(values, np.arange(60)) == 0


def test_group_means_are_weighted_and_an_empty_group_gets_zero():
    group, values, weight = np.array([0, 2, 2]), np.array([5, 1, 4], dtype=np.float32), np.array([1.0, 2.0, 1.0])
    assert group_means(group, values, 4, weight).tolist() == [5, 0, 2, 0]
    means = group_means(group, values[:, None])
    assert means.tolist() == [[5], [0], [2.5]] and means.dtype == np.float32
