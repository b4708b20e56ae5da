"""The way into masking: apply one step, of any method, to a design."""

from contextlib import nullcontext
from pkgutil import resolve_name
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from sdcaudit.design import Design
from sdcaudit.errors import DataError
from sdcaudit.masking.job import Job
from sdcaudit.masking.noise import add_noise
from sdcaudit.masking.result import MaskingResult
from sdcaudit.masking.step import MaskingStep

__all__ = ["MaskingResult", "MaskingStep", "add_noise", "apply_step", "run_job"]


def apply_step(
    design: Design, data: pd.DataFrame, step: MaskingStep, rng: np.random.Generator, **more: Any
) -> MaskingResult:
    """Mask a design, which may be the result of an earlier step. `more` holds the further fields of a `Job`."""
    if len(data) != design.n_records:
        raise DataError(
            f"The data has {len(data):,} records and the design {design.n_records:,}.",
            "Build the design from this data.",
        )
    return run_job(Job(design, data, step, rng, **more))


def run_job(job: Job) -> MaskingResult:
    # Sums depend on the number of threads in their last digit, which a greedy search would turn into another swap.
    with nullcontext() if job.step.kind.makes_replicates else threadpool_limits(1, user_api="blas"):
        return resolve_name(job.step.kind.function)(job)


def leave_unmasked(job: Job) -> MaskingResult:
    return MaskingResult(job.step.method, "The strata and PSUs are not masked.", job.design)
