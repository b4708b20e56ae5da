import numpy as np
import pytest

from sdcaudit.errors import UsageError
from sdcaudit.replication.schemes.hadamard import hadamard, is_order, next_order


def test_every_matrix_has_orthogonal_rows_and_a_constant_first_row_and_column():
    for order in [*filter(is_order, range(1, 260)), 344, 1000]:
        matrix = hadamard(order)
        assert set(np.unique(matrix)) <= {-1, 1}
        assert (matrix @ matrix.T == order * np.eye(order)).all()
        assert (matrix[0] == 1).all() and (matrix[:, 0] == 1).all()


def test_prime_powers_fill_the_orders_that_primes_miss():
    assert all(map(is_order, [*range(4, 92, 4), 100, 160, 244]))


def test_the_next_order_passes_over_gaps():
    assert [next_order(n) for n in (1, 2, 3, 80, 81, 89)] == [1, 2, 4, 80, 84, 96]


def test_an_impossible_order_is_refused_with_its_neighbours():
    with pytest.raises(UsageError, match="48 or 52"):
        hadamard(50)
