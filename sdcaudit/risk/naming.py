"""From the clusters that an attack recovered to the areas that the intruder can name."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy

from sdcaudit.arrays import BoolArray, FloatArray, IntArray, first_rows
from sdcaudit.errors import DataError
from sdcaudit.risk.measures.counts import distinct_cells
from sdcaudit.risk.respondents import Respondents

# A smaller cluster has no profile to name its area by, unless it is most of its PSU.
NAMEABLE_RECORDS = 10
# The chance that a cluster made at random passes for an area.
BY_LUCK = 0.01


@dataclass(frozen=True, eq=False)
class Geography:
    """What an attack recovered: each record's `cluster`, or −1 where unknown.

    With each record's `true_psu`, a cluster is named as the PSU that most of its records come from. Without it, each
    cluster of two or more records is taken to be one PSU, and `in_area` is the chance that a record is in it: one
    number, or one per record. With `strata`, the areas are whole strata, whose people the full weights count.
    `are_guesses` says that the weights showed no clusters, and these are an outsider's best groups.
    """

    label: str
    cluster: IntArray
    true_psu: IntArray | None = None
    in_area: float | FloatArray = 1.0
    strata: bool = False
    are_guesses: bool = False


def name_areas(
    geography: Geography, respondents: Respondents, household: IntArray | None
) -> tuple[IntArray, IntArray, FloatArray]:
    """Return per respondent the area as far as known, the one that the intruder names (or −1), and their chance."""
    parts = (geography.cluster, geography.true_psu, geography.in_area)
    if any(np.ndim(part) and len(part) != len(respondents.number) for part in parts):  # type: ignore[arg-type]
        raise DataError(f"Geography {geography.label} does not fit the data.", "Give one entry per record.")
    rows = respondents.rows
    found = np.asarray(geography.cluster)[rows]
    known = found >= 0
    cluster = pd.factorize(np.where(known, found, -1))[0]
    if geography.true_psu is None:
        known &= (np.bincount(cluster)[cluster] > 1) & (cluster.max() > 0)
        return (
            cluster,
            np.where(known, cluster, -1),
            known * np.broadcast_to(geography.in_area, len(respondents.number))[rows],
        )
    psu = pd.factorize(np.asarray(geography.true_psu)[rows], use_na_sentinel=False)[0]
    overlap, (of_cluster, of_psu) = distinct_cells(np.array([cluster, psu]))
    dominant = np.empty(cluster.max() + 1, dtype=np.int64)
    ascending = np.argsort(np.bincount(overlap), kind="stable")
    dominant[of_cluster[ascending]] = of_psu[ascending]
    nameable = np.bincount(cluster) >= np.minimum(NAMEABLE_RECORDS, np.bincount(psu)[dominant] / 2)
    units = slice(None) if household is None else first_rows(distinct_cells(np.array([household, overlap]))[0])
    nameable &= _stands_out(cluster[units], psu[units], dominant)
    named = np.where(known & nameable[cluster], dominant[cluster], -1)
    return psu, named, np.where(named == psu, 1.0, 0.0)


def _stands_out(cluster: IntArray, psu: IntArray, dominant: IntArray) -> BoolArray:
    """Say which clusters hold more of their dominant PSU than luck explains. Some PSU comes first in any cluster."""
    size, psu_size = np.bincount(cluster), np.bincount(psu)
    inside, whole = np.bincount(cluster, psu == dominant[cluster]), psu_size[dominant]
    luck = scipy.special.bdtrc(inside - 1, size, whole / len(psu)) * len(psu_size)
    return (luck < BY_LUCK) | ((2 * inside > np.maximum(size, whole)) & (size < len(psu)))
