"""The error and the bias of masked standard errors, less what the true design's own noise explains.

A true standard error on d degrees of freedom is itself an estimate, off by about 1/√(2d). A release that gave the
population's standard errors exactly would still differ from it by that much. No allowance here exceeds the scatter
that the ratios really have, so errors that are all 15% too small are judged as 15% too small.
"""

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray
from sdcaudit.estimation.domains import WHOLE_SAMPLE

SHARED_NOISE = 0.05
"""The correlation taken between the noise in two figures of one domain, whose PSUs are the same."""
_FEW = 5
_WEIGHT_FLOOR = 0.2**2


def excess_errors(table: pd.DataFrame) -> pd.DataFrame:
    """Return a row per `scope` and selection of `statistics`: the `count`, the `rms_error` and the `excess_error`."""
    table = table[np.isfinite(table["se_ratio"].to_numpy(float))]
    scope = np.where(table["domain"] == WHOLE_SAMPLE, "whole sample", "domains")
    rows = []
    for (where, steered), group in table.groupby([scope, table["steered"].to_numpy(bool)], sort=False):
        ratios = group["se_ratio"].to_numpy()
        centre, scatter, noise, offset = _moments(group)
        raw = np.sqrt(np.mean((ratios - 1) ** 2))
        excess = np.sqrt(np.expm1(_towards_zero(centre, 0, offset)) ** 2 + max(0, scatter - noise))
        rows.append((where, "steered" if steered else "unsteered", len(group), raw, min(raw, excess)))
    return pd.DataFrame(rows, columns=["scope", "statistics", "count", "rms_error", "excess_error"])


def biases(table: pd.DataFrame) -> pd.DataFrame:
    """Return a row per domain and `steered`: the `count`, `mean_ratio`, `least_ratio`, and the `bias` beyond noise."""
    table = table[np.isfinite(table["se_ratio"].to_numpy(float))]
    rows = []
    for (domain, steered), group in table.groupby(["domain", "steered"], sort=False):
        ratios = group["se_ratio"].to_numpy()
        centre, scatter, noise, offset = _moments(group)
        chance = np.sqrt(min(scatter, noise) * (SHARED_NOISE + (1 - SHARED_NOISE) / len(group)))
        bias = np.expm1(_towards_zero(centre, chance, chance + offset))
        rows.append((domain, bool(steered), len(group), ratios.mean(), ratios.min(), bias))
    return pd.DataFrame(rows, columns=["domain", "steered", "count", "mean_ratio", "least_ratio", "bias"])


def _moments(group: pd.DataFrame) -> tuple[float, float, float, float]:
    """Return the mean and variance of the log ratios, then the variance and the mean that noise alone would give.

    If s² is σ² χ²_d/d, then log(σ/s) has variance ψ′(d/2)/4 and mean (log(d/2) − ψ(d/2))/2. Noisier figures weigh less.
    """
    from scipy.special import digamma, polygamma

    half: FloatArray = np.maximum(np.nan_to_num(group["true_effective_df"].to_numpy(float), nan=1), 1) / 2
    noise, offset = polygamma(1, half) / 4, (np.log(half) - digamma(half)) / 2
    logs = np.log(np.clip(group["se_ratio"].to_numpy(float), 0.01, 100))
    share = 1 / (noise + _WEIGHT_FLOOR)
    share /= share.sum()
    centre, expected = share @ logs, share @ noise
    # A handful of ratios shows no scatter to go by, and their whole distance from 1 may be noise.
    scatter = share @ (logs - centre) ** 2 if len(logs) >= _FEW else share @ logs**2
    return centre, scatter, expected, share @ offset * min(1, scatter / expected)


def _towards_zero(value: float, below: float, above: float) -> float:
    return min(value + below, 0) if value < 0 else max(value - above, 0)
