"""Array types, and the few array operations that every package needs."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.floating[Any]]
IntArray = NDArray[np.integer[Any]]
BoolArray = NDArray[np.bool_]

BLOCK_VALUES = 4_000_000


def row_blocks(n_rows: int, n_columns: int) -> Iterator[slice]:
    """Cut the rows of a matrix into runs small enough that a temporary copy of one does not matter."""
    step = max(1, BLOCK_VALUES // max(1, n_columns))
    for start in range(0, n_rows, step):
        yield slice(start, min(start + step, n_rows))


def cross(*codes: IntArray) -> IntArray:
    """Number the combinations of integer codes that occur: 0, 1, ... in sorted order. A code of −1 is a value."""
    combined: IntArray = np.zeros(len(codes[0]), dtype=np.int64)
    size = 1
    for code in codes:
        low, high = int(code.min(initial=0)), int(code.max(initial=0))
        if size * (high - low + 1) >= 2**62:
            combined, size = _without_gaps(combined, size), len(combined)
        combined *= high - low + 1
        np.add(combined, code.astype(np.int64) - low if low else code, out=combined, dtype=np.int64, casting="unsafe")
        size *= high - low + 1
    return _without_gaps(combined, size)


def _without_gaps(labels: IntArray, size: int) -> IntArray:
    """Renumber labels that lie below `size`, keeping their order."""
    n, bits = len(labels), len(labels).bit_length()
    if size <= 4 * n:
        occurs = np.zeros(size, dtype=bool)
        occurs[labels] = True
        return labels if occurs.all() else (np.cumsum(occurs) - 1).take(labels)
    if size << bits >= 2**63:
        return np.unique(labels, return_inverse=True)[1]
    # With each row's number in the low bits, a plain sort does for an argsort, and is several times as quick.
    packed, numbers = np.sort(labels << bits | np.arange(n)), np.empty(n, dtype=np.int64)
    numbers[packed & (2**bits - 1)] = np.cumsum(np.diff(packed >> bits, prepend=-1) > 0) - 1
    return numbers


def rank_within(group: IntArray, key: FloatArray | IntArray) -> IntArray:
    """Return each item's position in its group, from 0, in ascending order of `key`."""
    order = np.lexsort((key, group))
    sizes = np.bincount(group)
    rank = np.empty(len(group), dtype=np.int64)
    rank[order] = np.arange(len(group)) - (np.cumsum(sizes) - sizes)[group[order]]
    return rank


def group_sums(group: IntArray, values: FloatArray, n_groups: int) -> FloatArray:
    """Sum a vector, or the rows of a matrix, within groups."""
    if values.ndim == 1:
        return np.bincount(group, weights=values, minlength=n_groups).astype(np.float64, copy=False)
    from scipy import sparse  # Slow to import, and short commands never get here.

    n = len(group)
    return sparse.csc_array((np.ones(n), group, np.arange(n + 1)), shape=(n_groups, n)) @ values


def group_means(group: IntArray, values: FloatArray, n_groups: int = 0, weight: FloatArray | None = None) -> FloatArray:
    """Average a vector, or the rows of a matrix, within groups. An empty group gets 0. A matrix keeps its precision."""
    sizes = np.bincount(group, weight, n_groups)
    sizes[sizes == 0] = 1
    if values.ndim == 1:
        return np.bincount(group, values if weight is None else weight * values, n_groups) / sizes
    from scipy import sparse

    n, precision = len(group), np.result_type(values, np.float32)
    entries = np.ones(n, precision) if weight is None else weight.astype(precision)
    sums = sparse.csc_array((entries, group, np.arange(n + 1)), shape=(len(sizes), n)) @ values
    return sums / sizes[:, None].astype(precision)


def share_between(values: FloatArray | IntArray, group: IntArray) -> float:
    """Return the share of the values' variance that lies between groups, beyond chance: the adjusted R².

    That is 1 − (mean square within) / (overall variance). It is about 0 for groups drawn at random, whatever their
    number, and estimates the intraclass correlation. It is 0 where nothing varies, or every record stands alone.
    """
    centred, sizes = values - values.mean(), np.bincount(group)
    n, n_groups, total = len(group), np.count_nonzero(sizes), float(centred @ centred)
    if n_groups == n or values.min() == values.max():
        return 0.0
    between = float((np.bincount(group, centred) ** 2 / np.maximum(sizes, 1)).sum())
    return float(1 - (1 - between / total) * (n - 1) / (n - n_groups))


def sample_rows(n_rows: int, most: int, rng: np.random.Generator) -> IntArray:
    """Return all rows, or `most` of them at random, in ascending order."""
    return np.arange(n_rows) if n_rows <= most else np.sort(rng.choice(n_rows, most, replace=False))


def first_rows(group: IntArray) -> IntArray:
    """Return the first row of each group, for groups numbered from 0. `cross` numbers any codes so, without gaps.

    A number that no row has gets a row past the end, so that it can never pass for a real one.
    """
    if group.min(initial=0) < 0:
        raise ValueError("Group codes must be 0 or more.")
    first = np.full(int(group.max(initial=-1)) + 1, len(group), dtype=np.int64)
    first[group[::-1]] = np.arange(len(group) - 1, -1, -1)
    return first


def nests(inner: IntArray, outer: IntArray, *, share: float = 1.0) -> bool:
    """Say whether a record's `inner` group tells its `outer` one, for this share of the records. Codes may be −1."""
    parent = np.zeros(inner.max() + 2, dtype=np.int64)
    parent[inner] = outer
    return bool((parent[inner] == outer).mean() >= share)


def same_groups(first: IntArray, second: IntArray) -> bool:
    return nests(first, second) and nests(second, first)
