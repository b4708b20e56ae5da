"""The steps that let part of a sample stand for all of it: the respondents, or a second phase.

The totals to meet are the whole sample's own, so they differ in every replicate.
"""

from dataclasses import replace

import numpy as np

from sdcaudit.arrays import BoolArray, FloatArray, IntArray, first_rows, group_sums
from sdcaudit.design import Replicates
from sdcaudit.replication.weighting import calibration
from sdcaudit.replication.weighting.margins import CalibrationCells, Margin, make_cells
from sdcaudit.replication.weighting.steps import CellAdjustment, WeightingStep, cell_weights

NO_RESPONDENTS = "Nonresponse {cell} has no respondents in {sample}."
NO_SECOND_PHASE = "The second phase has no records of {cell} in {sample}."
_NOTABLE_STRETCH = 1.005  # A second-phase stratum of about 100 records.
_FEW_BLANKS = 0.02  # Of the weight. More points to a variable that was recorded in the subsample alone.


def adjust_for_nonresponse(weight: FloatArray, margins: list[Margin], responded: BoolArray) -> WeightingStep:
    """Rake the respondents to the whole sample. With one margin, they share the weight of their cell."""
    cells, is_kept = split_cells(margins, responded, weight)
    return rake_to_sample(cells, is_kept, weight, NO_RESPONDENTS).step("Nonresponse", cells.cell, weight, is_kept)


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
    expansion = rake_to_sample(cells.part(slice(1)), is_kept, weight, NO_SECOND_PHASE, stretch[first_rows(cells.cell)])
    if regressors:
        calibrated = _then_calibrate(expansion, cells.part(slice(1, None)), weight, link)
        return calibrated.step("Second phase", cells.cell, weight, is_kept)
    step = expansion.step("Second phase", cells.cell, weight, is_kept)
    few = np.flatnonzero((step.after != 0) & (stretch > _NOTABLE_STRETCH))

    def repeat(replicates: Replicates, overwrite: bool) -> Replicates:
        return step.repeat(_rescale_residuals(replicates, strata.level, few, stretch[few]), overwrite)

    return replace(step, repeat=repeat) if len(few) else step


def _then_calibrate(
    expansion: CellAdjustment, model: CalibrationCells, weight: FloatArray, link: calibration.CalibrationFunction
) -> CellAdjustment:
    """Follow the second phase's expansion with a calibration to the first phase's estimated totals."""

    def calibrate(weights: FloatArray, expanded: FloatArray, first: int) -> FloatArray:
        return calibration.meet_targets(model, weights * expanded, model.x.T @ weights, first, link, NO_SECOND_PHASE)

    def solve(weights: FloatArray, first: int) -> FloatArray:
        expanded = expansion.solve(weights, first)
        return expanded * calibrate(weights, expanded, first)

    full = model.sums(weight)
    correction = calibrate(full[:, None], expansion.gain[:, None], 0)[:, 0]
    gain = expansion.gain * correction
    regression = calibration.score_regression(model.x, full * expansion.gain, correction, link.slope(correction))

    def linearize(scores: FloatArray, cell: IntArray, before: FloatArray) -> FloatArray:
        explained = before[:, None] * regression(scores, cell)
        return expansion.linearize(scores - gain[cell, None] * explained, cell, before) + explained

    return CellAdjustment(gain, solve, linearize)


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
    pooled = [_pool_blanks(margin, weight, is_kept) for margin in margins]
    cells = make_cells([*pooled, flag], None, weight).part(slice(-1))
    return cells, is_kept[first_rows(cells.cell)]


def _pool_blanks(margin: Margin, weight: FloatArray, is_kept: BoolArray) -> Margin:
    """Join a margin's missing values to its commonest level, if they are few and the subsample has none of them."""
    held, kept = np.bincount(margin.level, weight), np.bincount(margin.level, weight * is_kept)
    lost = [level for level in margin.blanks if not kept[level]]
    if not lost or held[lost].sum() > _FEW_BLANKS * held.sum():
        return margin
    return replace(margin, level=np.where(np.isin(margin.level, lost), kept.argmax(), margin.level))


def rake_to_sample(
    cells: CalibrationCells, is_kept: BoolArray, weight: FloatArray, complaint: str, stretch: FloatArray | None = None
) -> CellAdjustment:
    """Return the adjustment that rakes the kept cells to the totals of all.

    A score becomes g (z − xᵀB) + xᵀB. With a `stretch` for each cell, the first term is multiplied by it.
    """

    def solve(weights: FloatArray, first: int) -> FloatArray:
        kept = is_kept[:, None]
        return kept * calibration.meet_targets(cells, weights * kept, cells.x.T @ weights, first, None, complaint)

    full = cells.sums(weight)
    gain = solve(full[:, None], 0)[:, 0]
    fitted = calibration.score_regression(cells.x, full, gain, gain)

    def linearize(scores: FloatArray, cell: IntArray, before: FloatArray) -> FloatArray:
        explained = before[:, None] * fitted(scores, cell)
        residuals = scores - gain[cell, None] * explained
        return explained + (residuals if stretch is None else stretch[cell, None] * residuals)

    return CellAdjustment(gain, solve, linearize)
