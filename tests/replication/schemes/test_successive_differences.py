import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sdcaudit.design import Design
from sdcaudit.replication.schemes.hadamard import hadamard
from sdcaudit.replication.schemes.successive_differences import assign_rows, factor_deviations


@given(n=st.integers(2, 16), assignment=st.sampled_from(["ra1", "ra2"]))
def test_one_loop_gives_half_the_circular_sum_of_squared_differences(n, assignment, replicate, variance_of_total):
    rng = np.random.default_rng(n)
    data = pd.DataFrame({"place": rng.permutation(n), "y": rng.normal(size=n)})
    design = Design.from_codes(weight=np.ones(n), fraction=np.full(n, 0.25))
    options = {"replicates": 16, "sort": "place", "row_assignment": assignment}
    z = data.sort_values("place")["y"].to_numpy()
    variance = variance_of_total(replicate(design, "sdr", data=data, **options), data[["y"]].to_numpy())
    assert variance == pytest.approx(0.75 * 0.5 * np.sum((z - np.roll(z, 1)) ** 2), rel=1e-9)


def test_ashs_example_has_variance_3879_and_6977_with_four_replicates():
    matrix = np.kron(hadamard(4), [[1, -1, 1, 1], [-1, -1, -1, 1], [1, -1, -1, -1], [1, 1, -1, 1]])
    first = np.array([1, 2, 3, 4, 5, 7, 6, 8, 9, 12, 11, 10, 14, 15]) - 1
    second = np.array([2, 3, 4, 1, 7, 5, 8, 6, 12, 11, 10, 9, 15, 14]) - 1
    squares = (np.arange(1, 15) ** 2 @ factor_deviations(matrix, first, second)) ** 2
    assert 4 * squares.mean() == pytest.approx(3879)
    assert 4 * squares[:4].mean() == pytest.approx(6977)


def test_row_assignments_are_those_of_ash():
    def pairs(assignment):
        return " ".join(f"{a + 1}{b + 1}" for a, b in zip(*assign_rows(16, 4, assignment), strict=True))

    assert pairs("ra1") == "12 23 34 41 13 31 24 42 14 43 32 21 12 23 34 41"
    assert pairs("ra2") == "12 23 34 41 12 23 34 41 12 23 34 41 12 23 34 41"


@pytest.mark.parametrize("assignment", ["ra1", "ra2"])
def test_all_loops_are_closed_and_no_unit_is_left_without_variance(assignment):
    for n in range(2, 130):
        first, second = assign_rows(n, 8, assignment)
        assert sorted(first) == sorted(second) and (first != second).all()


def test_the_first_cycle_takes_neighbouring_rows_of_the_hadamard_matrix(replicate):
    design, matrix = Design.from_codes(weight=np.ones(80)), hadamard(80)
    expected = 1 + 2**-1.5 * (matrix - np.roll(matrix, -1, axis=0))
    assert np.allclose(replicate(design, "sdr").expand(), expected)
