"""What methods that build new strata and PSUs share: random order, and labels that tell nothing."""

import numpy as np

from sdcaudit.arrays import FloatArray, IntArray, cross, first_rows, rank_within
from sdcaudit.design import Design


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
