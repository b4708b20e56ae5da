"""How the people with given key values are spread over the sample's areas."""

import numpy as np

from sdcaudit.arrays import FloatArray, IntArray, row_blocks
from sdcaudit.risk.cells import two_way_table
from sdcaudit.risk.model.twins import CellFit

# A key whose table against the areas would be larger is taken to be spread evenly.
MAX_MARGIN_VALUES = 5_000_000
# With more areas than this, an evenly spaced part of them stands for the rest, which keeps the time linear.
MOST_RIVALS = 500


def area_shares(cells: IntArray, area: IntArray, count: IntArray) -> CellFit:
    """Return the chance that a record with a cell's keys is in the cell's area, by Bayes' rule from the areas' margins.

    Each area's distribution of each key is shrunk towards the national one, as far as the areas look alike.
    """
    size = np.bincount(area, count)
    cells = cells[(cells.max(axis=1) + 1.0) * len(size) <= MAX_MARGIN_VALUES]
    margins = [_shrunk_margin(row, area, count) for row in cells]
    log_chances = [np.log(margin / margin.sum(axis=0)) for margin in margins]
    step = -(-len(size) // MOST_RIVALS)
    rivals = np.arange(0, len(size), step)
    own = np.log(size[area]) + sum(table[row, area] for table, row in zip(log_chances, cells, strict=True))
    odds, among_rivals = np.empty(len(area)), [table[:, rivals].astype(np.float32) for table in log_chances]
    for block in row_blocks(len(area), 50 * len(rivals)):  # Blocks that fit the processor's cache.
        scores = np.subtract(np.log(size[rivals]), own[block, None], dtype=np.float32)
        for table, row in zip(among_rivals, cells, strict=True):
            scores += table.take(row[block], axis=0)
        against = np.einsum("ij,ij->i", np.exp(scores.clip(-50, 50)), rivals != area[block, None])
        odds[block] = 1 / np.maximum(step * against, 1e-9)
    seen = np.array([margin[row, area] for margin, row in zip(margins, cells, strict=True)]).reshape(cells.shape)
    without = odds * np.maximum(1 - count / np.maximum(seen, count), 1e-9).prod(axis=0)
    return CellFit(odds / (1 + odds), (1 / seen).sum(axis=0) / (1 + odds), without / (1 + without))


def _shrunk_margin(level: IntArray, area: IntArray, count: IntArray) -> FloatArray:
    """Return counts by level and area, plus a Dirichlet prior whose strength comes from the table's chi-square."""
    table = two_way_table(level, area, count)
    national = table.sum(axis=1, keepdims=True) / table.sum() + 1e-12
    return table + national * (1 / _correlation(table[1:]) - 1)  # Blanks say nothing about how the values cluster.


def _correlation(table: FloatArray) -> float:
    """Return the correlation within areas that the chi-square of a table of levels by areas points to."""
    table = table[table.any(axis=1)][:, table.any(axis=0)]
    if min(table.shape) < 2:
        return 1e-5
    expected = np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum()
    excess = ((table - expected) ** 2 / expected).sum() / ((table.shape[0] - 1) * (table.shape[1] - 1)) - 1
    return float(np.clip(excess / max(table.sum() / table.shape[1] - 1, 1), 1e-5, 0.99))
