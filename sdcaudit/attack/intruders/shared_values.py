"""The outsider who joins the records that share a rare value, and follows the chains that those make.

A hot deck copies values between records of one PSU. Pupils name friends in their own school. The clinics in a table of
visits each serve one area. No single value is held by enough records to tell of a PSU, but the records are tied to each
other until the whole PSU hangs together. The truth only chooses the columns and the length of the chains,
which an outsider would guess.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray, cross, first_rows
from sdcaudit.attack.case import Case
from sdcaudit.attack.clustering.geometry import k_means, mean_rows, nearest
from sdcaudit.attack.column_search.ties import Ties, ties_of
from sdcaudit.attack.findings import Finding, Intruder
from sdcaudit.attack.scoring.scores import LARGER_THAN_A_HOUSEHOLD
from sdcaudit.errors import listing

# A column is used if those who share its values share a PSU this much more often than chance would have it.
LEAST_EXCESS = 0.2
NEARLY_AS_SURE = 0.75
STEPS = (4, 16, 64)
DIMENSIONS = 32

SHARED_VALUES = Intruder(
    "shared_values",
    "Chains of shared values",
    "released columns",
    "Round these columns, or impute them from donors in many PSUs. Withhold the id of a local clinic or the like.",
)


def shared_values(case: Case) -> Finding | None:
    """Group the records by the chains of values that they share."""
    if case.psu is None:
        return None
    psu, households, sizes = case.psu, case.context.households, np.bincount(case.psu)
    household = np.arange(len(psu)) if households is None else households[case.ratios.rows]
    least = LEAST_EXCESS + sizes @ sizes / len(psu) ** 2
    candidates = ties_of(case, float(np.median(sizes[psu])), sizes.max())
    shares = {each: share for each in candidates if (share := each.share_in_one_psu(psu, household)) > least}
    if not shares:
        return SHARED_VALUES.reports("nothing found", "The records that share a rare value seldom share a PSU.")
    telling = sorted(shares, key=lambda each: -len(each.record))
    surest = [each for each in telling if shares[each] > NEARLY_AS_SURE * max(shares.values())]
    tried = [telling, surest] if len(surest) < len(telling) else [telling]
    groupings = (groups for ties in tried for groups in _groupings(ties, len(psu), len(sizes), case.rng))
    groups = max(groupings, key=case.scorer.placed)
    # Any grouping keeps a household together, and that alone tells of no area. So chance deals them out whole.
    unit = cross(_alike(telling, len(psu)) if households is None else household)
    by_chance = case.rng.permutation(groups[first_rows(unit)])[unit]
    trial = replace(case.trial(groups), chance=case.scorer.overlap(by_chance).scores())
    columns = tuple(dict.fromkeys(name for each in telling for name in each.columns))
    text = f"Joining the records that share a rare value of {listing(columns)} {trial}."
    return replace(SHARED_VALUES.scored(trial, text), columns=columns)


def _alike(ties: list[Ties], n_records: int) -> IntArray:
    """Number the records so that those which hold just the same values, as a household's members do, share a number."""
    marks = np.zeros(n_records)
    for number, each in enumerate(ties):
        marks += np.bincount(each.record, np.random.default_rng(number).random(len(each.value))[each.value], n_records)
    alike = pd.factorize(marks)[0]
    is_household = (marks > 0) & (np.bincount(alike)[alike] < LARGER_THAN_A_HOUSEHOLD)
    return np.where(is_household, alike, n_records + np.arange(n_records))


def _groupings(ties: list[Ties], n_records: int, n_groups: int, rng: np.random.Generator) -> Iterator[IntArray]:
    """Yield the connected sets of records, and then parts of them, since a few chance ties join every PSU.

    Random numbers that are averaged again and again along the ties even out inside a PSU long before they do between
    PSUs, and k-means then parts them (Lin and Cohen 2010, power iteration clustering).
    """
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    def incidence(each: Ties) -> sparse.csr_array:
        shape = n_records, int(each.value.max()) + 1
        return sparse.csr_array((np.ones(len(each.record), dtype=np.float32), (each.record, each.value)), shape)

    holds = sparse.hstack([incidence(each) for each in ties], format="csr")
    parts = connected_components(sparse.block_array([[None, holds], [holds.T, None]]), directed=False)[1][:n_records]
    yield (parts := _without_small(parts))
    is_in = parts >= 0
    if (count := min(n_groups, int(is_in.sum()) // LARGER_THAN_A_HOUSEHOLD)) < 2:
        return
    holds = holds[is_in]
    to_values = sparse.diags_array(1 / np.maximum(holds.sum(axis=0), 1)) @ holds.T
    to_records = sparse.diags_array(1 / holds.sum(axis=1)) @ holds
    points = rng.standard_normal((holds.shape[0], DIMENSIONS), dtype=np.float32)
    for step in range(1, STEPS[-1] + 1):
        points = to_records @ (to_values @ points)
        points -= points.mean(axis=0)
        if step in STEPS:
            directions = points / (np.linalg.norm(points, axis=1, keepdims=True) + 1e-30)
            groups = np.zeros(n_records, dtype=np.int64)
            groups[is_in] = nearest(directions, _centres(directions, count, rng))[0]
            yield np.where(is_in, _without_small(cross(parts, groups)), -1)


def _centres(points: FloatArray, count: int, rng: np.random.Generator) -> FloatArray:
    """Find too many centres, so that no PSU is missed, and merge the nearest."""
    from scipy.cluster.hierarchy import fcluster, linkage

    centres = k_means(points, min(3 * count, len(points) // 4), rng)
    if len(centres) <= count:
        return centres
    return mean_rows(centres, fcluster(linkage(centres, "average"), count + count // 3, "maxclust") - 1)


def _without_small(groups: IntArray) -> IntArray:
    return np.where(np.bincount(groups)[groups] >= LARGER_THAN_A_HOUSEHOLD, groups, -1)
