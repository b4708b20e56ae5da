"""Replicate weights and half-sample flags that the input holds from an earlier release, found by their values."""

import numpy as np
import pandas as pd

from sdcaudit.arrays import BoolArray, FloatArray, IntArray, cross, first_rows, sample_rows, share_between
from sdcaudit.columns import as_numbers, level_codes

ROWS = 6000
"""The columns are judged on a random sample of this many records."""
FEWEST, FEWEST_BY_DESIGN = 8, 4
"""So many columns that behave alike make a set of replicates. Fewer do where the true design explains them."""
MOST_FACTORS = 12
"""A column with no more values than this may hold factors or flags. One with more may hold weights."""
NEARLY_ALL = 0.9


def find_earlier_replicates(
    columns: pd.DataFrame, weight: FloatArray, stratum: IntArray, psu: IntArray | None
) -> list[str]:
    """Return the columns that hold replicate weights, their factors or their flags, whatever their names."""
    rows = np.flatnonzero(weight > 0)
    rows = rows[sample_rows(len(rows), ROWS, np.random.default_rng(0))]
    numbers = {str(name): _numbers(column) for name, column in columns.iloc[rows].items()}
    usable = {name: values for name, values in numbers.items() if values is not None}
    few = {name: values for name, values in usable.items() if _n_distinct(values) <= MOST_FACTORS}
    psu = None if psu is None or _n_distinct(psu[rows]) > len(rows) / 2 else cross(psu[rows])
    found = {*_half_samples(few), *_weights({n: v for n, v in usable.items() if n not in few}, weight[rows], psu)}
    if psu is not None:
        found |= {*_balanced_factors(few, cross(stratum[rows]), psu)}
    return [name for name in usable if name in found]


def _numbers(column: pd.Series) -> FloatArray | None:
    """Return a column as numbers with 0 for a blank, since some files leave dropped units blank. Texts must be few."""
    if column.dtype.kind not in "biuf":
        codes, levels = level_codes(column)
        numbers = as_numbers(pd.Series(levels, dtype=object).astype(str))
        if (are_words := np.isnan(numbers).any()) and len(levels) > 2:
            return None
        column = pd.Series(np.append(np.arange(len(levels)) if are_words else numbers, 0)[codes])
    values = np.nan_to_num(as_numbers(column), posinf=0, neginf=0)
    return values if values.min() < values.max() < 1e100 else None


def _n_distinct(values: FloatArray | IntArray) -> int:
    return 1 + int(np.count_nonzero(np.diff(np.sort(values))))


def _between(values: FloatArray, groups: IntArray) -> FloatArray:
    """Return the share of each column's variance that lies between the groups, beyond chance."""
    return np.array([share_between(column, groups) for column in values.T])


def _are_unrelated(values: FloatArray) -> bool:
    """Say whether the columns' median |correlation| is low: so for replicates, but not for items of a scale."""
    centred = values - values.mean(axis=0)
    centred /= np.linalg.norm(centred, axis=0) + 1e-300
    return bool(np.median(np.abs(centred.T @ centred)[np.triu_indices(values.shape[1], 1)]) < 0.2)


def _balanced_factors(columns: dict[str, FloatArray], stratum: IntArray, psu: IntArray) -> list[str]:
    """Return the columns of replicate factors: constant in a PSU, and with one mean in nearly every stratum.

    Facts about areas are constant in a PSU too, but their stratum means differ.
    """
    leaders = first_rows(psu)
    sizes, found = np.bincount(stratum[leaders]), []
    for name, values in columns.items():
        if share_between(values, psu) > NEARLY_ALL:
            means = np.bincount(stratum[leaders], values[leaders]) / sizes
            is_usual = np.abs(means - np.median(means)) < 0.02 * np.ptp(values)
            is_split = np.bincount(stratum[leaders], np.abs(values[leaders] - means[stratum[leaders]])) > 1e-9
            if is_split.any() and max(is_usual.mean(), is_split[sizes > 1].mean()) >= NEARLY_ALL - 1 / len(sizes):
                found.append(name)
    return found if len(found) >= (FEWEST_BY_DESIGN if len(sizes) >= FEWEST else FEWEST) else []


def _half_samples(columns: dict[str, FloatArray]) -> list[str]:
    """Return a set of half-sample flags, of any design.

    Each flag halves the file and they are uncorrelated, yet together they make few patterns: one for each unit.
    """
    flags = {name: values > values.min() for name, values in columns.items() if _n_distinct(values) == 2}
    flags = {name: flag for name, flag in flags.items() if 0.25 < flag.mean() < 0.75}
    if len(flags) < FEWEST:
        return []
    # A flag follows from the other flags, so leaving it out keeps the number of patterns. Other columns lower it.
    matrix, names = np.column_stack(list(flags.values())), np.array(list(flags))
    keys = np.random.default_rng(0).integers(2**40, size=len(names))
    for members in _families(list(flags), columns):
        for _ in range(3):
            pattern = matrix[:, members] @ keys[members]
            count = _n_distinct(pattern)
            members = [m for m in members if _n_distinct(pattern - matrix[:, m] * keys[m]) > 0.85 * count]
        count = _n_distinct(matrix[:, members] @ keys[members])
        is_few = count <= min(len(matrix) / 5, 2.0 ** min(len(members), 60) / 8)
        if len(members) >= FEWEST and is_few and _are_unrelated(matrix[:, members].astype(np.float64)):
            return list(names[members])
    return []


def _families(names: list[str], columns: dict[str, FloatArray]) -> list[list[int]]:
    """Return the flags to try together: all of them, those with the same two values, and the longest run of them."""
    values = pd.Series([(columns[name].min(), columns[name].max()) for name in names])
    places = pd.Index(list(columns)).get_indexer(names) - np.arange(len(names))
    groupings = (np.zeros(len(names)), pd.factorize(values)[0], places)
    families = (tuple(members) for keys in groupings for members in values.groupby(keys).indices.values())
    return [list(members) for members in dict.fromkeys(families) if len(members) >= FEWEST]


def _weights(columns: dict[str, FloatArray], weight: FloatArray, psu: IntArray | None) -> list[str]:
    """Return the columns of replicate weights. They are sought among columns whose totals lie within 15%."""
    positive = {name: values for name, values in columns.items() if np.mean(values < 0) < 0.1 and values.mean() > 0}
    names = np.array(sorted(positive, key=lambda name: positive[name].mean()))
    totals, found = np.log([positive[name].mean() for name in names]), list[str]()
    for family in np.split(names, np.flatnonzero(np.diff(totals) > 0.15) + 1):
        if len(family) < FEWEST_BY_DESIGN:
            continue
        values = np.column_stack([positive[name] for name in family])
        is_found = _around_the_weight(values, weight)
        if psu is not None:
            is_found |= _weight_times_factors(values, weight, psu)
            is_found[~is_found] = _another_weight_times_factors(values[:, ~is_found], psu)
        found += list(family[is_found])
    return found


def _as_a_set(is_member: BoolArray, ratios: FloatArray, fewest: int) -> BoolArray:
    """Keep the marks only if there are enough of them, and their columns are uncorrelated."""
    return is_member & (is_member.sum() >= fewest and _are_unrelated(ratios[:, is_member]))


def _weight_times_factors(values: FloatArray, weight: FloatArray, psu: IntArray) -> BoolArray:
    """Mark the columns whose ratio to the weight is about 1 on average, and is mostly settled by the PSU."""
    ratios = values / weight[:, None]
    is_member = (_between(ratios, psu) > 0.5) & (np.abs(np.log(values.mean(axis=0) / weight.mean())) < 0.4)
    return _as_a_set(is_member, ratios, FEWEST_BY_DESIGN)


def _another_weight_times_factors(values: FloatArray, psu: IntArray) -> BoolArray:
    """Mark the columns that vary inside PSUs, while their ratio to their own mean in the record hardly does."""
    by_psu = _between(values, psu)
    is_member, ratios = by_psu < 0.999, values
    for _ in range(3):
        if is_member.sum() >= FEWEST_BY_DESIGN:
            ratios = _relative(values, is_member)
            is_member = _between(ratios, psu) > np.maximum(0.5, by_psu + 1e-3)
    return _as_a_set(is_member, ratios, FEWEST_BY_DESIGN)


def _around_the_weight(values: FloatArray, weight: FloatArray) -> BoolArray:
    """Mark the columns that rise in proportion to the weight, as replicates of a masked or a blind design do."""
    logs = np.log(weight) - np.log(weight).mean()
    ratios = values / weight[:, None]
    ratios /= ratios.mean(axis=0)
    is_member = np.abs(logs @ (ratios - 1)) < 0.5 * (logs @ logs) + 1e-9 * len(logs)
    if is_member.any():  # A second full weight departs from the first by more, or by less, than the replicates do.
        spread = ratios.std(axis=0) + 1e-12
        is_member &= np.abs(np.log(spread / np.median(spread[is_member]))) < 1
    if is_member.sum() < FEWEST:
        return np.zeros(len(is_member), dtype=bool)
    mean = ratios[:, is_member].mean(axis=1)
    is_centred = np.quantile(np.abs(mean - np.median(mean)), 0.8) < 0.35
    is_weight = logs.std() > 0.05 or abs(np.median(values.mean(axis=0)) / weight.mean() - 1) < 0.02
    return _as_a_set(is_member & is_centred & is_weight, _relative(values, is_member), FEWEST)


def _relative(values: FloatArray, is_member: BoolArray) -> FloatArray:
    """Divide each record's values by its mean over the marked columns."""
    mean = values[:, is_member].mean(axis=1, keepdims=True)
    return np.where(mean > 0, values / np.where(mean > 0, mean, 1), 1)
