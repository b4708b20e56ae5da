"""Microaggregation: numbers are replaced by the weighted means of small groups of near records, which keeps totals."""

import numpy as np

from sdcaudit.arrays import FloatArray, IntArray, cross, first_rows
from sdcaudit.protection.perturbing.method import ChangingUnits, Perturbation, Perturbed, standardised
from sdcaudit.protection.settings import Protection
from sdcaudit.results import Progress, no_progress
from sdcaudit.risk.cells import members

# MDAV takes quadratic time, so more records than this are first halved along their widest variable.
LARGEST_PART = 2_000


def microaggregate(
    values: FloatArray,
    weight: FloatArray,
    stratum: IntArray,
    owner: IntArray,
    size: int,
    progress: Progress = no_progress,
) -> FloatArray:
    """Return the group means for a records × variables matrix. A mean is that of at least `size` different owners.

    A group's records share a stratum and lack the same variables. Where too few do, their values become missing.
    """
    points = np.nan_to_num(standardised(values, values))
    parts = members(cross(stratum, *np.isnan(values).T.astype(np.int64)))
    result, done = np.full(values.shape, np.nan), 0
    while parts:
        rows = parts.pop()
        if len(rows) > max(LARGEST_PART, 4 * size):
            rows = rows[np.argsort(points[rows, points[rows].var(axis=0).argmax()], kind="stable")]
            parts += np.split(rows, [len(rows) // (2 * size) * size])
            continue
        progress("Microaggregating", done / len(values))
        done += len(rows)
        if len(np.unique(owner[rows])) >= size and not np.isnan(values[rows[0]]).all():
            result[rows] = _part_means(values[rows], points[rows], weight[rows], owner[rows], size)
    return result


def mdav(points: FloatArray, size: int, owner: IntArray) -> IntArray:
    """Group by maximum distance to the average vector, with `size` different owners in each group.

    The record farthest from the mean takes its nearest, then the record farthest from it does, and so on.
    """
    group, left = np.empty(len(points), dtype=np.int64), np.arange(len(points))
    owner = np.unique(owner, return_inverse=True)[1]
    n_left = np.bincount(owner)
    columns, number = points.T.copy(), 0
    while np.count_nonzero(n_left) >= 2 * size:
        if number % 2 == 0:
            distance = ((columns - columns.mean(axis=1, keepdims=True)) ** 2).sum(axis=0)
        distance = ((columns - columns[:, distance.argmax(), None]) ** 2).sum(axis=0)
        taken = distance.argpartition(size - 1)[:size]
        if len(set(owner[left[taken]].tolist())) < size:
            order = np.argsort(distance, kind="stable")
            taken = order[: np.sort(np.unique(owner[left[order]], return_index=True)[1])[size - 1] + 1]
        stays = np.ones(len(left), dtype=bool)
        stays[taken], group[left[taken]] = False, number
        np.subtract.at(n_left, owner[left[taken]], 1)
        left, columns, distance, number = left[stays], columns.compress(stays, axis=1), distance[stays], number + 1
    group[left] = number
    return group


def _part_means(values: FloatArray, points: FloatArray, weight: FloatArray, owner: IntArray, size: int) -> FloatArray:
    """A record without weight adds nothing to a mean, so it hides nobody: it joins the nearest group of the others."""
    if len(np.unique(owner[weight > 0])) < size:
        weight = np.ones(len(weight))
    counts, group = weight > 0, np.empty(len(values), dtype=np.int64)
    group[counts] = mdav(points[counts], size, owner[counts])
    if not counts.all():
        from scipy.spatial import KDTree

        group[~counts] = group[counts][KDTree(points[counts]).query(points[~counts])[1]]
    # Means about a member, so that equal values stay exactly as they are.
    first = values[counts][first_rows(group[counts])][group]
    sums = np.column_stack([np.bincount(group, weight * column) for column in (values - first).T])
    return first + (sums / np.bincount(group, weight)[:, None])[group]


def _draw(units: ChangingUnits, rng: np.random.Generator, progress: Progress) -> Perturbed:
    size = units.table.rules.group_size
    return Perturbed(microaggregate(units.values, units.weight, units.cell, units.owner, size, progress))


def _describe(rules: Protection, within: str, n_levels: int | None) -> str:
    return (
        f"Values of {{}} are the weighted means of groups of at least {rules.group_size} similar respondents{within}. "
        "Overall totals hold. Spreads, extremes, differences between subgroups and standard errors come out too small."
    )


MICROAGGREGATION = Perturbation(
    "microaggregate",
    "microaggregation",
    _draw,
    _describe,
    of_amounts=True,
    columns_together=True,
    whole_households=True,
    remedy="Lower group_size, or name fewer columns under perturb_within.",
)
