"""The passes over the records: their moments, their leverages, and their deviations. None of them sees the design."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sdcaudit.arrays import FloatArray
from sdcaudit.masking.blind.core import MOST_LEVERAGE
from sdcaudit.masking.blind.features import Feature, Units
from sdcaudit.results import Progress

LEAST_FACTOR = 0.25
_ROUND_SCALES = (1, 1.5, 2, 3, 5, 7, 10)


class Noise:
    """`width` independent signs for each unit, ±1/√width, held as bits."""

    def __init__(self, n_units: int, width: int, rng: np.random.Generator) -> None:
        self.width = width
        self.bits = rng.integers(256, size=(-(-width // 8), n_units), dtype=np.uint8)

    def fill(self, units: slice, out: FloatArray) -> None:
        """Write a row for each sign and a column for each unit."""
        np.subtract(np.unpackbits(self.bits[:, units], axis=0, count=self.width), 0.5, out=out, dtype=out.dtype)
        out *= 2 / math.sqrt(self.width)


@dataclass(frozen=True, eq=False)
class UnitBlocks:
    """The features X and the noise E of the units, made afresh in blocks at each pass."""

    units: Units
    features: Sequence[Feature]
    noise: Noise
    dtype: type[np.floating]
    progress: Progress

    @property
    def rounding(self) -> float:
        """The relative error of one operation in the type that the passes use."""
        return float(np.finfo(self.dtype).eps)

    def block(self, units: slice) -> FloatArray:
        """Return the rows of Xᵀ, then those of Eᵀ."""
        values = self.units.values(self.features, units, self.dtype, spare=self.noise.width)
        self.noise.fill(units, values[len(self.features) :])
        return values

    def moments(self) -> tuple[FloatArray, FloatArray]:
        """Return Xᵀ W X and Xᵀ W E."""
        count = len(self.features)
        gram, noise = np.zeros((count, count)), np.zeros((count, self.noise.width))
        for units in self.units.blocks(count + self.noise.width):
            self.progress("Measuring the features", units.start / self.units.count)
            values = self.block(units)
            values *= np.sqrt(self.units.mass[units]).astype(self.dtype)
            gram += values[:count] @ values[:count].T
            noise += values[:count] @ values[count:].T
        return gram, noise

    def outliers(self, basis: FloatArray) -> FloatArray:
        """Return a row √w·b for each unit whose leverage in the basis is too high."""
        used = np.flatnonzero(basis.any(axis=1))
        features, found = [self.features[place] for place in used.tolist()], [np.empty((0, basis.shape[1]))]
        for units in self.units.blocks(len(used)) if len(used) else ():
            points = basis[used].T.astype(self.dtype) @ self.units.values(features, units, self.dtype)
            mass = self.units.mass[units]
            is_high = np.einsum("ki,ki->i", points, points) * mass > MOST_LEVERAGE
            found.append((points[:, is_high] * np.sqrt(mass[is_high])).T)
        return np.vstack(found)

    def deviations(self, coefficients: FloatArray) -> FloatArray:
        """Return D = [X, E]·coefficients, with a row for each unit and a column for each replicate."""
        deviations = np.empty((self.units.count, coefficients.shape[1]), dtype=self.dtype)
        coefficients = coefficients.astype(self.dtype)
        for units in self.units.blocks(len(coefficients)):
            self.progress("Making replicate weights", units.start / self.units.count)
            np.matmul(self.block(units).T, coefficients, out=deviations[units])
        return deviations

    def changes(self, deviations: FloatArray) -> FloatArray:
        """Return Y = Xᵀ W D: how the total of each feature changes in each replicate."""
        changes = np.zeros((len(self.features), deviations.shape[1]))
        for units in self.units.blocks(len(self.features)):
            weighted = (self.units.mass[units, None] * deviations[units]).astype(self.dtype)
            changes += self.units.values(self.features, units, self.dtype) @ weighted
        return changes

    def shift(self, deviations: FloatArray, coefficients: FloatArray) -> None:
        """Add X·coefficients to D, in place."""
        for units in self.units.blocks(len(self.features)):
            deviations[units] += self.units.values(self.features, units, self.dtype).T @ coefficients.astype(self.dtype)


def round_scale(deviations: FloatArray) -> float:
    """Return a round scale under which no factor is too small. Later releases keep it, so it leaves them room."""
    least = max((float(deviations.min()) / (1 - LEAST_FACTOR)) ** 2, 1e-6)
    digits = -math.floor(math.log10(least))
    return round(next(step for step in _ROUND_SCALES if step >= least * 10**digits) / 10**digits, digits + 1)


def as_factors(deviations: FloatArray, scale: float) -> FloatArray:
    """Turn D into the factors 1 + D/√scale, in place."""
    deviations *= 1 / math.sqrt(scale)
    deviations += 1
    return deviations
