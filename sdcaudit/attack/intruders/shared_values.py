"""The outsider who joins the records that share a rare value, and follows the chains that those make.

A hot deck copies values between records of one PSU. Pupils name friends in their own school. The clinics in a table of
visits each serve one area. No single value is held by enough records to tell of a PSU, but the records are tied to each
other until the whole PSU hangs together. The truth only chooses the columns and the length of the chains,
which an outsider would guess.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray, cross, first_rows, group_means
from sdcaudit.attack.case import Case
from sdcaudit.attack.clustering.geometry import k_means, nearest, unit_rows
from sdcaudit.attack.findings import Finding, Intruder
from sdcaudit.attack.scoring.scorer import typical_size
from sdcaudit.attack.scoring.scores import LARGER_THAN_A_HOUSEHOLD
from sdcaudit.columns import as_numbers, level_codes
from sdcaudit.errors import listing
from sdcaudit.seeds import stream

# A column is used if those who share its values share a PSU this much more often than chance would have it.
LEAST_EXCESS = 0.2
# A second try keeps only the columns for which that happens nearly as often as for the best.
NEARLY_AS_OFTEN = 0.75
# So many random numbers for each record are averaged, and clustered after each of these numbers of steps.
DIMENSIONS, STEPS = 32, (4, 16, 64)
# Two columns hold the same thing if they share this much of their rare values.
LEAST_AGREEMENT = 0.3
# A block of answers has 2 to this power times as many likely patterns as the file has records.
SPARE_BITS = 4
# So many id columns are tried as the targets of others, and columns are compared on so many rows.
MOST_IDS, ROWS_COMPARED = 3, 200

SHARED_VALUES = Intruder(
    "shared_values",
    "Chains of shared values",
    "released columns",
    "Round these columns, or impute them from donors in many PSUs. Withhold the id of a local clinic or the like.",
)


@dataclass(frozen=True, eq=False)
class Ties:
    """Which `record` holds which `value` of some `columns`, for the values that a few records share."""

    columns: tuple[str, ...]
    record: IntArray
    value: IntArray

    @classmethod
    def of(cls, columns: tuple[str, ...], record: IntArray, value: IntArray, most_holders: float) -> "Ties":
        """Leave out missing values, which are −1, and count a record once for each value."""
        once = first_rows(cross(record, value)) if np.bincount(record).max(initial=0) > 1 else slice(None)
        record, value = record[once], value[once] + 1
        holders = np.bincount(value)[value]
        kept = (value > 0) & (holders > 1) & (holders <= most_holders)
        return cls(columns, record[kept], cross(value[kept]))

    def share_in_one_psu(self, psu: IntArray, household: IntArray) -> float:
        """Return how often a value's other holders, outside a holder's own household, lie in that holder's PSU."""
        cells = (self.value, cross(self.value, psu[self.record]), cross(self.value, household[self.record]))
        everyone, same_psu, at_home = (np.bincount(cell)[cell] for cell in cells)
        shares = (same_psu - at_home)[everyone > at_home] / (everyone - at_home)[everyone > at_home]
        return float(shares.sum() / (len(shares) + LARGER_THAN_A_HOUSEHOLD))


def shared_values(case: Case) -> Finding | None:
    """Group the records by the chains of values that they share."""
    if case.psu is None:
        return None
    psu, households, sizes = case.psu, case.context.households_of(case.ratios.rows), np.bincount(case.psu)
    household = np.arange(len(psu)) if households is None else households
    least = LEAST_EXCESS + sizes @ sizes / len(psu) ** 2
    shares = {each: share for each in _ties_of(case) if (share := each.share_in_one_psu(psu, household)) > least}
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


def _ties_of(case: Case) -> Iterator[Ties]:
    """Yield the ties in each column, its imputations, a block of answers, an id that points, or a linked table.

    A value of the main table that half a PSU holds is for other intruders.
    """
    for find in (_main_ties, _block_ties, _pointer_ties):
        yield from find(case, typical_size(case.scorer.psu) / 2)
    yield from _linked_ties(case, np.bincount(case.scorer.psu).max())


def _main_ties(case: Case, most_holders: float) -> Iterator[Ties]:
    """Yield the ties of each column with many values. The imputations of one variable share theirs."""
    records = np.arange(len(case.released))
    for names in _imputations(case, most_holders):
        if len(names) == 1:
            values = case.detailed[names[0]] - 1
        else:
            values = level_codes(pd.Series(np.concatenate([as_numbers(case.released[name]) for name in names])))[0]
        yield Ties.of(tuple(names), np.tile(records, len(names)), values, most_holders)


def _imputations(case: Case, most_holders: float) -> list[list[str]]:
    """Sort the detailed columns into sets that mostly hold the same numbers."""
    sets: list[list[str]] = []
    heads = np.full((len(case.detailed), min(ROWS_COMPARED, len(case.released))), np.nan)
    linked = tuple(f"{name}." for name in case.context.linked_rows)
    for name, codes in ((name, codes) for name, codes in case.detailed.items() if not name.startswith(linked)):
        column, head = case.released[name].iloc[:ROWS_COMPARED], heads[len(sets)]
        is_rare = np.bincount(codes)[codes[:ROWS_COMPARED]] <= most_holders
        head[:] = np.where(is_rare, as_numbers(column), np.nan) if column.dtype.kind in "iuf" else np.nan
        agreeing = (heads[: len(sets)] == head).sum(axis=1)
        if agreeing.max(initial=0) > max(LEAST_AGREEMENT * np.isfinite(head).sum(), 3):
            sets[agreeing.argmax()].append(name)
        else:
            sets.append([name])
    return sets


def _block_ties(case: Case, most_holders: float) -> Iterator[Ties]:
    """Yield the ties of runs of neighbouring categories, just long enough for few records to agree on all by chance.

    A hot deck may copy a whole block of answers from one donor.
    """
    names, records = list(case.categories), np.arange(len(case.released))
    counts = [np.bincount(codes) / len(records) for codes in case.categories.values()]
    bits, start = np.r_[0, np.cumsum([-np.log2(each @ each) for each in counts])], 0
    while (end := int(np.searchsorted(bits, bits[start] + np.log2(len(records)) + SPARE_BITS))) < len(bits):
        block = names[start:end]
        yield Ties.of(tuple(block), records, cross(*(case.categories[name] for name in block)), most_holders)
        start += 1 + len(block) // 3


def _pointer_ties(case: Case, most_holders: float) -> Iterator[Ties]:
    """Yield the ties of each column that holds the ids of other records, such as a friend's."""
    records, values = np.arange(len(case.released)), {}
    for name, codes in case.detailed.items():
        if case.released[name].dtype.kind in "iufO" and codes.max() > np.count_nonzero(codes) / 4:
            values[name] = pd.Index(case.released[name].iloc[:ROWS_COMPARED].dropna())
    for name in [name for name in values if case.detailed[name].max() == len(records)][:MOST_IDS]:
        ids = pd.Index(case.released[name])
        for other, head in values.items():
            if other != name and (ids.get_indexer(head) >= 0).mean() > LEAST_AGREEMENT:
                pointed_to = np.r_[records, ids.get_indexer(case.released[other])]
                yield Ties.of((other,), np.tile(records, 2), pointed_to, most_holders)


def _linked_ties(case: Case, most_holders: float) -> Iterator[Ties]:
    """Yield the ties of each column of a linked table, from all the rows of each record."""
    for table_name, (table, record) in case.context.linked_rows.items():
        place = case.ratios.by_record(np.arange(len(case.released)), record)
        rows = np.flatnonzero(place >= 0)
        for column in table:
            if (name := f"{table_name}.{column}") in case.detailed or name in case.categories:
                yield Ties.of((name,), place[rows], level_codes(table[column].iloc[rows])[0], most_holders)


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
    # Values are numbered by a hash of their holders, which no shuffle or renumbering changes.
    holders = np.bincount(value, np.random.default_rng(0).integers(2**36, size=len(order))[record])
    value = np.argsort(np.argsort(holders))[value]
    pairs = np.lexsort((value, record))
    record, value = record[pairs], value[pairs]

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
