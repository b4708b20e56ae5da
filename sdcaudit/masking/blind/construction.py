"""From the target covariance to the coefficients that turn a unit's features and noise into its deviations."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sdcaudit.arrays import FloatArray
from sdcaudit.masking.blind.core import loadings
from sdcaudit.masking.blind.interactions import Noise, fit_noise
from sdcaudit.masking.blind.matching import match_figures, match_variances, rounded_variances
from sdcaudit.masking.blind.mixing import dithered, nearest_orthonormal, random_root, rotation
from sdcaudit.masking.blind.steering import Steering
from sdcaudit.masking.job import Job
from sdcaudit.results import Progress

Aim = Callable[[FloatArray, FloatArray], FloatArray]
"""Given the core's basis and its covariance, returns how its totals are to change in each replicate."""


@dataclass(frozen=True, eq=False)
class Construction:
    """Deviations D = X·`of_features` + E·`of_noise`, for the steered features X and the `noise` E.

    `changes` is Y = Xᵀ W D: how the total of each steered feature changes in each replicate. `held` is the basis whose
    covariance is right and is to stay so.
    """

    steering: Steering
    noise: Noise
    of_features: FloatArray
    of_noise: FloatArray
    changes: FloatArray
    held: FloatArray
    details: dict[str, float]

    def matched(self) -> "Construction":
        """Give every steered figure its variance."""
        gram, targets = self.steering.steered_gram, self.steering.targets
        variances = rounded_variances(targets.variances[: len(gram)])
        more, changes = match_figures(gram, self.held, self.changes, variances, targets.differences)
        return replace(self, of_features=self.of_features + more, changes=changes)

    def deviations(self, progress: Progress) -> FloatArray:
        matrix = self.steering.matrix
        out = np.zeros((matrix.units.count, self.of_noise.shape[1]), dtype=matrix.dtype)
        of_noise = self.of_noise.astype(matrix.dtype)
        return matrix.add_to(out, self.of_features, lambda block: self.noise.values(block).T @ of_noise, progress)


def construct(job: Job, steering: Steering, count: int, aim: Aim | None = None) -> Construction:
    """Give the core its covariance, in random directions unless there is an `aim`, and add noise beside it."""
    targets, gram, core, rng = steering.targets, steering.gram, steering.core, job.rng
    choice, steered = targets.choice, slice(len(targets.choice.features))
    basis = np.hstack([_turned(part, gram, rng) for part in (core.fixed, core.rest)])
    regression = loadings(gram, basis)

    width, of_basis = min(targets.rank, count - 1), targets.covariance_of(basis)
    if aim is None:
        mix, root = rotation(count, rng), random_root(of_basis, width, rng)
    else:
        wanted = aim(basis, of_basis)
        _, lengths, directions = np.linalg.svd(wanted, full_matrices=False)
        mix = rotation(count, rng, directions[lengths > 1e-6 * lengths[0]][:width])
        root = wanted @ mix[:width].T
    root = dithered(root, core.fixed.shape[1], np.sqrt(core.unclustered), rng)

    # The dither, and a projection to few replicates, change the core's variances a little. Put them back.
    is_whole = min(targets.rank, basis.shape[1]) <= width
    held = core.fixed if is_whole else steering.controls()
    whole = [*range(choice.n_fixed), *choice.core]
    parts = regression[:, whole].T
    variances = rounded_variances(np.einsum("jk,jk->j", parts @ of_basis, parts))
    root += parts.T @ match_variances(parts @ parts.T, held[whole], parts @ root, variances)[0]

    noise, moments, size = fit_noise(job, steering, count, basis, root)
    of_noise = size * mix[-noise.width :]
    of_basis = root @ mix[:width] - basis.T @ moments @ of_noise
    changes = regression.T @ of_basis + moments @ of_noise
    details = {
        "features": basis.shape[1],
        "core_share": (len(choice.core) + choice.n_components) / max(choice.safe, 1),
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
