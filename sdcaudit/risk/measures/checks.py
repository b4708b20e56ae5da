"""Checks beside the keys: extreme values that stand out, and weights that reveal a withheld variable."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray
from sdcaudit.risk.measures.thresholds import poisson_lower_bound

# The two shares that the docstrings below explain. Both are conventions.
COMPARABLE, TELLING_GAIN = 0.25, 0.2


def extreme_table(variables: Mapping[str, FloatArray], weight: FloatArray, threshold: float) -> pd.DataFrame:
    """Count each variable's extreme values at both ends, and suggest codes that would hide them."""
    rows = []
    for name, values in variables.items():
        known = ~np.isnan(values)
        high, top = _upper_extremes(values[known], weight[known], threshold)
        low, bottom = _upper_extremes(-values[known], weight[known], threshold)
        rows.append((name, high, top, low, -bottom))
    return pd.DataFrame(rows, columns=["variable", "high_records", "top_code", "low_records", "bottom_code"])


def _upper_extremes(values: FloatArray, weight: FloatArray, threshold: float) -> tuple[int, float]:
    """Count the values that too few people come near or exceed, and return a round top code below them, or NaN.

    A value comes near another when it falls short of it by at most a quarter of the other's distance from the median.
    """
    if not len(values):
        return 0, math.nan
    order = np.argsort(-values)
    descending, totals = values[order], np.cumsum(weight[order])
    median = descending[len(values) // 2]
    above = descending[descending > median]
    comparable = np.searchsorted(-descending, -(above - COMPARABLE * (above - median)), side="right")
    n_extreme = int((poisson_lower_bound(comparable, totals[comparable - 1]) < threshold).sum())
    if not n_extreme:
        return 0, math.nan
    # Rounded down to two digits of its distance from the median, so that the report shows no respondent's own value.
    highest_safe = float(descending[n_extreme])
    step = 10.0 ** (math.floor(math.log10(highest_safe - median or 1)) - 1)
    return n_extreme, round(math.floor(highest_safe / step) * step, 10)


def telling_weight_table(variables: Mapping[str, IntArray], weight: FloatArray) -> pd.DataFrame:
    """Say how often the record with the nearest weight has the same value of each withheld variable.

    `chance` is how often the commonest value is right. A weight is `telling` when it closes at least a fifth of the
    gap between that and always being right.
    """
    order, neighbour = _nearest_weights(weight if variables else weight[:0])
    rows = []
    for name, codes in variables.items():
        guessed = float((codes[order] == codes[neighbour]).mean())
        chance = float(np.bincount(codes).max() / len(codes))
        rows.append((name, guessed, chance, guessed - chance > TELLING_GAIN * (1 - chance)))
    return pd.DataFrame(rows, columns=["variable", "guessed", "chance", "telling"])


def _nearest_weights(weight: FloatArray) -> tuple[IntArray, IntArray]:
    """Return the records in order of weight, and the one nearest to each."""
    # Equal weights are taken in an order unrelated to the file's, which is often sorted by the very variable.
    order = np.lexsort((pd.util.hash_array(np.arange(len(weight))), weight))
    gaps = np.diff(weight[order], prepend=-np.inf, append=np.inf)
    return order, order[np.arange(len(order)) + np.where(gaps[1:] < gaps[:-1], 1, -1)]
