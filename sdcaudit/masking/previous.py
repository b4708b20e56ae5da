"""An earlier release of the same series, as a masking sees it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from sdcaudit.arrays import IntArray
from sdcaudit.design import Design, Replicates
from sdcaudit.masking.companion import Companion


@dataclass(frozen=True, eq=False)
class Previous:
    """Its true `design`, and its `tables` as released, the main one first. `replicates` reads those of a table.

    `counterpart` gives, for each table of the present release, the number of the same table here, or None.
    `partner` gives each present record's row here, or −1. `psu_numbers` numbers the PSUs in a list for the whole
    series, which begins with those of the present design.
    """

    design: Design
    tables: Sequence[Companion]
    replicates: Callable[[int], Replicates]
    counterpart: Sequence[int | None]
    partner: IntArray
    psu_numbers: IntArray
