"""Local suppression: blank as few key values as possible until every record meets a target."""

from collections.abc import Callable

import numpy as np

from sdcaudit.arrays import BoolArray, FloatArray, IntArray, cross
from sdcaudit.protection.suppression.shared_blanks import share_blanks
from sdcaudit.protection.suppression.targets import BlankPatterns, Target
from sdcaudit.results import Progress, no_progress
from sdcaudit.risk.cells import distinct_cells, tally
from sdcaudit.risk.measures.counts import key_counts, match_sums, own_sums


def suppress(
    codes: IntArray,
    weight: FloatArray,
    target: Target,
    cost: FloatArray,
    *,
    wildcard: bool,
    strict: bool = False,
    true: IntArray | None = None,
    progress: Progress = no_progress,
) -> IntArray:
    """Return the codes with suppressed values set to 0. `cost` is the cost of blanking one value of each key.

    Risk goes by the `true` codes, if they differ from those shown.
    A record that no mask makes safe is left as it is, so the caller must count again.
    """
    masks = BlankPatterns.of(cost, codes)
    if target.max_risk:
        codes = codes * ~_for_risk(codes if true is None else true, weight, target, masks, wildcard, progress)
    if target.k == 1:
        return codes
    if not wildcard:
        return _form_groups(codes, target.k, masks, progress)
    is_short = np.ones(len(weight), dtype=bool)
    if not strict:
        fk = key_counts(codes, weight, wildcard=True)[0]
        codes, is_short = share_blanks(codes, fk, target.k, masks, progress)
    if is_short.any():
        codes = codes.copy()
        codes[:, is_short] *= ~_for_k(codes[:, is_short], codes, target.k, masks, progress)
    return codes


def _for_k(queries: IntArray, records: IntArray, k: int, masks: BlankPatterns, progress: Progress) -> BoolArray:
    """Mark the cheapest blanks under which each query matches k of the records as they stand."""
    cell, cells = distinct_cells(records)
    count = np.bincount(cell)[None, :]

    def is_safe(asked: IntArray, mask: BoolArray) -> BoolArray:
        return np.asarray(match_sums(asked * ~mask[:, None], cells, count)[0] >= k)

    return _each_alone(queries, is_safe, masks, progress)


def _for_risk(
    true: IntArray, weight: FloatArray, target: Target, masks: BlankPatterns, wildcard: bool, progress: Progress
) -> BoolArray:
    """Risk goes by a record's own counts: another record must truly have every value that it shows."""
    cell, cells = distinct_cells(true + 1)
    values = tally(cell, weight)

    def is_safe(asked: IntArray, mask: BoolArray) -> BoolArray:
        # Where missing is a category, it is one that cannot be blanked.
        return target.allows(*own_sums(asked * ~(mask[:, None] & (asked > 1)), cells, values))

    return _each_alone((true + 1) * ((true > 0) | (not wildcard)), is_safe, masks, progress)


def _each_alone(
    queries: IntArray, is_safe: Callable[[IntArray, BoolArray], BoolArray], masks: BlankPatterns, progress: Progress
) -> BoolArray:
    """Mark, for each unsafe record, the cheapest mask that makes it safe.

    No record relies on another's new blanks, so the problem falls apart by record and this is its exact optimum.
    """
    cell, cells = distinct_cells(queries)
    chosen = np.zeros(cells.shape, dtype=bool)
    unsafe = np.flatnonzero(~is_safe(cells, masks.blanks[:, 0]))
    if len(unsafe):
        unsafe = unsafe[is_safe(cells[:, unsafe], masks.blanks[:, -1])]
    n_unsafe = len(unsafe)
    for mask in masks.by_cost():
        if not len(unsafe):
            break
        progress("Suppressing", 1 - len(unsafe) / n_unsafe)
        # A mask with a key that the record lacks does what a cheaper one did.
        tried = np.flatnonzero(cells[np.ix_(mask, unsafe)].all(axis=0))
        safe = tried[is_safe(cells[:, unsafe[tried]], mask)] if len(tried) else tried
        chosen[np.ix_(mask, unsafe[safe])] = True
        unsafe = np.delete(unsafe, safe)
    return chosen[:, cell]


def _sizes(codes: IntArray) -> IntArray:
    cell = cross(*codes)
    return np.bincount(cell)[cell]


def _form_groups(codes: IntArray, k: int, masks: BlankPatterns, progress: Progress) -> IntArray:
    """With missing as a category, blank the same keys in unsafe records wherever that makes them a safe group."""
    result = codes.copy()
    unsafe = _sizes(codes) < k
    n_unsafe = int(unsafe.sum())
    for mask in masks.by_cost():
        if not unsafe.any():
            break
        progress("Suppressing", 1 - unsafe.sum() / n_unsafe)
        rows = np.flatnonzero(unsafe | ~result[mask].any(axis=0))  # Safe records that lack these keys can be joined.
        blanked = result[:, rows] * ~mask[:, None]
        safe = _sizes(blanked) >= k
        # Joining a safe group is safe, and those who stay behind in a cell were unsafe with it already.
        result[:, rows[safe]] = blanked[:, safe]
        unsafe[rows[safe]] = False
    # Records can only join others that have the same values in the keys that stay.
    kept = distinct_cells(result * ~masks.blanks[:, -1:])[0]
    for part in np.unique(kept[unsafe & (np.bincount(kept)[kept] >= k)]):
        rows = np.flatnonzero(kept == part)
        result[:, rows] = _recruit(result[:, rows], unsafe[rows], k)
    return result


def _recruit(codes: IntArray, unsafe: BoolArray, k: int) -> IntArray:
    """Give each record that found no group one made of its nearest records. Cells that give records stay safe."""
    while unsafe.any():
        differs = codes != codes[:, [unsafe.argmax()]]
        distance, cell = differs.sum(axis=0), cross(*codes)
        group = np.zeros(len(cell), dtype=bool)
        while group.sum() < k:
            count = np.bincount(cell, ~group)[cell]
            spare = unsafe | (count > k)
            # A cell that can spare nobody must come whole, and costs that much more.
            pick = np.argmin(np.where(group, np.inf, distance * np.where(spare, 1, count)))
            group[pick if spare[pick] else cell == cell[pick]] = True
        codes[np.ix_(differs[:, group].any(axis=1), group)] = 0
        unsafe = unsafe & ~group
    return codes
