"""A step of a weighting: fitted on the full sample, redone in every replicate, and undone for a linearized variance.

Records that share a row of factors and a cell are adjusted alike, so the work is done on that table, not on records.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sdcaudit.arrays import BoolArray, FloatArray, IntArray, cross, first_rows, row_blocks
from sdcaudit.design import Replicates
from sdcaudit.replication.schemes.scheme import check_size

Solve = Callable[[FloatArray, int], FloatArray]
"""From weights with a row per cell and a column per sample, and the first sample's number, to their adjustments."""
Undo = Callable[[FloatArray, IntArray, FloatArray], FloatArray]


@dataclass(frozen=True)
class WeightingStep:
    """One adjustment of the full-sample weight, from `before` to `after`, that treats the records of a `cell` alike.

    `redo(replicates, overwrite)` makes it in every replicate. `undo(scores, cell, before)` turns weighted scores under
    the adjusted weight into those under the earlier one. Its rows may be sums over any records of one cell; it is
    given each row's cell and summed earlier weight.
    """

    name: str
    cell: IntArray
    before: FloatArray
    after: FloatArray
    redo: Callable[[Replicates, bool], Replicates]
    undo: Undo


def cell_step(
    name: str,
    cell: IntArray,
    weight: FloatArray,
    gain: FloatArray,
    solve: Solve,
    undo: Undo,
    is_kept: BoolArray | None = None,
) -> WeightingStep:
    """Return the step that multiplies a cell's weights by `gain`, and in each replicate by what `solve` finds.

    Cells that are not kept end with a base of 0 and the factors that they had, which still describe their PSUs.
    """
    kept = np.ones(len(gain), dtype=bool) if is_kept is None else is_kept
    after = weight * gain[cell]

    def redo(replicates: Replicates, overwrite: bool) -> Replicates:
        return replace(_adjust(replicates, cell, gain, solve, kept, overwrite), weight=after)

    return WeightingStep(name, cell, weight, after, redo, undo)


def cell_weights(replicates: Replicates, cell: IntArray) -> Callable[[slice], FloatArray]:
    """Return a function that gives each cell's weight in a run of replicates."""
    from scipy import sparse

    shape = (int(cell.max()) + 1, len(replicates.factors))
    table = sparse.coo_array((replicates.base, (cell, replicates.unit)), shape=shape).tocsc()

    def weights(columns: slice) -> FloatArray:
        factors = replicates.factors[:, columns]
        sums = np.zeros((shape[0], factors.shape[1]))
        for rows in row_blocks(*factors.shape):
            sums += table[:, rows] @ factors[rows]
        return sums

    return weights


def _adjust(
    replicates: Replicates, cell: IntArray, gain: FloatArray, solve: Solve, is_kept: BoolArray, overwrite: bool
) -> Replicates:
    """Work on as many replicates at a time as the cells allow, so that only the factors are ever held whole."""
    weights = cell_weights(replicates, cell)
    unit = cross(replicates.unit, cell)
    leaders = first_rows(unit)
    source, leader_cell = replicates.unit[leaders], cell[leaders]
    is_same_shape = np.array_equal(source, np.arange(len(replicates.factors)))
    if not is_same_shape:
        check_size(len(leaders), replicates.n_replicates, "Ask for fewer replicates, or weight on coarser variables.")
    factors = replicates.factors if overwrite and is_same_shape else replicates.factors[source]
    in_base = np.where(gain != 0, gain, 1)
    for columns in row_blocks(replicates.n_replicates, len(gain) // 4):
        relative = solve(weights(columns), columns.start + 1) / in_base[:, None]
        relative[~is_kept] = 1
        for rows in row_blocks(len(factors), relative.shape[1]):
            factors[rows, columns] *= relative[leader_cell[rows]]
    return replace(replicates, base=replicates.base * (in_base * is_kept)[cell], factors=factors, unit=unit)
