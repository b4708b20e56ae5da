"""Targeted swapping: households that stand out in their area change areas with similar households elsewhere."""

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray, cross, nests
from sdcaudit.columns import cell_codes
from sdcaudit.errors import UsageError, counted
from sdcaudit.protection.perturbing.method import ChangingUnits, Perturbation, Perturbed
from sdcaudit.protection.settings import Protection
from sdcaudit.results import Progress
from sdcaudit.risk.cells import count_distinct, members

# A partner is the nearest in weight of this many candidates, drawn at random.
_CANDIDATES = 20


def swap_partners(
    area: IntArray, kind: IntArray, look_alikes: IntArray, weight: FloatArray, rate: float, rng: np.random.Generator
) -> tuple[IntArray, int]:
    """Pair a share `rate` of the households, each with one of its own `kind` in another area.

    Households are drawn with odds of 1 / `look_alikes`², so that the rarest mostly go and any other may. Return each
    household's partner, or itself, and the number that were drawn and found no partner. An `area` of −1 is missing.
    """
    partner, is_free = np.arange(len(area)), area >= 0
    pools = {int(kind[rows[0]]): rows for rows in members(kind, np.flatnonzero(is_free))}
    wanted, n_alone = int(np.ceil(rate * is_free.sum() / 2)), 0
    for drawn in np.argsort(rng.exponential(size=len(area)) * look_alikes.astype(np.float64) ** 2):
        if not wanted:
            break
        if not is_free[drawn]:
            continue
        pool = pools[int(kind[drawn])]
        for candidates in (pool[rng.integers(len(pool), size=_CANDIDATES)], pool):
            if len(found := candidates[is_free[candidates] & (area[candidates] != area[drawn])]):
                other = found[np.abs(weight[found] - weight[drawn]).argmin()]
                partner[[drawn, other]], is_free[[drawn, other]] = (other, drawn), False
                wanted -= 1
                break
        else:  # Those of its kind that are left all live in its area, so their pool need not be searched again.
            pools[int(kind[drawn])] = np.array([drawn])
            n_alone += 1
    return partner, n_alone


def _draw(units: ChangingUnits, rng: np.random.Generator, progress: Progress) -> Perturbed:
    if not nests(units.owner, units.cell):
        raise UsageError(
            "Housemates differ in a column under perturb_within, so a swap would part their household.",
            "Name that column under swap_alike instead.",
        )
    codes, rules, keys = np.nan_to_num(units.values).astype(np.int64), units.table.rules, units.table.keys
    area = np.where(codes.any(axis=1), cross(*codes.T), -1)
    # Households are alike if they have as many members of each sort, which the sum of the sorts' hashes tells.
    makeup = np.zeros(len(area), dtype=np.uint64)
    np.add.at(makeup, units.number, pd.util.hash_array(cell_codes(units.data, rules.swap_alike) + 1))
    kind = cross(units.cell, pd.factorize(makeup)[0])
    cell = cross(area[units.number], cell_codes(units.data, keys) if keys else kind[units.number])
    look_alikes = np.full(len(area), len(area))
    np.minimum.at(look_alikes, units.number, count_distinct(units.number, cell)[cell])
    partner, n_alone = swap_partners(area, kind, look_alikes, units.weight, rules.swap_rate, rng)
    note = (
        f"Targeted swapping found no partner in another area for {counted(n_alone, 'household')}. They keep their "
        "area and their risk. Fewer columns under swap_alike or perturb_within give more partners."
    )
    return Perturbed(partner, [note] if n_alone else [])


def _describe(rules: Protection, within: str, n_levels: int | None) -> str:
    alike = f" and make-up by {', '.join(rules.swap_alike)}" if rules.swap_alike else ""
    return (
        f"Some households exchanged their values of {{}} with others of the same size{alike}{within}. Estimates that "
        "do not use these columns are unchanged. Differences between areas shrink a little, most for rare groups."
    )


TARGETED_SWAPPING = Perturbation(
    "swap",
    "targeted swapping",
    _draw,
    _describe,
    uses_donors=True,
    columns_together=True,
    whole_households=True,
)
