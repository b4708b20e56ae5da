"""Tables of codes: their distinct cells, and counts within groups.

A table has a row for each variable and a column for each record. Groups are numbered from 0.
"""

import numpy as np

from sdcaudit.arrays import BoolArray, FloatArray, IntArray, cross, first_rows, group_sums


def distinct_cells(codes: IntArray) -> tuple[IntArray, IntArray]:
    """Return each record's cell, and the cells' codes in sorted order. Missing is a value here."""
    cell = cross(*codes) if len(codes) else np.zeros(codes.shape[1], dtype=np.int64)
    return cell, codes.take(first_rows(cell), axis=1)  # Unlike indexing, this keeps each key contiguous.


def count_distinct(codes: IntArray, group: IntArray) -> IntArray:
    """Return the number of different codes in each group."""
    return np.bincount(group[first_rows(cross(group, codes))])


def varies(codes: IntArray, group: IntArray) -> BoolArray:
    """Mark the records whose group holds more than one code."""
    return (count_distinct(codes, group) > 1)[group]


def commonest(codes: IntArray, group: IntArray, n_groups: int = 0) -> IntArray:
    """Return each group's commonest code, the largest of equals, or 0 for a group without records."""
    pair = cross(group, codes)
    rows = first_rows(pair)[np.argsort(np.bincount(pair), kind="stable")]
    result = np.zeros(max(n_groups, group.max(initial=-1) + 1), dtype=np.int64)
    result[group[rows]] = codes[rows]  # The last to be written stays.
    return result


def members(group: IntArray, among: IntArray | None = None) -> list[IntArray]:
    """Return the rows of each group that occurs, of all or only `among` the given ones, whose order is kept."""
    among = np.arange(len(group)) if among is None else among
    # Small integers are sorted in linear time.
    order = among[np.argsort(group[among].astype(np.min_scalar_type(group.max(initial=0))), kind="stable")]
    return np.split(order, np.flatnonzero(np.diff(group[order])) + 1) if len(order) else []


def two_way_table(
    rows: IntArray, columns: IntArray, weight: FloatArray | IntArray, shape: tuple[int, int] | None = None
) -> FloatArray:
    """Return the total weight of each pair of codes."""
    height, width = shape or (int(rows.max()) + 1, int(columns.max()) + 1)
    cell = rows * np.int64(width)
    cell += columns
    return group_sums(cell, np.asarray(weight), height * width).reshape(height, width)


def tally(cell: IntArray, weight: FloatArray) -> FloatArray:
    """Return each cell's number of records and total weight, in two rows."""
    return np.array([np.bincount(cell), np.bincount(cell, weight)], dtype=np.float64)


def chi_square(table: FloatArray) -> tuple[float, int, int]:
    """Return Pearson's statistic for independence, and the numbers of rows and of columns that are not empty."""
    table = table[table.any(axis=1)][:, table.any(axis=0)]
    expected = np.outer(table.sum(axis=1), table.sum(axis=0)) / (table.sum() or 1)
    return float(((table - expected) ** 2 / expected).sum()), table.shape[0], table.shape[1]
