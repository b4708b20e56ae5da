"""The private measurement of variances. Under a budget, nothing else reads who is in which PSU.

docs/methods/privacy.md proves that `measure_variances` is μ-Gaussian private. The numbers in the comments are the
steps of that proof.
"""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from sdcaudit.arrays import FloatArray, IntArray, group_sums
from sdcaudit.design import Design
from sdcaudit.estimation.variance import stratum_variances

FIRST_SHARE = 0.15
"""The share of μ² that is spent on the largest strata."""
_THRESHOLD = 0.75
_GRID = 16


@dataclass(frozen=True, eq=False)
class Measurement:
    """For each feature: the root of its `largest` stratum's variance, its `variance`, and the `noise` in that."""

    largest: FloatArray
    variance: FloatArray
    noise: FloatArray


def clipped(scores: FloatArray, length: float) -> FloatArray:
    """Shorten each row to at most this length."""
    return scores * (length / np.maximum(np.linalg.norm(scores, axis=1), length))[:, None]


def measure_variances(
    design: Design,
    blocks: Iterable[tuple[IntArray, FloatArray]],
    *,
    length: float,
    least: FloatArray,
    mu: float,
    secret: bytes,
) -> Measurement:
    """Measure the design variances of the totals of clipped scores.

    Each block has one record of each of some units, and a row of weighted scores for each. No unit comes twice.
    The blocks, the `length` and the `least` thresholds must not depend on the design.
    """
    totals = np.zeros((design.n_psus, len(least)))
    for records, scores in blocks:
        totals += group_sums(design.psu[records], clipped(scores, length), design.n_psus)  # 1
    spreads = np.sqrt(stratum_variances(design, totals))  # 2
    measured = np.concatenate([totals.ravel(), spreads.ravel(), least, [length, mu]])
    draws = _normals(secret, measured, 2 * len(least)).reshape(2, -1)
    first, second = (2 * length / (mu * np.sqrt(share)) for share in (FIRST_SHARE, 1 - FIRST_SHARE))

    largest = _noisy(spreads.max(axis=0), first, draws[0])  # 3
    threshold = np.maximum(_THRESHOLD * largest, least)
    bounded = np.where(spreads < threshold, spreads**2 / (2 * threshold), spreads - threshold / 2)
    total = _noisy(bounded.sum(axis=0), second, draws[1])  # 4

    beyond = np.maximum(largest - threshold, 0)  # 5
    return Measurement(largest, 2 * threshold * total + beyond**2, 2 * np.hypot(threshold * second, beyond * first))


def _noisy(values: FloatArray, size: float, draws: FloatArray) -> FloatArray:
    """Add noise, and round to a coarse grid, since the last bits of a floating-point sum can tell of its terms."""
    return np.round((values / size + draws) * _GRID) * (size / _GRID)


def _normals(secret: bytes, measured: FloatArray, count: int) -> FloatArray:
    """Draw standard normals from SHAKE-256, afresh for whatever is `measured`: noise used twice could be cancelled."""
    from scipy.special import ndtri

    words = np.frombuffer(hashlib.shake_256(secret + measured.astype("<f8").tobytes()).digest(8 * count), dtype="<u8")
    return ndtri(((words >> np.uint64(12)) + 0.5) / 2**52)
