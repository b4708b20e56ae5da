"""Step 5: the least change to the replicates that gives each steered figure its variance.

A figure's row of Y holds the change of its total in each replicate. The row's length is its standard error, and its
product with the same figure's row in an earlier release is their covariance. Adding X·M to the deviations adds
Xᵀ W X·M to Y. M is found by the method of Gauss and Newton. Each step moves every row along one direction, or
stretches it, so that the design enters through one number for each.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sdcaudit.arrays import FloatArray, IntArray, group_sums, row_blocks
from sdcaudit.masking.blind.core import loadings
from sdcaudit.masking.blind.targets import GRID, Constraints

DITHER = 0.01
"""The noise on the root of the covariance. Exact to many digits, it would let an outsider solve for sums of weights."""
TOLERANCE = 0.003
"""The relative error that may stay in a standard error: well under its rounding."""
_SLIVER = 0.1
"""A figure that is nearly right is left alone if less than this share of its standard error lies beside the core."""
_DAMPING = 1e-2
"""Figures can be collinear, and their rounded variances then conflict. This ridge keeps the steps short."""
_STEP_SHARES = (0.0, 0.25, 0.5, 0.75, 1.0)
_POOR_SHARE = 0.25
"""If no more of a step helps, some targets conflict. Without more damping they would hold up all the others."""
_WORK, _FEWEST_STEPS, _MOST_STEPS = 2e7, 7, 30
"""A step takes time by figures², so large systems get fewer."""
_STRAGGLERS, _STRAGGLERS_FROM, _FAR = 0.2, 1_000, 6
"""Of the figures beyond the first thousand, a fifth may stay up to 6 tolerances off: some are always slow."""
_WORST, _NEIGHBOURS = 60, 400
"""If only a few figures are far off, a step moves the 400 that are most related to the worst 60."""
_SMALL_SYSTEM, _PRECONDITIONER_BLOCK = 500, 256
_FLOOR_ROUNDS, _MOST_FLOORS = 8, 1_500
_UNDER, _NEAR = 0.96, 1.06
"""Shares of its floor: a variance under the first is raised, and one under the second is kept from falling."""


@dataclass(frozen=True, eq=False)
class EarlierCovariances:
    """Feature j's row is to have the `products[s, j]` with the `directions[s, j]`, which are orthonormal or 0."""

    directions: FloatArray
    products: FloatArray


def match_variances(
    gram: FloatArray,
    held: FloatArray,
    changes: FloatArray,
    constraints: Constraints,
    earlier: EarlierCovariances | None = None,
) -> tuple[FloatArray, FloatArray]:
    """Return the least M that meets the `constraints` and leaves the `held` basis as it is, and the new `changes` Y.

    With `earlier` covariances, the features' variances are those of what their rows have beside its directions.
    A difference with a floor takes part only while it is under that, or near it.
    """
    earlier = earlier or EarlierCovariances(np.empty((0, *changes.shape)), np.empty((0, len(changes))))
    more, is_exact, floors = np.zeros_like(changes), constraints.is_exact, constraints.variances
    whole = constraints.variances[: len(changes)] + (earlier.products**2).sum(axis=0)
    stretched = changes * np.sqrt(whole / np.maximum((changes**2).sum(axis=1), 1e-300))[:, None]
    for number in range(_FLOOR_ROUNDS):
        found = constraints.squares(changes if number else stretched)
        shares = np.divide(found, floors, out=np.full(len(found), np.inf), where=~is_exact & (floors > 0))
        if number and shares.min() >= _UNDER:
            break
        lowest = np.argsort(shares)[:_MOST_FLOORS]
        active = np.r_[np.flatnonzero(is_exact), np.sort(lowest[shares[lowest] < _NEAR])]
        wanted = np.where(is_exact, constraints.variances, np.maximum(found, (1 + 2 * GRID) * floors))
        further = _match_exactly(gram, held, changes, replace(constraints, variances=wanted)[active], earlier)
        more, changes = more + further, changes + gram @ further.astype(gram.dtype)
    return more, changes


def _match_exactly(
    gram: FloatArray, held: FloatArray, changes: FloatArray, constraints: Constraints, earlier: EarlierCovariances
) -> FloatArray:
    """Return M for constraints that are all exact. It is made of the figures' residuals from the `held` basis."""
    products = np.pad(earlier.products, ((0, 0), (0, len(constraints) - len(gram))))
    whole, start = constraints.variances + (products**2).sum(axis=0), constraints.rows(changes)
    regression, squares, used = loadings(gram, held), np.diag(gram).astype(np.float64), held.any(axis=1)
    slopes = constraints.rows(regression.T)
    own = constraints.if_independent(squares) - 2 * constraints.ratio * gram[constraints.first, constraints.second]
    residual = own - (slopes**2).sum(axis=1)
    rounding = 10 * np.finfo(gram.dtype).eps * (own + (slopes @ held[used].T) ** 2 @ squares[used])

    free = np.flatnonzero(residual > np.maximum(10 * rounding, 1e-9 * own))
    if len(free):
        # A figure that lies close to the basis is about as right as the basis. Stretching its sliver would take
        # deviations so large that they swell every variance that is not steered.
        found = (start[free] ** 2).sum(axis=1)
        reach = residual[free] * np.median(whole[free] / own[free])
        least = np.where(np.abs(found - whole[free]) <= 2 * GRID * whole[free], _SLIVER, DITHER)
        free = free[reach >= least**2 * np.maximum(whole[free], found)]
    if not len(free):
        return np.zeros_like(changes)

    free = free[np.argsort(constraints.variable[free], kind="stable")]
    chosen, size = constraints[free], np.sqrt(residual[free])
    residuals = _Residuals(gram, chosen, slopes[free], size, _DAMPING + rounding[free] / size**2)
    directions = earlier.directions[:, chosen.first] * (free < len(gram))[:, None]
    lengths = np.sqrt(chosen.variances) / size
    coefficients = _gauss_newton(residuals, start[free] / size[:, None], lengths, directions, products[:, free] / size)
    more = group_sums(chosen.first, coefficients / size[:, None], len(gram))
    more -= group_sums(chosen.second, coefficients * (chosen.ratio / size)[:, None], len(gram))
    return more - held @ (regression @ more)


@dataclass(eq=False)
class _Residuals:
    """The figures less their regression on the held basis, by these `slopes`, each divided by its `size`."""

    gram: FloatArray
    figures: Constraints
    slopes: FloatArray
    size: FloatArray
    damping: FloatArray

    def correlations(self, some: IntArray) -> FloatArray:
        """Return the correlations of some residuals, a row each, with all."""
        figures, found = self.figures, np.empty((len(some), len(self.size)), dtype=np.float32)
        slopes, unit, ratio = (each.astype(self.gram.dtype) for each in (self.slopes, 1 / self.size, figures.ratio))
        paired = np.flatnonzero(ratio)
        for block in row_blocks(len(some), 16 * len(unit)):
            crossed = figures[some[block]].rows(self.gram)
            part = crossed.take(figures.first, axis=1) - slopes[some[block]] @ slopes.T
            part[:, paired] -= ratio[paired] * crossed.take(figures.second[paired], axis=1)
            np.multiply(part, unit[some[block], None] * unit, out=found[block], casting="same_kind")
        return found

    @cached_property
    def all_correlations(self) -> FloatArray:
        return self.correlations(np.arange(len(self.size)))

    def related_to_worst(self, misses: FloatArray) -> IntArray:
        """Return the residuals that correlate most with those that miss their targets most, which are among them."""
        worst = np.argsort(-misses)[:_WORST]
        return np.sort(np.argsort(-(misses[worst] ** 2 @ self.correlations(worst) ** 2))[:_NEIGHBOURS])

    def step(self, along: FloatArray, gap: FloatArray, some: IntArray | None = None) -> tuple[FloatArray, FloatArray]:
        """Return the least M that moves `some` rows, or all, by their `gap` in their directions, and how all move.

        With the correlations R and the directions A, M = diag(λ) A, where (R ∘ A Aᵀ + damping) λ = gap.
        """
        rows = slice(None) if some is None else some
        correlations = self.all_correlations if some is None else self.correlations(some)
        step, largest = np.zeros(along.shape, dtype=np.float32), np.abs(gap).max()
        along, right = along[rows].astype(np.float32), (gap[rows] / largest).astype(np.float32)
        step[rows] = along * _solve(correlations[:, rows], along, self.damping[rows], right)[:, None]
        return largest * step, largest * (step[rows].T @ correlations).T


def _gauss_newton(
    residuals: _Residuals, rows: FloatArray, lengths: FloatArray, directions: FloatArray, products: FloatArray
) -> FloatArray:
    """Return the M that gives the `rows` their `products` with the `directions`, and the rest of them their `lengths`.

    Each round meets the products one direction at a time, and then the lengths.
    """
    coefficients, shortest = np.zeros_like(rows), 1e-3 * np.linalg.norm(rows, axis=1) + np.finfo(float).tiny
    whole = np.maximum(np.sqrt(lengths**2 + (products**2).sum(axis=0)), shortest)
    # A short rest is the standard error of a small change, and has to be right for its own size.
    tolerance = TOLERANCE * np.maximum(lengths, whole / 10)

    def rest_of(rows: FloatArray) -> FloatArray:
        return rows - sum(along * np.vecdot(along, rows)[:, None] for along in directions)

    for _ in range(int(np.clip(_WORK / len(rows) ** 2, _FEWEST_STEPS, _MOST_STEPS))):
        are_products_met = True
        for along, wanted in zip(directions, products, strict=True):
            if (np.abs(gap := wanted - np.vecdot(along, rows)) > TOLERANCE * whole).any():
                step, moved = residuals.step(along, gap)
                coefficients, rows, are_products_met = coefficients + step, rows + moved, False
        rest = rest_of(rows)
        found = np.linalg.norm(rest, axis=1)
        gap = lengths - found
        misses = np.abs(gap) / tolerance
        are_most_met = (misses > 1).sum() <= _STRAGGLERS * max(0, len(rows) - _STRAGGLERS_FROM)
        if are_most_met and misses.max() <= _FAR:
            if are_products_met:
                break
            continue
        found = np.maximum(found, shortest)
        gap = np.clip(gap, -found / 2, found + whole / 10)  # Beyond halving or doubling a row, a linear step misleads.
        some = residuals.related_to_worst(misses) if are_most_met else None
        step, moved = residuals.step(rest / found[:, None], gap, some)
        share = _best_share(rest, rest_of(moved), lengths)
        coefficients, rows = coefficients + share * step, rows + share * moved
        if share <= _POOR_SHARE:
            residuals.damping *= 10
    return coefficients


def _best_share(rows: FloatArray, step: FloatArray, lengths: FloatArray) -> float:
    """Return the share of a step that brings the rows closest to their lengths."""
    own, crossed, of_step = np.vecdot(rows, rows), np.vecdot(rows, step), np.vecdot(step, step)
    squares = (np.maximum(own + share * (2 * crossed + share * of_step), 0) for share in _STEP_SHARES)
    return _STEP_SHARES[np.argmin([np.linalg.norm(lengths - np.sqrt(each)) for each in squares])]


def _solve(correlations: FloatArray, along: FloatArray, damping: FloatArray, right: FloatArray) -> FloatArray:
    """Solve (correlations ∘ along·alongᵀ + damping) λ = right: exactly if it is small, else by conjugate gradients.

    The figures of a variable lie side by side, so the blocks on the diagonal make a good preconditioner.
    """
    if len(right) <= _SMALL_SYSTEM:
        return np.linalg.solve(along @ along.T * correlations + np.diag(damping.astype(np.float32)), right)
    from scipy.linalg import blas, lapack
    from scipy.sparse.linalg import LinearOperator, cg

    system = blas.ssyrk(1, along.T, trans=1)  # Only the upper triangle is computed, and read.
    system *= correlations.T
    system[np.diag_indices_from(system)] += damping
    blocks = [slice(start, start + _PRECONDITIONER_BLOCK) for start in range(0, len(right), _PRECONDITIONER_BLOCK)]
    factored = (lapack.spotrf(system[block, block]) for block in blocks)
    roots = [np.eye(len(root), dtype=np.float32) if has_failed else root for root, has_failed in factored]

    def by_blocks(vector: FloatArray) -> FloatArray:
        return np.concatenate(
            [lapack.spotrs(root, vector[block])[0] for root, block in zip(roots, blocks, strict=True)]
        )

    product = LinearOperator(system.shape, lambda vector: blas.ssymv(1, system, vector), dtype=np.float32)
    return cg(product, right, M=LinearOperator(system.shape, by_blocks, dtype=np.float32), rtol=1e-2, maxiter=25)[0]
