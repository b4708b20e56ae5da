import threading

import pytest

from sdcaudit.threads import LEAST_SIZE, in_threads, side_by_side


@pytest.mark.parametrize("size", [1, LEAST_SIZE])
def test_results_keep_the_order_of_the_pieces(size):
    assert in_threads(lambda x: x * x, range(50), size) == [x * x for x in range(50)]


def test_a_piece_runs_its_own_pieces_itself():
    def piece(_):
        return set(in_threads(lambda _: threading.get_ident(), range(9), LEAST_SIZE)) == {threading.get_ident()}

    assert all(in_threads(piece, range(9), LEAST_SIZE))


def test_an_error_reaches_the_caller_and_leaves_no_thread():
    before = threading.active_count()
    with pytest.raises(ZeroDivisionError), side_by_side():
        in_threads(lambda x: 1 / x, [1, 0, 2], LEAST_SIZE)
    assert threading.active_count() <= before
    assert in_threads(abs, [-1], LEAST_SIZE) == [1]
