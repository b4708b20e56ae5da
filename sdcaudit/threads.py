"""Independent pieces of array work, side by side. NumPy lets go of the interpreter's lock, so threads will do."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

from threadpoolctl import threadpool_limits

T = TypeVar("T")
R = TypeVar("R")

# Each thread holds its own working arrays, so memory sets this limit.
MOST_THREADS = 4


@contextmanager
def side_by_side() -> Iterator[Executor]:
    """Lend a pool of threads. Meanwhile matrix products take one thread each, or they would only wait for each other.

    Pieces must not share a random generator: the result may not depend on which ends first.
    """
    pool = ThreadPoolExecutor(min(os.cpu_count() or 1, MOST_THREADS))
    with threadpool_limits(1, user_api="blas"):
        try:
            yield pool
        finally:
            pool.shutdown(cancel_futures=True)


def in_threads(work: Callable[[T], R], pieces: Iterable[T]) -> list[R]:
    """Return the result of each piece, in their order."""
    with side_by_side() as pool:
        return list(pool.map(work, pieces))
