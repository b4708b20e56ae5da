"""Where trials run: here, in other processes, or on a Dask cluster."""

import copyreg
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, TypeVar

from sdcaudit.errors import DataError, UsageError, counted
from sdcaudit.files.source import Source
from sdcaudit.release.study import Study

T = TypeVar("T")

# A trial holds a few copies of the data, so processes are limited to what fits in about this many values.
_VALUES_IN_MEMORY = 200_000_000
# Starting a process and handing it the data takes a few seconds.
_LEAST_SECONDS = 5


@dataclass(frozen=True)
class Workers:
    """At most `limit` trials at a time, or as many as the cores and the memory allow if the work is long."""

    limit: int | None

    def count(self, study: Study, seconds: float) -> int:
        """Say how many trials to run at a time, if each would take about these `seconds` here."""
        if self.limit is None and seconds < _LEAST_SECONDS:
            return 1
        import joblib

        return self.limit or max(1, min(joblib.cpu_count(), _VALUES_IN_MEMORY // study.data.size // 10))

    def map(self, work: Callable[..., T], calls: list[tuple[Any, ...]], count: int) -> list[T]:
        import joblib

        copyreg.pickle(Source, _header_of)
        # By default joblib hands large arrays over in temporary files, and these are confidential.
        run = joblib.Parallel(n_jobs=count, batch_size=1, max_nbytes=None)
        return list(run(joblib.delayed(work)(*arguments) for arguments in calls))


def _header_of(source: Source) -> tuple[Any, ...]:
    """An open file cannot be handed to another process, and a trial needs only its description."""
    return SimpleNamespace, (), {name: getattr(source, name) for name in ("columns", "labels", "finer")}


@contextmanager
def open_workers(jobs: int | None, scheduler: str | None) -> Iterator[Workers]:
    """Send joblib's work to the Dask scheduler at this address, if there is one."""
    if scheduler is None:
        yield Workers(jobs)
        return
    import joblib

    try:
        from distributed import Client
    except ImportError:
        raise UsageError("Dask is not installed.", 'In the sdcaudit folder, run: pip install ".[dask]"') from None
    try:
        client = Client(scheduler, timeout=10)
    except (OSError, ValueError):
        raise DataError(f"No Dask scheduler answers at {scheduler}.", "Check the address, and that it runs.") from None
    with client, joblib.parallel_config(backend="dask"):
        try:
            threads = joblib.effective_n_jobs(-1)  # Waits a little for a cluster that starts workers on demand.
        except TimeoutError:
            threads = 0
        if threads < 2:  # joblib would quietly do all the work here.
            raise DataError(
                f"The Dask cluster at {scheduler} has {counted(threads, 'worker thread')}, and a sweep needs two.",
                "Start more workers, or run without the cluster.",
            )
        yield Workers(max(jobs or threads, 2))
