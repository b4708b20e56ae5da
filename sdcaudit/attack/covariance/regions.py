"""Solving the covariance inside regions: public strata, or groups of strata that released columns show.

Each region has equations of its own, in its own units and few PSUs, so a smaller core is enough. What remains is to
find the region's rows of the rotation. The variances of means inside the region give them.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from sdcaudit.arrays import FloatArray, IntArray, cross
from sdcaudit.attack.covariance.bases import polar
from sdcaudit.attack.covariance.contrasts import Contrasts
from sdcaudit.attack.covariance.core import Equations
from sdcaudit.attack.covariance.features import TableFeatures
from sdcaudit.attack.covariance.propagation import Solution, Solver

# A column shows regions if this share of the records have their stratum's commonest value.
NEARLY_ALL = 0.95
ROUNDS, ANNEALING_STEPS = 40, 200
# The phase retrieval runs from so many random starts, for so many steps.
STARTS, REFLECTIONS = 8, 400
MOST_MEANS = 100


@dataclass(frozen=True, eq=False)
class Regions:
    """The region of each stratum of the `contrasts`, and of each unit."""

    contrasts: Contrasts
    of_stratum: IntArray
    of_unit: IntArray

    @property
    def of_direction(self) -> IntArray:
        return self.of_stratum[self.contrasts.stratum_of_direction]


def regions_shown(columns: Iterable[IntArray], stratum: IntArray, n_strata: int) -> IntArray:
    """Return each stratum's region, by crossing the coded columns that are nearly constant within strata."""
    region: IntArray = np.zeros(n_strata, dtype=np.int64)
    for codes in columns:
        width = int(codes.max()) + 1
        counts = np.bincount(stratum * width + codes, minlength=n_strata * width).reshape(n_strata, width)
        if counts.max(axis=1).sum() >= NEARLY_ALL * len(codes):
            region = cross(region, counts.argmax(axis=1))
    return region


def solve_by_region(
    equations: Equations, regions: Regions, known: IntArray, rotation: FloatArray, rng: np.random.Generator
) -> Iterator[Solution]:
    """Yield a solution for this `rotation`, and then again and again for the rotation that fits the last one best."""
    contrasts, psu, chance = regions.contrasts, known.copy(), np.ones(len(known))
    is_blind_start = bool((known < 0).all())
    while True:
        for region in np.unique(regions.of_stratum):
            units = np.flatnonzero(regions.of_unit == region)
            psus = np.flatnonzero(regions.of_stratum[contrasts.stratum] == region)
            inside = Contrasts(cross(contrasts.stratum[psus]))
            if not inside.df or (known[units] >= 0).all():
                psu[units] = np.where(known[units] >= 0, known[units], psus[0])
                continue
            own = np.where(known[units] >= 0, np.searchsorted(psus, known[units]), -1)
            changes = equations.changes @ rotation[regions.of_direction == region].T
            solver = Solver(equations.basis[:, units], changes, inside, own, np.eye(inside.df))
            solver.noise = 1e-3
            if is_blind_start and inside.df > 1:
                solver.anneal(ANNEALING_STEPS, rng)
            found = solver.solve(ROUNDS, fit_scale=True)
            psu[units], chance[units] = psus[found.psu], found.chance
        even = 1 / np.bincount(regions.of_stratum[contrasts.stratum])[regions.of_unit]
        certainty = (chance - even) / np.maximum(1 - even, 1e-9)
        totals = equations.basis @ (contrasts.of_units(psu) * certainty[:, None])
        rotation, is_blind_start = polar(totals.T @ equations.changes), False
        misfit = float(np.sum((totals @ rotation - equations.changes) ** 2) / np.sum(equations.changes**2))
        yield (solution := Solution(psu.copy(), chance.copy(), rotation, misfit))
        if solution.is_solved:
            return


def rotation_from_variances(
    equations: Equations, table: TableFeatures, deviations: FloatArray, regions: Regions, rng: np.random.Generator
) -> FloatArray:
    """Find each region's rows of the rotation, by phase retrieval. With too few variances, they are random.

    A region's contrasts in a core feature are that feature's row of Δ, turned by those rows. Their length is the
    standard error of the feature's total inside the region, which the units' `deviations` give.
    """
    df, (present, of_direction) = regions.contrasts.df, np.unique(regions.of_direction, return_inverse=True)
    totals = table.totals(np.vstack([np.ones((1, len(table.rows))), *map(table.means, table.names[:MOST_MEANS])]))
    parts = totals @ equations.basis.T
    is_used = (parts**2).sum(axis=1) > 0.9 * (totals**2).sum(axis=1)
    is_used[0] = False
    n_unknown = (df**2 - (np.bincount(of_direction) ** 2).sum()) / 2
    if is_used.sum() <= df or is_used.sum() * len(present) < n_unknown:
        return polar(rng.standard_normal((df, df)))
    weight, totals, changes = totals[0], totals[is_used], parts @ equations.changes
    rows, lengths = [], []
    for units in (regions.of_unit == region for region in present):
        means = totals[:, units].sum(axis=1, keepdims=True) / weight[units].sum()
        errors = np.linalg.norm((totals[:, units] - means * weight[units]) @ deviations[units], axis=1)
        own = changes[is_used] - means * changes[0]
        # A feature that is constant in the region, as the region's own indicator is, has no variance there.
        size = np.where(errors > 1e-4 * errors.max(), np.linalg.norm(own, axis=1), np.inf)
        rows.append(own / size[:, None])
        lengths.append(errors / size)
    return _retrieve(np.array(rows, dtype=np.float32), np.array(lengths, dtype=np.float32), of_direction, rng)


def _retrieve(rows: FloatArray, lengths: FloatArray, region: IntArray, rng: np.random.Generator) -> FloatArray:
    """Return the rotation whose rows in each `region` turn that region's `rows` into vectors of its `lengths`.

    This is the method of Douglas and Rachford. Points have three axes: the direction, the feature and the random start.
    """
    membership = (region == np.arange(len(rows))[:, None]).astype(np.float32)
    # The replicates' scale may not be known, but a feature's variances in the regions add up to its whole variance.
    lengths = lengths[:, :, None] * np.sqrt((rows[region] ** 2).sum() / len(region) / max((lengths**2).sum(), 1e-30))
    inverse, rows = np.linalg.pinv(rows)[region], rows[region]

    def stretched(points: FloatArray) -> FloatArray:
        return points * (lengths / (np.sqrt(np.tensordot(membership, points**2, 1)) + 1e-9))[region]

    def rotations(points: FloatArray) -> FloatArray:
        fitted = (inverse @ points).transpose(2, 0, 1)
        return ((fitted + polar(fitted)) / 2).transpose(1, 2, 0)

    points = rows @ polar(rng.standard_normal((STARTS, len(region), len(region)), dtype=np.float32)).transpose(1, 2, 0)
    for _ in range(REFLECTIONS):
        right = stretched(points)
        points += rows @ rotations(2 * right - points) - right
    for _ in range(10):
        points = rows @ (found := rotations(stretched(points)))
    return polar(found[:, :, ((stretched(points) - points) ** 2).sum(axis=(0, 1)).argmin()].astype(np.float64))
