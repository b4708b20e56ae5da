"""Independent pieces of array work, side by side. NumPy lets go of the interpreter's lock, so threads will do."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

T = TypeVar("T")
R = TypeVar("R")

# Each thread holds its own working arrays, so memory sets this limit.
MOST_THREADS = 4
# On shorter arrays, threads spend their time handing the lock over.
LEAST_SIZE = 30_000


class _AtOnce(Executor):
    """The pool of a piece that has pieces of its own. The cores are taken, so it runs them itself."""

    def submit(self, work: Callable[..., R], /, *arguments: Any, **keywords: Any) -> Future[R]:
        future: Future[R] = Future()
        future.set_result(work(*arguments, **keywords))
        return future


class _Here(threading.local):
    pool: Executor | None = None


_here = _Here()


def _start_thread() -> None:
    _here.pool = _AtOnce()


def one_matrix_thread() -> AbstractContextManager[object]:
    """Give each matrix product one thread for a while.

    The products here are many and small, and large jobs are split by `in_threads`. So more threads gain nothing on an
    idle machine, and on a busy one they wait for each other: a run then takes several times as long.
    """
    return threadpool_limits(1, user_api="blas")


@contextmanager
def side_by_side() -> Iterator[Executor]:
    """Lend a pool of threads.

    Pieces must not share a random generator: the result may not depend on which ends first.
    """
    if _here.pool is not None:  # Setting the limits again could deadlock with a thread that loads a library.
        yield _here.pool
        return
    with one_matrix_thread():
        pool = _here.pool = ThreadPoolExecutor(min(os.cpu_count() or 1, MOST_THREADS), initializer=_start_thread)
        try:
            yield pool
        finally:
            _here.pool = None
            pool.shutdown(cancel_futures=True)


def in_threads(work: Callable[[T], R], pieces: Iterable[T], size: int) -> list[R]:
    """Return the result of each piece, in their order. `size` is about the length of the arrays that a piece uses."""
    if size < LEAST_SIZE:
        return [work(piece) for piece in pieces]
    with side_by_side() as pool:
        return list(pool.map(work, pieces))


def one_ahead(blocks: Iterator[T]) -> Iterator[T]:
    """Yield the blocks, making each next one while the caller works."""
    with ThreadPoolExecutor(1) as worker:
        coming = worker.submit(next, blocks, None)
        while (block := coming.result()) is not None:
            coming = worker.submit(next, blocks, None)
            yield block
