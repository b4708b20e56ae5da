"""The steps that bring a sample to known totals, and the members of a household to one weight."""

from dataclasses import replace

import numpy as np

from sdcaudit.arrays import FloatArray, IntArray, group_sums, row_blocks
from sdcaudit.design import Replicates
from sdcaudit.replication.schemes.scheme import check_size
from sdcaudit.replication.weighting import calibration
from sdcaudit.replication.weighting.margins import Margin, make_cells
from sdcaudit.replication.weighting.steps import CellAdjustment, WeightingStep, cell_weights

_EMPTY = "There is no weight to calibrate in {sample}: {cell} is empty."


def calibrate_to_margins(
    name: str,
    weight: FloatArray,
    margins: list[Margin],
    link: calibration.CalibrationFunction,
    household: IntArray | None,
) -> WeightingStep:
    """Make the full sample and every replicate meet the margins' totals, or the full sample's own.

    A score z becomes g (z − xᵀB).
    """
    cells = make_cells(margins, household, weight)
    full = cells.sums(weight)
    given = [margin.totals for margin in margins if margin.totals is not None]
    targets = (np.concatenate(given) if given else cells.x.T @ full)[:, None]

    # A household's x is a mean and no indicator, so iterative proportional fitting cannot rake it.
    solver = None if link.kind == "exponential" and household is None else link

    def solve(weights: FloatArray, first: int) -> FloatArray:
        return calibration.meet_targets(cells, weights, targets, first, solver, _EMPTY)

    # Without totals the full weight stays the same to the last digit.
    gain = solve(full[:, None], 0)[:, 0] if given else np.ones(len(full))
    fitted = calibration.score_regression(cells.x, full, gain, link.slope(gain))

    def linearize(scores: FloatArray, cell: IntArray, before: FloatArray) -> FloatArray:
        return scores - (before * gain[cell])[:, None] * fitted(scores, cell)

    return CellAdjustment(gain, solve, linearize).step(name, cells.cell, weight)


def equalise_households(weight: FloatArray, household: IntArray) -> WeightingStep:
    """Give the weighted members of a household their mean weight, in the full sample and in every replicate."""
    is_member = weight != 0
    total = np.bincount(household, weight)
    divisor = np.where(total != 0, total, 1)
    after = is_member * (total / np.maximum(np.bincount(household, is_member), 1))[household]

    def repeat(replicates: Replicates, overwrite: bool) -> Replicates:
        one_unit = np.zeros(len(total), dtype=np.int64)
        one_unit[household[is_member]] = replicates.unit[is_member]
        if (one_unit[household] == replicates.unit)[is_member].all():
            return replace(replicates, weight=after, base=after)
        if len(total) > len(replicates.factors):
            check_size(len(total), replicates.n_replicates, "Ask for fewer replicates.")
        weights = cell_weights(replicates, household)
        factors = np.empty((len(total), replicates.n_replicates), dtype=replicates.factors.dtype)
        for columns in row_blocks(replicates.n_replicates, len(total) // 4):
            factors[:, columns] = weights(columns) / divisor[:, None]
        return replace(replicates, weight=after, base=after, unit=household, factors=factors)

    def linearize(scores: FloatArray, cell: IntArray, before: FloatArray) -> FloatArray:
        return (before / divisor[cell])[:, None] * group_sums(cell, scores, len(total))[cell]

    return WeightingStep("Equal weights in households", household, weight, after, repeat, linearize)
