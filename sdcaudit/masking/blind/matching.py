"""The least change to the replicates that gives each steered figure its variance.

A figure's row of Y holds the change of its total in each replicate. The row's length is its standard error, and its
product with the same figure's row in an earlier release is their covariance.
"""

from dataclasses import dataclass

import numpy as np

from sdcaudit.arrays import FloatArray, row_blocks
from sdcaudit.masking.blind.core import loadings
from sdcaudit.masking.blind.differences import Differences
from sdcaudit.masking.blind.mixing import DITHER

GRID = 0.01
"""Standard errors are rounded to steps of this relative size. More digits would help an outsider and no analyst."""
TOLERANCE = 0.003
_SLIVER = 0.1
_DAMPING = 1e-2
_SMALL_SYSTEM = 500
_SHARES = (0.0, 0.25, 0.5, 0.75, 1.0)
"""The best of these shares of a step is taken."""
_STRAGGLERS = 0.2
_ROUNDS, _MOST_FLOORS = 8, 1_500
_UNDER, _NEAR = 0.96, 1.06
"""Shares of its floor: a variance under the first is raised, and one under the second is kept from falling."""


@dataclass(frozen=True, eq=False)
class Covariances:
    """Figure j is to have the `products[s, j]` with the `directions[s, j]`, which are orthonormal or 0."""

    directions: FloatArray
    products: FloatArray


def rounded_variances(variances: FloatArray) -> FloatArray:
    """Round each standard error to a power of 1 + `GRID`. Unlike noise, that does not average out over releases."""
    step, is_positive = 2 * np.log1p(GRID), variances > 0
    return np.where(is_positive, np.exp(step * np.round(np.log(np.where(is_positive, variances, 1)) / step)), 0)


def match_figures(
    gram: FloatArray,
    held: FloatArray,
    changes: FloatArray,
    variances: FloatArray,
    differences: Differences,
    covariances: Covariances | None = None,
) -> tuple[FloatArray, FloatArray]:
    """Do as `match_variances` does. A difference with a floor takes part only while it is under that, or near it."""
    more, is_exact, floors = np.zeros_like(changes), differences.is_exact, differences.variances
    whole = variances + (0 if covariances is None else (covariances.products**2).sum(axis=0))
    expected = changes * np.sqrt(whole / np.maximum((changes**2).sum(axis=1), 1e-300))[:, None]
    for number in range(_ROUNDS):
        found = differences.squares(changes if number else expected)
        shares = np.divide(found, floors, out=np.full(len(found), np.inf), where=~is_exact & (floors > 0))
        if number and shares.min(initial=np.inf) >= _UNDER:
            break
        lowest = np.argsort(shares)[:_MOST_FLOORS]
        chosen = np.r_[np.flatnonzero(is_exact), np.sort(lowest[shares[lowest] < _NEAR])]
        wanted = np.r_[variances, np.where(is_exact, floors, np.maximum(found, (1 + 2 * GRID) * floors))[chosen]]
        further, changes = match_variances(gram, held, changes, wanted, covariances, differences[chosen])
        more += further
    return more, changes


def match_variances(
    gram: FloatArray,
    held: FloatArray,
    changes: FloatArray,
    variances: FloatArray,
    covariances: Covariances | None = None,
    differences: Differences | None = None,
) -> tuple[FloatArray, FloatArray]:
    """Return the least further M that gives each feature its variance and leaves the `held` basis as it is, and Y.

    `changes` is Y so far. With `covariances`, the `variances` are those of what the rows have beside the directions.
    Those of any `differences` follow the features'.
    Each step of Gauss and Newton moves every row of Y along one direction, or stretches it, so that the design enters
    through one number for each. Steps are damped where the rounding of `gram` could mislead them.
    """
    figures = Differences.after_features(len(gram), differences)
    covariances = covariances or Covariances(np.empty((0, *changes.shape)), np.empty((0, len(changes))))
    products = np.pad(covariances.products, ((0, 0), (0, len(variances) - len(gram))))
    whole, start = variances + (products**2).sum(axis=0), figures.rows(changes)
    regression, squares = loadings(gram, held), np.diag(gram).astype(np.float64)
    overlap, used = figures.rows(regression.T).T, held.any(axis=1)
    own = figures.if_independent(squares) - 2 * figures.ratio * gram[figures.first, figures.second]
    free = own - (overlap**2).sum(axis=0)
    doubt = 10 * np.finfo(gram.dtype).eps * (own + squares[used] @ (held[used] @ overlap) ** 2)
    live = np.flatnonzero(free > np.maximum(10 * doubt, 1e-9 * own))
    if len(live):
        # A feature that lies close to the basis is about as right as the basis. Stretching its sliver would take
        # deviations so large that they swell every variance that is not steered.
        found = (start[live] ** 2).sum(axis=1)
        reach = free[live] * np.median(whole[live] / own[live])
        least = np.where(np.abs(found - whole[live]) <= 2 * GRID * whole[live], _SLIVER, DITHER)
        live = live[reach >= least**2 * np.maximum(whole[live], found)]
    more = np.zeros_like(changes)
    if not len(live):
        return more, changes
    figures, size = figures[live], np.sqrt(free[live])
    correlations = _correlations(gram, figures, overlap[:, live], size)
    rows = _Rows(correlations, _DAMPING + doubt[live] / size**2, start[live] / size[:, None])
    directions = covariances.directions[:, figures.first] * (live < len(gram))[:, None]
    rows.match(np.sqrt(variances[live]) / size, directions, products[:, live] / size)
    np.add.at(more, figures.first, rows.coefficients / size[:, None])
    np.add.at(more, figures.second, rows.coefficients * (-figures.ratio / size)[:, None])
    more -= held @ (regression @ more)
    return more, changes + gram @ more.astype(gram.dtype)


def _correlations(gram: FloatArray, figures: Differences, overlap: FloatArray, size: FloatArray) -> FloatArray:
    """Return the correlations of what the figures have beside a basis, from their `overlap` with it and that `size`."""
    found = np.empty((len(size), len(size)), dtype=np.float32)
    overlap, unit, ratio = (each.astype(gram.dtype) for each in (overlap, 1 / size, figures.ratio))
    paired = np.flatnonzero(ratio)
    for some in row_blocks(len(size), 4 * len(size)):
        crossed = figures[some].rows(gram)
        part = crossed.take(figures.first, axis=1) - overlap[:, some].T @ overlap
        part[:, paired] -= ratio[paired] * crossed.take(figures.second[paired], axis=1)
        np.multiply(part, unit[some, None] * unit, out=found[some], casting="same_kind")
    return found


class _Rows:
    """The rows of Y for features of unit length, whose correlations are `gram`, and the M that has moved them."""

    def __init__(self, gram: FloatArray, damping: FloatArray, found: FloatArray) -> None:
        self.gram, self.damping, self.found = gram, damping, found
        self.coefficients, self._system = np.zeros_like(found), np.empty_like(gram)

    def match(self, lengths: FloatArray, directions: FloatArray, products: FloatArray) -> None:
        """Meet the products one direction at a time, then the lengths of the rest, and go round again."""
        floor = 1e-3 * np.linalg.norm(self.found, axis=1) + np.finfo(float).tiny
        whole = np.maximum(np.sqrt(lengths**2 + (products**2).sum(axis=0)), floor)
        # A short rest is the standard error of a small change, and has to be right for its own size.
        rest_tolerance = TOLERANCE * np.maximum(lengths, whole / 10)

        def rest_of(found: FloatArray) -> FloatArray:
            return found - np.einsum("sj,sjr->jr", np.einsum("sjr,jr->sj", directions, found), directions)

        for _ in range(int(np.clip(2e7 / len(lengths) ** 2, 6, 30))):
            is_done = True
            for along, wanted in zip(directions, products, strict=True):
                gap = wanted - np.einsum("jr,jr->j", along, self.found)
                if (np.abs(gap) > TOLERANCE * whole).any():
                    self._move(*self._step(along, gap))
                    is_done = False
            rest = rest_of(self.found)
            found = np.linalg.norm(rest, axis=1)
            gap = lengths - found
            # Among thousands of figures a few are always slow to come close, and each step takes long.
            is_off = np.abs(gap) > rest_tolerance
            if is_off.sum() > _STRAGGLERS * max(0, len(gap) - 1_000) or (np.abs(gap) > 6 * rest_tolerance).any():
                found = np.maximum(found, floor)  # Beyond halving or doubling a row, a linear step misleads.
                step, moved = self._step(rest / found[:, None], np.clip(gap, -found / 2, found + whole / 10))
                shift = rest_of(moved)
                misses = {
                    share: np.linalg.norm(lengths - np.linalg.norm(rest + share * shift, axis=1)) for share in _SHARES
                }
                share = min(misses, key=misses.__getitem__)
                self._move(share * step, share * moved)
                self.damping = self.damping * (1 if share else 10)
            elif is_done:
                return

    def _step(self, along: FloatArray, gap: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the least M that moves each row by its `gap` in its direction, and what that does to the rows."""
        along, largest = along.astype(np.float32), np.abs(gap).max()
        system = self._system
        for some in row_blocks(len(along), 2 * len(along)):
            np.matmul(along[some], along.T, out=system[some])
            system[some] *= self.gram[some]
        system[np.diag_indices_from(system)] += self.damping
        step = along * _solved(system, (gap / largest).astype(np.float32))[:, None]
        return largest * step, largest * (self.gram @ step)

    def _move(self, step: FloatArray, moved: FloatArray) -> None:
        self.coefficients += step
        self.found += moved


def _solved(system: FloatArray, right: FloatArray) -> FloatArray:
    """Solve a small system exactly, and a large one roughly, by conjugate gradients."""
    if len(right) <= _SMALL_SYSTEM:
        return np.linalg.solve(system, right)
    from scipy.sparse.linalg import cg

    return cg(system, right, rtol=1e-2, maxiter=25)[0]
