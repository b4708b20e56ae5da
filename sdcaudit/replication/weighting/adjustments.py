"""The steps of a weighting. Each adjusts the full and the replicate weights, and says how to linearize itself.

Records that share a row of factors and a cell are adjusted alike, so the work is done on that table, not on records.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from sdcaudit.arrays import BoolArray, FloatArray, IntArray, cross, first_rows, group_sums, row_blocks
from sdcaudit.design import Replicates
from sdcaudit.errors import DataError
from sdcaudit.replication.schemes.scheme import check_size
from sdcaudit.replication.weighting import calibration
from sdcaudit.replication.weighting.margins import Margin, make_cells

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_TOO_FINE = "Ask for fewer replicates, or weight on fewer and coarser variables."


@dataclass(frozen=True)
class Step:
    """One adjustment of the full-sample weight, from `before`, that treats the records of a `cell` alike.

    `undo(scores, cell, before)` turns weighted scores under the adjusted weight into those under the earlier one.
    Its rows may be sums over any records of one cell; it is given each row's cell and summed earlier weight.
    """

    cell: IntArray
    before: FloatArray
    undo: Callable[[FloatArray, IntArray, FloatArray], FloatArray]


def adjust_for_nonresponse(replicates: Replicates, classes: Margin, responded: BoolArray) -> tuple[Replicates, Step]:
    """Give the weight of each class's nonrespondents to its respondents, in proportion."""
    cells = make_cells(
        [classes, Margin("responded", responded.astype(np.int64), ("no", "yes"))], None, replicates.weight
    )
    x, is_kept = cells.x[:, cells.spans[0]], responded[first_rows(cells.cell), None]
    weights = _cell_weights(replicates, cells.cell)
    eligible, responding = x.T @ weights, x.T @ (weights * is_kept)
    if (is_empty := (responding == 0) & (eligible != 0)).any():
        sample, level = np.argwhere(is_empty.T)[0]
        raise DataError(
            f"Nonresponse {classes.describe(level)} has no respondents in {calibration.describe_sample(sample)}.",
            "Join it to a neighbouring cell, or choose fay, which keeps every record in every replicate.",
        )
    gain = is_kept * (x @ np.divide(eligible, responding, out=np.ones_like(eligible), where=responding != 0))
    undo = _residuals(x, weights[:, 0], gain[:, 0], gain[:, 0], fixed_totals=False)
    return _apply(replicates, cells.cell, gain), Step(cells.cell, replicates.weight, undo)


def calibrate_to_margins(
    replicates: Replicates, margins: list[Margin], link: calibration.Link, household: IntArray | None
) -> tuple[Replicates, Step]:
    """Make the full sample and every replicate meet the margins' totals, or the full sample's own."""
    cells = make_cells(margins, household, replicates.weight)
    weights = _cell_weights(replicates, cells.cell)
    given = [margin.totals for margin in margins if margin.totals is not None]
    targets = np.concatenate(given) if given else cells.x.T @ weights[:, 0]
    calibration.check_cells_are_filled(cells, weights, targets)
    if link.exponential and household is None:
        gain = calibration.rake(cells, weights, targets)
    else:
        gain = calibration.calibrate(cells, weights, targets, link)
    if not given:
        gain[:, 0] = 1  # The full weight stays the same to the last digit.
    undo = _residuals(cells.x, weights[:, 0], gain[:, 0], link.slope(gain[:, 0]), fixed_totals=True)
    return _apply(replicates, cells.cell, gain), Step(cells.cell, replicates.weight, undo)


def equalise_households(replicates: Replicates, household: IntArray) -> tuple[Replicates, Step]:
    """Give the weighted members of a household their mean weight, in the full sample and in every replicate."""
    is_member = replicates.weight != 0
    total = np.bincount(household, replicates.weight)
    divisor = np.where(total != 0, total, 1)
    weight = is_member * (total / np.maximum(np.bincount(household, is_member), 1))[household]
    one_unit = np.zeros(len(total), dtype=np.int64)
    one_unit[household[is_member]] = replicates.unit[is_member]
    unit, factors = replicates.unit, replicates.factors
    if (one_unit[household] != unit)[is_member].any():
        unit, factors = household, _cell_weights(replicates, household)[:, 1:] / divisor[:, None]

    def undo(scores: FloatArray, cell: IntArray, before: FloatArray) -> FloatArray:
        return (before / divisor[cell])[:, None] * group_sums(cell, scores, len(total))[cell]

    equalised = replace(replicates, weight=weight, base=weight, unit=unit, factors=factors)
    return equalised, Step(household, replicates.weight, undo)


def _cell_weights(replicates: Replicates, cell: IntArray) -> FloatArray:
    """Return each cell's weight in the full sample and then in each replicate."""
    from scipy import sparse

    shape = (int(cell.max()) + 1, len(replicates.factors))
    check_size(shape[0], replicates.n_replicates, _TOO_FINE)
    table = sparse.coo_array((replicates.base, (cell, replicates.unit)), shape=shape).tocsr()
    return np.column_stack([np.bincount(cell, replicates.weight), table @ replicates.factors])


def _apply(replicates: Replicates, cell: IntArray, gain: FloatArray) -> Replicates:
    """Multiply each cell's weights by its `gain`, which has a column for the full sample and one per replicate."""
    unit = cross(replicates.unit, cell)
    leaders = first_rows(unit)
    check_size(len(leaders), replicates.n_replicates, _TOO_FINE)
    in_base = np.where(gain[:, 0] != 0, gain[:, 0], 1)
    relative = gain[:, 1:] / in_base[:, None]
    factors = np.empty((len(leaders), replicates.n_replicates))
    for rows in row_blocks(*factors.shape):
        factors[rows] = replicates.factors[replicates.unit[leaders[rows]]] * relative[cell[leaders[rows]]]
    base = replicates.base * (in_base * gain.any(axis=1))[cell]
    return replace(replicates, weight=replicates.weight * gain[cell, 0], base=base, factors=factors, unit=unit)


def _residuals(
    x: "csr_array", weight: FloatArray, gain: FloatArray, slope: FloatArray, *, fixed_totals: bool
) -> Callable[[FloatArray, IntArray, FloatArray], FloatArray]:
    """Return the `undo` of a calibration: a score z becomes g (z − xᵀB), with B = (Σ d g′ x xᵀ)⁻¹ Σ d g′ x z.

    Totals that the sample itself estimates, as under nonresponse, add xᵀB back.
    """
    solve = calibration.normal_equations(x, weight * slope)
    pull = np.divide(slope, gain, out=np.zeros(len(gain)), where=gain != 0)[:, None]
    taken = gain.copy() if fixed_totals else gain - 1

    def undo(scores: FloatArray, cell: IntArray, before: FloatArray) -> FloatArray:
        fitted = x @ solve(x.T @ (pull * group_sums(cell, scores, len(taken))))
        return scores - (before * taken[cell])[:, None] * fitted[cell]

    return undo
