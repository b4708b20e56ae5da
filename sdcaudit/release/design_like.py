"""Released columns that look like strata, PSUs or segments, by their names, their labels or their structure."""

import numpy as np
import pandas as pd

from sdcaudit.arrays import IntArray, cross
from sdcaudit.errors import listing
from sdcaudit.files.labels import Labels
from sdcaudit.plan.drafting.guessing import named_like

ROWS = 30_000
FEWEST_GROUPS, SMALLEST_GROUP = 8, 8


def design_like(
    columns: pd.DataFrame, labels: Labels, groups: IntArray | None, roles: tuple[str, ...]
) -> dict[str, str]:
    """Return each such column with the evidence. `groups` are the finest design units that the plan names."""
    step = 1 + len(columns) // ROWS
    columns, groups = columns.iloc[::step], None if groups is None else groups[::step]
    found = dict.fromkeys(named_like(columns, *roles, labels=labels), "by its name or label")
    for name, column in columns.items():
        if name not in found and (evidence := _structure(column, groups)):
            found[str(name)] = evidence
    return found


def spell_suspects(suspects: dict[str, str]) -> str:
    return listing((f"{name} ({evidence})" for name, evidence in suspects.items()), most=20)


def _structure(column: pd.Series, groups: IntArray | None) -> str | None:
    if column.dtype.kind in "Mm" or (column.dtype.kind == "f" and (column.iloc[:1000] % 1 != 0).any()):
        return None
    try:
        codes, values = pd.factorize(column)
    except TypeError:  # Lists and other nested values are no codes.
        return None
    if (codes < 0).any() or not FEWEST_GROUPS <= len(values) <= len(codes) / SMALLEST_GROUP:
        return None
    if groups is None or groups.max() == 0:
        is_in_runs = np.count_nonzero(np.diff(codes)) < len(values) and np.bincount(codes).max() < len(codes) / 4
        return "the file is sorted by its groups" if is_in_runs else None
    n_cells, n_groups = cross(codes, groups).max() + 1, len(np.unique(groups))
    if n_cells == len(values) > n_groups:
        return "its groups lie inside the design's"
    return "its groups are made of the design's" if n_cells == n_groups else None
