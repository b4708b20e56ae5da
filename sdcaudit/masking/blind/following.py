"""Blind replicates that fit those of earlier releases: the same number and scale, and the right covariances with them.

A record is in the core of one release only, its first, so what the cores tell of it never adds up. A record that was
released before starts from the factors that it had. Then every steered figure gets its variance, and its covariance
with the same figure in each earlier release.
"""

from dataclasses import replace

import numpy as np

from sdcaudit.arrays import BoolArray, FloatArray
from sdcaudit.masking.blind.choice import SteeredFigures
from sdcaudit.masking.blind.construction import (
    Construction,
    construct,
    draw_records,
    standard_error_misses,
    without_variance,
)
from sdcaudit.masking.blind.core import core_bases
from sdcaudit.masking.blind.factors import UnitBlocks
from sdcaudit.masking.blind.features import Units
from sdcaudit.masking.blind.joint import Joint
from sdcaudit.masking.blind.matching import GRID, Covariances, match_variances, rounded_variances
from sdcaudit.masking.blind.mixing import rotation
from sdcaudit.masking.blind.renewing import renew_noise
from sdcaudit.masking.blind.targets import Targets, design_targets
from sdcaudit.masking.job import Job

FEWEST_NEW_UNITS = 200
"""Fewer new units among earlier ones get no core, since its totals would rest on too few of them."""
LEAST_FACTOR, _RAISED_TO, _ROUNDS = 0.01, 0.15, 6


def follow(
    job: Job, units: Units, targets: Targets, count: int, scale: float
) -> tuple[FloatArray, FloatArray, dict[str, float]]:
    """Return the deviations D, the relative errors of the steered standard errors, and an account."""
    features = targets.choice.features
    # Under a privacy budget nothing but the noisy covariance may be seen, and the budgets add up.
    joint = None if job.step.epsilon else Joint.of(job, features, count)
    deviations, is_seen = _inherited(job if joint else replace(job, earlier=()), units, count)
    if not is_seen.any():
        made = _core_and_noise(job, units, targets, count, joint)
        deviations, details = made.deviations(), made.details
        matcher = _Matcher(made.records, made.gram, made.noise, targets, joint)
        matcher.match(deviations, made.held)
    else:
        details = _start_new_units(job, units, deviations, is_seen)
        records, steered = draw_records(job, units, targets, count), slice(len(features))
        gram, noise = records.moments()
        matcher = _Matcher(replace(records, features=features), gram[steered, steered], noise[steered], targets, joint)
        matcher.match(deviations)
        if joint and is_seen.mean() > 0.5 and _has_other_variables(job, targets.choice, joint):
            renew_noise(records, (gram, noise), targets, deviations, job.rng)
            matcher.match(deviations)
    for left in reversed(range(_ROUNDS)):
        if not _raise_small_factors(deviations, scale) or not left:
            break
        matcher.match(deviations)
    return deviations, matcher.errors(deviations), details | {"units_seen_before": int(is_seen.sum())}


class _Matcher:
    """Gives the steered features of the `records` their variances, and their covariances with earlier releases."""

    def __init__(
        self, records: UnitBlocks, gram: FloatArray, noise: FloatArray, targets: Targets, joint: Joint | None
    ) -> None:
        self.records, self.gram, self.noise = records, gram, noise
        covariance = targets.covariance[: len(gram), : len(gram)]
        fixed = core_bases(gram, replace(targets.choice, core=[], pooled=[], n_components=0))[0]
        self.controls, self.variances = without_variance(fixed, covariance), np.diag(covariance)
        self.is_unchanged = joint.is_unchanged if joint else np.zeros(len(gram), dtype=bool)
        self.covariances: Covariances | None = None
        self.wanted = rounded_variances(self.variances)
        if joint:
            self.covariances, self.wanted = joint.figure_targets(self.variances)

    def match(self, deviations: FloatArray, *cores: FloatArray) -> None:
        """Change the deviations in place: first as far as the basis of any core allows, and then further."""
        changes = self.records.changes(deviations)
        # A figure that has hardly changed keeps the variance that it has, if that is near enough.
        found = (changes**2).sum(axis=1)
        stays = self.is_unchanged & (np.abs(found - self.variances) < 4 * GRID * self.variances)
        wanted, more = np.where(stays, found, self.wanted), -self.controls @ (self.controls.T @ changes)
        for held in (*cores, self.controls):
            now = changes + self.gram @ more
            more += match_variances(self.gram, held, now, wanted, self.records.rounding, self.covariances)
        self.records.shift(deviations, more)

    def errors(self, deviations: FloatArray) -> FloatArray:
        return standard_error_misses(self.records.changes(deviations), self.variances, self.noise)


def _has_other_variables(job: Job, choice: SteeredFigures, joint: Joint) -> bool:
    """Say whether over a third of the means and proportions are of variables that no earlier release had."""
    means = [
        place
        for place, each in enumerate(choice.features)
        if each.domain is None
        and each.item.test in ("value", "at")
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


def _core_and_noise(job: Job, units: Units, targets: Targets, count: int, joint: Joint | None) -> Construction:
    """Construct as for a first release, but move the core in the directions that the earlier releases gave its PSUs."""
    if joint is None:
        return construct(job, units, targets, count)
    steered = len(targets.choice.features)
    return construct(job, units, targets, count, lambda basis, own: joint.core_changes(basis[:steered], own, job.rng))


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
    own = Units(job.tables, job.household)
    targets = design_targets(job, own)
    made = _core_and_noise(job, own, targets, count, Joint.of(job, targets.choice.features, count))
    deviations[~is_seen] = made.deviations()[~is_seen]
    return made.details


def _raise_small_factors(deviations: FloatArray, scale: float) -> bool:
    """Draw in the units whose factors would be too small under the series' scale. Say whether there were any."""
    size = np.sqrt(scale)
    rows = np.flatnonzero(deviations.min(axis=1) < (LEAST_FACTOR - 1) * size)
    raised = np.maximum(deviations[rows], (_RAISED_TO - 1) * size)
    raised -= raised.mean(axis=1, keepdims=True)
    deviations[rows] = raised * np.minimum(1, (_RAISED_TO - 1) * size / raised.min(axis=1, keepdims=True))
    return bool(len(rows))
