"""What the methods with pseudo-PSUs share: labels that tell nothing, and the cells that they must not cross."""

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray, cross, first_rows, rank_within
from sdcaudit.columns import cell_codes
from sdcaudit.design import Design
from sdcaudit.errors import listing


def pseudo_design(
    design: Design, part: IntArray, stratum: IntArray, psu: IntArray, fraction: FloatArray, rng: np.random.Generator
) -> Design:
    """Rebuild a design from parts, numbering its strata, and the PSUs in each, 1, 2, ... in random order.

    `part` gives each record's part. `stratum`, `psu` (within the stratum) and `fraction` have an entry per part.
    """
    stratum = cross(rng.permutation(int(stratum.max()) + 1)[stratum])
    psu = cross(stratum, psu)
    psu_stratum = stratum[first_rows(psu)]
    position = rank_within(psu_stratum, rng.random(len(psu_stratum)))
    psu = cross(stratum, position[psu])
    return Design(
        stratum=stratum[part],
        psu=psu[part],
        weight=design.weight,
        ssu=design.ssu,
        fraction=fraction[first_rows(stratum)],
        stratum_labels=np.arange(1, stratum.max() + 2),
        psu_labels=position[np.lexsort((position, psu_stratum))] + 1,
        centres_lonely=design.centres_lonely,
    )


def main_cells(
    data: pd.DataFrame, within: tuple[str, ...], owner: IntArray, owners: str
) -> tuple[IntArray, tuple[str, ...]]:
    """Return the cell of the `within` columns that holds most records of each stratum or PSU, and any note.

    `owner` gives each record's stratum or PSU, and `owners` is the word for them.
    """
    n_owners = int(owner.max()) + 1
    if not within:
        return np.zeros(n_owners, dtype=np.int64), ()
    cell = cell_codes(data, within)
    part = cross(owner, cell)
    leaders = first_rows(part)[np.argsort(-np.bincount(part), kind="stable")]
    spanning = int(np.sum(np.bincount(owner[leaders]) > 1))
    note = (
        f"{spanning:,} of {n_owners:,} {owners} span several cells of {listing(within)}. "
        "Each counts in the cell that holds most of its records."
    )
    return cross(cell[leaders][first_rows(owner[leaders])]), (note,) if spanning else ()
