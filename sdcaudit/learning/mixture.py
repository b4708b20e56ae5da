"""Mixture models that sort records into classes, without knowing any record's class.

Arrays have a row for each feature or class and a column for each record, except in `normal_mixture`.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from sdcaudit.arrays import FloatArray, IntArray, row_blocks

# Each round moves the chances this share of the way, since all records moving at once would overshoot.
DAMPING = 0.8
# Each class starts as if it had this many records of the whole file, so that none shrinks onto a few.
PRIOR_RECORDS = 2.0
NORMAL_ROUNDS = 8


@dataclass(frozen=True, eq=False)
class ShiftedMeans:
    """A mixture for classes that differ a little in each of many features, as PSUs do.

    The `features` have mean 0, and variance 1 inside a class. A class's mean is shrunk towards 0 as if it had
    `prior_records` more, which is (1 − ρ) / ρ for an intraclass correlation of ρ. Each record is left out of the means
    that it is compared with: otherwise, with so many features, it would stay wherever it started.
    """

    features: FloatArray
    prior_records: FloatArray

    @classmethod
    def of(cls, standardised: FloatArray, correlations: FloatArray) -> "ShiftedMeans":
        """Model features that have variance 1 in all, and these intraclass correlations."""
        rho = np.clip(correlations, 1e-3, 0.95).astype(np.float32)
        return cls(standardised / np.sqrt(1 - rho)[:, None], (1 - rho) / rho)

    def log_likelihoods(self, n_classes: int) -> Callable[[FloatArray], FloatArray]:
        """Return the function from all records' chances of each class to their log likelihoods under each class."""
        own = (1 / (self.features.shape[1] / n_classes + self.prior_records)) @ self.features**2

        def of_chances(chances: FloatArray) -> FloatArray:
            means = chances @ self.features.T / (chances.sum(axis=1, keepdims=True) + self.prior_records)
            return means @ self.features - chances * own - 0.5 * (means**2).sum(axis=1, keepdims=True)

        return of_chances

    def fit(self, n_classes: int, rng: np.random.Generator) -> Iterator[FloatArray]:
        """Yield the chances after each round, from a random start (collapsed variational Bayes)."""
        chances = softmax(rng.standard_normal((n_classes, self.features.shape[1]), dtype=np.float32))
        log_likelihoods = self.log_likelihoods(n_classes)
        while True:
            chances = chances + DAMPING * (softmax(log_likelihoods(chances) + size_penalty(chances)) - chances)
            yield chances


def fit_independent(amounts: FloatArray, levels: FloatArray, chances: FloatArray) -> Iterator[FloatArray]:
    """Yield the chances after each round of the EM algorithm, for classes that differ much in a few columns.

    Inside a class the columns are independent. The `amounts` are standardised, and normal with the class's own mean and
    variance. `levels` has an indicator for every level of every category, and a class has its own shares.
    """
    values = np.vstack([amounts, amounts**2, levels])
    overall, ends = values.mean(axis=1), [len(amounts), 2 * len(amounts)]
    while True:
        sizes = chances.sum(axis=1, keepdims=True) + PRIOR_RECORDS
        means, squares, shares = np.split((chances @ values.T + PRIOR_RECORDS * overall) / sizes, ends, axis=1)
        variances = np.maximum(squares - means**2, 0.02)
        slopes = np.hstack([means / variances, -0.5 / variances, np.log(shares + 1e-9)])
        constants = np.log(sizes) - 0.5 * (means**2 / variances + np.log(variances)).sum(axis=1, keepdims=True)
        yield (chances := softmax(slopes @ values + constants))


def normal_mixture(sample: FloatArray, start: IntArray, points: FloatArray) -> IntArray:
    """Fit normal classes with their own covariances to a sample, by EM, and return each point's likeliest class.

    `start` gives the sample's first classes. Each point is a row, of about unit length. One matrix product serves all
    classes, which makes this four times as fast as scikit-learn's GaussianMixture.
    """
    n_columns = sample.shape[1]

    def products(block: FloatArray) -> FloatArray:
        """A normal's log density is linear in these: 1, the coordinates, and their products."""
        block = np.c_[block, np.ones(len(block), dtype=block.dtype)]
        return np.einsum("ij,ik->ijk", block, block).reshape(len(block), -1)

    known, chances = products(sample), np.eye(start.max() + 1, dtype=sample.dtype)[start]
    ridge = np.diag(np.r_[np.full(n_columns, 1e-3), 0])  # No class may shrink to a point.
    for _ in range(NORMAL_ROUNDS):
        sizes = chances.sum(axis=0, dtype=np.float64)
        moments = (chances.T @ known / sizes[:, None]).reshape(-1, *ridge.shape) + ridge
        # The inverse of a class's moments gives 1 + the Mahalanobis distance, and their determinant its covariance's.
        slopes = -0.5 * np.linalg.inv(moments).reshape(len(sizes), -1)
        slopes[:, -1] += np.log(sizes) - 0.5 * np.linalg.slogdet(moments)[1]
        slopes = slopes.T.astype(sample.dtype)
        chances = softmax(known @ slopes, axis=1)
    blocks = row_blocks(len(points), len(slopes))
    return np.concatenate([(products(points[rows]) @ slopes).argmax(axis=1) for rows in blocks])


def size_penalty(chances: FloatArray) -> FloatArray:
    """Return log odds that push records from large classes to small ones, so that no class swallows another."""
    sizes = chances.sum(axis=1, keepdims=True)
    return -1.5 * np.log(sizes / sizes.mean() + 1e-3)


def softmax(log_odds: FloatArray, axis: int = 0) -> FloatArray:
    """Turn log odds into chances, in place. None is under 1e-13 of the greatest, since tinier numbers are slow."""
    log_odds -= log_odds.max(axis=axis, keepdims=True)
    chances = np.exp(np.maximum(log_odds, -30, out=log_odds), out=log_odds)
    chances /= chances.sum(axis=axis, keepdims=True)
    return chances
