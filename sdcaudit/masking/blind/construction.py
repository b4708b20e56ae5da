"""From the target covariance to the coefficients that turn a unit's features and noise into its deviations."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sdcaudit.arrays import FloatArray
from sdcaudit.masking.blind.core import core_bases, without_outliers
from sdcaudit.masking.blind.factors import Noise, UnitBlocks
from sdcaudit.masking.blind.features import Units
from sdcaudit.masking.blind.interactions import fit_noise
from sdcaudit.masking.blind.matching import match_variances, rounded_variances
from sdcaudit.masking.blind.mixing import dithered, nearest_orthonormal, random_root, rotation
from sdcaudit.masking.blind.targets import Targets
from sdcaudit.masking.job import Job

NOISE_WIDTH = 64
_DOUBLE_PRECISION_WORK = 2e10

Aim = Callable[[FloatArray, FloatArray], FloatArray]
"""Given the core's basis and its covariance, returns how its totals are to change in each replicate."""


@dataclass(frozen=True, eq=False)
class Construction:
    """Deviations D = X·`of_features` + E·`of_noise`, for the steered features X and the noise E of the `records`.

    `gram` is Xᵀ W X and `noise` is Xᵀ W E. `held` is the basis whose covariance is right and is to stay so.
    """

    records: UnitBlocks
    gram: FloatArray
    noise: FloatArray
    of_features: FloatArray
    of_noise: FloatArray
    held: FloatArray
    details: dict[str, float]

    @property
    def changes(self) -> FloatArray:
        """Y: how the total of each steered feature changes in each replicate."""
        return self.gram @ self.of_features + self.noise @ self.of_noise

    def matched(self, variances: FloatArray) -> "Construction":
        """Give every steered feature its variance."""
        wanted, rounding = rounded_variances(variances), self.records.rounding
        more = match_variances(self.gram, self.held, self.changes, wanted, rounding)
        return replace(self, of_features=self.of_features + more)

    def deviations(self) -> FloatArray:
        return self.records.deviations(np.vstack([self.of_features, self.of_noise]))


def draw_records(job: Job, units: Units, targets: Targets, count: int) -> UnitBlocks:
    """Draw the noise of the units, for as many of `count` replicates as the core leaves."""
    noise = Noise(units.count, max(count - 1 - targets.rank, min(count - 1, NOISE_WIDTH)), job.rng)
    is_small = units.count * (len(targets.features) + count) ** 2 <= _DOUBLE_PRECISION_WORK
    return UnitBlocks(units, targets.features, noise, np.float64 if is_small else np.float32, job.progress)


def construct(job: Job, units: Units, targets: Targets, count: int, aim: Aim | None = None) -> Construction:
    """Give the core its covariance, in random directions unless there is an `aim`, and add noise beside it."""
    choice, covariance, rank, rng = targets.choice, targets.covariance, targets.rank, job.rng
    records = draw_records(job, units, targets, count)
    gram, noise = records.moments()
    fixed, rest = core_bases(gram, choice)
    kept = without_outliers(rest, records.outliers(rest))
    basis, steered = np.hstack([_turned(part, gram, rng) for part in (fixed, kept)]), slice(len(choice.features))

    width, of_basis = min(rank, count - 1), basis.T @ covariance @ basis
    if aim is None:
        mix, root = rotation(count, rng), random_root(of_basis, width, rng)
    else:
        wanted = aim(basis, of_basis)
        _, lengths, directions = np.linalg.svd(wanted, full_matrices=False)
        mix = rotation(count, rng, directions[lengths > 1e-6 * lengths[0]][:width])
        root = wanted @ mix[:width].T
    unclustered = np.sqrt(np.mean((basis.T @ noise) ** 2) * noise.shape[1])
    root = dithered(root, fixed.shape[1], unclustered, rng)

    # The dither, and a projection to few replicates, change the core's variances a little. Put them back.
    is_whole = min(rank, basis.shape[1]) <= width
    held = fixed if is_whole else without_variance(fixed, covariance)
    core = [*range(choice.n_fixed), *choice.core]
    parts = gram[core] @ basis
    variances = rounded_variances(np.einsum("jk,jk->j", parts @ of_basis, parts))
    root += parts.T @ match_variances(parts @ parts.T, held[core], parts @ root, variances, 0)
    fitted = fit_noise(records, targets, (gram, noise), basis, root, rng)
    records, noise, size = replace(records, noise=fitted.noise), fitted.moments, fitted.size
    of_noise = size * mix[-records.noise.width :]
    of_features = basis @ (root @ mix[:width] - basis.T @ noise @ of_noise)

    details = {
        "features": basis.shape[1],
        "core_share": (len(choice.core) + choice.n_components) / max(choice.safe, 1),
        "outliers": rest.shape[1] - kept.shape[1],
        "whole_covariance": is_whole,
        "noise_design_effect": size**2,
    }
    records, held = replace(records, features=choice.features), (basis if is_whole else held)[steered]
    return Construction(records, gram[steered, steered], noise[steered], of_features[steered], of_noise, held, details)


def _turned(basis: FloatArray, gram: FloatArray, rng: np.random.Generator) -> FloatArray:
    """Return a random basis of the same space. Which one an eigendecomposition gives can hang on rounding."""
    draws = rng.standard_normal(basis.shape) * np.sqrt(np.diag(gram))[:, None]
    return basis @ nearest_orthonormal(basis.T @ draws) if basis.size else basis


def standard_error_misses(changes: FloatArray, variances: FloatArray, noise: FloatArray) -> FloatArray:
    """Return each figure's relative error in standard error. One with next to no variance beside `noise` gets 0."""
    varies = variances > 1e-8 * (noise**2).sum(axis=1)
    return np.where(varies, np.linalg.norm(changes, axis=1) / np.sqrt(np.where(varies, variances, 1)) - 1, 0)


def without_variance(basis: FloatArray, covariance: FloatArray) -> FloatArray:
    """Return the part of a basis that the design fixes: the control totals."""
    values, vectors = np.linalg.eigh(basis.T @ covariance @ basis)
    return basis @ vectors[:, values <= 1e-12 * np.diag(covariance).max()]
