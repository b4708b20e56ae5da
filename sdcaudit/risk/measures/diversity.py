"""l-diversity: how varied a sensitive variable is among the records that match a record."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import scipy

from sdcaudit.arrays import FloatArray, IntArray, row_blocks
from sdcaudit.risk.cells import distinct_cells
from sdcaudit.risk.measures.counts import matching_groups

DIVERSITY_KINDS = ("distinct", "entropy", "recursive")


def l_diversity(codes: IntArray, sensitive: IntArray, *, wildcard: bool, c: float) -> FloatArray:
    """Return each record's distinct, entropy and recursive l, in three rows. Missing sensitive values (0) do not count.

    With value counts r₁ ≥ r₂ ≥ ... ≥ r_m among the matching records, distinct l is m, entropy l is exp(entropy), and
    recursive l is the largest l with r₁ < c (r_l + ... + r_m), and at least 1. All are NaN where m is 0.
    """
    cell, cells = distinct_cells(codes if wildcard else codes + 1)
    known = sensitive > 0
    n_values = int(sensitive.max()) + 1
    result = np.full((len(DIVERSITY_KINDS), cells.shape[1]), np.nan)
    for group, lookups in matching_groups(cells, cells):
        n_groups = int(group.max()) + 1
        tallies = _tally(group[cell[known]], sensitive[known], (n_groups, n_values))
        widest = int(np.diff(tallies.indptr).max())
        for rows, hits in lookups:
            for block in row_blocks(len(rows), min(n_values, widest * len(hits))):
                way, query = np.nonzero(hits[:, block] >= 0)
                matched = _tally(query, hits[:, block][way, query], (len(rows[block]), n_groups))
                result[:, rows[block]] = _measures(matched @ tallies, c)
    return result[:, cell]


def _tally(row: IntArray, column: IntArray, shape: tuple[int, int]) -> Any:
    return scipy.sparse.csr_array((np.ones(len(row)), (row, column)), shape=shape)


def _measures(tallies: Any, c: float) -> FloatArray:
    distinct = np.diff(tallies.indptr)
    row = np.repeat(np.arange(len(distinct)), distinct)
    count = tallies.data[np.lexsort((-tallies.data, row))]
    total = np.bincount(row, weights=count, minlength=len(distinct))[row]
    entropy = np.bincount(row, weights=-count / total * np.log(count / total), minlength=len(distinct))
    first = tallies.indptr[row]
    before = np.cumsum(count) - count
    tail = total - (before - before[first])
    recursive = np.bincount(row, weights=count[first] < c * tail, minlength=len(distinct))
    return np.where(distinct > 0, [distinct, np.exp(entropy), np.maximum(recursive, 1)], np.nan)


def diversity_table(measures: Mapping[str, FloatArray]) -> pd.DataFrame:
    """Give each sensitive variable's lowest l of each kind, and the records with an l below 2 and below 3."""
    rows = []
    for name, table in measures.items():
        for kind, values in zip(DIVERSITY_KINDS, table.round(9), strict=True):
            rows.append((name, kind, np.fmin.reduce(values), int((values < 2).sum()), int((values < 3).sum())))
    return pd.DataFrame(rows, columns=["variable", "kind", "lowest", "records_below_2", "records_below_3"])
