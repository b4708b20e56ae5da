"""The units that a swap moves, and the variables that it steers or matches on."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sdcaudit.arrays import BoolArray, FloatArray, IntArray, first_rows, group_sums
from sdcaudit.columns import find_columns, label_text
from sdcaudit.design import Design
from sdcaudit.errors import DataError, UsageError, counted, listing, nearest
from sdcaudit.masking.job import Job
from sdcaudit.masking.pseudo_design import main_cells
from sdcaudit.settings import SettingError

MOST_PSUS = 10_000  # Swaps keep a count for each pair of PSUs.


@dataclass(frozen=True, eq=False)
class SwapUnits:
    """Second-stage units, or records where the design has none.

    `of_record` is each record's unit, or −1 if it stays where it is: its unit has no weight, or its stratum was
    taken with certainty. `home` is each unit's PSU. Units move only between PSUs of one `cell`. `gives` marks the PSUs
    that have a quota. If only the high-risk PSUs have one, they swap only with the others.
    """

    of_record: IntArray
    home: IntArray
    cell: IntArray
    gives: BoolArray
    notes: tuple[str, ...] = ()

    @cached_property
    def per_psu(self) -> IntArray:
        return np.bincount(self.home, minlength=len(self.cell))

    @cached_property
    def _one_sided(self) -> bool:
        return bool((~self.gives & (self.per_psu > 0)).any())

    def may_swap(self, first: IntArray | int, second: IntArray) -> BoolArray:
        """Tell, with broadcasting, whether two PSUs may exchange units."""
        differ = self.gives[first] != self.gives[second] if self._one_sided else first != second
        return differ & (self.cell[first] == self.cell[second])

    def slots(self, chosen: IntArray) -> IntArray:
        """Return the place of each record's unit among the chosen units, or their number if it is not one of them."""
        slot = np.full(len(self.home) + 1, len(chosen))  # The last entry serves the unit −1.
        slot[chosen] = np.arange(len(chosen))
        return slot[self.of_record]

    def sums(self, values: FloatArray) -> FloatArray:
        """Sum a vector or matrix with a row per record within the units."""
        return group_sums(self.of_record + 1, values, len(self.home) + 1)[1:]


def swap_variables(job: Job) -> list[str]:
    """Return the step's variables, by default every usable column, and those that it names as categorical."""
    main = job.tables[0]
    named, categorical = (
        find_columns(main.data.columns, names) for names in (job.step.variables, job.step.categorical)
    )
    return list(dict.fromkeys([*job.first, *(named or main.variables), *categorical]))


def find_units(job: Job) -> SwapUnits:
    """Return the units that take part in a swap, refusing designs that a swap cannot mask."""
    design, step = job.design, job.step
    unit = np.arange(design.n_records) if design.ssu is None else design.ssu
    home = design.psu[first_rows(unit)]
    weighted = np.bincount(unit, design.weight) > 0
    certain = design.fraction[design.psu_stratum[home]] == 1
    active = weighted & ~certain
    sizes = np.bincount(home[active], minlength=design.n_psus)
    if np.count_nonzero(sizes) < 2 or sizes.max() < 2:
        raise DataError(
            "A swap needs at least two PSUs that add variance, and a PSU with more than one unit to give.",
            "Check the PSU and second-stage columns. A sample without clusters can be masked by method combine.",
        )
    if design.n_psus > MOST_PSUS:
        raise UsageError(
            f"The design has {design.n_psus:,} PSUs, and a swap takes at most {MOST_PSUS:,}.",
            "Use method combine, which suits designs with many PSUs, alone or before the swap.",
        )
    cell, notes = main_cells(job.data, step.within, design.psu, "PSUs")
    if idle := int(np.sum(~weighted[unit])):
        notes += (f"The swap leaves {counted(idle, 'record')} without weight in place, and out of the quotas.",)
    if fixed := int(np.sum((weighted & certain)[unit])):
        notes += (f"The swap leaves {counted(fixed, 'record')} of certainty strata in place, so they add no variance.",)
    gives = (sizes > 0) & (_named_psus(design, step.high_risk) if step.high_risk else True)
    if step.high_risk and gives.sum() in (0, np.count_nonzero(sizes)):
        raise SettingError("high_risk", "leaves no PSUs to swap between.", "Name some PSUs with units, but not all.")
    units = SwapUnits(np.where(active, np.cumsum(active) - 1, -1)[unit], home[active], cell, gives, notes)
    _check_partners(design, units, step.within)
    return units


def _psu_name(design: Design, psu: int) -> str:
    """Spell a PSU as the input does: STRATUM/PSU, or PSU alone if there is one stratum."""
    label = label_text(design.psu_labels[psu])
    return label if design.n_strata == 1 else f"{label_text(design.stratum_labels[design.psu_stratum[psu]])}/{label}"


def _named_psus(design: Design, names: tuple[str, ...]) -> BoolArray:
    spelled = [_psu_name(design, psu) for psu in range(design.n_psus)]
    named = np.zeros(design.n_psus, dtype=bool)
    for name in names:
        tidy = "/".join(part.strip() for part in name.split("/"))
        if design.n_strata == 1 and tidy not in spelled:
            tidy = tidy.removeprefix(f"{label_text(design.stratum_labels[0])}/")
        if tidy not in spelled:
            examples = listing(nearest(tidy, spelled) or spelled[:3])
            raise SettingError("high_risk", f"names no PSU {name}.", f"Write it like {examples}.")
        named |= np.array(spelled) == tidy
    return named


def _check_partners(design: Design, units: SwapUnits, within: tuple[str, ...]) -> None:
    occupied = np.flatnonzero(units.per_psu)
    alone = [
        _psu_name(design, psu)
        for psu in np.flatnonzero(units.gives).tolist()
        if not units.may_swap(psu, occupied).any()
    ]
    if alone:
        raise SettingError(
            "within",
            f"leaves {counted(len(alone), 'PSU')} with no other to swap with ({listing(alone)}).",
            f"Use broader cells than {listing(within)}, or leave it out.",
        )
