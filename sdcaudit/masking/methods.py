"""The former way into masking."""

from typing import Any

from sdcaudit.masking.job import Job, run_job
from sdcaudit.masking.result import MaskingResult
from sdcaudit.masking.step import MaskingStep

__all__ = ["MaskingResult", "MaskingStep", "apply_step", "run_job"]


def apply_step(design: Any, data: Any, step: MaskingStep, rng: Any, **more: Any) -> MaskingResult:
    return run_job(Job(design, data, step, rng, **more))
