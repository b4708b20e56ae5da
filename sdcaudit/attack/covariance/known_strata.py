"""Solving the covariance where each unit's stratum is public.

Each stratum then has equations of its own, in its own units alone, so a much smaller core is enough. What remains is
to find the stratum's columns of the rotation. The variances of means inside the stratum give them.
"""

from collections.abc import Iterator

import numpy as np

from sdcaudit.arrays import FloatArray, IntArray
from sdcaudit.attack.covariance.contrasts import Contrasts, polar
from sdcaudit.attack.covariance.core import Equations
from sdcaudit.attack.covariance.features import TableFeatures
from sdcaudit.attack.covariance.propagation import Solution, Solver

PASSES, ROUNDS = 3, 40
STARTS, REFLECTIONS = 400, 150
MOST_MEANS = 100


def solve_by_stratum(
    equations: Equations, stratum: IntArray, contrasts: Contrasts, known: IntArray, rotation: FloatArray
) -> Iterator[Solution]:
    """Yield a solution for this `rotation`, and then for the rotation that fits each solution best."""
    psu, chance = known.copy(), np.ones(len(known))
    for _ in range(PASSES):
        for number in range(len(contrasts.sizes)):
            units, psus = np.flatnonzero(stratum == number), np.flatnonzero(contrasts.stratum == number)
            if len(psus) < 2 or (known[units] >= 0).all():
                psu[units] = np.where(known[units] >= 0, known[units], psus[0])
                continue
            own = np.where(known[units] >= 0, np.searchsorted(psus, known[units]), -1)
            changes = equations.changes @ rotation[contrasts.stratum_of_direction == number].T
            solver = Solver(equations.basis[:, units], changes, Contrasts(np.zeros(len(psus), dtype=np.int64)), own)
            solver.rotation, solver.noise = np.eye(len(psus) - 1), 1e-3
            found = solver.solve(ROUNDS, fit_scale=True)
            psu[units], chance[units] = psus[found.psu], found.chance
        totals = equations.basis @ (contrasts.of_units(psu) * (2 * chance - 1).clip(0)[:, None])
        rotation = polar(totals.T @ equations.changes)
        misfit = float(np.sum((totals @ rotation - equations.changes) ** 2) / np.sum(equations.changes**2))
        yield (solution := Solution(psu.copy(), chance.copy(), misfit))
        if solution.is_solved:
            return


def rotation_from_variances(
    equations: Equations,
    table: TableFeatures,
    deviations: FloatArray,
    stratum: IntArray,
    contrasts: Contrasts,
    rng: np.random.Generator,
) -> FloatArray:
    """Find each stratum's rows of the rotation, by phase retrieval.

    A stratum's contrast in a core feature is that feature's row of Δ, turned by those rows. Its length is the
    standard error of the feature's total inside the stratum, which the units' `deviations` give.
    """
    rotation = polar(rng.standard_normal((contrasts.df, equations.changes.shape[1])))
    scores = np.vstack([np.ones((1, len(table.rows))), *map(table.means, table.names[:MOST_MEANS])])
    totals = table.totals(scores)
    parts = totals @ equations.basis.T
    is_in_core = (parts**2).sum(axis=1) > 0.9 * (totals**2).sum(axis=1)
    weight, totals, changes = totals[0], totals[1:][is_in_core[1:]], parts @ equations.changes
    for number in np.flatnonzero(contrasts.sizes > 1) if len(totals) > contrasts.df else ():
        units = stratum == number
        means = totals[:, units].sum(axis=1, keepdims=True) / weight[units].sum()
        errors = np.linalg.norm((totals[:, units] - means * weight[units]) @ deviations[units], axis=1)
        rows = changes[1:][is_in_core[1:]] - means * changes[0]
        size = np.linalg.norm(rows, axis=1)
        found = _retrieve(rows / size[:, None], errors / size, contrasts.sizes[number] - 1, rng)
        rotation[contrasts.stratum_of_direction == number] = polar(found.T)
    return rotation


def _retrieve(rows: FloatArray, lengths: FloatArray, width: int, rng: np.random.Generator) -> FloatArray:
    """Return X such that the rows of `rows` · X have these lengths, by the method of Douglas and Rachford."""
    inverse = np.linalg.pinv(rows)

    def stretched(points: FloatArray) -> FloatArray:
        return points * lengths / (np.sqrt((points**2).sum(axis=1, keepdims=True)) + 1e-300)

    # Axes: the random start, the column of X, and the row.
    points = rng.standard_normal((STARTS, width, len(inverse))) @ rows.T * lengths.mean() / np.sqrt(len(inverse))
    projection = rows @ inverse
    for _ in range(REFLECTIONS):
        right = stretched(points)
        points += 0.5 * (((2 * right - points).reshape(-1, len(rows)) @ projection).reshape(points.shape) - right)
    for _ in range(10):
        points = stretched(points) @ projection
    return inverse @ points[((stretched(points) - points) ** 2).sum(axis=(1, 2)).argmin()].T
