"""The largest data that sdcaudit takes on, so that anything larger is refused before the work starts."""

import errno
import os
import re
from contextlib import suppress
from pathlib import Path

import pyarrow as pa

from sdcaudit.design import MAX_REPLICATES
from sdcaudit.errors import DataError

MAX_RECORDS = 100_000_000
MAX_COLUMNS = 16_384
MAX_WEIGHTS = 5_000_000_000

# A container's allowance under cgroup v2 and v1. The operating system reports the host's memory there.
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_NO_MEMORY = (
    "failed to map segment|cannot allocate memory|paging file is too small|can't start new thread"
    "|Failed to launch worker thread|bad_alloc"
)


def check_size(n_records: int, n_replicates: int = 0) -> None:
    """Refuse an input or a release that is past the stated limits."""
    fewer_records = "Work on a part of the file at a time, such as a region or a year."
    if n_records > MAX_RECORDS:
        raise DataError(f"The data has {n_records:,} records, and the limit is {MAX_RECORDS:,}.", fewer_records)
    if n_replicates > MAX_REPLICATES:
        raise DataError(
            f"There would be {n_replicates:,} replicates, and the limit is {MAX_REPLICATES:,}.",
            "Use fewer replicates. A jackknife makes one per PSU; Fay's method and the bootstrap need far fewer.",
        )
    if n_records * n_replicates > MAX_WEIGHTS:
        raise DataError(
            f"{n_records:,} records by {n_replicates:,} replicates are {n_records * n_replicates:,} weights, "
            f"and the limit is {MAX_WEIGHTS:,}.",
            fewer_records,
        )


def check_width(n_columns: int) -> None:
    """Refuse an input with more columns than the limit."""
    if n_columns > MAX_COLUMNS:
        raise DataError(
            f"The data has {n_columns:,} columns, and the limit is {MAX_COLUMNS:,}.",
            "Leave out the columns that are not to be released.",
        )


def check_memory(n_bytes: float, task: str, remedy: str = "Use a machine with more memory.") -> None:
    """Refuse a task, such as "Reading survey.dta", that needs more memory than the machine has."""
    memory = machine_memory()
    if memory is not None and n_bytes > memory:
        raise DataError(
            f"{task} needs about {n_bytes / 1e9:,.1f} GB of memory, and this machine has {memory / 1e9:,.1f} GB.",
            remedy,
        )


def is_out_of_memory(error: BaseException | None) -> bool:
    """Tell whether an error comes of a lack of memory. So does the failure to start a thread or to load a library."""
    if isinstance(error, OSError) and error.errno == errno.ENOMEM:
        return True
    may_hide_it = isinstance(error, ImportError | RuntimeError | OSError | pa.ArrowException)
    return isinstance(error, MemoryError) or (may_hide_it and bool(re.search(_NO_MEMORY, str(error))))


def machine_memory() -> int | None:
    """Return the bytes of memory that this process may use, or None where the system does not say."""
    sizes = []
    with suppress(AttributeError, ValueError, OSError):  # Windows has no sysconf.
        sizes.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for name in _CONTAINER_LIMITS:
        with suppress(ValueError, OSError):
            sizes.append(int(Path(name).read_text(encoding="ascii")))
    return min((size for size in sizes if size > 0), default=None)
