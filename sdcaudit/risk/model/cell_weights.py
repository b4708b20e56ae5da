"""The mean weight of each cell of the keys, which is 1 over the cell's sampling fraction."""

import numpy as np

from sdcaudit.arrays import FloatArray, IntArray, group_sums

_BACKFITTING_CYCLES = 3


def cell_mean_weights(cells: IntArray, cell: IntArray, weight: FloatArray) -> tuple[FloatArray, float]:
    """Return the mean weight that each cell would show in a large sample, and the relative variance of that guess.

    One record's weight says little about its cell's sampling fraction, unless the keys settle the weight. So weights
    are fitted by main effects of the keys, and a cell's own residual counts as far as records of one cell agree.
    `cells` has the cells' codes, a row per key, and `cell` is each record's.
    """
    count = np.bincount(cell).astype(np.float64)
    fitted = np.full(len(count), weight.mean())
    if np.ptp(weight) < 1e-9 * weight.mean():
        return fitted, 0.0
    mean = np.bincount(cell, weight) / count
    within = np.bincount(cell, (weight - mean[cell]) ** 2)

    def residuals() -> tuple[FloatArray, FloatArray]:
        """Return each cell's sum of weight / fitted − 1, and the sum of the squares."""
        residual = mean / fitted - 1
        return count * residual, within / fitted**2 + count * residual**2

    for row in [*cells.astype(np.intp)] * _BACKFITTING_CYCLES:
        size, sums, squares = (group_sums(row, part, 0) for part in (count, *residuals()))
        fitted *= (1 + _shrinkage(size, sums, squares) * sums / np.maximum(size, 1))[row]
    sums, squares = residuals()
    shrinkage = _shrinkage(count, sums, squares)
    variance = max(squares.sum() / len(weight) - (sums.sum() / len(weight)) ** 2, 0)
    return fitted * (1 + shrinkage * sums / count), float(shrinkage.min() * (1 - shrinkage.min()) * variance)


def _shrinkage(size: FloatArray, sums: FloatArray, squares: FloatArray) -> FloatArray:
    """Return the shrinkage factor of each group's mean residual, from the residuals' correlation within groups."""
    shared = size > 1
    products = ((sums**2 - squares)[shared] / (size[shared] - 1)).sum()
    correlation = float(np.clip(products / (squares[shared].sum() + 1e-12), 0, 0.999))
    return size * correlation / (1 + (size - 1) * correlation)
