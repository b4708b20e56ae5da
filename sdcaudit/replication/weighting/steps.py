"""A step of a weighting: fitted on the full sample, repeated in every replicate, and linearized for a Taylor variance.

Records that share a row of factors and a cell are adjusted alike, so the work is done on that table, not on records.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sdcaudit.arrays import BoolArray, FloatArray, IntArray, cross, first_rows, row_blocks
from sdcaudit.design import Replicates
from sdcaudit.replication.schemes.scheme import check_size

Linearize = Callable[[FloatArray, IntArray, FloatArray], FloatArray]
"""From (scores, cell, before) to the scores that allow for a step: an estimate's derivative by each earlier weight.

Scores come in times the weight after the step, and go out times the weight before it. A row may be a sum over any
records of one cell; `cell` and `before` give its cell and its summed earlier weight.
"""


@dataclass(frozen=True)
class WeightingStep:
    """One adjustment of the full-sample weight, from `before` to `after`, that treats the records of a `cell` alike.

    `repeat(replicates, overwrite)` makes the same adjustment in every replicate.
    """

    name: str
    cell: IntArray
    before: FloatArray
    after: FloatArray
    repeat: Callable[[Replicates, bool], Replicates]
    linearize: Linearize


@dataclass(frozen=True)
class CellAdjustment:
    """Multiplies the weights of each cell by a factor g, which is `gain` in the full sample.

    `solve(weights, first)` finds g for cells × replicates weights, given the first replicate's number for messages.
    """

    gain: FloatArray
    solve: Callable[[FloatArray, int], FloatArray]
    linearize: Linearize

    def step(self, name: str, cell: IntArray, weight: FloatArray, is_kept: BoolArray | None = None) -> WeightingStep:
        """Return the step for records with this `cell` and `weight`.

        Cells that are not kept end with a base of 0 and the factors that they had, which still describe their PSUs.
        """
        kept = np.ones(len(self.gain), dtype=bool) if is_kept is None else is_kept
        after = weight * self.gain[cell]

        def repeat(replicates: Replicates, overwrite: bool) -> Replicates:
            return replace(self._adjust(replicates, cell, kept, overwrite), weight=after)

        return WeightingStep(name, cell, weight, after, repeat, self.linearize)

    def _adjust(self, replicates: Replicates, cell: IntArray, is_kept: BoolArray, overwrite: bool) -> Replicates:
        """Work on as many replicates at a time as the cells allow, so that only the factors are ever held whole."""
        weights = cell_weights(replicates, cell)
        unit = cross(replicates.unit, cell)
        leaders = first_rows(unit)
        source, leader_cell = replicates.unit[leaders], cell[leaders]
        is_same_shape = np.array_equal(source, np.arange(len(replicates.factors)))
        if not is_same_shape:
            check_size(
                len(leaders), replicates.n_replicates, "Ask for fewer replicates, or weight on coarser variables."
            )
        factors = replicates.factors if overwrite and is_same_shape else replicates.factors[source]
        in_base = np.where(self.gain != 0, self.gain, 1)
        for columns in row_blocks(replicates.n_replicates, len(self.gain) // 4):
            relative = self.solve(weights(columns), columns.start + 1) / in_base[:, None]
            relative[~is_kept] = 1
            for rows in row_blocks(len(factors), relative.shape[1]):
                factors[rows, columns] *= relative[leader_cell[rows]]
        return replace(replicates, base=replicates.base * (in_base * is_kept)[cell], factors=factors, unit=unit)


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
