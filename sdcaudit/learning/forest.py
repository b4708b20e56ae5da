"""Extremely randomised trees (Geurts, Ernst and Wehenkel 2006), which find joint codes and ranges that hold in part.

All the trees grow together, a level at a time. Importing scikit-learn's would take several times as long as that.
"""

import numpy as np

from sdcaudit.arrays import FloatArray, IntArray, cross, first_rows


def forest_chances(
    known: FloatArray,
    labels: IntArray,
    tested: FloatArray,
    n_classes: int,
    rng: np.random.Generator,
    *,
    trees: int = 12,
    most_tried: int | None = None,
) -> tuple[FloatArray, FloatArray]:
    """Return each tested row's chance of each class, and each column's importance.

    A node tries one random cut in every column, or in `most_tried` of them, and takes the best by the Gini index.
    """
    from scipy import sparse

    known, tested = (np.ascontiguousarray(each, dtype=np.float32) for each in (known, tested))
    sizes, importance = np.bincount(labels, minlength=n_classes), np.zeros(known.shape[1])
    least = int(np.clip(np.median(sizes[labels]) // 6, 1, 3))
    votes = np.tile(1e-3 * (sizes / len(labels)).astype(np.float32), (len(tested), 1))
    # Every row goes down every tree, until its node is a leaf.
    node, row = np.divmod(np.arange(trees * len(known)), len(known))
    tested_node, tested_row = np.divmod(np.arange(trees * len(tested)), len(tested))
    while len(row):
        column, cut, gain = _best_cuts(known[row], labels[row], node, least, most_tried, rng)
        importance += np.bincount(column, gain, len(importance))
        is_leaf = gain == 0
        ends, tested_ends = is_leaf[node], is_leaf[tested_node]
        counts = sparse.csr_array((np.ones(ends.sum()), (node[ends], labels[row[ends]])), (len(gain), n_classes))
        # One or two records of a class in a leaf may be a household that nothing marks, and count for little.
        counts.data -= 0.95 * np.minimum(counts.data, least - 1)
        cast = counts[tested_node[tested_ends]].tocoo()
        shares = cast.data / np.bincount(node)[tested_node[tested_ends]][cast.row]
        np.add.at(votes, (tested_row[tested_ends][cast.row], cast.col), shares.astype(np.float32))

        child = 2 * (np.cumsum(~is_leaf) - 1)
        node, row, tested_node, tested_row = (
            node[~ends],
            row[~ends],
            tested_node[~tested_ends],
            tested_row[~tested_ends],
        )
        node = child[node] + (known[row, column[node]] > cut[node])
        tested_node = child[tested_node] + (tested[tested_row, column[tested_node]] > cut[tested_node])
    return votes / votes.sum(axis=1, keepdims=True), importance / (importance.sum() or 1)


def _best_cuts(
    values: FloatArray, labels: IntArray, node: IntArray, least: int, most_tried: int | None, rng: np.random.Generator
) -> tuple[IntArray, FloatArray, FloatArray]:
    """Return each node's column, its cut, and the fall in impurity. That is 0 if no cut leaves `least` on each side."""
    sizes = np.bincount(node).astype(np.float32)[:, None]
    # A mean whose weights have a heavy tail falls anywhere in the node's range, but never outside it.
    pull = (rng.random(len(node)) + 1e-4) ** -1.5
    cuts = row_sums(node, values * (pull / np.bincount(node, pull)[node]).astype(np.float32)[:, None])
    cell = cross(node, labels)
    of_cell, in_cell = node[first_rows(cell)], np.bincount(cell).astype(np.float32)[:, None]
    above = row_sums(cell, (values > cuts.take(node, axis=0)).astype(np.float32))
    n_above = row_sums(of_cell, above)
    gains = row_sums(of_cell, above**2) / np.maximum(n_above, 1)
    gains += row_sums(of_cell, (in_cell - above) ** 2) / np.maximum(sizes - n_above, 1)
    gains = np.maximum(gains - row_sums(of_cell, in_cell**2) / sizes, 1e-6)
    gains *= (n_above >= least) & (n_above <= sizes - least)
    if most_tried is not None and most_tried < values.shape[1]:
        # The other columns serve only where those drawn have no cut.
        gains[rng.random(gains.shape) * values.shape[1] > most_tried] *= 1e-6
    each, best = np.arange(len(sizes)), gains.argmax(axis=1)
    is_open = (sizes[:, 0] >= 4 * least) & (np.bincount(of_cell) > 1)
    return best, cuts[each, best], gains[each, best] * is_open


def row_sums(group: IntArray, values: FloatArray) -> FloatArray:
    """Sum rows within groups 0, 1, ... Unlike `group_sums`, it keeps single precision, which is twice as quick."""
    from scipy import sparse

    return sparse.csc_array((np.ones(len(group), dtype=values.dtype), group, np.arange(len(group) + 1))) @ values
