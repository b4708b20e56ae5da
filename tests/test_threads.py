import threading

import pandas as pd
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import sdcaudit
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


def test_a_call_multiplies_matrices_in_one_thread_and_restores_the_callers_limit():
    def limits():
        return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}

    data, seen = pd.DataFrame({"w": [20.0, 30.0] * 20, "key": list(range(8)) * 5}), set()
    with threadpool_limits(2):
        before = limits()
        sdcaudit.measure_risk(data, weight="w", keys="key", progress=lambda *_: seen.update(limits()))
        assert seen == {1} and limits() >= before
