"""Rank swapping: each amount goes to another record of nearly the same rank, so that the file keeps all its values."""

import numpy as np

from sdcaudit.arrays import FloatArray, IntArray
from sdcaudit.protection.perturbing.method import ChangingUnits, Perturbation, Surroundings, members
from sdcaudit.protection.settings import Protection

_SMALLEST_RUN = 3


def rank_donors(values: FloatArray, cell: IntArray, window: float, rng: np.random.Generator) -> IntArray:
    """Return a donor for each value: another of its cell, at most `window` of the cell's ranks away, or 2 ranks.

    The ranks are cut at random places into runs, and the values of a run are passed round in a random circle. A
    missing value stays, and one that is alone in its cell gets −1.
    """
    donor, present = np.arange(len(values)), rng.permutation(np.flatnonzero(~np.isnan(values)))
    for rows in members(cell, present[np.argsort(values[present], kind="stable")]):
        longest = max(_SMALLEST_RUN, int(window * len(rows)) + 1)
        start = 0
        while start < len(rows):
            left = len(rows) - start
            size = left if left <= longest else min(int(rng.integers(longest // 2 + 1, longest + 1)), left - 2)
            circle = rng.permutation(rows[start : start + size])
            donor[circle] = np.roll(circle, 1) if size > 1 else -1
            start += size
    return donor


def _draw(units: ChangingUnits, job: Surroundings) -> IntArray:
    return rank_donors(units.values[:, 0], units.cell, job.rules.rank_window, job.rng)


def _tell(rules: Protection, within: str, n_levels: int | None) -> str:
    return (
        f"Values of {{}} were exchanged between records of nearly the same rank{within}. The file holds the values "
        "that were collected, on other records. Weighted estimates move a little, and associations weaken, most of "
        "all among extreme values."
    )


RANK_SWAPPING = Perturbation(
    "rank_swap", "rank swapping", _draw, _tell, lends=True, of_amounts=True, columns_together=False
)
