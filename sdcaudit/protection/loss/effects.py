"""What protection does to estimates: weighted shares, means, spreads and associations, before and after."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cache

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray
from sdcaudit.columns import with_columns
from sdcaudit.protection.recoding import differs
from sdcaudit.protection.table import DataStates, TableToProtect
from sdcaudit.risk.cells import chi_square, two_way_table

COLUMNS = [
    "variable",
    "largest_share_change",
    "mean_change",
    "spread_change",
    "partner",
    "association_before",
    "association_after",
]
# Cramér's V is left out for a column with more values.
_MOST_LEVELS = 200


def effects_table(
    table: TableToProtect, states: DataStates, names: Sequence[str], draws: Mapping[str, Sequence[str]]
) -> pd.DataFrame:
    """Compare estimates from the released values, with blanks left out, with those from the true ones.

    `names` are the keys and the columns that a rule changes. A key with several `draws` is judged by the first.
    """
    rules = table.rules
    final = with_columns(states.final, {name: states.final[columns[0]] for name, columns in draws.items()})
    weights = [state[table.weight_name].to_numpy(dtype=np.float64) for state in (table.data, final)]
    rounded = [name for name, step in rules.round.items() if not isinstance(step, str)]
    perturbed = table.named([*rules.microaggregate, *rules.rank_swap, *rules.add_noise])
    amounts = {
        name: [table.numbers(state, name) for state in (table.data, final)]
        for name in table.named([*rounded, *rules.top_code, *rules.bottom_code, *perturbed])
        if name not in table.named([*rules.recode])
    }
    changed = [name for name in names if name in draws or differs(states.coarse[name], final[name]).any()]
    categories, codes = [name for name in changed if name not in perturbed], {}
    for name in names if categories else ():
        true = table.coded(states.coarse, name)
        codes[name] = np.array([true.codes, table.coded(final, name).in_codes_of(true).clip(0)])
    return pd.DataFrame([*_on_amounts(amounts, weights), *_on_categories(categories, codes, weights)], columns=COLUMNS)


def _on_amounts(amounts: Mapping[str, list[FloatArray]], weights: list[FloatArray]) -> Iterator[tuple[object, ...]]:
    """Yield the relative change of each mean and standard deviation, and the strongest correlation with another."""
    for name, pair in amounts.items():
        (mean, spread), (new_mean, new_spread) = map(_moments, pair, weights)
        others = {other: list(map(_correlation, pair, amounts[other], weights)) for other in amounts if other != name}
        yield name, np.nan, _change(mean, new_mean), _change(spread, new_spread), *_closest(others)


def _on_categories(
    names: Sequence[str], codes: Mapping[str, IntArray], weights: list[FloatArray]
) -> Iterator[tuple[object, ...]]:
    """Yield the largest change of a share, and the strongest Cramér's V. `codes` has rows for before and after."""
    few = [name for name, pair in codes.items() if pair.max() <= _MOST_LEVELS]
    associations = cache(lambda first, second: list(map(_cramers_v, codes[first], codes[second], weights)))
    for name in names:
        old, new = (np.bincount(row, w, codes[name].max() + 1)[1:] for row, w in zip(codes[name], weights, strict=True))
        change = np.abs(new / (new.sum() or 1) - old / (old.sum() or 1)).max(initial=0)
        others = {other: associations(*sorted((name, other))) for other in few if other != name and name in few}
        yield name, change, np.nan, np.nan, *_closest(others)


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
    statistic, *shape = chi_square(table)
    return float(np.sqrt(statistic / table.sum() / (min(shape) - 1))) if min(shape) > 1 else 0.0
