"""Blind replicates that fit those of earlier releases: the same number and scale, and the right covariances with them.

A record is in the core of one release only, its first, so what the cores tell of it never adds up. A record that was
released before starts from the factors that it had. Then every steered figure gets its variance, and its covariance
with the same figure in each earlier release.
"""

from dataclasses import replace

import numpy as np

from sdcaudit.arrays import BoolArray, FloatArray
from sdcaudit.masking.blind.choice import SteeredFigures
from sdcaudit.masking.blind.construction import Construction, construct
from sdcaudit.masking.blind.joint import Joint
from sdcaudit.masking.blind.matching import GRID, Covariances, match_figures, rounded_variances
from sdcaudit.masking.blind.mixing import rotation
from sdcaudit.masking.blind.renewing import renew_noise
from sdcaudit.masking.blind.steering import Steering, find_steering
from sdcaudit.masking.blind.units import Units
from sdcaudit.masking.job import Job

FEWEST_NEW_UNITS = 200
"""Fewer new units among earlier ones get no core, since its totals would rest on too few of them."""
LEAST_FACTOR, _RAISED_TO, _ROUNDS = 0.01, 0.15, 6


def follow(job: Job, steering: Steering, count: int, scale: float) -> tuple[FloatArray, FloatArray, dict[str, float]]:
    """Return the deviations D, the changes Y of the steered features, and an account."""
    choice, units = steering.targets.choice, steering.matrix.units
    # Under a privacy budget nothing but the noisy covariance may be seen, and the budgets add up.
    joint = None if job.step.epsilon else Joint.of(job, choice.features, count)
    deviations, is_seen = _inherited(job if joint else replace(job, earlier=()), units, count)
    matcher = _Matcher(steering, joint)
    if not is_seen.any():
        made = _core_and_noise(job, steering, count, joint)
        deviations, details = made.deviations(job.progress), made.details
        matcher.match(deviations, made.held)
    else:
        details = _start_new_units(job, units, deviations, is_seen)
        matcher.match(deviations)
        if joint and is_seen.mean() > 0.5 and _has_other_variables(job, choice, joint):
            renew_noise(job, steering, deviations)
            matcher.match(deviations)
    for left in reversed(range(_ROUNDS)):
        if not _raise_small_factors(deviations, scale) or not left:
            break
        matcher.match(deviations)
    return deviations, matcher.changes(deviations), details | {"units_seen_before": int(is_seen.sum())}


class _Matcher:
    """Gives the steered figures their variances, and their covariances with earlier releases."""

    def __init__(self, steering: Steering, joint: Joint | None) -> None:
        self.matrix, self.gram, self.differences = steering.matrix, steering.steered_gram, steering.targets.differences
        self.controls = steering.controls()[: len(self.gram)]
        self.variances = steering.targets.variances[: len(self.gram)]
        self.is_unchanged = joint.is_unchanged if joint else np.zeros(len(self.gram), dtype=bool)
        self.covariances: Covariances | None = None
        self.wanted = rounded_variances(self.variances)
        if joint:
            self.covariances, self.wanted = joint.figure_targets(self.variances)

    def changes(self, deviations: FloatArray) -> FloatArray:
        return self.matrix.totals(lambda block: deviations[block.units])[: len(self.gram)]

    def match(self, deviations: FloatArray, *cores: FloatArray) -> None:
        """Change the deviations in place: first as far as the basis of any core allows, and then further."""
        changes, pairs = self.changes(deviations), self.differences
        # A figure that has hardly changed keeps the variance that it has, if that is near enough.
        found, of_pairs = (changes**2).sum(axis=1), pairs.squares(changes)
        wanted = np.where(self.is_unchanged & _is_near(found, self.variances), found, self.wanted)
        stays = self.is_unchanged[pairs.first] & self.is_unchanged[pairs.second] & _is_near(of_pairs, pairs.variances)
        pairs = replace(pairs, variances=np.where(stays, of_pairs, pairs.variances))
        more = -self.controls @ (self.controls.T @ changes)
        changes += self.gram @ more.astype(self.gram.dtype)
        for held in (*cores, self.controls):
            further, changes = match_figures(self.gram, held, changes, wanted, pairs, self.covariances)
            more += further
        self.matrix.add_to(deviations, more)


def _is_near(found: FloatArray, variances: FloatArray) -> BoolArray:
    return np.abs(found - variances) < 4 * GRID * variances


def _has_other_variables(job: Job, choice: SteeredFigures, joint: Joint) -> bool:
    """Say whether over a third of the means and proportions are of variables that no earlier release had."""
    means = [
        place
        for place, each in enumerate(choice.features)
        if each.domain is None
        and each.is_mean
        and not each.is_coarse
        and each.item.column.name not in (None, *job.changes)
    ]
    return bool(means) and 3 * int(joint.is_new[means].sum()) > len(means)


def _inherited(job: Job, units: Units, count: int) -> tuple[FloatArray, BoolArray]:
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


def _core_and_noise(job: Job, steering: Steering, count: int, joint: Joint | None) -> Construction:
    """Construct as for a first release, but move the core in the directions that the earlier releases gave its PSUs."""
    if joint is None:
        return construct(job, steering, count)
    steered = len(steering.targets.choice.features)
    return construct(job, steering, count, lambda basis, own: joint.core_changes(basis[:steered], own, job.rng))


def _start_new_units(job: Job, units: Units, deviations: FloatArray, is_seen: BoolArray) -> dict[str, float]:
    """Give the units that are new a core and noise of their own, in place. Return an account of that core."""
    count, is_new = deviations.shape[1], ~is_seen[units.of_record]
    if np.count_nonzero(units.mass[~is_seen]) < FEWEST_NEW_UNITS or not job.tables[0].weight[is_new].any():
        size = np.sqrt(np.median((deviations[is_seen] ** 2).sum(axis=1)) / (count - 1))
        signs = job.rng.choice([-size, size], (np.count_nonzero(~is_seen), count - 1))
        deviations[~is_seen] = signs @ rotation(count, job.rng)
        return {"features": 0, "core_share": 0.0}
    numbers, tables = [], []
    for number, table in enumerate(job.tables):
        if (weight := table.weight * table.of_main(is_new.astype(np.float64))).any():
            unblurred = None if table.unblurred is None else table.unblurred * (weight > 0)
            tables.append(replace(table, weight=weight, unblurred=unblurred, before=None, weighting=None, analyses=()))
            numbers.append(number)
    earlier = [
        replace(each, counterpart=[each.counterpart[number] for number in numbers], partner=np.full(len(is_new), -1))
        for each in job.earlier
    ]
    job = replace(job, tables=tables, earlier=earlier)
    own = find_steering(job)
    made = _core_and_noise(job, own, count, Joint.of(job, own.targets.choice.features, count))
    deviations[~is_seen] = made.deviations(job.progress)[~is_seen]
    return made.details


def _raise_small_factors(deviations: FloatArray, scale: float) -> bool:
    """Draw in the units whose factors would be too small under the series' scale. Say whether there were any."""
    size = np.sqrt(scale)
    rows = np.flatnonzero(deviations.min(axis=1) < (LEAST_FACTOR - 1) * size)
    raised = np.maximum(deviations[rows], (_RAISED_TO - 1) * size)
    raised -= raised.mean(axis=1, keepdims=True)
    deviations[rows] = raised * np.minimum(1, (_RAISED_TO - 1) * size / raised.min(axis=1, keepdims=True))
    return bool(len(rows))
