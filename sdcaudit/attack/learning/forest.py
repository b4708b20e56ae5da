"""Extremely randomised trees, which find joint codes and ranges that hold only in part or only in some records."""

import numpy as np

from sdcaudit.arrays import FloatArray
from sdcaudit.attack.learning.predictors import Predictor
from sdcaudit.attack.learning.training import TrainingSet

TREES = 12
CODE_LENGTH = 6


def forest_chances(
    training: TrainingSet, predictors: list[Predictor], rng: np.random.Generator
) -> tuple[FloatArray, FloatArray]:
    """Return each tested record's chance of each PSU, and each predictor's importance.

    The trees regress on a short random code for each PSU, which splits as the Gini index does at a cost that does not
    grow with the number of PSUs.
    """
    from scipy import sparse
    from sklearn.tree import ExtraTreeRegressor

    values = np.column_stack([predictor.ranks for predictor in predictors])
    known, tested, psu = values[training.known], values[training.tested], training.psu[training.known]
    n_psus = len(training.sizes)
    leaf = int(np.clip(np.median(training.sizes[psu]) // 6, 1, 3))
    votes, importance = np.zeros((len(tested), n_psus), dtype=np.float32), np.zeros(len(predictors))
    for seed in rng.integers(2**31, size=TREES):
        tree = ExtraTreeRegressor(
            max_features=1.0, min_samples_split=4 * leaf, min_samples_leaf=leaf, random_state=seed
        )
        tree.fit(known, rng.standard_normal((n_psus, CODE_LENGTH))[psu])
        counts = sparse.csr_array((np.ones(len(psu)), (tree.apply(known), psu)), (tree.tree_.node_count, n_psus))
        totals = np.repeat(counts.sum(axis=1), np.diff(counts.indptr))
        # One or two records of a PSU in a leaf may be a household that nothing marks, and count for little.
        counts.data = (counts.data - 0.95 * np.minimum(counts.data, leaf - 1)) / totals
        cast = counts[tree.apply(tested)].tocoo()
        votes[cast.row, cast.col] += cast.data
        importance += tree.feature_importances_
    votes += 1e-3 * (training.sizes / len(psu)).astype(np.float32)
    return votes / votes.sum(axis=1, keepdims=True), importance
