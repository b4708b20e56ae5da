"""Hierarchical clustering by complete linkage, as Lu (2004, §5.4.4) used it, in bounded time and memory."""

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray, first_rows, group_means
from sdcaudit.attack.clustering.geometry import nearest, small_blocks, squared_lengths

# The tree is built on so many rows for each PSU, within these bounds. At the upper one it takes 200 MB.
TREE_ROWS_PER_PSU, TREE_ROWS, MOST_TREE_ROWS = 10, 1500, 5000
SETTLING_ROUNDS = 3


def complete_linkage(values: FloatArray, n_clusters: int) -> IntArray:
    """Cut the complete-linkage tree of the rows into at most `n_clusters`.

    Time and memory are quadratic. So of many distinct rows, a sample makes the tree, which is cut too finely. All rows
    then move to the nearest mean, and a tree of those means is cut. That makes up for what the sample loses.
    """
    # Rows that are equal but for rounding join first, and leave the rest of the tree as it is.
    patterns = pd.factorize(np.array([row.tobytes() for row in values.round(5)], dtype=object))[0]
    rows = values[first_rows(patterns)] - values.mean(axis=0)
    most = int(np.clip(TREE_ROWS_PER_PSU * n_clusters, TREE_ROWS, MOST_TREE_ROWS))
    if len(rows) <= max(most, n_clusters):
        return _cut_tree(rows, n_clusters)[patterns]
    some = rows[np.linspace(0, len(rows) - 1, most).astype(np.int64)]
    if most < 4 * n_clusters:  # Such a sample misses whole PSUs, which lie farthest from it.
        kept = some[: 2 * most // 3]
        some = np.r_[kept, rows[np.argsort(-nearest(rows, kept)[1])[: most - len(kept)]]]
    centres = group_means(_cut_tree(some, 5 * n_clusters // 4), some)
    for _ in range(SETTLING_ROUNDS):
        labels = pd.factorize(nearest(rows, centres)[0])[0]
        centres = group_means(labels, rows)
    return nearest(rows, group_means(_cut_tree(centres, n_clusters)[labels], rows))[0][patterns]


def _cut_tree(rows: FloatArray, n_clusters: int) -> IntArray:
    from scipy.cluster.hierarchy import fcluster, linkage

    if len(rows) <= n_clusters:
        return np.arange(len(rows))
    # Squared distances give the same tree, and a matrix product finds them several times faster than pdist does.
    rows = rows.astype(np.float64)
    lengths, pairs, filled = squared_lengths(rows), np.empty(len(rows) * (len(rows) - 1) // 2), 0
    for part in small_blocks(len(rows), len(rows)):
        later = slice(part.start, None)
        block = lengths[part, None] + lengths[later] - 2 * rows[part] @ rows[later].T
        distances = block[np.triu(np.ones(block.shape, dtype=bool), 1)]
        pairs[filled : filled + len(distances)] = np.maximum(distances, 0)
        filled += len(distances)
    tree = linkage(pairs, "complete")
    tree[:, 2] = np.arange(len(tree))  # Balanced designs are full of ties, which a cut by height cannot part.
    return fcluster(tree, n_clusters, "maxclust").astype(np.int64) - 1
