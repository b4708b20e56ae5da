"""What protection does to estimates: weighted shares, means, spreads and associations, before and after."""

from collections.abc import Collection, Sequence
from functools import cache

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray
from sdcaudit.risk.cells import two_way_table
from sdcaudit.risk.inputs import in_codes_of, number_column, variable_codes

COLUMNS = [
    "variable",
    "largest_share_change",
    "mean_change",
    "spread_change",
    "partner",
    "association_before",
    "association_after",
]
_MOST_LEVELS = 200


def effects_table(
    data: pd.DataFrame,
    coarse: pd.DataFrame,
    protected: pd.DataFrame,
    weight_name: str,
    *,
    amounts: Collection[str],
    categories: Collection[str],
    partners: Sequence[str],
    missing_codes: Sequence[str],
) -> pd.DataFrame:
    """Compare estimates from the released values, with blanks left out, with those from the true ones.

    `amounts` get the relative change of their mean and standard deviation, and their strongest correlation with
    another amount. `categories` get the largest change of a share, and Cramér's V with the closest of the `partners`.
    """
    weights = [frame[weight_name].to_numpy(dtype=np.float64) for frame in (data, protected)]
    numbers = {name: [number_column(frame, name, missing_codes) for frame in (data, protected)] for name in amounts}
    rows = []
    for name, pair in numbers.items():
        (mean, spread), (new_mean, new_spread) = map(_moments, pair, weights)
        others = {
            other: list(map(_correlation, pair, each, weights)) for other, each in numbers.items() if other != name
        }
        rows.append((name, np.nan, _change(mean, new_mean), _change(spread, new_spread), *_closest(others)))
    names = dict.fromkeys([*categories, *partners] if categories else ())
    codes = {name: _coded_alike(coarse, protected, name, missing_codes) for name in names}
    few = {name: pair for name, pair in codes.items() if pair.max() <= _MOST_LEVELS}
    associations = cache(lambda first, second: list(map(_cramers_v, few[first], few[second], weights)))
    for name in categories:
        old, new = (np.bincount(row, w, codes[name].max() + 1)[1:] for row, w in zip(codes[name], weights, strict=True))
        change = np.abs(new / (new.sum() or 1) - old / (old.sum() or 1)).max(initial=0)
        others = {
            other: associations(*sorted((name, other)))
            for other in partners
            if other != name and {name, other} <= few.keys()
        }
        rows.append((name, change, np.nan, np.nan, *_closest(others)))
    return pd.DataFrame(rows, columns=COLUMNS)


def _coded_alike(old: pd.DataFrame, new: pd.DataFrame, name: str, missing_codes: Sequence[str]) -> IntArray:
    codes, labels = variable_codes(old, name, missing_codes)
    return np.array([codes, in_codes_of(labels, *variable_codes(new, name, missing_codes)).clip(0)])


def _closest(others: dict[str, list[float]]) -> tuple[str | None, float, float]:
    if not others:
        return None, np.nan, np.nan
    name = max(others, key=lambda other: abs(others[other][0]))
    return name, others[name][0], others[name][1]


def _change(old: float, new: float) -> float:
    return (new - old) / abs(old) if old else np.nan


def _moments(values: FloatArray, weight: FloatArray) -> tuple[float, float]:
    weight = weight * ~np.isnan(values)
    if not weight.any():
        return np.nan, np.nan
    mean = float(weight @ np.nan_to_num(values) / weight.sum())
    return mean, float(np.sqrt(weight @ np.nan_to_num(values - mean) ** 2 / weight.sum()))


def _correlation(first: FloatArray, second: FloatArray, weight: FloatArray) -> float:
    weight = weight * ~np.isnan(first + second)
    (a, spread_a), (b, spread_b) = _moments(first, weight), _moments(second, weight)
    if not spread_a * spread_b > 0:
        return 0.0
    return float(weight @ np.nan_to_num((first - a) * (second - b)) / weight.sum() / (spread_a * spread_b))


def _cramers_v(first: IntArray, second: IntArray, weight: FloatArray) -> float:
    table = two_way_table(first, second, weight)[1:, 1:]
    table = table[table.any(axis=1)][:, table.any(axis=0)]
    if min(table.shape) < 2:
        return 0.0
    phi2 = (table**2 / np.outer(table.sum(axis=1), table.sum(axis=0))).sum() - 1
    return float(np.sqrt(max(phi2, 0) / (min(table.shape) - 1)))
