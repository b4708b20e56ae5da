"""The way into masking: what a method is given, and the call that runs it."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from pkgutil import resolve_name
from typing import Any

import numpy as np
import pandas as pd

from sdcaudit.arrays import IntArray
from sdcaudit.design import Design, Replicates
from sdcaudit.errors import DataError
from sdcaudit.masking.result import MaskingResult
from sdcaudit.masking.step import MaskingStep
from sdcaudit.masking.tables import ReleasedTable
from sdcaudit.replication.methods import Replication
from sdcaudit.results import Progress, no_progress
from sdcaudit.threads import one_matrix_thread


@dataclass(frozen=True, eq=False)
class PreviousRelease:
    """An earlier release of the same series: its true `design`, and its `tables`, the main one first."""

    design: Design
    tables: Sequence[ReleasedTable]
    replicates: Callable[[int], Replicates]
    """Reads the replicate weights of a table, given its number."""
    counterpart: Sequence[int | None]
    """For each table of the present release, the number of the same table here, or None."""
    partner: IntArray
    """For each present record, its row here, or −1."""
    psu_numbers: IntArray
    """Each PSU's number in a list for the whole series, which begins with the PSUs of the present design."""


@dataclass(frozen=True, eq=False)
class Job:
    """One masking step, on the true design or on the result of the step before."""

    design: Design
    data: pd.DataFrame
    step: MaskingStep
    rng: np.random.Generator
    withheld: Collection[str] = ()
    """The columns of `data` that will not be released."""
    progress: Progress = no_progress
    first: Sequence[str] = ()
    """Variables that are steered before any that the step names."""
    tables: Sequence[ReleasedTable] = ()
    """Every released weight with its table, the main one first. By default, `data` with the design's weight."""
    household: IntArray | None = None
    """Each record's household, if the release shows who belongs together."""
    replication: Replication = field(default_factory=Replication)
    earlier: Sequence[PreviousRelease] = ()
    """The releases that this one follows, the oldest first."""
    changes: Sequence[str] = ()
    """Columns that are not released, but that analysts can compute from this release and the last."""
    prepared: Any = None
    """What the method's `prepare` returned for this job, if it was called."""

    def __post_init__(self) -> None:
        if not self.tables:
            object.__setattr__(self, "tables", (ReleasedTable(self.data, self.design.weight, withheld=self.withheld),))


def run_job(job: Job) -> MaskingResult:
    """Mask the job's design by the method that its step names."""
    if len(job.data) != job.design.n_records:
        raise DataError(
            f"The data has {len(job.data):,} records and the design {job.design.n_records:,}.",
            "Build the design from this data.",
        )
    # Sums depend on the number of threads in their last digit, which a greedy search would turn into another swap.
    with one_matrix_thread():
        return resolve_name(job.step.kind.function)(job)


def leave_unmasked(job: Job) -> MaskingResult:
    return MaskingResult(job.step.method, "The strata and PSUs are not masked.", job.design)
