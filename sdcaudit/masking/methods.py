"""The way into masking: apply one step, of any method, to a design."""

from pkgutil import resolve_name
from typing import Any

import numpy as np
import pandas as pd

from sdcaudit.design import Design
from sdcaudit.errors import DataError
from sdcaudit.masking.job import Job
from sdcaudit.masking.noise import add_noise
from sdcaudit.masking.result import MaskingResult
from sdcaudit.masking.step import METHODS, MaskingStep

__all__ = ["MaskingResult", "MaskingStep", "add_noise", "apply_step"]


def apply_step(
    design: Design, data: pd.DataFrame, step: MaskingStep, rng: np.random.Generator, **more: Any
) -> MaskingResult:
    """Mask a design, which may be the result of an earlier step. `more` holds the further fields of a `Job`."""
    if len(data) != design.n_records:
        raise DataError(
            f"The data has {len(data):,} records and the design {design.n_records:,}.",
            "Build the design from this data.",
        )
    return resolve_name(f"sdcaudit.masking.{METHODS[step.method][0]}")(Job(design, data, step, rng, **more))


def leave_unmasked(job: Job) -> MaskingResult:
    return MaskingResult(job.step.method, "The strata and PSUs are not masked.", job.design)
