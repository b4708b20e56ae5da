"""From the clusters that an attack recovered to the areas that the intruder can name."""

from dataclasses import dataclass

import numpy as np
import scipy

from sdcaudit.arrays import BoolArray, IntArray, cross, first_rows
from sdcaudit.errors import DataError
from sdcaudit.risk.cells import commonest
from sdcaudit.risk.respondents import Respondents

# A smaller cluster has no profile to name its area by, unless it is most of its PSU.
NAMEABLE_RECORDS = 10
# The chance that a cluster made at random passes for an area.
BY_LUCK = 0.01


@dataclass(frozen=True, eq=False)
class Geography:
    """What an attack recovered: each record's `cluster`, or −1 where unknown.

    With each record's `true_psu`, a cluster is named as the PSU that most of its records come from. Without it, each
    cluster of two or more records is taken to be one PSU. With `strata`, the areas are whole strata, whose people the
    full weights count.
    """

    label: str
    cluster: IntArray
    true_psu: IntArray | None = None
    strata: bool = False


def name_areas(geography: Geography, respondents: Respondents, household: IntArray | None) -> tuple[IntArray, IntArray]:
    """Return per respondent the true area as far as it is known, and the one that the intruder names, or −1."""
    parts = (geography.cluster, geography.true_psu)
    if any(part is not None and len(part) != len(respondents.number) for part in parts):
        raise DataError(f"Geography {geography.label} does not fit the data.", "Give one entry per record.")
    found = geography.cluster[respondents.rows]
    known, cluster = found >= 0, cross(found)
    if geography.true_psu is None:
        known &= (np.bincount(cluster)[cluster] > 1) & (cluster.max() > 0)
        return cluster, np.where(known, cluster, -1)
    psu = cross(geography.true_psu[respondents.rows])
    dominant = commonest(psu, cluster)
    nameable = np.bincount(cluster) >= np.minimum(NAMEABLE_RECORDS, np.bincount(psu)[dominant] / 2)
    units = slice(None) if household is None else first_rows(cross(household, cluster, psu))
    nameable &= _stands_out(cluster[units], psu[units], dominant)
    return psu, np.where(known & nameable[cluster], dominant[cluster], -1)


def _stands_out(cluster: IntArray, psu: IntArray, dominant: IntArray) -> BoolArray:
    """Say which clusters hold more of their dominant PSU than luck explains. Some PSU comes first in any cluster."""
    size, psu_size = np.bincount(cluster), np.bincount(psu)
    inside, whole = np.bincount(cluster, psu == dominant[cluster]), psu_size[dominant]
    luck = scipy.special.bdtrc(inside - 1, size, whole / len(psu)) * len(psu_size)
    return (luck < BY_LUCK) | ((2 * inside > np.maximum(size, whole)) & (size < len(psu)))
