"""Local suppression: blank as few key values as possible until every record meets a target."""

import numpy as np

from sdcaudit.arrays import BoolArray, FloatArray, IntArray
from sdcaudit.protection.suppression.shared_blanks import share_blanks
from sdcaudit.protection.suppression.targets import Masks, Target
from sdcaudit.results import Progress, no_progress
from sdcaudit.risk.measures.counts import distinct_cells, key_counts, match_sums, tally


def suppress(
    codes: IntArray,
    weight: FloatArray,
    target: Target,
    cost: FloatArray,
    *,
    wildcard: bool,
    strict: bool = False,
    progress: Progress = no_progress,
) -> IntArray:
    """Return the codes with suppressed values set to 0. `cost` is the cost of blanking one value of each key.

    A record that no mask makes safe is left as it is, so the caller must count again.
    """
    masks = Masks.of(cost, codes)
    if not wildcard:
        return _form_groups(codes, weight, target, masks, progress)
    if not strict:
        codes = share_blanks(codes, weight, target, masks, progress)
    return _each_alone(codes, weight, target, masks, progress)


def _each_alone(codes: IntArray, weight: FloatArray, target: Target, masks: Masks, progress: Progress) -> IntArray:
    """Give each unsafe record the cheapest mask under which enough records of `codes` match it.

    No record relies on another's new blanks, so the problem falls apart by record and this is its exact optimum.
    """
    cell, cells = distinct_cells(codes)
    values = tally(cell, weight)
    result = cells.copy()
    unsafe = np.flatnonzero(~target.met(*match_sums(cells, cells, values)))
    if len(unsafe):
        unsafe = unsafe[target.met(*match_sums(cells[:, unsafe] * ~masks.blanks[:, -1:], cells, values))]
    n_unsafe = len(unsafe)
    for mask in masks.by_cost():
        if not len(unsafe):
            break
        progress("Suppressing", 1 - len(unsafe) / n_unsafe)
        safe = target.met(*match_sums(cells[~mask][:, unsafe], cells[~mask], values))
        result[np.ix_(mask, unsafe[safe])] = 0
        unsafe = unsafe[~safe]
    return result[:, cell]


def _form_groups(codes: IntArray, weight: FloatArray, target: Target, masks: Masks, progress: Progress) -> IntArray:
    """With missing as a category, blank the same keys in unsafe records wherever that makes them a safe group."""
    result = codes.copy()
    unsafe = ~target.met(*key_counts(codes, weight, wildcard=False))
    n_unsafe = int(unsafe.sum())
    for mask in masks.by_cost():
        if not unsafe.any():
            break
        progress("Suppressing", 1 - unsafe.sum() / n_unsafe)
        rows = np.flatnonzero(unsafe | ~result[mask].any(axis=0))  # Safe records that lack these keys can be joined.
        blanked = result[:, rows] * ~mask[:, None]
        safe = target.met(*key_counts(blanked, weight[rows], wildcard=False))
        # Joining a safe group is safe, and those who stay behind in a cell were unsafe with it already.
        result[:, rows[safe]] = blanked[:, safe]
        unsafe[rows[safe]] = False
    # Records can only join others that have the same values in the keys that stay.
    kept = distinct_cells(result * ~masks.blanks[:, -1:])[0]
    within_reach = target.met(*tally(kept, weight))[kept]
    for part in np.unique(kept[unsafe & within_reach]):
        rows = np.flatnonzero(kept == part)
        result[:, rows] = _recruit(result[:, rows], weight[rows], unsafe[rows], target)
    return result


def _recruit(codes: IntArray, weight: FloatArray, unsafe: BoolArray, target: Target) -> IntArray:
    """Give each record that found no group one made of its nearest records. Cells that give records stay safe."""
    while unsafe.any():
        differs = codes != codes[:, [unsafe.argmax()]]
        distance, cell = differs.sum(axis=0), distinct_cells(codes)[0]
        count, total = tally(cell, weight)
        group = np.zeros(len(weight), dtype=bool)
        while not group.all() and not target.met(group.sum(keepdims=True), weight[group].sum(keepdims=True))[0]:
            spare = unsafe | target.met(count[cell] - 1, total[cell] - weight)
            # A cell that can spare nobody must come whole, and costs that much more.
            pick = np.argmin(np.where(group, np.inf, distance * np.where(spare, 1, count[cell])))
            group[pick if spare[pick] else cell == cell[pick]] = True
            count, total = tally(cell, weight) - [np.bincount(cell, group), np.bincount(cell, group * weight)]
        codes[np.ix_(differs[:, group].any(axis=1), group)] = 0
        unsafe = unsafe & ~group
    return codes
