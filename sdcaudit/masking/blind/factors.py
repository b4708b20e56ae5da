"""From the deviations D of the units to their factors 1 + D/√scale."""

import math

from sdcaudit.arrays import FloatArray

LEAST_FACTOR = 0.25
_ROUND_SCALES = (1, 1.5, 2, 3, 5, 7, 10)


def round_scale(deviations: FloatArray) -> float:
    """Return a round scale under which no factor is too small. Later releases keep it, so it leaves them room."""
    least = max((float(deviations.min()) / (1 - LEAST_FACTOR)) ** 2, 1e-6)
    digits = -math.floor(math.log10(least))
    return round(next(step for step in _ROUND_SCALES if step >= least * 10**digits) / 10**digits, digits + 1)


def as_factors(deviations: FloatArray, scale: float) -> FloatArray:
    """Turn D into the factors, in place."""
    deviations *= 1 / math.sqrt(scale)
    deviations += 1
    return deviations
