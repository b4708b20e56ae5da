"""Bootstrap replicates that are published in two parts: a weight, and the number of times a record was drawn."""

import numpy as np

from sdcaudit.arrays import FloatArray


def are_multiplicities(counts: FloatArray, weights: FloatArray) -> bool:
    """Tell whether a matrix holds the counts of draws that go with these weights, with NaN or 0 where none was."""
    counts, is_drawn = np.nan_to_num(counts), np.nan_to_num(weights) > 0
    are_counts = (counts == counts.round()).all() and counts.min() == 0 and 1 < counts.max() < 100
    return bool(are_counts and 0.05 < is_drawn.mean() < 0.95 and np.mean((counts > 0) == is_drawn) > 0.95)


def are_multiplied(counts: FloatArray, weights: FloatArray) -> bool:
    """Tell whether the weights hold their counts already: then a record weighs about twice as much if drawn twice."""
    once, more = (counts == 1) & (weights > 0), (counts > 1) & (weights > 0)
    rows = once.any(axis=1) & more.any(axis=1)
    means = [np.where(cells, weights, 0)[rows].sum(axis=1) / cells[rows].sum(axis=1) for cells in (more, once)]
    return bool(rows.any() and np.median(means[0] / means[1]) > 1.5)
