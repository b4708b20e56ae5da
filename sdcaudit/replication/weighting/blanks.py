"""Keeping a few missing or suppressed values from stopping a weighting. A blank is otherwise a level like any other."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sdcaudit.arrays import BoolArray, FloatArray
from sdcaudit.errors import DataError
from sdcaudit.replication.weighting.margins import CalibrationCells, Margin

_FEW = 0.02  # Of the weight. More points to a variable that was recorded in the subsample alone.


def pool_blanks(margin: Margin, weight: FloatArray, is_kept: BoolArray) -> Margin:
    """Count the blanks among which no record was kept, if they are few, with the commonest level."""
    held, kept = np.bincount(margin.level, weight), np.bincount(margin.level, weight * is_kept)
    lost = [level for level in margin.blanks if not kept[level]]
    if not lost or held[lost].sum() > _FEW * held.sum():
        return margin
    return replace(margin, level=np.where(np.isin(margin.level, lost), kept.argmax(), margin.level))


def sparing_blanks(
    cells: CalibrationCells,
    weights: FloatArray,
    targets: FloatArray,
    first: int,
    solve: Callable[[FloatArray, FloatArray, int], FloatArray],
) -> FloatArray:
    """Call `solve(weights, targets, first)`. In a replicate where that fails, the blanks keep their own share."""
    try:
        return solve(weights, targets, first)
    except DataError:
        if not first or not any(margin.blanks for margin in cells.margins):
            raise
    if weights.shape[1] == 1:
        return solve(weights, _free_blanks(cells, weights[:, 0], targets[:, 0].copy())[:, None], first)
    targets = np.broadcast_to(targets, (len(targets), weights.shape[1]))
    samples = range(weights.shape[1])
    return np.hstack([sparing_blanks(cells, weights[:, [r]], targets[:, [r]], first + r, solve) for r in samples])


def _free_blanks(cells: CalibrationCells, weight: FloatArray, targets: FloatArray) -> FloatArray:
    for margin, span in zip(cells.margins, cells.spans, strict=True):
        found, wanted, blanks = cells.x[:, span].T @ weight, targets[span], list(margin.blanks)
        total, known = wanted.sum(), wanted.sum() - wanted[blanks].sum()
        if blanks and known > 0 and found.any():
            own = found[blanks] * total / found.sum()
            wanted *= (total - own.sum()) / known
            wanted[blanks] = own
    return targets
