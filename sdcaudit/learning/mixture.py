"""Two mixtures that sort records into classes. Arrays have a row for each feature or class, and a column per record."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from sdcaudit.arrays import FloatArray

DAMPING = 0.8
# Each class starts as if it had this many records of the whole file, so that none shrinks onto a few.
PRIOR_RECORDS = 2.0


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
        rho = np.clip(correlations, 1e-3, 0.95).astype(np.float32)
        return cls(standardised / np.sqrt(1 - rho)[:, None], (1 - rho) / rho)

    def log_likelihoods(self, n_classes: int) -> Callable[[FloatArray], FloatArray]:
        """Return the function from all records' chances to how well each record fits each class."""
        own = (1 / (self.features.shape[1] / n_classes + self.prior_records)) @ self.features**2

        def of_chances(chances: FloatArray) -> FloatArray:
            means = chances @ self.features.T / (chances.sum(axis=1, keepdims=True) + self.prior_records)
            return means @ self.features - chances * own - 0.5 * (means**2).sum(axis=1, keepdims=True)

        return of_chances

    def fit(self, n_classes: int, rng: np.random.Generator) -> Iterator[FloatArray]:
        """Yield the chances after each round, from a random start (collapsed variational Bayes)."""
        chances = normalised(rng.standard_normal((n_classes, self.features.shape[1]), dtype=np.float32))
        log_likelihoods = self.log_likelihoods(n_classes)
        while True:
            chances = chances + DAMPING * (normalised(log_likelihoods(chances) + evening(chances)) - chances)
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
        yield (chances := normalised(slopes @ values + constants))


def evening(chances: FloatArray) -> FloatArray:
    """Return log odds that push records from large classes to small ones, so that no class swallows another."""
    sizes = chances.sum(axis=1, keepdims=True)
    return -1.5 * np.log(sizes / sizes.mean() + 1e-3)


def normalised(scores: FloatArray) -> FloatArray:
    """Turn each column of log odds into chances, in place."""
    scores -= scores.max(axis=0)
    np.exp(np.maximum(scores, -30, out=scores), out=scores)
    scores /= scores.sum(axis=0)
    return scores
