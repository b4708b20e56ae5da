"""A quick estimate of the correct matches from the key counts alone, for ranking many recodings."""

import numpy as np

from sdcaudit.arrays import BoolArray, FloatArray, IntArray
from sdcaudit.risk.measures.counts import distinct_cells, own_sums
from sdcaudit.risk.model.cell_sizes import match_chance, size_laws


def screened_matches(
    codes: IntArray, weight: FloatArray, *, count: IntArray | None = None, blanked: BoolArray | None = None
) -> float:
    """Estimate Σ 1/F over all records, the figure that the check on matches judges.

    `codes` has a row per key and a column per record, with 0 for a missing value, which matches any. A column may
    stand for `count` records of this total `weight`. `blanked` marks the values that suppression hides. Unlike the
    full model, this takes all sample uniques to be equally rare.
    """
    count = np.ones(len(weight), dtype=np.int64) if count is None else count
    cell, cells = distinct_cells(codes)
    sums = np.array([np.bincount(cell, count), np.bincount(cell, weight)])
    query, queries = distinct_cells(codes if blanked is None else codes * ~blanked)
    fk, total = own_sums(queries, cells, sums)
    laws = size_laws(cells, sums[0], queries == 0)
    return float(np.bincount(query, count) @ match_chance(fk.astype(np.int64), total / fk, laws))
