"""Rank swapping: each amount goes to another record of nearly the same rank, so that the file keeps all its values."""

import numpy as np

from sdcaudit.arrays import FloatArray, IntArray
from sdcaudit.protection.perturbing.method import ChangingUnits, Perturbation, Perturbed
from sdcaudit.protection.settings import Protection
from sdcaudit.results import Progress
from sdcaudit.risk.cells import members

# With fewer ranks to choose from, the donor is easily guessed, and new draws unsettle as many ranks as they mend.
_LEAST_REACH = 5


def rank_donors(values: FloatArray, cell: IntArray, window: float, rng: np.random.Generator) -> IntArray:
    """Return a donor for each value: another of its cell, at most `window` of the cell's ranks away, or 5 ranks.

    A missing value stays, and one that is alone in its cell gets −1.
    """
    donor, present = np.arange(len(values)), rng.permutation(np.flatnonzero(~np.isnan(values)))
    for rows in members(cell, present[np.argsort(values[present], kind="stable")]):
        reach = max(_LEAST_REACH, int(window * len(rows)))
        donor[rows] = rows[_moved_ranks(len(rows), reach, rng)] if len(rows) > 1 else -1
    return donor


def _moved_ranks(n: int, reach: int, rng: np.random.Generator) -> IntArray:
    """Return an order of n ranks in which each has moved by 1 to `reach` places, every distance about equally often.

    Ranks get uniform noise, reflected at both ends, and are sorted again. Those that end too near or too far draw anew.
    Unlike in a swap of pairs, where one record's value went says nothing of which value it got.
    """
    ranks, noisy = np.arange(n), np.empty(n)
    again = ranks
    while len(again):
        drawn = again + 0.5 + rng.uniform(-reach - 0.5, reach + 0.5, len(again))
        noisy[again] = np.abs((drawn + n) % (2 * n) - n)
        order = np.argsort(noisy)
        again = order[(order == ranks) | (np.abs(order - ranks) > reach)]
    return order


def _draw(units: ChangingUnits, rng: np.random.Generator, progress: Progress) -> Perturbed:
    return Perturbed(rank_donors(units.values[:, 0], units.cell, units.table.rules.rank_window, rng))


def _describe(rules: Protection, within: str, n_levels: int | None) -> str:
    return (
        f"Values of {{}} were exchanged between records of nearly the same rank{within}. The file holds the values "
        "that were collected, on other records. Weighted estimates move a little, and associations weaken, most of "
        "all among extreme values."
    )


RANK_SWAPPING = Perturbation(
    "rank_swap",
    "rank swapping",
    _draw,
    _describe,
    uses_donors=True,
    of_amounts=True,
)
