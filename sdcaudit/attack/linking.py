"""Linking two releases of one sample by the values that both hold. Ids may be renumbered, and columns renamed."""

import numpy as np
import pandas as pd

from sdcaudit.arrays import IntArray, cross, rank_within

MOST_KEYS = 150
# A column joins the key if it keeps the first share of all matches, or the second of those that chance would lose.
KEPT_OF_ALL, KEPT_BEYOND_CHANCE = 0.9, 0.3


def link_records(
    now: pd.DataFrame, earlier: pd.DataFrame, rng: np.random.Generator
) -> tuple[IntArray, float, list[str]]:
    """Return each record's row of `earlier` or −1, the share linked beyond doubt, and the columns of `earlier` used.

    Columns join the key one at a time, the coarsest first, if they keep most matches that a shuffled copy would lose.
    So a column that was recoded, blurred or renumbered drops out. Records with the same key are paired at random.
    """
    n, keys = len(now), _common_columns(now, earlier)
    cells: IntArray = np.zeros(n + len(earlier), dtype=np.int64)
    used: list[str] = []
    for name in sorted(keys, key=lambda name: keys[name].max())[-MOST_KEYS:]:
        codes = keys[name]
        finer, at_random = cross(cells, codes), cross(cells, np.r_[codes[:n], rng.permutation(codes[n:])])
        before, after, by_chance = (np.minimum(*_counts(each, n)).sum() for each in (cells, finer, at_random))
        if after >= KEPT_OF_ALL * before or after - by_chance >= KEPT_BEYOND_CHANCE * (before - by_chance):
            cells, used = finer, [*used, name]
    if not used:
        return np.full(n, -1), 0.0, used
    here, there = _counts(cells, n)
    turns = np.r_[rank_within(cells[:n], rng.random(n)), rank_within(cells[n:], rng.random(len(earlier)))]
    pairs = cross(cells, turns)
    return pd.Index(pairs[n:]).get_indexer(pairs[:n]), float(np.sum((here == 1) & (there == 1)) / n), used


def _counts(cells: IntArray, n: int) -> tuple[IntArray, IntArray]:
    """Count each cell's records in this release, which are the first `n`, and in the earlier one."""
    return np.bincount(cells[:n], minlength=cells.max() + 1), np.bincount(cells[n:], minlength=cells.max() + 1)


def _common_columns(now: pd.DataFrame, earlier: pd.DataFrame) -> dict[str, IntArray]:
    """Code together each pair of columns that have the same name, or else the same values equally often."""
    own = {str(name).casefold(): _hashes(column) for name, column in now.items()}
    by_values = {_fingerprint(values): values for values in own.values()}
    keys = {}
    for name, column in earlier.items():
        theirs = _hashes(column)
        if (ours := own.get(str(name).casefold(), by_values.get(_fingerprint(theirs)))) is not None:
            keys[str(name)] = pd.factorize(np.r_[ours, theirs])[0]
    return keys


def _hashes(column: pd.Series) -> IntArray:
    """Hash the values so that they compare across file types. Fractions are compared in single precision."""
    codes, values = pd.factorize(column if column.dtype.kind in "iuf" else column.astype(str).where(column.notna()))
    texts = pd.Series(np.asarray(values, dtype=object))
    numbers = pd.to_numeric(texts, errors="coerce").to_numpy(dtype=np.float64)
    with np.errstate(over="ignore", invalid="ignore"):
        hashes = pd.util.hash_array(np.where(numbers % 1 == 0, numbers, numbers.astype(np.float32)) + 0.0)
    if (is_text := np.isnan(numbers)).any():
        words = texts[is_text].astype(str).str.strip().to_numpy(object)
        hashes[is_text] = np.where(words == "", np.uint64(0), pd.util.hash_array(words))
    return np.append(hashes, np.uint64(0))[codes]


def _fingerprint(hashes: IntArray) -> int:
    """Return a number that two columns share if they hold the same values, in any order."""
    return int(pd.util.hash_array(hashes).sum())
