"""The negative-binomial individual risk of mu-Argus and sdcMicro, and household risk."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray

# Above this count the series needs few terms, and the recurrence many steps.
LARGE_COUNT = 20
RISK_BANDS = (0, 0.0001, 0.001, 0.01, 0.05, 0.1, 0.2, 0.5, 1)


def individual_risk(count: FloatArray | IntArray, total: FloatArray, *, typical_weight: float = 1.0) -> FloatArray:
    """Return E(1/F | f) = ∫₀¹ p t^(f−1) / (p + q t) dt, with f = `count` = 1, 2, ..., p = f / `total`, q = 1 − p.

    A total below the count is taken as the count. Where it is zero, each record takes `typical_weight`.
    """
    f = np.asarray(count, dtype=np.float64)
    p = f / np.maximum(np.where(total > 0, total, f * typical_weight), f)
    # The recurrence multiplies rounding errors by p/q in each step, and the series is slow for small f and p.
    stepwise = (f <= LARGE_COUNT) & (p < 0.5)
    risk = np.empty(len(f))
    risk[stepwise] = _by_recurrence(f[stepwise], p[stepwise])
    risk[~stepwise] = _by_series(f[~stepwise], p[~stepwise])
    return risk


def _by_recurrence(f: FloatArray, p: FloatArray) -> FloatArray:
    """Climb from r(1) = −(p/q) log p by r(f + 1) = (p/q) (1/f − r(f))."""
    odds, rows = p / (1 - p), np.arange(len(f))
    risk = -odds * np.log(p)
    for reached in range(1, int(f.max(initial=0))):
        rows = rows[f[rows] > reached]
        risk[rows] = odds[rows] * (1 / reached - risk[rows])
    return risk


def _by_series(f: FloatArray, p: FloatArray) -> FloatArray:
    """Sum (p/f) Σ n! qⁿ / ((f + 1) ⋯ (f + n)), whose terms are positive and shrink."""
    total, term = np.ones(len(f)), np.ones(len(f))
    rows, n = np.arange(len(f)), 0
    while len(rows):
        n += 1
        term = term * n * (1 - p[rows]) / (f[rows] + n)
        total[rows] += term
        rows, term = rows[term > 1e-14], term[term > 1e-14]
    return p / f * total


def household_risk(risk: FloatArray, household: IntArray) -> FloatArray:
    """Return, per record, the chance that someone in its household is re-identified: 1 − Π (1 − r)."""
    with np.errstate(divide="ignore"):  # A risk of 1 gives log 0, and rightly a household risk of 1.
        return -np.expm1(np.bincount(household, weights=np.log1p(-risk)))[household]


def distribution_table(risks: Mapping[str, FloatArray]) -> pd.DataFrame:
    """Count the records in each band of risk, from `low` up to but not including `high`, for each kind of risk."""
    counts = {name: np.histogram(np.clip(risk, 0, 1), RISK_BANDS)[0] for name, risk in risks.items()}
    return pd.DataFrame({"low": RISK_BANDS[:-1], "high": RISK_BANDS[1:], **counts})
