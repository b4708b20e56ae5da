"""The way into masking: apply one step, of any method, to a design."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from sdcaudit.design import Design
from sdcaudit.errors import DataError
from sdcaudit.masking.combining.combine import combine
from sdcaudit.masking.noise import add_noise, announce_noise
from sdcaudit.masking.result import MaskingResult
from sdcaudit.masking.splitting import recombine, split
from sdcaudit.masking.step import MaskingStep
from sdcaudit.masking.swapping.balanced_swap import balanced_swap
from sdcaudit.masking.swapping.pair_swap import pair_swap
from sdcaudit.results import Progress, no_progress

__all__ = ["MaskingResult", "MaskingStep", "add_noise", "apply_step"]


def apply_step(
    design: Design,
    data: pd.DataFrame,
    step: MaskingStep,
    rng: np.random.Generator,
    *,
    withheld: Iterable[str] = (),
    progress: Progress = no_progress,
) -> MaskingResult:
    """Mask a design, which may be the result of an earlier step. Neither `data` nor the weights change.

    `withheld` names the columns of `data` that will not be released; a swap steers them only if they are named in
    the step. Method noise leaves the design alone and acts on its replicates, through `add_noise`.
    """
    if len(data) != design.n_records:
        raise DataError(
            f"The data has {len(data):,} records and the design {design.n_records:,}.",
            "Build the design from this data.",
        )
    match step.method:
        case "none":
            return MaskingResult(step.method, "The strata and PSUs are not masked.", design)
        case "combine":
            return combine(design, data, step, rng)
        case "split":
            return split(design, data, step, rng)
        case "recombine":
            return recombine(design, data, step, rng)
        case "noise":
            return announce_noise(design, data, step)
        case "balanced-swap":
            return balanced_swap(design, data, step, rng, tuple(withheld), progress)
        case "match-swap" | "sequential-swap":
            return pair_swap(design, data, step, rng, tuple(withheld), progress)
