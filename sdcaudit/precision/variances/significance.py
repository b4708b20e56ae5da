"""Estimates with their whole covariance, and the tests that follow: of a difference, and of several groups at once."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sdcaudit.arrays import FloatArray

SIGNIFICANCE = 0.05


@dataclass(frozen=True, eq=False)
class JointEstimates:
    """An array of estimates, each from `n` records, and their `deviations`: one such array per PSU or replicate.

    The covariance of two estimates is the sum of the products of their deviations. So any linear combination of
    estimates has the same combination of deviations.
    """

    estimate: FloatArray
    deviations: FloatArray
    n: FloatArray

    @classmethod
    def stack(cls, parts: Sequence["JointEstimates"]) -> "JointEstimates":
        """Join arrays of one shape along a new first axis."""
        deviations = np.stack([part.deviations for part in parts], axis=1)
        return cls(np.stack([part.estimate for part in parts]), deviations, np.stack([part.n for part in parts]))

    @classmethod
    def join(cls, parts: Sequence["JointEstimates"]) -> "JointEstimates":
        """Join vectors end to end."""
        return cls(*(np.hstack([getattr(part, name) for part in parts]) for name in ("estimate", "deviations", "n")))

    @property
    def variance(self) -> FloatArray:
        return np.where(np.isnan(self.estimate), np.nan, (self.deviations**2).sum(axis=0))

    def __getitem__(self, index: Any) -> "JointEstimates":
        places = index if isinstance(index, tuple) else (index,)
        return JointEstimates(self.estimate[places], self.deviations[:, *places], self.n[places])

    def __sub__(self, other: "JointEstimates") -> "JointEstimates":
        return JointEstimates(self.estimate - other.estimate, self.deviations - other.deviations, self.n + other.n)


@dataclass(frozen=True, eq=False)
class FTests:
    """Tests of hypotheses under which a sum of `squares` is only sampling noise.

    Its expectation then is the `variance`, of which each PSU or replicate has one of the `parts`.
    """

    squares: FloatArray
    parts: FloatArray
    numerator_df: FloatArray

    @cached_property
    def variance(self) -> FloatArray:
        return self.parts.sum(axis=0)

    def p_values(self, df: float | FloatArray) -> FloatArray:
        """Refer squares/variance to F on d and d × `df` degrees of freedom. With d = 1 this is the t test."""
        from scipy.special import fdtrc

        variance = np.where(self.variance > 0, self.variance, np.nan)
        return fdtrc(self.numerator_df, self.numerator_df * df, self.squares / variance)


def against_zero(found: JointEstimates) -> FTests:
    """Test each estimate against 0, by its t statistic."""
    return FTests(found.estimate**2, found.deviations**2, np.ones(found.estimate.shape))


def of_equal_groups(found: JointEstimates, sizes: FloatArray) -> FTests:
    """Test that groups agree, by Rao and Scott's second-order correction of Σ size × (estimate − their mean)².

    `found` has a row per group and a column per test. A group without an estimate is left out.
    """
    shares = np.where(np.isfinite(found.estimate), sizes[:, None], 0)
    with np.errstate(all="ignore"):
        shares = shares / shares.sum(axis=0)
        values = np.where(shares > 0, np.concatenate([found.estimate[None], found.deviations]), 0)
        values = (values - (shares * values).sum(axis=1, keepdims=True)) * np.sqrt(shares)
    return _second_order((values[0] ** 2).sum(axis=0), values[1:].transpose(2, 0, 1))


def of_independence(found: JointEstimates, sizes: FloatArray) -> FTests:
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


def _second_order(squares: FloatArray, deviations: FloatArray) -> FTests:
    """Return tests with Rao and Scott's correction: d = (tr V)² / tr V², where V is the covariance of the terms.

    Each of the `squares` is a sum of squared terms, whose `deviations` are tests × PSUs or replicates × terms.
    """
    narrow = deviations if deviations.shape[1] > deviations.shape[2] else deviations.transpose(0, 2, 1)
    parts, spread = (deviations**2).sum(axis=2).T, ((narrow.transpose(0, 2, 1) @ narrow) ** 2).sum(axis=(1, 2))
    return FTests(squares, parts, parts.sum(axis=0) ** 2 / np.where(spread > 0, spread, np.nan))
