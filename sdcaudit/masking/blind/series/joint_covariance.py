"""The covariances of this release's figures with those of earlier ones, and the replicate changes that give them.

Write the true covariance of two releases as CᵀC′, where C has a row for each PSU, and that of their replicates
as Y Y′ᵀ. The earlier Y′ is published. Y is chosen as the regression of C on C′, applied to Y′, plus a rest that is
orthogonal to Y′. It depends on the design through the joint covariance alone.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from sdcaudit.arrays import BoolArray, FloatArray, IntArray
from sdcaudit.masking.blind.covariance import psu_contrasts
from sdcaudit.masking.blind.features.scores import Feature
from sdcaudit.masking.blind.matching import EarlierCovariances
from sdcaudit.masking.blind.rotations import nearest_orthonormal, random_root, rotation
from sdcaudit.masking.blind.series.earlier_figures import (
    LOST_IN_ROUNDING,
    job_of,
    replicate_changes,
    same_figures,
    unchanged_figures,
)
from sdcaudit.masking.blind.targets import GRID, rounded_variances
from sdcaudit.masking.job import Job


@dataclass(frozen=True, eq=False)
class JointCovariance:
    """The `contrasts` C of the features in each release, this one first, and the `changes` Y in each earlier one.

    `psu_numbers` tells which rows of two releases belong to one PSU. A feature that a release lacks is 0 there.
    `is_unchanged` marks the features that differ from an earlier release in a few records at most.
    """

    contrasts: Sequence[FloatArray]
    psu_numbers: Sequence[IntArray]
    changes: Sequence[FloatArray]
    is_unchanged: BoolArray

    @classmethod
    def of(cls, job: Job, features: Sequence[Feature], count: int) -> "JointCovariance":
        """Measure the features in every release. Each has `count` replicates."""
        contrasts, changes = [psu_contrasts(job, features).astype(np.float32)], []
        is_unchanged = np.zeros(len(features), dtype=bool)
        for number, previous in enumerate(job.earlier):
            job.progress("Measuring the earlier releases", number / len(job.earlier))
            found = same_figures(features, previous)
            is_unchanged |= unchanged_figures(job, features, previous, found)
            # The covariances of a figure that rests on few units would tell which of them share a PSU. Those of
            # a slope would take large deviations, at the cost of the core.
            places = [j for j, same in found.items() if not (same.is_coarse or features[j].is_coarse or same.predictor)]
            same = [found[place] for place in places]
            contrasts.append(np.zeros((previous.design.n_psus, len(features)), dtype=np.float32))
            contrasts[-1][:, places] = psu_contrasts(job_of(previous, job), same)
            changes.append(np.zeros((len(features), count)))
            changes[-1][places] = replicate_changes(same, previous.replicates, count)
        numbers = [np.arange(job.design.n_psus), *(previous.psu_numbers for previous in job.earlier)]
        return cls(contrasts, numbers, changes, is_unchanged)

    @property
    def is_new(self) -> BoolArray:
        """Whether each feature is one that no earlier release has."""
        return ~np.any([each.any(axis=1) for each in self.changes], axis=0)

    def core_changes(self, basis: FloatArray, covariance: FloatArray, rng: np.random.Generator) -> FloatArray:
        """Return Y for a basis of the features: with its own `covariance`, and the nearest to the joint one."""
        joint = np.block(self._over_shared_psus(lambda a, b: a.T @ b, [each @ basis for each in self.contrasts]))
        size, count, largest = basis.shape[1], self.changes[0].shape[1], np.diag(covariance).max()

        # The principal components of the earlier releases, the directions that they have in the replicates, and
        # this release's regression on them.
        values, vectors = np.linalg.eigh(joint[size:, size:])
        kept = np.flatnonzero(values > max(1e-6 * values.max(), 1e-9 * largest))[::-1][: count - 1]
        lengths, vectors = np.sqrt(values[kept]), vectors[:, kept]
        earlier = np.vstack([basis.T @ each for each in self.changes])
        centred = rotation(count, rng)
        taken = nearest_orthonormal(lengths[:, None] * (vectors.T @ earlier @ centred.T)) @ centred
        slopes = joint[:size, size:] @ vectors / lengths

        # The rest gets directions that no earlier core has taken, as far as there are any.
        values, vectors = np.linalg.eigh(covariance - slopes @ slopes.T)
        values[values <= 1e-6 * largest] = 0  # Mere rounding, which would count in the rank.
        rest, width = (vectors * values) @ vectors.T, int(np.clip(np.count_nonzero(values), 1, count - 1))
        wanted = slopes @ taken + random_root(rest, width, rng) @ rotation(count, rng, taken)[-width:]
        root = random_root(covariance, min(size, count - 1), rng)
        return root @ nearest_orthonormal(root.T @ wanted @ centred.T) @ centred

    def by_figure(self, variances: FloatArray) -> tuple[EarlierCovariances, FloatArray]:
        """Regress each figure on itself in the earlier releases. Return what gives the slopes, and what is left.

        The second is the residual variance. Both are rounded, as the figures' own `variances` are.
        """
        joint = np.array(self._over_shared_psus(lambda a, b: np.einsum("pj,pj->j", a, b, dtype=float), self.contrasts))
        joint[:, :, self.is_unchanged] = 0
        deviation = np.sqrt(np.einsum("ssj->js", joint))
        is_there = deviation > 1e-5 * deviation.max(axis=1, keepdims=True)
        unit = np.divide(1, deviation, out=np.zeros_like(deviation), where=is_there)
        correlation = joint.transpose(2, 0, 1) * unit[:, :, None] * unit[:, None, :]

        # As for the core, but with a small matrix of releases × releases for each figure.
        values, vectors = np.linalg.eigh(correlation[:, 1:, 1:])
        is_kept = values > LOST_IN_ROUNDING
        lengths = np.sqrt(np.where(is_kept, values, 1))
        earlier = np.stack(self.changes, axis=1) * unit[:, 1:, None]
        turned = (lengths * is_kept)[:, :, None] * (vectors.transpose(0, 2, 1) @ earlier)
        directions = nearest_orthonormal(turned) * is_kept[:, :, None]
        slopes = np.einsum("js,jst->jt", correlation[:, 0, 1:], vectors) / lengths * is_kept
        rest = rounded_variances(np.maximum(1 - (slopes**2).sum(axis=1), 0))
        whole = rounded_variances(variances)
        products = np.round(2 * slopes / GRID) * GRID / 2 * np.sqrt(whole)[:, None]
        return EarlierCovariances(directions.transpose(1, 0, 2), products.T), rest * whole

    def _over_shared_psus(
        self, product: Callable[[FloatArray, FloatArray], FloatArray], matrices: Sequence[FloatArray]
    ) -> list[list[FloatArray]]:
        """Return, for each pair of releases, the `product` of their matrices' rows for the PSUs that both have."""

        def of_pair(first: int, second: int) -> FloatArray:
            _, here, there = np.intersect1d(self.psu_numbers[first], self.psu_numbers[second], return_indices=True)
            return product(matrices[first][here], matrices[second][there])

        return [[of_pair(first, second) for second in range(len(matrices))] for first in range(len(matrices))]
