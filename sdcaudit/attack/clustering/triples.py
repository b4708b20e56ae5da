"""The strata of three PSUs in a paired jackknife.

Such a stratum takes two replicates, and one of them often belongs to another stratum too. Its PSUs then share their
zero, or their highest peak, with PSUs of that other stratum, and only a rise to 1.5 in the second replicate parts them.
"""

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray
from sdcaudit.attack.clustering.geometry import small_blocks

RISE = 1.5
FEWEST_RECORDS = 3


def part_triples(values: FloatArray, clusters: IntArray) -> IntArray:
    """Give each PSU of a triple a cluster of its own. Other methods' clusters stay as they are."""
    is_zero = values[:: 1 + len(values) // 2000] == 0
    if is_zero.mean() > 0.15 or not 0.2 < is_zero.any(axis=1).mean() < 0.8:
        return clusters
    parts = [_signatures(values[rows]) for rows in small_blocks(*values.shape)]
    keys, misses = (np.concatenate(part) for part in zip(*parts, strict=True))
    found = pd.Series(misses[keys >= 0]).groupby(keys[keys >= 0]).agg(["size", "median"])
    pair, kind = np.divmod(found.index[(found["size"] >= FEWEST_RECORDS) & (found["median"] < 0.1)].to_numpy(), 3)
    # Reweighting gives the odd cell a second rise too, but seldom to a kept and a dropped PSU in the same replicates.
    triples = np.intersect1d(pair[kind == 0], pair[kind > 0])
    if len(triples) > values.shape[1] or np.mean(keys >= 0) > 0.9:  # Only noise makes so many.
        return clusters
    return pd.factorize(np.where(np.isin(keys // 3, triples), -1 - keys, clusters))[0]


def _signatures(block: FloatArray) -> tuple[IntArray, FloatArray]:
    """Code a row by its two departures and by which of them is a zero, and say how far its rises are from 1.5."""
    heights = np.where(block == 0, np.inf, block / np.maximum(np.median(block, axis=1, keepdims=True), 1e-6))
    top = np.sort(np.argpartition(heights, -2, axis=1)[:, -2:], axis=1)
    heights = np.take_along_axis(heights, top, axis=1)
    kind = np.isinf(heights) @ [1, 2]
    miss = np.where(np.isinf(heights), 0, np.abs(heights - RISE)).max(axis=1)
    return np.where((miss < 0.25) & (kind < 3), 3 * (top @ [block.shape[1], 1]) + kind, -1), miss
