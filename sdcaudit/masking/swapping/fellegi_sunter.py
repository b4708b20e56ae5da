"""Fellegi-Sunter weights as a measure of how alike two units are (Lu 2004, §5.8.1-5.8.2)."""

from dataclasses import dataclass

import numpy as np

from sdcaudit.arrays import FloatArray, IntArray
from sdcaudit.masking.swapping.distances import Profiles

MATCH_AGREEMENT = 0.9  # m: the chance that a field agrees in a good pair.
TOLERANCE = 0.1  # Agreement is prorated down to none at this share of a field's range.
_SAMPLE = 400  # So many units are each paired with as many others, to estimate u.


@dataclass(frozen=True, eq=False)
class LinkageWeights:
    """Per field, the weights log2(m/u) of agreeing and log2((1 − m)/(1 − u)) of disagreeing (5.7)."""

    profiles: Profiles
    agree: FloatArray
    disagree: FloatArray

    @classmethod
    def estimate(cls, profiles: Profiles, rng: np.random.Generator) -> "LinkageWeights":
        """Take u, the chance that a field agrees by accident, from random pairs of units."""
        first, second = rng.integers(len(profiles.points), size=(2, _SAMPLE))
        chance = np.array([_agreement(profiles, field, first, second).mean() for field in profiles.fields])
        u = np.clip(chance, 1e-3, MATCH_AGREEMENT)  # A field that nearly always agrees says nothing.
        return cls(profiles, np.log2(MATCH_AGREEMENT / u), np.log2((1 - MATCH_AGREEMENT) / (1 - u)))

    def shortfall(self, rows: IntArray, columns: IntArray) -> FloatArray:
        """Return by how much each pair's weight falls short of full agreement's, `agree.sum()`."""
        total = np.zeros((len(rows), len(columns)), dtype=np.float32)
        for field, span in zip(self.profiles.fields, (self.agree - self.disagree).tolist(), strict=True):
            total += span * (1 - _agreement(self.profiles, field, rows, columns))
        return total


def _agreement(profiles: Profiles, field: slice, rows: IntArray, columns: IntArray) -> FloatArray:
    return np.maximum(1 - np.sqrt(profiles.distance(rows, columns, field)) / TOLERANCE, 0)
