"""Noise on the replicate weights (Lu 2004, 5.1 and 6.3). It is here so that an audit can show that it fails."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from pydantic import Field

from sdcaudit.arrays import cross, first_rows, row_blocks
from sdcaudit.columns import cell_codes, find_columns
from sdcaudit.design import Replicates
from sdcaudit.errors import listing
from sdcaudit.files.limits import check_memory
from sdcaudit.masking.method import MaskingMethod, MethodSettings
from sdcaudit.masking.result import MaskingResult
from sdcaudit.settings import ColumnList

if TYPE_CHECKING:
    from sdcaudit.masking.job import Job
    from sdcaudit.masking.step import MaskingStep

DEFAULT_NOISE = 0.3


class NoiseSettings(MethodSettings):
    noise: float | None = Field(
        None, gt=0, lt=1, description=f"D: replicate weights are multiplied by 1 + U(-D, D). Default: {DEFAULT_NOISE}."
    )
    cells: ColumnList = Field(
        (), description="Columns whose cells share their noise. Default: each record has its own."
    )


NOISE = MaskingMethod(
    "noise",
    f"{__name__}:announce_noise",
    NoiseSettings,
    changes_replicates=f"{__name__}:add_noise",
    trials=({"noise": 0.1}, {"noise": 0.3}, {"noise": 0.5}),
)


def announce_noise(job: "Job") -> MaskingResult:
    """Return the design as it is, with a summary of the noise that `add_noise` puts on its replicates."""
    size, cells = job.step.noise or DEFAULT_NOISE, find_columns(job.data.columns, job.step.cells)
    shared_by = f"cell of {listing(cells)}" if cells else "record"
    return MaskingResult(
        method=job.step.method,
        summary=f"Multiplied the replicate weights by 1 + U(−{size:g}, {size:g}), drawn for each {shared_by}.",
        design=job.design,
        details={"noise": size},
        notes=("Noise inflates the standard errors, and clustering sees through it. Use it for comparison only.",),
    )


def add_noise(replicates: Replicates, data: pd.DataFrame, step: "MaskingStep", rng: np.random.Generator) -> Replicates:
    """Multiply the replicate weights by 1 + U(−Δ, Δ), drawn anew for each replicate and each record or cell."""
    size, n_replicates = step.noise or DEFAULT_NOISE, replicates.n_replicates
    cell = cell_codes(data, step.cells) if step.cells else None
    unit = np.arange(len(replicates.unit)) if cell is None else cross(replicates.unit, cell)
    leaders = first_rows(unit)
    check_memory(8 * len(leaders) * n_replicates, "Adding noise to the replicate weights")
    factors = replicates.factors[replicates.unit[leaders]].astype(np.float64, copy=False)
    if cell is None:
        for rows in row_blocks(*factors.shape):
            factors[rows] *= rng.uniform(1 - size, 1 + size, factors[rows].shape)
    else:
        factors *= rng.uniform(1 - size, 1 + size, (int(cell.max()) + 1, n_replicates))[cell[leaders]]
    return replace(replicates, factors=factors, unit=unit)
