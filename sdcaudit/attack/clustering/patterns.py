"""Exact patterns in the ratios (Lu 2004, §5.4.1 to 5.4.3).

With nothing but a spreadsheet, an outsider sorts the records by their ratios, or by which replicate weights are zero.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray, first_rows, sample_rows
from sdcaudit.attack.clustering.geometry import in_blocks
from sdcaudit.attack.ratios import Ratios

Coder = Callable[[FloatArray], np.ndarray]
"""Turns a block of ratios into small whole numbers, one per ratio."""

# Ratios that were not reweighted take so many values at most, which lie more than this far apart.
MOST_LEVELS, LEVEL_GAP = 200, 0.004
N_PROJECTIONS = 8


def covering_sample(clusters: IntArray, n_columns: int, rng: np.random.Generator) -> IntArray:
    """Return a sample of bounded size to average clusters over, with a row added for each so that none is missed."""
    is_taken = np.zeros(len(clusters), dtype=bool)
    is_taken[sample_rows(len(clusters), 2_000_000 // n_columns, rng)] = is_taken[first_rows(clusters)] = True
    return np.flatnonzero(is_taken)


def precise_sample(ratios: Ratios, rng: np.random.Generator) -> FloatArray:
    """Return rows of ratios to learn the method from, passing over light records that rounding has blurred."""
    index = sample_rows(len(ratios.rows), min(3000, 600_000 // ratios.n_replicates), rng)
    step = ratios.step(index)
    return ratios.values[index[step <= max(0.05, float(np.quantile(step, 0.25)))]]


def number_patterns(values: FloatArray, coder: Coder, rng: np.random.Generator) -> IntArray:
    """Number the distinct coded rows, in one pass and without sorting them."""
    n_columns = values.shape[1]
    # Random projections hash a row at the speed of a matrix product. The sums stay whole in single precision.
    projections = rng.integers(0, max(2, 2**24 // (n_columns * MOST_LEVELS)), (n_columns, N_PROJECTIONS))
    mixers = rng.integers(0, 2**63, N_PROJECTIONS, dtype=np.uint64) * np.uint64(2) + np.uint64(1)

    def hashed(block: FloatArray) -> np.ndarray:
        sums = coder(block).astype(np.float32, copy=False) @ projections.astype(np.float32)
        return sums.astype(np.int64).view(np.uint64) @ mixers

    return pd.factorize(in_blocks(hashed, values))[0]


def exact_levels(sample: FloatArray) -> FloatArray | None:
    """Return the few values that the ratios take in a file that was not reweighted, or None for any other file.

    A replication method uses the same factors in every replicate, while reweighting makes new ones in each.
    """
    values = np.sort(sample, axis=None)
    starts = np.flatnonzero(np.r_[True, np.diff(values) > LEVEL_GAP])
    ends = np.r_[starts[1:], len(values)] - 1
    if len(starts) > MOST_LEVELS or (values[ends] - values[starts]).max() > 5 * LEVEL_GAP:
        return None
    columns = np.argsort(sample, axis=None) % sample.shape[1]
    recurs = np.minimum.reduceat(columns, starts) < np.maximum.reduceat(columns, starts)
    # Levels that are merely close, as after a slight reweighting, do not pass for one.
    is_sharp = np.median(values[ends] - values[starts]) <= 2 * LEVEL_GAP
    return values[(starts + ends) // 2] if is_sharp and recurs.mean() >= 0.5 else None


def level_coder(levels: FloatArray) -> Coder:
    """Code each ratio by the level nearest to it."""
    bounds = (levels[1:] + levels[:-1]) / 2
    if len(bounds) > 8:  # A few comparisons are faster than a binary search.
        return lambda block: np.searchsorted(bounds, block)
    return lambda block: sum((block > bound for bound in bounds), np.zeros_like(block, dtype=np.int8))


def zeros_are_structural(sample: FloatArray) -> bool:
    """Say whether the method itself drops units, as opposed to the odd weight that was trimmed or rounded to zero."""
    is_zero = sample == 0
    near_zero = (np.abs(sample) < 0.2) & ~is_zero
    return bool(is_zero.any(axis=1).mean() > 0.1 and near_zero.sum() < 0.25 * is_zero.sum())


def equal_rows(ratios: Ratios, rng: np.random.Generator) -> IntArray:
    """Group the records whose ratios are equal, up to the rounding of the weights."""
    levels = exact_levels(precise_sample(ratios, rng))
    if levels is not None:
        return number_patterns(ratios.values, level_coder(levels), rng)
    return number_patterns(ratios.values, _thousandths, rng)


def _thousandths(block: FloatArray) -> IntArray:
    """Round to three decimals, and keep the low bits: they are small codes, and enough to tell rows apart."""
    return np.rint(block.clip(-1e3, 1e3) * 1000).astype(np.int32) & 127


def equal_zeros(ratios: Ratios, rng: np.random.Generator) -> IntArray:
    """Group the records whose weights are zero in the same replicates."""
    return number_patterns(ratios.values, lambda block: block == 0, rng)
