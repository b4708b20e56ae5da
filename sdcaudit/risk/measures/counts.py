"""Key counts: for each record, sums over the records that match it.

Codes have a row per key and a column per record, with 0 for missing. With `wildcard`, two records match when they
agree on every key that both have, which is sdcMicro's rule; without it, when all their codes are equal. In a record's
**own** counts only its own blanks are wildcards: another record must hold every value that it shows.
"""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray, row_blocks
from sdcaudit.risk.cells import distinct_cells, members, tally
from sdcaudit.threads import in_threads

ANONYMITY_LEVELS = (2, 3, 5)


def key_counts(codes: IntArray, weight: FloatArray, *, wildcard: bool) -> tuple[IntArray, FloatArray]:
    """Return fk and Fk: the number of records that match each record, itself included, and their total weight."""
    cell, cells = distinct_cells(codes)
    sums = tally(cell, weight)
    if wildcard and not cells.all():
        sums = match_sums(cells, cells, sums)
    return sums[0].astype(np.int64)[cell], sums[1][cell]


def own_sums(queries: IntArray, records: IntArray, values: FloatArray | IntArray) -> FloatArray:
    """Sum each row of `values` over the records that hold every value that a query shows."""
    places = _place_values(np.maximum(queries.max(axis=1, initial=0), records.max(axis=1, initial=0)))
    labels, wanted = _labels(records, places), _labels(queries, places)
    pattern, patterns = distinct_cells(np.sign(queries))
    sums = np.empty((len(values), queries.shape[1]))

    def add_up(job: tuple[IntArray, IntArray]) -> None:
        rows, absent = job[0], job[1] == 0
        group, distinct = pd.factorize(wanted[rows])
        # The queries are hashed, not the records: most patterns have few, and a small table is a fast one.
        hits = pd.Index(distinct).get_indexer(labels - _labels(records[absent], places[absent]))
        found = np.flatnonzero(hits >= 0)
        for result, row in zip(sums, values, strict=True):
            result[rows] = np.bincount(hits[found], row[found], len(distinct))[group]

    in_threads(add_up, zip(members(pattern), patterns.T, strict=True), len(labels))
    return sums


def match_sums(queries: IntArray, records: IntArray, values: FloatArray | IntArray) -> FloatArray:
    """Sum each row of `values` over the records that match each query, with missing as a wildcard."""
    shape = tuple(int(size) + 1 for size in np.maximum(queries.max(axis=1, initial=0), records.max(axis=1, initial=0)))
    if math.prod(shape) <= 4 * (records.shape[1] + queries.shape[1]) + 10_000:
        return _dense_match_sums(queries, records, values, shape)
    # Records without blanks, which are usually most, match by the simpler rule.
    whole = records.all(axis=0)
    sums = own_sums(queries, records.compress(whole, axis=1), values[:, whole])
    records, values = records.compress(~whole, axis=1), values[:, ~whole]
    for group, lookups in matching_groups(queries, records) if records.size else ():
        totals = [np.append(np.bincount(group, weights=row), 0) for row in values]  # The last entry serves group −1.
        for rows, hits in lookups:
            for result, total in zip(sums, totals, strict=True):
                result[rows] += total[hits].sum(axis=0)
    return sums


def _dense_match_sums(
    queries: IntArray, records: IntArray, values: FloatArray | IntArray, shape: tuple[int, ...]
) -> FloatArray:
    """Sum in the whole table, a key at a time: each value gains the blanks, and a blank gains all values."""
    places = _place_values(np.array(shape) - 1)
    labels = _labels(records, places).view(np.int64)
    tables = np.array([np.bincount(labels, row, math.prod(shape)) for row in values], dtype=np.float64)
    for size, place in zip(shape, places, strict=True):
        by_level = tables.reshape(-1, size, int(place))
        everything = by_level.sum(axis=1)
        by_level[:, 1:] += by_level[:, :1]
        by_level[:, 0] = everything
    return tables.take(_labels(queries, places).view(np.int64), axis=1)


def matching_groups(
    queries: IntArray, records: IntArray
) -> Iterator[tuple[IntArray, Iterator[tuple[IntArray, IntArray]]]]:
    """Match queries to records with missing as a wildcard, in time linear in their number for each missing pattern.

    For each pattern of missing keys among the queries, the records are grouped by the other keys. A query then
    matches one group for each way in which a record can lack some of those. Yields each record's group, and blocks
    of (queries, the groups that they match), with a column per query and −1 for no group.
    """
    places = _place_values(np.maximum(queries.max(axis=1, initial=0), records.max(axis=1, initial=0)))
    labels = _labels(records, places)
    record_patterns = distinct_cells(np.sign(records))[1]
    pattern, patterns = distinct_cells(np.sign(queries))

    def look_up(rows: IntArray, index: pd.Index, shared: IntArray) -> Iterator[tuple[IntArray, IntArray]]:
        for block in row_blocks(len(rows), sum(shared.shape)):
            wanted = (shared.T.astype(np.uint64) * places) @ queries[:, rows[block]].astype(np.uint64)
            yield rows[block], index.get_indexer(wanted.ravel()).reshape(wanted.shape)

    for rows, present in zip(members(pattern), patterns.T, strict=True):
        absent = present == 0
        group, distinct = pd.factorize(labels - _labels(records[absent], places[absent]))
        shared = distinct_cells(record_patterns * present[:, None])[1]
        yield group, look_up(rows, pd.Index(distinct), shared)


def anonymity_table(fk: FloatArray, count: IntArray) -> pd.DataFrame:
    """Count the records, and the cells, that fewer than k records match, from each cell's `fk` and own `count`."""
    below = {k: count[fk < k] for k in ANONYMITY_LEVELS}
    rows = [(k, int(sizes.sum()), float(sizes.sum() / count.sum()), len(sizes)) for k, sizes in below.items()]
    return pd.DataFrame(rows, columns=["k", "records", "share", "cells"])


def _place_values(largest: IntArray) -> IntArray:
    """Return multipliers that turn a record's codes into one 64-bit label."""
    sizes = [int(size) + 1 for size in largest]
    if math.prod(sizes) < 2**64:
        return np.array([math.prod(sizes[:key]) for key in range(len(sizes))], dtype=np.uint64)
    # Too many cells to number, so hash them: among a million, two share a label about once in 10^7 files.
    return np.random.SeedSequence(0).generate_state(len(sizes), np.uint64) | np.uint64(1)


def _labels(codes: IntArray, places: IntArray) -> IntArray:
    labels = np.zeros(codes.shape[1], dtype=np.uint64)
    for row, place in zip(codes, places, strict=True):
        labels += np.multiply(row, place, dtype=np.uint64, casting="unsafe")
    return labels
