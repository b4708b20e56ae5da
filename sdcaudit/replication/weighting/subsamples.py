"""The steps that let part of a sample stand for all of it: the respondents, or a second phase.

The totals to meet are the whole sample's own, so they differ in every replicate.
"""

from dataclasses import replace

import numpy as np

from sdcaudit.arrays import BoolArray, FloatArray, IntArray, first_rows, group_sums
from sdcaudit.design import Replicates
from sdcaudit.replication.weighting import calibration
from sdcaudit.replication.weighting.blanks import pool_blanks, sparing_blanks
from sdcaudit.replication.weighting.margins import CalibrationCells, Margin, make_cells
from sdcaudit.replication.weighting.steps import Solve, Undo, WeightingStep, cell_step, cell_weights

NO_RESPONDENTS = "Nonresponse {cell} has no respondents in {sample}."
NO_SECOND_PHASE = "The second phase has no records of {cell} in {sample}."
_NOTABLE_STRETCH = 1.005  # A second-phase stratum of about 100 records.


def adjust_for_nonresponse(weight: FloatArray, margins: list[Margin], responded: BoolArray) -> WeightingStep:
    """Rake the respondents to the whole sample. With one margin, they share the weight of their cell."""
    cells, is_kept = split_cells(margins, responded, weight)
    gain, solve, undo = rake_to_sample(cells, is_kept, weight, NO_RESPONDENTS)
    return cell_step("Nonresponse", cells.cell, weight, gain, solve, undo, is_kept)


def second_phase(
    weight: FloatArray,
    strata: Margin,
    regressors: list[Margin],
    link: calibration.CalibrationFunction,
    is_drawn: BoolArray,
) -> WeightingStep:
    """Divide by each stratum's weighted subsampling rate, then calibrate to the first phase's estimated totals.

    See Hidiroglou, Estevao and Arcaro on GES, equation 4.1.
    """
    cells, is_kept = split_cells([strata, *regressors], is_drawn, weight)
    stretch = _residual_stretch(strata.level, weight, is_drawn)
    expansion, expand, undo_expansion = rake_to_sample(
        cells.part(slice(1)), is_kept, weight, NO_SECOND_PHASE, stretch[first_rows(cells.cell)]
    )
    if not regressors:
        step = cell_step("Second phase", cells.cell, weight, expansion, expand, undo_expansion, is_kept)
        few = np.flatnonzero((step.after != 0) & (stretch > _NOTABLE_STRETCH))

        def redo(replicates: Replicates, overwrite: bool) -> Replicates:
            return step.redo(_rescale_residuals(replicates, strata.level, few, stretch[few]), overwrite)

        return replace(step, redo=redo) if len(few) else step
    model, full = cells.part(slice(1, None)), cells.sums(weight)

    def meet(weights: FloatArray, targets: FloatArray, first: int) -> FloatArray:
        calibration.check_cells_are_filled(model, weights, targets, first, NO_SECOND_PHASE)
        return calibration.calibrate(model, weights, targets, link, first)

    def calibrate(weights: FloatArray, expanded: FloatArray, first: int) -> FloatArray:
        return sparing_blanks(model, weights * expanded, model.x.T @ weights, first, meet)

    def solve(weights: FloatArray, first: int) -> FloatArray:
        expanded = expand(weights, first)
        return expanded * calibrate(weights, expanded, first)

    correction = calibrate(full[:, None], expansion[:, None], 0)[:, 0]
    gain = expansion * correction
    regression = calibration.score_regression(model.x, full * expansion, correction, link.slope(correction))

    def undo(scores: FloatArray, cell: IntArray, before: FloatArray) -> FloatArray:
        explained = before[:, None] * regression(scores, cell)
        return undo_expansion(scores - gain[cell, None] * explained, cell, before) + explained

    return cell_step("Second phase", cells.cell, weight, gain, solve, undo, is_kept)


def _residual_stretch(stratum: IntArray, weight: FloatArray, is_drawn: BoolArray) -> FloatArray:
    """Return √(1 + (1 − f)/(m − 1)) for each record, where its stratum has m second-phase records at the rate f.

    Residuals about the mean of m records have (m − 1)/m of their variance. This restores the second phase's part.
    """
    drawn, sampled = (np.bincount(stratum, (weight != 0) & among) for among in (is_drawn, True))
    return np.sqrt(1 + (1 - drawn / np.maximum(sampled, 1)) / np.maximum(drawn - 1, 1))[stratum]


def _rescale_residuals(replicates: Replicates, stratum: IntArray, rows: IntArray, stretch: FloatArray) -> Replicates:
    """Make the replicates of small second-phase strata, whose records are `rows`, carry the linearized variance.

    A record's factor f counts by its distance from the stratum's mean factor f̄. Redoing the expansion multiplies that
    distance by F̄/f̄, where F̄ is the first phase's mean factor, but the linearized variance by `stretch`. So it is
    scaled by their ratio beforehand. Where a weight would then turn negative, as under the bootstrap, it is only shrunk
    until its mean square is right. The means, and so the strata's totals, stay.
    """
    levels, group = np.unique(stratum[rows], return_inverse=True)
    base, factors = replicates.base[rows], replicates.factors[replicates.unit[rows]]
    mean = (group_sums(group, base[:, None] * factors, len(levels)) / np.bincount(group, base)[:, None])[group]
    of_all = (
        cell_weights(replicates, stratum)(slice(None))[levels] / np.bincount(stratum, replicates.base)[levels, None]
    )
    distance = factors - mean
    exact = stretch[:, None] * np.divide(mean, of_all[group], out=np.ones(mean.shape), where=mean > 0)
    squares = (base[:, None] * distance) ** 2
    wanted, found = (np.bincount(group, each @ replicates.rscales) for each in (squares, squares / exact**2))
    shrink = np.sqrt(np.divide(wanted, found, out=np.ones(len(levels)), where=found > wanted))
    is_negative = np.bincount(group, (mean + exact * distance < 0).any(axis=1)) > 0
    rescaled = mean + np.where(is_negative[group, None], shrink[group, None], exact) * distance
    unit = replicates.unit.copy()
    unit[rows] = len(replicates.factors) + np.arange(len(rows))
    return replace(replicates, factors=np.vstack([replicates.factors, rescaled]), unit=unit)


def split_cells(margins: list[Margin], is_kept: BoolArray, weight: FloatArray) -> tuple[CalibrationCells, BoolArray]:
    """Return cells that lie wholly inside or outside the subsample, and which lie inside."""
    flag = Margin("kept", is_kept.astype(np.int64), ("no", "yes"))
    cells = make_cells([*(pool_blanks(margin, weight, is_kept) for margin in margins), flag], None, weight).part(
        slice(-1)
    )
    return cells, is_kept[first_rows(cells.cell)]


def rake_to_sample(
    cells: CalibrationCells, is_kept: BoolArray, weight: FloatArray, complaint: str, stretch: FloatArray | None = None
) -> tuple[FloatArray, Solve, Undo]:
    """Return the parts of a step that rakes the kept cells to the totals of all.

    A score becomes g (z − xᵀB) + xᵀB. With a `stretch` for each cell, the first term is multiplied by it.
    """

    def meet(weights: FloatArray, targets: FloatArray, first: int) -> FloatArray:
        calibration.check_cells_are_filled(cells, weights, targets, first, complaint)
        return calibration.rake(cells, weights, targets, first)

    def solve(weights: FloatArray, first: int) -> FloatArray:
        return is_kept[:, None] * sparing_blanks(cells, weights * is_kept[:, None], cells.x.T @ weights, first, meet)

    full = cells.sums(weight)
    gain = solve(full[:, None], 0)[:, 0]
    fitted = calibration.score_regression(cells.x, full, gain, gain)

    def undo(scores: FloatArray, cell: IntArray, before: FloatArray) -> FloatArray:
        explained = before[:, None] * fitted(scores, cell)
        residuals = scores - gain[cell, None] * explained
        return explained + (residuals if stretch is None else stretch[cell, None] * residuals)

    return gain, solve, undo
