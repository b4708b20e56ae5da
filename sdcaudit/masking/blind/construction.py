"""Steps 2 to 4: the root of the core's covariance, the noise, and their mix (Fay 1984; Kim and Wu 2013).

The units' deviations are D = X·M + E·Q, with X their features and E their noise. The totals of the features then
change by Y = Xᵀ W D in the replicates, and have the covariance Y Yᵀ. M, Q and Y are small, and D is made last.
"""

from dataclasses import dataclass, replace

import numpy as np

from sdcaudit.arrays import FloatArray
from sdcaudit.masking.blind.core import loadings
from sdcaudit.masking.blind.matching import DITHER, match_variances
from sdcaudit.masking.blind.noise import UnitNoise, fit_noise
from sdcaudit.masking.blind.rotations import nearest_orthonormal, random_root, rotation
from sdcaudit.masking.blind.series.joint_covariance import JointCovariance
from sdcaudit.masking.blind.steering import Steering
from sdcaudit.masking.blind.targets import Constraints, rounded_variances
from sdcaudit.masking.job import Job
from sdcaudit.results import Progress


@dataclass(frozen=True, eq=False)
class Construction:
    """M `of_features`, Q `of_noise` and the `changes` Y. `held` is a basis whose covariance is right, and must stay."""

    steering: Steering
    noise: UnitNoise
    of_features: FloatArray
    of_noise: FloatArray
    changes: FloatArray
    held: FloatArray
    details: dict[str, float]

    def matched(self) -> "Construction":
        """Give every steered figure its variance."""
        gram, constraints = self.steering.steered_gram, self.steering.targets.constraints
        more, changes = match_variances(gram, self.held, self.changes, constraints)
        return replace(self, of_features=self.of_features + more, changes=changes)

    def deviations(self, progress: Progress) -> FloatArray:
        """Return D, a row per unit and a column per replicate."""
        matrix = self.steering.matrix
        out = np.zeros((matrix.units.count, self.of_noise.shape[1]), dtype=matrix.dtype)
        of_noise = self.of_noise.astype(matrix.dtype)
        return matrix.add_to(out, self.of_features, lambda block: self.noise.values(block) @ of_noise, progress)


def construct(job: Job, steering: Steering, count: int, joint: JointCovariance | None = None) -> Construction:
    """Give the core its covariance in `count` replicates, and add noise beside it.

    The core moves in random directions, or in those that give it its `joint` covariance with earlier releases.
    """
    targets, gram, core, steered, rng = steering.targets, steering.gram, steering.core, steering.steered, job.rng
    figures = targets.figures
    basis = np.hstack([_turned(part, gram, rng) for part in (core.fixed, core.rest)])
    regression, covariance = loadings(gram, basis), targets.covariance_of(basis)

    width = min(targets.rank, count - 1)
    if joint is None:
        mix, root = rotation(count, rng), random_root(covariance, width, rng)
    else:
        wanted = joint.core_changes(basis[steered], covariance, rng)
        _, lengths, directions = np.linalg.svd(wanted, full_matrices=False)
        mix = rotation(count, rng, directions[lengths > 1e-6 * lengths[0]][:width])
        root = wanted @ mix[:width].T
    dither = rng.standard_normal(root.shape) * DITHER * np.sqrt(core.unclustered / width)
    root[core.fixed.shape[1] :] += dither[core.fixed.shape[1] :]

    # The dither, and a projection to few replicates, change the variances of the core's features. Put them back.
    is_whole = min(targets.rank, basis.shape[1]) <= width
    held = core.fixed if is_whole else steering.controls()
    places = [*range(figures.n_fixed), *figures.core]
    slopes = regression[:, places].T
    variances = Constraints.exact(rounded_variances(np.vecdot(slopes @ covariance, slopes)))
    root += slopes.T @ match_variances(slopes @ slopes.T, held[places], slopes @ root, variances)[0]

    # The noise loses its regression on the basis, so that it adds nothing to the covariance of the core.
    noise, noise_totals, size = fit_noise(job, steering, count, basis, root)
    of_noise = size * mix[-noise.width :]
    of_basis = root @ mix[:width] - basis.T @ noise_totals @ of_noise
    changes = regression.T @ of_basis + noise_totals @ of_noise
    details = {
        "features": basis.shape[1],
        "core_share": figures.core_size / max(figures.safe_core, 1),
        "outliers": core.n_outliers,
        "whole_covariance": is_whole,
        "noise_design_effect": size**2,
    }
    held = (basis if is_whole else held)[steered]
    return Construction(steering, noise, basis[steered] @ of_basis, of_noise, changes[steered], held, details)


def _turned(basis: FloatArray, gram: FloatArray, rng: np.random.Generator) -> FloatArray:
    """Return a random basis of the same space. Which one an eigendecomposition gives can hang on rounding."""
    draws = rng.standard_normal(basis.shape) * np.sqrt(np.diag(gram))[:, None]
    return basis @ nearest_orthonormal(basis.T @ draws) if basis.size else basis
