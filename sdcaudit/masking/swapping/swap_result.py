"""From the destinations of a swap's units to its result."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sdcaudit.arrays import IntArray, first_rows
from sdcaudit.columns import level_codes
from sdcaudit.design import Design
from sdcaudit.errors import counted, listing
from sdcaudit.masking.job import Job
from sdcaudit.masking.result import MaskingResult
from sdcaudit.masking.swapping.quotas import Quotas
from sdcaudit.masking.swapping.units import SwapUnits
from sdcaudit.masking.tables import ReleasedTable


def swap_result(
    job: Job,
    units: SwapUnits,
    quotas: Quotas,
    destination: IntArray,
    steered: tuple[str, ...],
    notes: tuple[str, ...],
    **details: Any,
) -> MaskingResult:
    """Put each unit in its destination. Strata and PSUs keep their labels, and records their weights."""
    design, step = job.design, job.step
    psu = np.where(units.of_record < 0, design.psu, destination[units.of_record])
    moved, left = psu != design.psu, destination != units.home
    shares = np.bincount(units.home[left], minlength=design.n_psus)[units.gives] / units.per_psu[units.gives]
    arrivals = np.unique(destination[left] * design.n_psus + units.home[left]) // design.n_psus
    fewest_sources = int(np.bincount(arrivals, minlength=design.n_psus)[units.gives].min())
    unit = "record" if design.ssu is None else "second-stage unit"
    summary = (
        f"Moved {int(left.sum()):,} of {counted(len(left), unit)} ({left.mean():.0%}) to another PSU. "
        f"Each {'high-risk ' if step.high_risk else ''}PSU gave up at least {shares.min():.0%} of its own, "
        f"and took others from at least {counted(fewest_sources, 'PSU')}."
    )
    details = {
        "rate": quotas.rate,
        "spread": quotas.spread,
        "unit": unit,
        "units": len(left),
        "units_moved": int(left.sum()),
        "records_moved": int(moved.sum()),
        "weight_share_moved": float(design.weight @ moved / design.weight.sum()),
        "least_share_moved": float(shares.min()),
        "fewest_sources": fewest_sources,
        **details,
    }
    if telling := _telltale_columns(design, job.tables[0], psu):
        notes += (
            f"All records of a PSU share their value of {listing(telling)}, so a record sent to a PSU with another "
            "value shows that it moved. Swap within such a column, or do not release it.",
        )
    masked = replace(design, psu=psu, stratum=design.psu_stratum[psu])
    return MaskingResult(step.method, summary, masked, moved, steered, details, units.notes + notes)


def _telltale_columns(design: Design, table: ReleasedTable, psu: IntArray) -> list[str]:
    """Return the released columns that were constant in every PSU and no longer are."""
    leader = first_rows(design.psu)
    rows = np.arange(0, design.n_records, max(1, design.n_records // 200))

    def tells(column: pd.Series) -> bool:
        # A few records rule out most columns, and cheaply.
        if not column.array[rows].equals(column.array[leader[design.psu[rows]]]):
            return False
        codes = level_codes(column)[0]
        return bool((codes[leader][design.psu] == codes).all() and (codes[leader][psu] != codes).any())

    return [str(name) for name, column in table.data.items() if table.is_released(str(name)) and tells(column)]
