"""From the target covariance to the coefficients that turn a unit's features and noise into its deviations."""

from dataclasses import dataclass

import numpy as np

from sdcaudit.arrays import FloatArray
from sdcaudit.masking.blind.core import core_bases, without_outliers
from sdcaudit.masking.blind.factors import Records
from sdcaudit.masking.blind.matching import match_variances, rounded_variances
from sdcaudit.masking.blind.mixing import dithered, noise_size, random_root, rotation
from sdcaudit.masking.blind.targets import Targets


@dataclass(frozen=True, eq=False)
class Construction:
    """The `coefficients` of the steered features and then of the noise, with a column for each replicate.

    `errors` holds the relative error of each steered figure's standard error, and `details` goes into the result.
    """

    coefficients: FloatArray
    errors: FloatArray
    details: dict[str, float]


def construct(records: Records, targets: Targets, rank: int, count: int, rng: np.random.Generator) -> Construction:
    """Give the core its covariance in `rank` of `count` replicates, add noise, and match the other variances."""
    choice, covariance = targets.choice, targets.covariance
    gram, noise = records.moments()
    fixed, rest = core_bases(gram, choice)
    kept = without_outliers(rest, records.outliers(rest))
    basis, steered = np.hstack([fixed, kept]), slice(len(choice.features))
    size = noise_size(gram, covariance, basis, noise, slice(steered.stop, None))

    mix, width = rotation(count, rng), min(rank, count - 1)
    is_whole = min(rank, basis.shape[1]) <= width
    of_basis = basis.T @ covariance @ basis
    unclustered = size * np.sqrt(np.mean((basis.T @ noise) ** 2) * noise.shape[1])
    root = dithered(random_root(of_basis, width, rng), fixed.shape[1], unclustered, rng)

    # The dither, and a projection to few replicates, change the core's variances a little. Put them back.
    held = fixed if is_whole else without_variance(fixed, covariance)
    core = [*range(choice.n_fixed), *choice.core]
    parts = gram[core] @ basis
    wanted = rounded_variances(np.einsum("jk,jk->j", parts @ of_basis, parts))
    root += parts.T @ match_variances(parts @ parts.T, held[core], parts @ root, wanted, 0)
    of_noise = size * mix[-records.noise.width :]
    of_features = basis @ (root @ mix[:width] - basis.T @ noise @ of_noise)

    held = basis if is_whole else held
    variances = np.diag(covariance)[steered]
    changes = (gram @ of_features + noise @ of_noise)[steered]
    rounding = float(np.finfo(records.dtype).eps)
    wanted = rounded_variances(variances)
    of_features[steered] += match_variances(gram[steered, steered], held[steered], changes, wanted, rounding)

    changes = (gram @ of_features + noise @ of_noise)[steered]
    errors = standard_error_misses(changes, variances, (noise[steered] ** 2).sum(axis=1))
    details = {
        "features": basis.shape[1],
        "outliers": rest.shape[1] - kept.shape[1],
        "whole_covariance": is_whole,
        "noise_design_effect": size**2,
    }
    return Construction(np.vstack([of_features[steered], of_noise]), errors, details)


def standard_error_misses(changes: FloatArray, variances: FloatArray, unclustered: FloatArray) -> FloatArray:
    """Return each figure's relative error in standard error. One that has next to no variance gets 0."""
    varies = variances > 1e-8 * unclustered
    return np.where(varies, np.linalg.norm(changes, axis=1) / np.sqrt(np.where(varies, variances, 1)) - 1, 0)


def without_variance(basis: FloatArray, covariance: FloatArray) -> FloatArray:
    """Return the part of a basis that the design fixes: the control totals."""
    values, vectors = np.linalg.eigh(basis.T @ covariance @ basis)
    return basis @ vectors[:, values <= 1e-12 * np.diag(covariance).max()]
