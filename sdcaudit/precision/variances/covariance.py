"""Estimates with their whole covariance, and the tests that follow: of a difference, and of several groups at once."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray
from sdcaudit.design import Replicates
from sdcaudit.estimation.domains import Domain
from sdcaudit.estimation.means import Means
from sdcaudit.estimation.scores import Batch, evaluate
from sdcaudit.estimation.statistics import Statistic
from sdcaudit.precision.variances.standard_errors import Linearization, replicate_deviations, without_noise

SIGNIFICANCE = 0.05


@dataclass(frozen=True, eq=False)
class Estimated:
    """An array of estimates, each from `n` records, and their `deviations`: one such array per PSU or replicate.

    The covariance of two estimates is the sum of the products of their deviations. So any linear combination of
    estimates has the same combination of deviations.
    """

    estimate: FloatArray
    deviations: FloatArray
    n: FloatArray

    @classmethod
    def stack(cls, parts: Sequence["Estimated"]) -> "Estimated":
        """Join arrays of one shape along a new first axis."""
        deviations = np.stack([part.deviations for part in parts], axis=1)
        return cls(np.stack([part.estimate for part in parts]), deviations, np.stack([part.n for part in parts]))

    @classmethod
    def join(cls, parts: Sequence["Estimated"]) -> "Estimated":
        """Join vectors end to end."""
        return cls(*(np.hstack([getattr(part, name) for part in parts]) for name in ("estimate", "deviations", "n")))

    @property
    def variance(self) -> FloatArray:
        return np.where(np.isnan(self.estimate), np.nan, (self.deviations**2).sum(axis=0))

    def __getitem__(self, index: Any) -> "Estimated":
        places = index if isinstance(index, tuple) else (index,)
        return Estimated(self.estimate[places], self.deviations[:, *places], self.n[places])

    def __sub__(self, other: "Estimated") -> "Estimated":
        return Estimated(self.estimate - other.estimate, self.deviations - other.deviations, self.n + other.n)


@dataclass(frozen=True, eq=False)
class Estimator:
    """One way to estimate: a full-sample `weight`, with variances by linearization or from replicates."""

    weight: FloatArray
    method: Linearization | Replicates

    @property
    def df(self) -> int:
        """The degrees of freedom that analysts' software assumes."""
        return max(1, self.method.df if isinstance(self.method, Replicates) else self.method.nominal_df)

    def means(self, means: Means) -> dict[str, Estimated]:
        """Estimate all the means in each domain. Replicates do not count the records, so there `n` is NaN."""
        if isinstance(self.method, Replicates):
            found = {}
            for domain, rows in means.replicated(self.method):
                deviations = replicate_deviations(self.method, rows[:, 0], rows[:, 1:])
                found[domain.name] = Estimated(rows[:, 0], deviations, np.full(len(rows), np.nan))
            return found
        batches: dict[str, list[Estimated]] = {}
        for batch in means.batches(self.weight, self.method.group):
            batches.setdefault(batch.domain, []).append(self._of_batch(batch))
        return {name: Estimated.join(parts) for name, parts in batches.items()}

    def statistics(self, data: pd.DataFrame, statistics: Sequence[Statistic], domain: Domain) -> Estimated:
        """Estimate every figure of any statistics in one domain."""
        replicates = self.method if isinstance(self.method, Replicates) else None
        return Estimated.join(
            [self._of_batch(each) for each in evaluate(data, self.weight, statistics, [domain], replicates)]
        )

    def deviations(self, scores: FloatArray) -> FloatArray:
        """Return the deviations of figures from their linearized scores, a row per figure and a column per record."""
        if isinstance(self.method, Replicates):
            return replicate_deviations(self.method, scores @ self.weight, self.method.totals(scores.T).T)
        return self.method.deviations(slice(None), scores * self.weight)

    def _of_batch(self, batch: Batch) -> Estimated:
        if isinstance(self.method, Replicates):
            deviations = replicate_deviations(self.method, batch.estimate, np.asarray(batch.replicated))
        else:
            deviations = self.method.deviations(batch.rows, batch.scores)
        is_real = without_noise((deviations**2).sum(axis=0), batch.estimate, batch.srs_variance)
        return Estimated(batch.estimate, deviations * is_real, batch.n.astype(np.float64))


@dataclass(frozen=True, eq=False)
class Tests:
    """Tests that sums of `squares` are only noise. `parts` adds up, over its first axis, to what noise would give."""

    squares: FloatArray
    parts: FloatArray
    numerator_df: FloatArray

    @property
    def variance(self) -> FloatArray:
        return self.parts.sum(axis=0)

    def p_values(self, df: float | FloatArray) -> FloatArray:
        """Refer squares/variance to F on d and d × `df` degrees of freedom. With d = 1 this is the t test."""
        from scipy.special import fdtrc

        variance = np.where(self.variance > 0, self.variance, np.nan)
        return fdtrc(self.numerator_df, self.numerator_df * df, self.squares / variance)


def against_zero(found: Estimated) -> Tests:
    return Tests(found.estimate**2, found.deviations**2, np.ones(found.estimate.shape))


def of_equal_groups(found: Estimated, sizes: FloatArray, *, shares: bool = False) -> Tests:
    """Test that groups agree, by Rao and Scott's second-order correction of Σ size × (estimate − their mean)².

    `found` is groups × figures × tests, and `sizes` is groups × tests, with 0 for a group to leave out. If the figures
    are the `shares` of one variable's categories, each square is divided by its mean share, as in Pearson's statistic.
    """
    sizes = np.where(np.isfinite(found.estimate), sizes[:, None], 0)
    with np.errstate(all="ignore"):
        sizes = sizes / sizes.sum(axis=0)
        values = np.where(sizes > 0, np.concatenate([found.estimate[None], found.deviations]), 0)
        means = (sizes * values).sum(axis=1, keepdims=True)
        values = (values - means) * np.sqrt(sizes / (np.where(means[0] > 0, means[0], np.inf) if shares else 1))
        by_test = values[1:].reshape(len(values) - 1, -1, values.shape[-1]).transpose(2, 0, 1)
        narrow = by_test if by_test.shape[1] > by_test.shape[2] else by_test.transpose(0, 2, 1)
        covariance = narrow.transpose(0, 2, 1) @ narrow
        parts = (values[1:] ** 2).sum(axis=(1, 2))
        numerator_df = parts.sum(axis=0) ** 2 / (covariance**2).sum(axis=(1, 2))
    return Tests((values[0] ** 2).sum(axis=(0, 1)), parts, numerator_df)
