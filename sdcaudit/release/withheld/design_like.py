"""Released columns that look like strata, PSUs or segments, by their names, their labels or their structure."""

import numpy as np

from sdcaudit.arrays import IntArray, cross
from sdcaudit.columns import level_codes
from sdcaudit.columns.evidence import codes_named_like
from sdcaudit.columns.meaning import Meaning
from sdcaudit.plan.plan import Plan

ROWS = 30_000
"""A larger file is judged on an evenly spaced sample of about this many rows."""
FEWEST_GROUPS, SMALLEST_GROUP = 8, 8
"""With fewer or smaller groups than these, an ordinary variable can fit the design by accident."""


def design_like(columns: list[Meaning], groups: IntArray | None, plan: Plan) -> list[str]:
    """Return each such column's name with the evidence. `groups` are the finest design units that the plan names."""
    roles = ("psu", "ssu") if plan.attack.public_strata else ("stratum", "psu", "ssu")
    found = dict.fromkeys(codes_named_like(columns, *roles), "by its name or label")
    for column in columns:
        if column.name not in found and (evidence := _structure(column, groups)):
            found[column.name] = evidence
    return [f"{name} ({evidence})" for name, evidence in found.items()]


def _structure(column: Meaning, groups: IntArray | None) -> str | None:
    """Say how a column's groups fit the design's, or without a design, the order of the rows."""
    kind = column.whole.dtype.kind
    if kind in "Mm" or column.n_values < 2 or column.share_missing or (kind == "f" and not column.is_whole):
        return None
    step = 1 + len(column.whole) // ROWS
    (codes, values), groups = level_codes(column.whole.iloc[::step]), None if groups is None else groups[::step]
    if (codes < 0).any() or not FEWEST_GROUPS <= len(values) <= len(codes) / SMALLEST_GROUP:
        return None
    if groups is None or groups.max() == 0:
        is_in_runs = np.count_nonzero(np.diff(codes)) < len(values) and np.bincount(codes).max() < len(codes) / 4
        return "the file is sorted by its groups" if is_in_runs else None
    n_cells, n_groups = cross(codes, groups).max() + 1, np.count_nonzero(np.bincount(groups))
    if n_cells == len(values) > n_groups:
        return "its groups lie inside the design's"
    return "its groups are made of the design's" if n_cells == n_groups else None
