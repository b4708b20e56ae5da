"""Quick estimates of the correct matches, Σ 1/F over all records, for ranking many sets of keys or recodings.

They go by the sizes of the cells alone. Unlike the full model, they take all sample uniques to be equally rare.
"""

import numpy as np

from sdcaudit.arrays import FloatArray, IntArray
from sdcaudit.risk.cells import distinct_cells, tally
from sdcaudit.risk.measures.counts import own_sums
from sdcaudit.risk.model.cell_sizes import LARGEST_FITTED, match_chance, size_law, size_laws


def screened_matches(codes: IntArray, weight: FloatArray) -> float:
    """Estimate the matches from a row of codes for each key, with 0 for a missing value, which matches any."""
    cell, cells = distinct_cells(codes)
    sums = tally(cell, weight)
    fk, total = own_sums(cells, cells, sums)
    return float(sums[0] @ match_chance(fk.astype(np.int64), total / fk, size_laws(cells, sums[0], cells == 0)))


def matches_by_size(count: IntArray, weight: FloatArray) -> FloatArray:
    """Estimate the matches in the cells of 0, 1, 2, ... records, from each cell's count and total weight.

    The last entry serves all larger cells. Such a cell adds about its sampling fraction.
    """
    size = np.minimum(count, LARGEST_FITTED + 1)
    n_cells, matches = np.bincount(size), np.bincount(size, count / weight, LARGEST_FITTED + 2).astype(np.float64)
    f = np.flatnonzero(n_cells[: LARGEST_FITTED + 1])
    matches[f] = f * n_cells[f] * match_chance(f, n_cells[f] / matches[f], size_law(count)[None, :])
    return matches
