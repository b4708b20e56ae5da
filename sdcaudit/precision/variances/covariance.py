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
from sdcaudit.precision.variances.standard_errors import Linearization, without_noise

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
                deviations = self.method.deviations(rows[:, 1:].T, rows[:, 0])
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
        """Return the deviations of figures from their linearized scores, a row per figure. These are overwritten."""
        if isinstance(self.method, Replicates):
            return self.method.deviations(self.method.totals(scores.T), scores @ self.weight)
        return self.method.deviations(slice(None), np.multiply(scores, self.weight, out=scores))

    def _of_batch(self, batch: Batch) -> Estimated:
        if isinstance(self.method, Replicates):
            deviations = self.method.deviations(np.asarray(batch.replicated).T, batch.estimate)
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


def of_equal_groups(found: Estimated, sizes: FloatArray) -> Tests:
    """Test that groups agree, by Rao and Scott's second-order correction of Σ size × (estimate − their mean)².

    `found` has a row per group and a column per test. A group without an estimate is left out.
    """
    shares = np.where(np.isfinite(found.estimate), sizes[:, None], 0)
    with np.errstate(all="ignore"):
        shares = shares / shares.sum(axis=0)
        values = np.where(shares > 0, np.concatenate([found.estimate[None], found.deviations]), 0)
        values = (values - (shares * values).sum(axis=1, keepdims=True)) * np.sqrt(shares)
    return _second_order((values[0] ** 2).sum(axis=0), values[1:].transpose(2, 0, 1))


def of_independence(found: Estimated, sizes: FloatArray) -> Tests:
    """Test a two-way table by Pearson's statistic with Rao and Scott's second-order correction, as R and Stata do.

    `found` has each category's share in each group, a row per group. The design effects are those of the log shares,
    less what the rows and columns explain.
    """
    found, sizes = found[sizes > 0], sizes[sizes > 0]
    rows = (sizes / sizes.sum())[:, None]
    joint = rows * found.estimate
    expected, is_filled = rows * joint.sum(axis=0), joint > 0
    pearson = ((joint - expected)[expected > 0] ** 2 / expected[expected > 0]).sum()
    roots, places = np.sqrt(joint[is_filled])[:, None], np.nonzero(is_filled)
    margins = roots * np.hstack([np.eye(size)[place] for size, place in zip(joint.shape, places, strict=True)])
    logs = roots * (found.deviations[:, is_filled] / found.estimate[is_filled]).T
    residuals = logs - margins @ np.linalg.lstsq(margins, logs, rcond=None)[0]
    return _second_order(np.array([pearson]), residuals.T[None])


def _second_order(squares: FloatArray, deviations: FloatArray) -> Tests:
    """`deviations` is tests × PSUs or replicates × terms. With their covariance V, d is (tr V)² / tr V²."""
    narrow = deviations if deviations.shape[1] > deviations.shape[2] else deviations.transpose(0, 2, 1)
    parts, spread = (deviations**2).sum(axis=2).T, ((narrow.transpose(0, 2, 1) @ narrow) ** 2).sum(axis=(1, 2))
    return Tests(squares, parts, parts.sum(axis=0) ** 2 / np.where(spread > 0, spread, np.nan))
