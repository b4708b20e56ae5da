"""Microaggregation: numbers are replaced by the weighted means of small groups of near records, which keeps totals."""

import numpy as np

from sdcaudit.arrays import FloatArray, IntArray, cross, first_rows
from sdcaudit.results import Progress, no_progress

# MDAV takes quadratic time, so more records than this are first halved along their widest variable.
LARGEST_PART = 2_000
_MOST_LINKED = 20_000


def microaggregate(
    values: FloatArray, weight: FloatArray, stratum: IntArray, size: int, progress: Progress = no_progress
) -> FloatArray:
    """Return the group means for a records × variables matrix. Groups have `size` to 2 `size` − 1 records.

    A group's records share a stratum and lack the same variables. Where too few do, their values become missing.
    """
    points = np.nan_to_num(_standardised(values, values))
    cell = cross(stratum, *np.isnan(values).T.astype(np.int64))
    order = np.argsort(cell, kind="stable")
    parts = np.split(order, np.flatnonzero(np.diff(cell[order])) + 1)
    result, done = np.full(values.shape, np.nan), 0
    while parts:
        rows = parts.pop()
        if len(rows) > max(LARGEST_PART, 4 * size):
            rows = rows[np.argsort(points[rows, points[rows].var(axis=0).argmax()], kind="stable")]
            parts += np.split(rows, [len(rows) // (2 * size) * size])
            continue
        progress("Microaggregating", done / len(values))
        done += len(rows)
        if len(rows) >= size and not np.isnan(values[rows[0]]).all():
            result[rows] = _group_means(values[rows], weight[rows], mdav(points[rows], size))
    return result


def mdav(points: FloatArray, size: int) -> IntArray:
    """Group by maximum distance to the average vector.

    The record farthest from the mean takes its nearest, then the record farthest from it does, and so on.
    """
    group, left = np.empty(len(points), dtype=np.int64), np.arange(len(points))
    columns, number = points.T.copy(), 0
    while len(left) >= 2 * size:
        if number % 2 == 0:
            distance = ((columns - columns.mean(axis=1, keepdims=True)) ** 2).sum(axis=0)
        distance = ((columns - columns[:, distance.argmax(), None]) ** 2).sum(axis=0)
        stays = np.ones(len(left), dtype=bool)
        stays[distance.argpartition(size - 1)[:size]] = False
        group[left[~stays]] = number
        left, columns, distance, number = left[stays], columns.compress(stays, axis=1), distance[stays], number + 1
    group[left] = number
    return group


def linkage_rate(values: FloatArray, released: FloatArray, rng: np.random.Generator) -> float:
    """Return the share of records that someone who knows their true values finds, by picking a nearest released one."""
    from scipy.spatial import KDTree

    shown = ~np.isnan(released).all(axis=1)
    if not shown.any():
        return 0.0
    # A missing value lies far from every number, so that records are linked to those that lack the same variables.
    true, seen = (np.nan_to_num(_standardised(part[shown], values), nan=1e3) for part in (values, released))
    distinct, group, count = np.unique(seen, axis=0, return_inverse=True, return_counts=True)
    rows = rng.permutation(len(true))[:_MOST_LINKED]
    nearest = KDTree(distinct).query(true[rows])[1]
    return float(((nearest == group.ravel()[rows]) / count[nearest]).mean())


def _standardised(values: FloatArray, like: FloatArray) -> FloatArray:
    known = np.ma.masked_invalid(like)
    spread = known.std(axis=0).filled(0)
    return (values - known.mean(axis=0).filled(0)) / np.where(spread > 0, spread, 1)


def _group_means(values: FloatArray, weight: FloatArray, group: IntArray) -> FloatArray:
    weight = np.where(np.bincount(group, weight)[group] > 0, weight, 1.0)
    first = values[first_rows(group)][group]  # Means about a member, so that equal values stay exactly as they are.
    sums = np.column_stack([np.bincount(group, weight * column) for column in (values - first).T])
    return first + (sums / np.bincount(group, weight)[:, None])[group]
