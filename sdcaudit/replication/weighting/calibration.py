"""Calibration equations Σ d·g·x = X, solved on a table of cells.

`weights` has a row per cell, and a column for the full sample followed by one per replicate. Each solver returns
the adjustments g in the same shape.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from sdcaudit.arrays import FloatArray
from sdcaudit.errors import DataError
from sdcaudit.replication.weighting.margins import Cells

if TYPE_CHECKING:
    from scipy.sparse import csr_array

TOLERANCE = 1e-11
RAKING_ROUNDS = 100
NEWTON_STEPS = 100


@dataclass(frozen=True)
class Link:
    """How g depends on u = xᵀλ: exp(u), or else 1 + u kept between two bounds."""

    exponential: bool = False
    lower: float = -np.inf
    upper: float = np.inf

    def gain(self, u: FloatArray) -> FloatArray:
        return np.exp(np.minimum(u, 100)) if self.exponential else np.clip(1 + u, self.lower, self.upper)

    def slope(self, gain: FloatArray) -> FloatArray:
        return gain if self.exponential else ((gain > self.lower) & (gain < self.upper)).astype(np.float64)

    def integral(self, u: FloatArray) -> FloatArray:
        gain = self.gain(u)
        return gain if self.exponential else gain * (1 + u - gain / 2)


def describe_sample(column: int) -> str:
    return f"replicate {column}" if column else "the full sample"


def check_cells_are_filled(cells: Cells, weights: FloatArray, targets: FloatArray) -> None:
    is_empty = (abs(cells.x).T @ np.abs(weights) == 0) & (targets[:, None] != 0)
    if is_empty.any():
        sample, column = np.argwhere(is_empty.T)[0]
        remedy = "Join it to a neighbouring cell"
        raise DataError(
            f"There is no weight to calibrate in {describe_sample(sample)}: {cells.describe(column)} is empty.",
            f"{remedy}, or choose fay, which keeps every record in every replicate." if sample else f"{remedy}.",
        )


def rake(cells: Cells, weights: FloatArray, targets: FloatArray) -> FloatArray:
    """Fit the margins in turn until all hold. One margin makes this poststratification."""
    margins = [(cells.x[:, span], targets[span, None]) for span in cells.spans]
    gain = np.ones_like(weights)
    for _ in range(RAKING_ROUNDS):
        for x, wanted in margins:
            found = x.T @ (weights * gain)
            gain *= x @ np.divide(wanted, found, out=np.ones_like(found), where=found != 0)
        gap = np.abs(cells.x.T @ (weights * gain) - targets[:, None]) / np.where(targets, targets, 1)[:, None]
        if gap.max() < TOLERANCE:
            return gain
        if gain.max() > 1e100:  # Cells without weight run off to infinity when the margins contradict each other.
            break
    # Margins that nearly coincide make raking crawl. Newton's method reaches the same weights, if there are any.
    return calibrate(cells, weights, targets, Link(exponential=True))


def calibrate(cells: Cells, weights: FloatArray, targets: FloatArray, link: Link) -> FloatArray:
    """Solve for g = link(xᵀλ) by Newton's method. The plain linear link, which is GREG, takes one step."""
    size = np.maximum(abs(cells.x).T @ np.abs(weights[:, 0]), np.abs(targets))
    size[size == 0] = 1
    gain = np.empty_like(weights)
    for sample in range(weights.shape[1]):
        weight = np.ascontiguousarray(weights[:, sample])
        gain[:, sample] = _newton(cells.x, weight, targets, size, link)
        gap = np.abs(cells.x.T @ (weight * gain[:, sample]) - targets) / size
        if gap.max() > 1e-9:
            raise _failure(cells, weight, targets, gap, link, sample)
    return gain


def normal_equations(x: "csr_array", weight: FloatArray) -> Callable[[FloatArray], FloatArray]:
    """Return a function that solves (Σ weight·x xᵀ) B = b for a matrix b. Margins overlap, so it may be singular."""
    matrix = x.T @ x.multiply(weight[:, None])
    diagonal = np.abs(matrix.diagonal())
    unit = np.divide(1, np.sqrt(diagonal), out=np.zeros_like(diagonal), where=diagonal > 0)[:, None]
    if np.diff(x.indptr).max() <= 1:  # One margin, which may have thousands of cells.
        return lambda b: np.sign(matrix.diagonal())[:, None] * unit**2 * b
    inverse = np.linalg.pinv(unit * matrix.toarray() * unit.T, rtol=1e-12, hermitian=True)
    return lambda b: unit * (inverse @ (unit * b))


def _newton(x: "csr_array", weight: FloatArray, targets: FloatArray, size: FloatArray, link: Link) -> FloatArray:
    """Minimise the convex function Σ d ∫g − λᵀX, whose gradient is the gap to the targets, halving long steps."""
    u = np.zeros(x.shape[0])
    gain = link.gain(u)
    gap = targets - x.T @ (weight * gain)
    for _ in range(NEWTON_STEPS):
        worst = np.abs(gap / size).max()
        if worst < TOLERANCE / 10:
            break
        # A trace of slope at the bounds lets a step free a margin whose cells are all held there.
        step = normal_equations(x, weight * np.maximum(link.slope(gain), 1e-8))(gap[:, None])[:, 0]
        move, before = x @ step, link.integral(u)
        for length in 0.5 ** np.arange(40):
            trial = link.gain(u + length * move)
            trial_gap = targets - x.T @ (weight * trial)
            # Near the solution the change in the function is lost in rounding, and the gap must judge instead.
            is_lower = weight @ (link.integral(u + length * move) - before) < length * (step @ targets)
            if is_lower or np.abs(trial_gap / size).max() < worst / 2:
                break
        else:
            break
        u, gain, gap = u + length * move, trial, trial_gap
    return gain


def _failure(
    cells: Cells, weight: FloatArray, targets: FloatArray, gap: FloatArray, link: Link, sample: int
) -> DataError:
    problem = f"{'Raking' if link.exponential else 'Calibration'} does not converge"
    remedy = "Join small cells of that margin, or drop a margin; the margins may contradict each other in this sample."
    if np.isfinite(link.lower):
        problem = f"The bounds {link.lower:g} to {link.upper:g} cannot be met"
        remedy = "Widen the bounds, or join small cells of that margin."
        # Blame a total that is out of reach even alone; otherwise the one that the solver missed most.
        found, spread = cells.x.T @ weight, abs(cells.x).T @ np.abs(weight)
        beyond = np.abs(targets - found * (link.lower + link.upper) / 2) - spread * (link.upper - link.lower) / 2
        if beyond.max() > 0:
            gap = beyond / np.maximum(np.maximum(np.abs(targets), spread), np.finfo(float).tiny)
    cell = cells.describe(int(gap.argmax()))
    return DataError(f"{problem} in {describe_sample(sample)}: {cell} misses its target by {gap.max():.2%}.", remedy)
