"""The covariances of this release's figures with those of earlier ones, and the replicate changes that give them.

Write the true covariance of two releases as CᵀC′, where C has a row for each PSU, and that of their replicates
as Y Y′ᵀ. The earlier Y′ is published. Y is chosen as the regression of C on C′, applied to Y′, plus a rest that lies
beside Y′. It depends on the design through the joint covariance alone.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from sdcaudit.arrays import BoolArray, FloatArray, IntArray, row_blocks
from sdcaudit.masking.blind.counterparts import Counterparts, job_of, replicate_changes
from sdcaudit.masking.blind.covariance import psu_contrasts
from sdcaudit.masking.blind.features import EXACT_CASES, Feature
from sdcaudit.masking.blind.matching import GRID, Covariances, rounded_variances
from sdcaudit.masking.blind.mixing import nearest_orthonormal, random_root, rotation
from sdcaudit.masking.blind.units import Units
from sdcaudit.masking.job import Job
from sdcaudit.masking.previous import Previous

WEAKEST = 1e-3
"""What earlier releases differ in by less than this share of their variance is lost in their own rounding."""
SMALL_CHANGE = 0.1
"""A figure counts as unchanged only if its records' scores differ by less than this share of their sum of squares."""
FEW_RECORDS = 0.1
"""A file is a new edition if what it differs in lies, in effect, in less than this share of its records."""


@dataclass(frozen=True, eq=False)
class Joint:
    """The `contrasts` C of the features in each release, this one first, and the `changes` Y in each earlier one.

    `psu_numbers` tells which rows of two releases belong to one PSU. A feature that a release lacks is 0 there.
    `is_unchanged` marks the features that differ from an earlier release in a few records at most.
    """

    contrasts: Sequence[FloatArray]
    psu_numbers: Sequence[IntArray]
    changes: Sequence[FloatArray]
    is_unchanged: BoolArray

    @classmethod
    def of(cls, job: Job, features: Sequence[Feature], count: int) -> "Joint":
        """Measure the features, of which the first are the totals of the weights, in every release."""
        contrasts, changes = [psu_contrasts(job, features).astype(np.float32)], []
        is_unchanged = np.zeros(len(features), dtype=bool)
        for number, previous in enumerate(job.earlier):
            job.progress("Measuring the earlier releases", number / len(job.earlier))
            found = Counterparts(previous).of_all(features)
            if (previous.partner >= 0).mean() > 0.5:
                own = [features[place] for place in found]
                is_unchanged[list(found)] |= differ_in_few_records(job, own, previous, list(found.values()))
            # The covariances of a figure that rests on few units would tell which of them share a PSU. Those of
            # a slope would take large deviations, at the cost of the core.
            found = {place: same for place, same in found.items() if not (same.is_coarse or features[place].is_coarse)}
            found = {place: same for place, same in found.items() if not same.predictor}
            places, same = list(found), list(found.values())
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
        """Return Y for a basis of the features: with its own `covariance`, and the nearest to the earlier ones."""
        own = [each @ basis for each in self.contrasts]
        joint = np.block([[a.T @ b for a, b in row] for row in self._common_rows(own)])
        size, count = basis.shape[1], self.changes[0].shape[1]
        values, vectors = np.linalg.eigh(joint[size:, size:])
        kept = np.flatnonzero(values > max(1e-6 * values.max(), 1e-9 * np.diag(covariance).max()))[::-1][: count - 1]
        lengths, vectors = np.sqrt(values[kept]), vectors[:, kept]
        earlier = np.vstack([basis.T @ each for each in self.changes])
        centred = rotation(count, rng)
        taken = nearest_orthonormal(lengths[:, None] * (vectors.T @ earlier @ centred.T)) @ centred
        slopes = joint[:size, size:] @ vectors / lengths

        # The rest gets directions that no earlier core has taken, as far as there are any.
        values, vectors = np.linalg.eigh(covariance - slopes @ slopes.T)
        values[values <= 1e-6 * np.diag(covariance).max()] = 0  # Mere rounding, which would count in the rank.
        rest, width = (vectors * values) @ vectors.T, int(np.clip(np.count_nonzero(values), 1, count - 1))
        wanted = slopes @ taken + random_root(rest, width, rng) @ rotation(count, rng, taken)[-width:]
        root = random_root(covariance, min(size, count - 1), rng)
        return root @ nearest_orthonormal(root.T @ wanted @ centred.T) @ centred

    def figure_targets(self, variances: FloatArray) -> tuple[Covariances, FloatArray]:
        """Return what gives each figure its covariance with itself in each earlier release, and its variance beside.

        Both are rounded, as the `variances` are.
        """
        pairs = self._common_rows(self.contrasts)
        joint = np.array([[np.einsum("pj,pj->j", a, b, dtype=np.float64) for a, b in row] for row in pairs])
        joint[:, :, self.is_unchanged] = 0
        deviation = np.sqrt(np.einsum("ssj->js", joint))
        is_there = deviation > 1e-5 * deviation.max(axis=1, keepdims=True)
        unit = np.divide(1, deviation, out=np.zeros_like(deviation), where=is_there)
        correlation = joint.transpose(2, 0, 1) * unit[:, :, None] * unit[:, None, :]

        values, vectors = np.linalg.eigh(correlation[:, 1:, 1:])
        is_kept = values > WEAKEST
        lengths = np.sqrt(np.where(is_kept, values, 1))
        earlier = np.stack(self.changes, axis=1) * unit[:, 1:, None]
        turned = (lengths * is_kept)[:, :, None] * (vectors.transpose(0, 2, 1) @ earlier)
        directions = nearest_orthonormal(turned) * is_kept[:, :, None]
        shares = np.einsum("js,jst->jt", correlation[:, 0, 1:], vectors) / lengths * is_kept
        rest = rounded_variances(np.maximum(1 - (shares**2).sum(axis=1), 0))
        whole = rounded_variances(variances)
        products = np.round(2 * shares / GRID) * GRID / 2 * np.sqrt(whole)[:, None]
        return Covariances(directions.transpose(1, 0, 2), products.T), rest * whole

    def _common_rows(self, matrices: Sequence[FloatArray]) -> Iterator[Iterator[tuple[FloatArray, FloatArray]]]:
        """Yield, for each pair of releases, the rows of their matrices for the PSUs that both have."""

        def common(first: int, second: int) -> tuple[FloatArray, FloatArray]:
            _, here, there = np.intersect1d(self.psu_numbers[first], self.psu_numbers[second], return_indices=True)
            return matrices[first][here], matrices[second][there]

        for first in range(len(matrices)):
            yield map(partial(common, first), range(len(matrices)))


def differ_in_few_records(job: Job, now: list[Feature], previous: Previous, then: list[Feature]) -> BoolArray:
    """Say of each figure whether it is that of an earlier release, but for a few corrected, added or withdrawn records.

    The variances of the differences would be equations in which of those few share a PSU.
    """
    here, there = Units(job.tables, None), Units(previous.tables, None)
    total, squares, fourths = np.zeros((3, len(now)))
    of_records = []
    gone = np.setdiff1d(np.arange(there.count), previous.partner)
    own_rows, their_rows = np.r_[np.arange(here.count), np.full(len(gone), -1)], np.r_[previous.partner, gone]
    for block in row_blocks(len(own_rows), len(now)):
        rows, theirs = own_rows[block], their_rows[block]
        scores = here.values(now, np.maximum(rows, 0)) * (here.mass[rows] * (rows >= 0))
        total += np.einsum("ji,ji->j", scores, scores)
        scores -= there.values(then, np.maximum(theirs, 0)) * (there.mass[theirs] * (theirs >= 0))
        scores *= scores
        squares += scores.sum(axis=1)
        of_records.append(scores.sum(axis=0))
        fourths += np.einsum("ji,ji->j", scores, scores)
    spread = np.concatenate(of_records)
    is_edition = spread.sum() ** 2 < FEW_RECORDS * here.n_weighted * (spread @ spread)
    is_few = is_edition | (squares**2 < EXACT_CASES * fourths) | (squares < WEAKEST * total)
    return is_few & (squares < SMALL_CHANGE * total)
