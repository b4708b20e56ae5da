"""The ways in which a few records can share a value: in one column, its imputations, a block of answers, or a link."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sdcaudit.arrays import IntArray, cross, first_rows
from sdcaudit.attack.case import Case
from sdcaudit.attack.scoring.scorer import typical_size
from sdcaudit.attack.scoring.scores import LARGER_THAN_A_HOUSEHOLD
from sdcaudit.columns import as_numbers, level_codes

# Two columns hold the same thing if they share this much of their rare values.
LEAST_AGREEMENT = 0.3
# A block of answers has 2 to this power times as many likely patterns as the file has records.
SPARE_BITS = 4
MOST_IDS, ROWS_COMPARED = 3, 200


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


def ties_of(case: Case) -> Iterator[Ties]:
    """Yield every kind of tie. A value of the main table that half a PSU holds is for other intruders."""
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
