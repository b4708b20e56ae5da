"""A mixture in which the columns are independent inside each class: normal amounts, and categories with own shares."""

import numpy as np

from sdcaudit.arrays import FloatArray
from sdcaudit.learning.discriminant import softmax

ROUNDS = 30
# Each class starts as if it had this many records of the whole file, so that none shrinks onto a few.
PRIOR_RECORDS = 2.0


def mixture_chances(amounts: FloatArray, levels: FloatArray, n_classes: int, rng: np.random.Generator) -> FloatArray:
    """Return each row's chance of each class, by the EM algorithm.

    `amounts` are standardised, and `levels` has an indicator for every level of every category.
    """
    values = np.hstack([amounts, amounts**2, levels]).astype(np.float32)
    overall, ends = values.mean(axis=0), [amounts.shape[1], 2 * amounts.shape[1]]
    chances = softmax(rng.standard_normal((len(values), n_classes), dtype=np.float32))
    for _ in range(ROUNDS):
        sizes = chances.sum(axis=0)[:, None] + PRIOR_RECORDS
        means, squares, shares = np.split((chances.T @ values + PRIOR_RECORDS * overall) / sizes, ends, axis=1)
        variances = np.maximum(squares - means**2, 0.02)
        slopes = np.hstack([means / variances, -0.5 / variances, np.log(shares + 1e-9)])
        scores = values @ slopes.T + np.log(sizes[:, 0]) - 0.5 * (means**2 / variances + np.log(variances)).sum(axis=1)
        chances = softmax(np.maximum(scores - scores.max(axis=1, keepdims=True), -30))
    return chances
