"""Blind replicates that fit those of earlier releases: the same number and scale, and the right covariances with them.

A record is in the core of one release only, its first, so what the cores tell of it never adds up. A record that was
released before starts from the factors that it had. Then every steered figure gets its variance, and its covariance
with the same figure in each earlier release.
"""

from dataclasses import replace

import numpy as np

from sdcaudit.arrays import BoolArray, FloatArray
from sdcaudit.masking.blind.construction import construct
from sdcaudit.masking.blind.features.matrix import FactorUnits
from sdcaudit.masking.blind.matching import match_variances
from sdcaudit.masking.blind.noise import Probes, fit_noise
from sdcaudit.masking.blind.rotations import rotation
from sdcaudit.masking.blind.series.joint_covariance import JointCovariance
from sdcaudit.masking.blind.steering import Steering, find_steering
from sdcaudit.masking.blind.targets import GRID
from sdcaudit.masking.job import Job

FEWEST_NEW_UNITS = 200
"""Fewer new units among earlier ones get no core, since its totals would rest on too few of them."""
LEAST_FACTOR, _RAISED_TO, _ROUNDS = 0.01, 0.15, 6
"""A factor under the first number is raised to the second, which leaves room for matching the variances again."""
_NEAR = 4 * GRID
"""An unchanged figure keeps the variance that it had, if that is within this share of its target."""
_LEAST_NOISE_SCALE, _MOST_NOISE_SCALE = 0.5, 1.5


def later_deviations(
    job: Job, steering: Steering, count: int, scale: float
) -> tuple[FloatArray, FloatArray, dict[str, float]]:
    """Return the deviations D, the changes Y of the steered features, and details for the report."""
    units = steering.matrix.units
    if job.step.epsilon:  # Nothing but the noisy covariance may be seen, so each release starts afresh.
        job = replace(job, earlier=())
    joint = JointCovariance.of(job, steering.targets.figures.features, count) if job.earlier else None
    deviations, is_seen = _inherited(job, units, count)
    matcher = _Matcher(steering, joint)
    if joint and is_seen.any():
        details = _start_new_units(job, units, deviations, is_seen)
        matcher.match(deviations)
        if is_seen.mean() > 0.5 and _is_topic_file(job, steering, joint):
            _renew_noise(job, steering, deviations)
            matcher.match(deviations)
    else:
        made = construct(job, steering, count, joint)
        deviations, details = made.deviations(job.progress), made.details
        matcher.match(deviations, made.held)
    for left in reversed(range(_ROUNDS)):
        if not _raise_small_factors(deviations, scale) or not left:
            break
        matcher.match(deviations)
    return deviations, matcher.changes(deviations), details | {"units_seen_before": int(is_seen.sum())}


class _Matcher:
    """Gives the steered figures their variances, and their covariances with earlier releases."""

    def __init__(self, steering: Steering, joint: JointCovariance | None) -> None:
        self.steering, self.gram, self.controls = steering, steering.steered_gram, steering.controls()[steering.steered]
        wanted, variances = steering.targets.constraints, steering.targets.variances[steering.steered]
        self.true = wanted.with_features(variances).variances
        self.wanted, self.earlier, self.is_unchanged = wanted, None, np.zeros(len(wanted), dtype=bool)
        if joint:
            self.earlier, residual = joint.by_figure(variances)
            self.wanted = wanted.with_features(residual)
            self.is_unchanged = joint.is_unchanged[wanted.first] & joint.is_unchanged[wanted.second]

    def changes(self, deviations: FloatArray) -> FloatArray:
        return self.steering.matrix.totals(lambda block: deviations[block.units])[self.steering.steered]

    def match(self, deviations: FloatArray, *cores: FloatArray) -> None:
        """Change the deviations in place: first as far as the basis of any core allows, and then further."""
        changes = self.changes(deviations)
        found = self.wanted.squares(changes)
        stays = self.is_unchanged & (np.abs(found - self.true) < _NEAR * self.true)
        wanted = replace(self.wanted, variances=np.where(stays, found, self.wanted.variances))
        more = -self.controls @ (self.controls.T @ changes)  # Every replicate meets the control totals.
        changes += self.gram @ more.astype(self.gram.dtype)
        for held in (*cores, self.controls):
            further, changes = match_variances(self.gram, held, changes, wanted, self.earlier)
            more += further
        self.steering.matrix.add_to(deviations, more)


def _inherited(job: Job, units: FactorUnits, count: int) -> tuple[FloatArray, BoolArray]:
    """Return each unit's deviations in the last release that gave one of its records a weight, and whether any did."""
    deviations, is_seen = np.zeros((units.count, count), dtype=np.float32), np.zeros(units.count, dtype=bool)
    for previous in reversed(job.earlier):
        for number, table in enumerate(previous.tables):
            row_of = np.full(previous.design.n_records + 1, -1)  # The last entry serves the partner −1.
            weighted = np.flatnonzero(table.weight)
            row_of[weighted if table.row is None else table.row[weighted]] = weighted
            records = np.flatnonzero((row_of[previous.partner] >= 0) & ~is_seen[units.of_record])[::-1]
            if len(records):
                replicates = previous.replicates(number)
                factors = replicates.factors[replicates.unit[row_of[previous.partner[records]]]]
                deviations[units.of_record[records]] = (factors - 1) * np.sqrt(replicates.scale)
                is_seen[units.of_record[records]] = True
    return deviations.astype(np.float64), is_seen


def _start_new_units(job: Job, units: FactorUnits, deviations: FloatArray, is_seen: BoolArray) -> dict[str, float]:
    """Give the units that are new a core and noise of their own, in place. Return the details of that core."""
    count, is_new = deviations.shape[1], ~is_seen[units.of_record]
    if np.count_nonzero(units.mass[~is_seen]) < FEWEST_NEW_UNITS or not job.tables[0].weight[is_new].any():
        size = np.sqrt(np.median((deviations[is_seen] ** 2).sum(axis=1)) / (count - 1))
        signs = job.rng.choice([-size, size], (np.count_nonzero(~is_seen), count - 1))
        deviations[~is_seen] = signs @ rotation(count, job.rng)
        return {"features": 0, "core_share": 0.0}
    job = _of_new_records(job, is_new)
    own = find_steering(job)
    made = construct(job, own, count, JointCovariance.of(job, own.targets.figures.features, count))
    deviations[~is_seen] = made.deviations(job.progress)[~is_seen]
    return made.details


def _of_new_records(job: Job, is_new: BoolArray) -> Job:
    """Return the job in which only the new records have a weight. Tables that have none of them are left out."""
    tables = {}
    for number, table in enumerate(job.tables):
        if (weight := table.weight * table.of_main(is_new)).any():
            unblurred = None if table.unblurred is None else table.unblurred * (weight > 0)
            tables[number] = replace(table, weight=weight, unblurred=unblurred, weighting=None, analyses=())
    earlier = [
        replace(each, counterpart=[each.counterpart[number] for number in tables], partner=np.full(len(is_new), -1))
        for each in job.earlier
    ]
    return replace(job, tables=list(tables.values()), earlier=earlier)


def _is_topic_file(job: Job, steering: Steering, joint: JointCovariance) -> bool:
    """Say whether over a third of the means and proportions are of variables that no earlier release had."""
    means = [
        place
        for place, each in enumerate(steering.targets.figures.features)
        if each.domain is None and each.is_mean and not each.is_coarse and each.variable not in (None, *job.changes)
    ]
    return 3 * int(joint.is_new[means].sum()) > len(means)


def _renew_noise(job: Job, steering: Steering, deviations: FloatArray) -> None:
    """Fit the noise of a topic file to its new variables, in place. The totals of the core's features do not change.

    Slopes and subgroup means of those variables are clustered in ways that the inherited factors know nothing of. So
    the product noise of a first release is added, and the factors' own noise is scaled to stand in for its signs.
    """
    matrix, count = steering.matrix, deviations.shape[1]
    basis = np.hstack([steering.core.fixed, steering.core.rest])
    if not len((probes := Probes(steering, basis)).places):
        return
    changes = matrix.totals(lambda block: deviations[block.units])
    root = basis.T @ changes
    noise, noise_totals, size = fit_noise(job, steering, count, basis, root)
    of_signs = matrix.totals(noise.signs)
    # A few probes can make the signs too small by chance, and the next file would inherit that.
    least = np.sqrt(min(steering.targets.noise_effect, 1))
    relative = np.sqrt(np.median(probes.residual_variances(of_signs) / probes.residual_variances(changes)))
    scale = np.clip(max(size, least) * relative, _LEAST_NOISE_SCALE, _MOST_NOISE_SCALE)
    of_noise = size * rotation(count, job.rng)[: noise.width]
    of_features = basis @ ((1 - scale) * root - basis.T @ (noise_totals - of_signs) @ of_noise)
    deviations *= scale
    matrix.add_to(deviations, of_features, lambda block: noise.product_size * noise.products(block) @ of_noise)


def _raise_small_factors(deviations: FloatArray, scale: float) -> bool:
    """Shrink the deviations that would give too small a factor under the series' scale. Say whether there were any."""
    size = np.sqrt(scale)
    rows = np.flatnonzero(deviations.min(axis=1) < (LEAST_FACTOR - 1) * size)
    raised = np.maximum(deviations[rows], (_RAISED_TO - 1) * size)
    raised -= raised.mean(axis=1, keepdims=True)
    deviations[rows] = raised * np.minimum(1, (_RAISED_TO - 1) * size / raised.min(axis=1, keepdims=True))
    return bool(len(rows))
