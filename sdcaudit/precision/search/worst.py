"""Choose the worst families on half of the outcomes, and measure them on the other half.

The worst of hundreds of families looks bad by chance, since the true design's standard errors are noisy too. Other
outcomes have other noise, so a family that is bad on those as well is really bad.
"""

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray
from sdcaudit.precision.beyond_noise import FEW_RATIOS, SHARED_NOISE

MOST_INFLATION = 4.0
"""No outcome counts as worse than a standard error of half the truth, so that one alone cannot condemn a family."""
CHOSEN = 2
LEVEL = 0.05
"""The chance that the lower confidence limit of a shortfall is too high."""
COLUMNS = ["kind", "column", "name", "count", "median_ratio", "least_ratio", "shortfall"]
_AMONG_ALL = 2.5
"""About how many standard deviations the worst of a few hundred families lies from their mean by chance."""


def worst_families(
    names: pd.DataFrame, ratios: FloatArray, df: FloatArray, correlations: FloatArray, replicate_noise: float
) -> pd.DataFrame:
    """Return the families that either half chose, the worst first, with the `shortfall` that the other half confirms.

    `ratios` holds released over true standard errors, a row per family and NaN where there is none, and `df` the
    df of the true ones. Each half chooses the worst family of its `CHOSEN` worst columns. With a single outcome
    there is no other half, and the allowance for chance is raised for the number of families instead. The whole
    sample, which has no `column`, is always looked at. It was not chosen, so all the outcomes measure it.
    `replicate_noise` is the variance that random replicates add to a log variance.
    """
    logs, counts = -2 * np.log(np.clip(ratios, 0.01, 100)), np.isfinite(ratios).sum(axis=1)
    if not counts.any():
        return pd.DataFrame(columns=COLUMNS)
    # No more is allowed for than the ratios show: 1.5 median absolute deviations are about one standard deviation.
    replicate_noise = min(replicate_noise, (1.5 * np.nanmedian(np.abs(logs - np.nanmedian(logs)))) ** 2)

    def shortfalls(outcomes: FloatArray, level: float) -> FloatArray:
        return _shortfalls(np.where(outcomes, logs, np.nan), df, correlations, replicate_noise, level)

    is_odd = np.cumsum(np.isfinite(ratios), axis=1) % 2 == 1
    odd, even = shortfalls(is_odd, LEVEL), shortfalls(~is_odd, LEVEL)
    alone = np.where(counts == 1, shortfalls(is_odd, LEVEL / np.count_nonzero(counts)), np.nan)
    column, confirmed = pd.factorize(names["column"])[0], np.full(len(names), np.nan)
    for choosing, confirming in ((odd, even), (even, odd), (alone, alone)):
        ranked = np.argsort(-choosing, kind="stable")
        ranked = ranked[~np.isnan(choosing + confirming)[ranked]]
        chosen = ranked[np.sort(np.unique(column[ranked], return_index=True)[1])[:CHOSEN]]
        confirmed[chosen] = np.fmax(confirmed, confirming)[chosen]
    confirmed[column < 0] = np.fmax(confirmed, shortfalls(np.isfinite(ratios), LEVEL))[column < 0]
    rows = np.argsort(-confirmed, kind="stable")[: np.count_nonzero(~np.isnan(confirmed))]
    return (
        names.iloc[rows]
        .assign(
            count=counts[rows],
            median_ratio=np.nanmedian(ratios[rows], axis=1),
            least_ratio=np.nanmin(ratios[rows], axis=1),
            shortfall=np.maximum(confirmed[rows], 0),
        )[COLUMNS]
        .reset_index(drop=True)
    )


def _shortfalls(
    logs: FloatArray, df: FloatArray, correlations: FloatArray, replicate_noise: float, level: float
) -> FloatArray:
    """Return for each family a lower confidence limit on the share by which its standard errors are too small.

    `logs` holds log(true variance / released variance). The mean of that ratio is the factor by which the family's
    squared t statistics are inflated. If the release were right, it would be χ² over its df, which are the
    outcomes' own df times their effective number. Where the ratios scatter less than those df imply, so does the limit.
    """
    from scipy.special import chdtri

    is_used = np.isfinite(logs)
    count, logs = is_used.sum(axis=1), np.where(is_used, logs, 0)

    def mean(values: FloatArray) -> FloatArray:
        return np.where(is_used, values, 0).sum(axis=1) / np.where(count > 0, count, np.nan)

    noise = mean(2 / df)
    # This is 1 over the effective number of outcomes. The variances of two outcomes correlate by the square of theirs.
    shared = mean((is_used * 1.0) @ np.maximum(correlations**2, SHARED_NOISE)) / np.maximum(count, 1)
    scatter = mean((logs - mean(logs)[:, None]) ** 2) * count / np.maximum(count - 1, 1)
    joint_df = 2 / (np.where(count >= FEW_RATIOS, np.clip(scatter, 1e-9, noise), noise) * shared)
    of_truth = np.log(chdtri(joint_df, level) / joint_df)
    # In a family with few df, all outcomes share the replicates' noise, and the other half cannot cancel it.
    of_replicates = np.sqrt(replicate_noise * (_AMONG_ALL**2 * noise / 2 + shared))
    inflation = np.log(mean(np.minimum(np.exp(logs), MOST_INFLATION)))
    return -np.expm1(-(inflation - replicate_noise - np.hypot(of_truth, of_replicates)) / 2)
