"""Blur the full weight, which in school and facility surveys is nearly constant in a PSU, and calibrate it back."""

from dataclasses import dataclass, replace

import numpy as np

from sdcaudit.arrays import FloatArray
from sdcaudit.errors import DataError, counted
from sdcaudit.masking.blind.choosing import choose_features
from sdcaudit.masking.blind.features import Feature, Units
from sdcaudit.masking.job import Job
from sdcaudit.masking.result import MaskingResult

LEAST_FACTOR = 0.05
_ROUNDS = 200


@dataclass(frozen=True, eq=False)
class Blur:
    """The `factor` of each main record's weights, for noise of this `size`."""

    size: float
    factor: FloatArray
    n_variables: int

    def told(self, result: MaskingResult) -> MaskingResult:
        """Add an account of the noise to that of a masking step."""
        summary = (
            f"{result.summary} The full weight has noise of {self.size:.0%}, which leaves the means of "
            f"{counted(self.n_variables, 'variable')} as they were."
        )
        return replace(result, summary=summary, details=result.details | {"weight_noise": self.size})


def blur_weight(job: Job, size: float) -> Blur:
    """Multiply the weights by lognormal noise, then make the least change that restores every steered total.

    A household shares its noise. The steered totals are those of blind replicates, the control totals among them.
    """
    units = Units(job.tables, job.household)
    choice = choose_features(job, units.n_weighted)
    noise = np.exp(size * job.rng.standard_normal(units.count) - size**2 / 2)
    factor = _calibrated(noise, units, [feature for feature in choice.features if not feature.is_rare])
    return Blur(size, factor[units.of_record], len(choice.variables))


def _calibrated(factor: FloatArray, units: Units, features: list[Feature]) -> FloatArray:
    """Take out of factor − 1 its regression on the features, again and again if a factor gets too small."""
    from scipy.linalg import cho_factor, cho_solve

    gram = np.zeros((len(features), len(features)))
    for rows in units.blocks(len(features)):
        values = units.values(features, rows, np.float64) * np.sqrt(units.mass[rows])
        gram += values @ values.T
    size = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1))
    solver = cho_factor(gram / size / size[:, None] + 1e-11 * np.eye(len(gram)))  # Features overlap.
    for _ in range(_ROUNDS):
        factor = np.maximum(factor, 2 * LEAST_FACTOR)
        slopes = cho_solve(solver, _totals(units, features, factor - 1) / size) / size
        for rows in units.blocks(len(features)):
            factor[rows] -= slopes @ units.values(features, rows, np.float64)
        if factor.min() >= LEAST_FACTOR:
            return factor
    raise DataError(
        "The blurred weights cannot be calibrated back without some falling near 0.",
        "Ask for less weight noise, or name fewer variables and domains.",
    )


def _totals(units: Units, features: list[Feature], factor: FloatArray) -> FloatArray:
    parts = (
        units.values(features, rows, np.float64) @ (units.mass[rows] * factor[rows])
        for rows in units.blocks(len(features))
    )
    return sum(parts, np.zeros(len(features)))
