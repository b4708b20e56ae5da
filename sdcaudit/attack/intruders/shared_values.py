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

from sdcaudit.arrays import FloatArray, IntArray, cross, first_rows, group_means
from sdcaudit.attack.case import Case
from sdcaudit.attack.clustering.geometry import k_means, nearest, unit_rows
from sdcaudit.attack.column_search.ties import Ties, ties_of
from sdcaudit.attack.findings import Finding, Intruder
from sdcaudit.attack.scoring.scores import LARGER_THAN_A_HOUSEHOLD
from sdcaudit.errors import listing
from sdcaudit.seeds import stream

# A column is used if those who share its values share a PSU this much more often than chance would have it.
LEAST_EXCESS = 0.2
# A second try keeps only the columns for which that happens nearly as often as for the best.
NEARLY_AS_OFTEN = 0.75
# So many random numbers for each record are averaged, and clustered after each of these numbers of steps.
DIMENSIONS, STEPS = 32, (4, 16, 64)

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
    psu, households, sizes = case.psu, case.context.households_of(case.ratios.rows), np.bincount(case.psu)
    household = np.arange(len(psu)) if households is None else households
    least = LEAST_EXCESS + sizes @ sizes / len(psu) ** 2
    shares = {each: share for each in ties_of(case) if (share := each.share_in_one_psu(psu, household)) > least}
    if not shares:
        return SHARED_VALUES.reports("nothing found", "The records that share a rare value seldom share a PSU.")
    used = sorted(shares, key=lambda each: -len(each.record))
    surest = [each for each in used if shares[each] > NEARLY_AS_OFTEN * max(shares.values())]
    groups = max((_chains(case, ties) for ties in (used, surest)), key=case.scorer.placed)
    # Any grouping keeps a household together, and that alone tells of no area. So chance shuffles them whole.
    unit = cross(_likely_households(used, len(psu)) if households is None else households)
    by_chance = case.rng.permutation(groups[first_rows(unit)])[unit]
    scored = replace(case.scorer.score_against(groups, by_chance), groups=groups)
    columns = tuple(dict.fromkeys(name for each in used for name in each.columns))
    text = f"Joining the records that share a rare value of {listing(columns)} {scored}."
    return SHARED_VALUES.scored(scored, text, columns)


def _likely_households(ties: list[Ties], n_records: int) -> IntArray:
    """Number the records so that a few which hold just the same values share a number."""
    marks = np.zeros(n_records)
    for number, each in enumerate(ties):
        marks += np.bincount(each.record, np.random.default_rng(number).random(len(each.value))[each.value], n_records)
    alike = pd.factorize(marks)[0]
    is_household = (marks > 0) & (np.bincount(alike)[alike] < LARGER_THAN_A_HOUSEHOLD)
    return np.where(is_household, alike, n_records + np.arange(n_records))


def _chains(case: Case, ties: list[Ties]) -> IntArray:
    """Return the best groups that the ties give. They are found in the input's order, to serve all its maskings."""
    order = np.argsort(case.context.in_input(case.ratios.rows))
    place, scorer = np.argsort(order), case.scorer.take(order)
    starts = np.cumsum([0, *(each.value.max() + 1 for each in ties[:-1])])
    value = np.concatenate([start + each.value for start, each in zip(starts, ties, strict=True)])
    record = place[np.concatenate([each.record for each in ties])]
    by_record = np.argsort(record, kind="stable")
    record, value = record[by_record], pd.factorize(value[by_record])[0]

    def best() -> IntArray:
        rng = stream(case.context.cache.seed, "chains")
        return max(_groupings(record, value, len(order), scorer.n_psus, rng), key=scorer.placed)

    return case.context.cache.once(best, record, value, scorer.psu, scorer.public)[place]


def _groupings(
    record: IntArray, value: IntArray, n_records: int, n_groups: int, rng: np.random.Generator
) -> Iterator[IntArray]:
    """Yield the connected sets of records, and then parts of them, since a few chance ties join every PSU.

    Random numbers that are averaged again and again along the ties even out inside a PSU long before they do between
    PSUs, and k-means then parts them (Lin and Cohen 2010, power iteration clustering).
    """
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    holds = sparse.csr_array((np.ones(len(record), dtype=np.float32), (record, value)), (n_records, value.max() + 1))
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
            directions = unit_rows(points)
            groups = np.zeros(n_records, dtype=np.int64)
            groups[is_in] = nearest(directions, _centres(directions, count, rng))[0]
            yield np.where(is_in, _without_small(cross(parts, groups)), -1)


def _centres(points: FloatArray, count: int, rng: np.random.Generator) -> FloatArray:
    """Find too many centres, so that no PSU is missed, and merge the nearest."""
    from scipy.cluster.hierarchy import fcluster, linkage

    centres = k_means(points, min(3 * count, len(points) // 4), rng)
    if len(centres) <= count:
        return centres
    return group_means(fcluster(linkage(centres, "average"), count + count // 3, "maxclust") - 1, centres)


def _without_small(groups: IntArray) -> IntArray:
    return np.where(np.bincount(groups)[groups] >= LARGER_THAN_A_HOUSEHOLD, groups, -1)
