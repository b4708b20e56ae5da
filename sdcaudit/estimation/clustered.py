"""Finding the subgroups that lie in few PSUs. Their standard errors are the first that a masking spoils."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray, cross, sample_rows
from sdcaudit.estimation.terms import TermReader

MOST_LEVELS = 12
LEAST_RECORDS = 100
LEAST_CLUSTERING = 0.02
"""The least intraclass correlation that counts. It makes a design effect of 2 where a PSU has 50 records."""
NEAR_COPY = 0.7
"""A column is a near copy of another that explains this share of the variance of each of its large levels."""
_MOST_COMPARED = 30
_SAMPLE = 100_000


def by_clustering(
    data: pd.DataFrame | TermReader,
    psu: IntArray,
    candidates: Iterable[str],
    *,
    levels: range = range(2, MOST_LEVELS + 1),
) -> list[str]:
    """Rank columns by their most clustered level, given each record's PSU. A near copy of an earlier one comes last.

    A level's clustering is the share of its indicator's variance that lies between PSUs, less what chance gives.
    Strata are ignored, since a region that fills whole strata is as concentrated as any. Only columns with so
    many `levels`, which must be under 127, take part.
    """
    rows = sample_rows(len(psu), _SAMPLE, np.random.default_rng(0))
    psu = cross(psu[rows])
    found = {}
    for name in candidates:
        values = TermReader.of(data).column(name).array
        if len(values[:200].unique()) > levels.stop:
            continue
        # A reader keeps its codes for other uses. Without one, only the sample is coded.
        codes = data.codes(name)[rows] if isinstance(data, TermReader) else values[rows].factorize()[0]
        if codes.max() + 1 in levels and (score := _level_shares_between(codes, psu)[1:].max()) >= LEAST_CLUSTERING:
            found[name] = (score, codes.astype(np.int8))
    distinct: list[str] = []
    ranked = sorted(found, key=lambda name: -found[name][0])
    for name in ranked[:_MOST_COMPARED]:
        if not any(_is_near_copy(found[name][1], found[other][1]) for other in distinct):
            distinct.append(name)
    return list(dict.fromkeys(distinct + ranked))


def least_records(n_records: int) -> int:
    """Return the size under which a level is too small to be looked at."""
    return min(LEAST_RECORDS, max(30, n_records // 20))


def _level_shares_between(codes: IntArray, group: IntArray) -> FloatArray:
    """Return `share_between` for the indicator of a missing value, then of each level. A small level gets 0."""
    n, width = len(codes), int(codes.max()) + 2
    cell = np.multiply(group, width, dtype=np.intp)
    cell += codes + 1
    table = np.bincount(cell, minlength=(int(group.max()) + 1) * width).reshape(-1, width)
    counts, sizes = table.sum(axis=0), table.sum(axis=1)
    n_groups = np.count_nonzero(sizes)
    is_large = np.minimum(counts, n - counts) >= least_records(n)
    if n_groups >= n:
        return np.zeros(width)
    within = (counts - (table**2 / np.maximum(sizes, 1)[:, None]).sum(axis=0)) / (n - n_groups)
    overall = counts * (1 - counts / n) / (n - 1)
    return np.where(is_large, 1 - within / np.where(is_large, overall, 1), 0)


def _is_near_copy(codes: IntArray, other: IntArray) -> bool:
    """Say whether another column nearly determines each large level of this one."""
    shares = _level_shares_between(codes, other + 1)[1:]
    return bool(shares.any() and shares[shares != 0].min() > NEAR_COPY)
