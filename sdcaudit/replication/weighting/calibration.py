"""Calibration equations Σ d·g·x = X, solved on a table of cells.

`weights` has a row per cell and a column per sample, the first of which is number `first`; 0 is the full sample.
`targets` has one column, or one per sample. Each solver returns the adjustments g in the shape of `weights`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np

from sdcaudit.arrays import FloatArray, IntArray, group_sums
from sdcaudit.errors import DataError
from sdcaudit.replication.weighting.margins import CalibrationCells

if TYPE_CHECKING:
    from scipy.sparse import csr_array

TOLERANCE = 1e-11
RAKING_ROUNDS = 100
NEWTON_STEPS = 100


@dataclass(frozen=True)
class CalibrationFunction:
    """How g depends on u = xᵀλ: 1 + u kept between two bounds, exp(u), or the logistic function."""

    kind: Literal["linear", "exponential", "logistic"] = "linear"
    lower: float = -np.inf
    upper: float = np.inf

    def gain(self, u: FloatArray) -> FloatArray:
        if self.kind == "linear":
            return np.clip(1 + u, self.lower, self.upper)
        return np.exp(np.minimum(u, 100)) if self.kind == "exponential" else (1 + np.tanh(u / 2)) / 2

    def slope(self, gain: FloatArray) -> FloatArray:
        if self.kind == "linear":
            return ((gain > self.lower) & (gain < self.upper)).astype(np.float64)
        return gain if self.kind == "exponential" else gain * (1 - gain)

    def integral(self, u: FloatArray) -> FloatArray:
        if self.kind == "logistic":
            return np.logaddexp(0, u)
        gain = self.gain(u)
        return gain if self.kind == "exponential" else gain * (1 + u - gain / 2)


def describe_sample(column: int) -> str:
    return f"replicate {column}" if column else "the full sample"


def check_cells_are_filled(
    cells: CalibrationCells, weights: FloatArray, targets: FloatArray, first: int, complaint: str
) -> None:
    """Refuse a total that no weight can meet, with a `complaint` that has places for the cell and the sample."""
    is_empty = (abs(cells.x).T @ np.abs(weights) == 0) & (targets != 0)
    if is_empty.any():
        sample, column = np.argwhere(is_empty.T)[0]
        other = ", or choose fay, which keeps every record in every replicate" if first + sample else ""
        raise DataError(
            complaint.format(cell=cells.describe(column), sample=describe_sample(first + sample)),
            f"Join it to a neighbouring cell{other}.",
        )


def meet_targets(
    cells: CalibrationCells,
    weights: FloatArray,
    targets: FloatArray,
    first: int,
    link: CalibrationFunction | None,
    complaint: str,
) -> FloatArray:
    """Calibrate with a `link`, or rake without one. An empty cell is refused with the `complaint`.

    Suppression leaves few missing values in a margin. In a replicate that cannot meet their total, they keep the share
    of the weight that they have.
    """

    def solve(wanted: FloatArray) -> FloatArray:
        check_cells_are_filled(cells, weights, wanted, first, complaint)
        return calibrate(cells, weights, wanted, link, first) if link else rake(cells, weights, wanted, first)

    try:
        return solve(targets)
    except DataError:
        if not first or not any(margin.blanks for margin in cells.margins):
            raise
    if weights.shape[1] == 1:
        return solve(_targets_with_own_blanks(cells, weights[:, 0], targets[:, 0].copy())[:, None])
    targets, samples = np.broadcast_to(targets, (len(targets), weights.shape[1])), range(weights.shape[1])
    return np.hstack(
        [meet_targets(cells, weights[:, [r]], targets[:, [r]], first + r, link, complaint) for r in samples]
    )


def _targets_with_own_blanks(cells: CalibrationCells, weight: FloatArray, targets: FloatArray) -> FloatArray:
    """Give each margin's missing values the share that they have of `weight`, and scale its other targets to fit."""
    for margin, span in zip(cells.margins, cells.spans, strict=True):
        found, wanted, blanks = cells.x[:, span].T @ weight, targets[span], list(margin.blanks)
        total, known = wanted.sum(), wanted.sum() - wanted[blanks].sum()
        if blanks and known > 0 and found.any():
            own = found[blanks] * total / found.sum()
            wanted *= (total - own.sum()) / known
            wanted[blanks] = own
    return targets


def rake(cells: CalibrationCells, weights: FloatArray, targets: FloatArray, first: int) -> FloatArray:
    """Fit the margins in turn until all hold. One margin makes this poststratification."""
    margins = [(cells.x[:, span], targets[span]) for span in cells.spans]
    gain = np.ones_like(weights)
    for _ in range(RAKING_ROUNDS):
        for x, wanted in margins:
            found = x.T @ (weights * gain)
            gain *= x @ np.divide(wanted, found, out=np.ones_like(found), where=found != 0)
        gap = np.abs(cells.x.T @ (weights * gain) - targets) / np.where(targets, np.abs(targets), 1)
        if gap.max() < TOLERANCE:
            return gain
        if gain.max() > 1e100:  # Cells without weight run off to infinity when the margins contradict each other.
            break
    # Margins that nearly coincide make raking crawl. Newton's method reaches the same weights, if there are any.
    return calibrate(cells, weights, targets, CalibrationFunction("exponential"), first)


def calibrate(
    cells: CalibrationCells,
    weights: FloatArray,
    targets: FloatArray,
    link: CalibrationFunction,
    first: int,
    *,
    start: FloatArray | None = None,
) -> FloatArray:
    """Solve for g = link(xᵀλ) by Newton's method, from xᵀλ = `start`."""
    sizes = np.maximum(abs(cells.x).T @ np.abs(weights), np.abs(targets))
    sizes[sizes == 0] = 1
    newton = _Newton(cells.x, link, np.zeros(len(weights)) if start is None else start)
    gain = np.empty_like(weights)
    for sample, wanted in enumerate(np.broadcast_to(targets, sizes.shape).T):
        weight = np.ascontiguousarray(weights[:, sample])
        gain[:, sample], gap = newton.run(weight, wanted, sizes[:, sample])
        if gap.max() > 1e-9:
            raise _failure(cells, weight, wanted, gap, link, first + sample)
    return gain


def score_regression(
    x: "csr_array", weight: FloatArray, gain: FloatArray, slope: FloatArray
) -> Callable[[FloatArray, IntArray], FloatArray]:
    """Return a function from rows of scores d·g·z, and their cells, to xᵀB, with B = (Σ d g′ x xᵀ)⁻¹ Σ d g′ x z."""
    solve = normal_equations(x, weight * slope)
    pull = np.divide(slope, gain, out=np.zeros(len(gain)), where=gain != 0)[:, None]
    return lambda scores, cell: (x @ solve(x.T @ (pull * group_sums(cell, scores, len(gain)))))[cell]


def normal_equations(x: "csr_array", weight: FloatArray) -> Callable[[FloatArray], FloatArray]:
    """Return a function that solves (Σ weight·x xᵀ) B = b for a matrix b. Margins overlap, so it may be singular."""
    matrix = x.T @ x.multiply(weight[:, None])
    diagonal = np.abs(matrix.diagonal())
    unit = np.divide(1, np.sqrt(diagonal), out=np.zeros_like(diagonal), where=diagonal > 0)[:, None]
    if np.diff(x.indptr).max() <= 1:  # One margin, which may have thousands of cells.
        return lambda b: np.sign(matrix.diagonal())[:, None] * unit**2 * b
    inverse = np.linalg.pinv(unit * matrix.toarray() * unit.T, rtol=1e-12, hermitian=True)
    return lambda b: unit * (inverse @ (unit * b))


class _Newton:
    """Minimises the convex function Σ d ∫g − λᵀX, whose gradient is the gap to the targets, halving long steps.

    The matrix costs most, so it is kept, from one sample to the next too, while each step cuts the gap to a tenth.
    """

    def __init__(self, x: "csr_array", link: CalibrationFunction, start: FloatArray) -> None:
        self.x, self.link, self.start = x, link, start
        self.solve: Callable[[FloatArray], FloatArray] | None = None
        # A trace of slope at the bounds lets a step free a margin whose cells are all held there.
        self.least_slope = 1e-15 if link.kind == "logistic" else 1e-8

    def run(self, weight: FloatArray, targets: FloatArray, size: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return g, and its relative gaps to the targets."""
        x, link, u = self.x, self.link, self.start
        gain = link.gain(u)
        gap = targets - x.T @ (weight * gain)
        for _ in range(NEWTON_STEPS):
            worst, is_old = np.abs(gap / size).max(), self.solve is not None
            if worst < TOLERANCE / 10:
                break
            self.solve = self.solve or normal_equations(x, weight * np.maximum(link.slope(gain), self.least_slope))
            step = self.solve(gap[:, None])[:, 0]
            move = x @ step
            for length in 0.5 ** np.arange(1 if is_old else 40):
                moved = u + length * move
                trial = link.gain(moved)
                trial_gap = targets - x.T @ (weight * trial)
                cut = np.abs(trial_gap / size).max() / worst
                # Near the solution the change in the function is lost in rounding, and the gap must judge instead.
                if cut < 0.5 or weight @ (link.integral(moved) - link.integral(u)) < length * (step @ targets):
                    u, gain, gap = moved, trial, trial_gap
                    break
            if cut > 0.1:
                self.solve = None
            if u is not moved and not is_old:
                break
        return gain, np.abs(gap) / size


def _failure(
    cells: CalibrationCells,
    weight: FloatArray,
    targets: FloatArray,
    gap: FloatArray,
    link: CalibrationFunction,
    sample: int,
) -> DataError:
    """Return the error for a calibration that did not converge, naming the total to blame."""
    name = {"linear": "Calibration", "exponential": "Raking", "logistic": "The response model"}[link.kind]
    problem = f"{name} does not converge"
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
