"""Extremely randomised trees (Geurts et al. 2006), which find rules that hold only in part or for some records."""

import numpy as np

from sdcaudit.arrays import FloatArray, IntArray

CODE_LENGTH = 6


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

    The trees regress on a short random code for each class, which splits as the Gini index does at a cost that does
    not grow with the number of classes. A split tries all columns, or `most_tried` of them.
    """
    from scipy import sparse
    from sklearn.tree import ExtraTreeRegressor

    sizes, tried = np.bincount(labels, minlength=n_classes), min(known.shape[1], most_tried or known.shape[1])
    leaf = int(np.clip(np.median(sizes[labels]) // 6, 1, 3))
    votes, importance = np.zeros((len(tested), n_classes), dtype=np.float32), np.zeros(known.shape[1])
    for seed in rng.integers(2**31, size=trees):
        tree = ExtraTreeRegressor(
            max_features=tried, min_samples_split=4 * leaf, min_samples_leaf=leaf, random_state=seed
        )
        tree.fit(known, rng.standard_normal((n_classes, CODE_LENGTH))[labels])
        counts = sparse.csr_array(
            (np.ones(len(labels)), (tree.apply(known), labels)), (tree.tree_.node_count, n_classes)
        )
        totals = np.repeat(counts.sum(axis=1), np.diff(counts.indptr))
        # One or two records of a class in a leaf may be a household that nothing marks, and count for little.
        counts.data = (counts.data - 0.95 * np.minimum(counts.data, leaf - 1)) / totals
        cast = counts[tree.apply(tested)].tocoo()
        votes[cast.row, cast.col] += cast.data
        importance += tree.feature_importances_
    votes += 1e-3 * (sizes / len(labels)).astype(np.float32)
    return votes / votes.sum(axis=1, keepdims=True), importance
