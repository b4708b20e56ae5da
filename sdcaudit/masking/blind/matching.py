"""The least change to the replicates that gives each steered figure its variance.

A figure's row of Y holds the change of its total in each replicate. The row's length is its standard error, and its
product with the same figure's row in an earlier release is their covariance.
"""

from dataclasses import dataclass

import numpy as np

from sdcaudit.arrays import FloatArray
from sdcaudit.masking.blind.mixing import DITHER

GRID = 0.01
"""Standard errors are rounded to steps of this relative size. More digits would help an outsider and no analyst."""
TOLERANCE = 0.003
_SLIVER = 0.1
_DAMPING = 1e-2


@dataclass(frozen=True, eq=False)
class Covariances:
    """Figure j is to have the `products[s, j]` with the `directions[s, j]`, which are orthonormal or 0."""

    directions: FloatArray
    products: FloatArray


def rounded_variances(variances: FloatArray) -> FloatArray:
    """Round each standard error to a power of 1 + `GRID`. Unlike noise, that does not average out over releases."""
    step, is_positive = 2 * np.log1p(GRID), variances > 0
    return np.where(is_positive, np.exp(step * np.round(np.log(np.where(is_positive, variances, 1)) / step)), 0)


def match_variances(
    gram: FloatArray,
    held: FloatArray,
    changes: FloatArray,
    variances: FloatArray,
    rounding: float,
    covariances: Covariances | None = None,
) -> FloatArray:
    """Return the least further M that gives each feature its variance, and leaves the `held` basis as it is.

    `changes` is Y so far. With `covariances`, the `variances` are those of what the rows have beside the directions.
    Each step of Gauss and Newton moves every row of Y along one direction, or stretches it, so that the design enters
    through one number for each. Steps are damped where the `rounding` of `gram` could mislead them.
    """
    covariances = covariances or Covariances(np.empty((0, *changes.shape)), np.empty((0, len(changes))))
    whole = variances + (covariances.products**2).sum(axis=0)
    overlap = held.T @ gram
    free = gram - overlap.T @ overlap
    doubt = 10 * rounding * (np.diag(gram) + np.diag(gram) @ (held @ overlap) ** 2)
    live = np.flatnonzero(np.diag(free) > np.maximum(10 * doubt, 1e-9 * np.diag(gram)))
    more = np.zeros_like(changes)
    if len(live):
        # A feature that lies close to the basis is about as right as the basis. Stretching its sliver would take
        # deviations so large that they swell every variance that is not steered.
        found = (changes[live] ** 2).sum(axis=1)
        reach = np.diag(free)[live] * np.median(whole[live] / np.diag(gram)[live])
        least = np.where(np.abs(found - whole[live]) <= 2 * GRID * whole[live], _SLIVER, DITHER)
        live = live[reach >= least**2 * np.maximum(whole[live], found)]
    if not len(live):
        return more
    size = np.sqrt(np.diag(free)[live])
    rows = _Rows(
        (free[np.ix_(live, live)] / size / size[:, None]).astype(np.float32),
        _DAMPING + doubt[live] / size**2,
        changes[live] / size[:, None],
    )
    directions, products = covariances.directions[:, live], covariances.products[:, live] / size
    rows.match(np.sqrt(variances[live]) / size, directions, products)
    more[live] = rows.coefficients / size[:, None]
    return more - held @ (overlap @ more)


class _Rows:
    """The rows of Y for features of unit length, whose correlations are `gram`, and the M that has moved them."""

    def __init__(self, gram: FloatArray, damping: FloatArray, found: FloatArray) -> None:
        self.gram, self.damping, self.found = gram, damping, found
        self.coefficients = np.zeros_like(found)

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
            if (np.abs(gap) > rest_tolerance).any():
                step, moved = self._step(rest / np.maximum(found, floor)[:, None], gap)
                if np.linalg.norm(lengths - np.linalg.norm(rest + rest_of(moved), axis=1)) < np.linalg.norm(gap):
                    self._move(step, moved)
                else:
                    self.damping = 10 * self.damping
            elif is_done:
                return

    def _step(self, along: FloatArray, gap: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the least M that moves each row by its `gap` in its direction, and what that does to the rows."""
        from scipy.sparse.linalg import cg

        along, largest = along.astype(np.float32), np.abs(gap).max()
        system = along @ along.T
        system *= self.gram
        system[np.diag_indices_from(system)] += self.damping
        step = along * cg(system, (gap / largest).astype(np.float32), rtol=1e-2, maxiter=25)[0][:, None]
        return largest * step, largest * (self.gram @ step)

    def _move(self, step: FloatArray, moved: FloatArray) -> None:
        self.coefficients += step
        self.found += moved
