"""Who counts as one respondent, where a file gives each several rows.

Stacked imputations repeat every respondent, and keys that describe a household repeat for each member. Such rows are
no cover for each other, so the risk and suppression count them once.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray, cross, first_rows, rank_within
from sdcaudit.columns import find_column, identifier_codes
from sdcaudit.columns.evidence import is_named_like
from sdcaudit.columns.meaning import Meaning
from sdcaudit.risk.keys import read_keys
from sdcaudit.risk.settings import RiskSettings

# Rows of one respondent or household may differ this often, since some of their values may be imputed.
_IMPUTED = 0.3
# Fewer groups may share a divisor by chance, and larger ones are areas. So many are sized before a column is coded.
_FEWEST_GROUPS, _MOST_ROWS_OF_AN_ID, _GROUPS_TRIED = 20, 400, 10


@dataclass(frozen=True, eq=False)
class Respondents:
    """Each row's respondent, as a `number` in the order of the file. The first row stands for the respondent.

    `are_copies` says that the further rows are imputations, and not other members of a household.
    """

    number: IntArray
    are_copies: bool = False
    notes: tuple[str, ...] = ()

    @cached_property
    def rows(self) -> IntArray:
        return first_rows(self.number)

    @property
    def have_one_row(self) -> bool:
        return len(self.rows) == len(self.number)

    def of(self, data: pd.DataFrame) -> pd.DataFrame:
        """Return a row for each respondent."""
        return data if self.have_one_row else data.take(self.rows)

    def mean(self, values: FloatArray) -> FloatArray:
        """Return each respondent's mean over their rows."""
        return np.bincount(self.number, values) / np.bincount(self.number)


def find_respondents(data: pd.DataFrame, settings: RiskSettings) -> Respondents:
    """Find stacked copies under the household's id or any other, or else housemates who share their keys."""
    household = settings.household and find_column(data.columns, settings.household)
    ids = {household: identifier_codes(data, household)[0]} if household else dict(_repeating_ids(data))
    cell = cross(*read_keys(data, settings).codes) if ids else np.zeros(0, dtype=np.int64)
    for name, group in ids.items():
        # Under a column that is not named like an id, few different keys may be those of an area.
        is_id = is_named_like(name, "id", "household") and not is_named_like(name, "psu", "ssu", "stratum")
        may_be_id = household or is_id or cell.max() >= max(_FEWEST_GROUPS, group.max() / 10)
        if may_be_id and (copies := _stacked(group, cell)) is not None:
            note = (
                f"The file stacks {len(copies) // (copies.max() + 1)} copies of each respondent, by {name}. Each "
                "respondent counts once, with the keys of the first copy and the weight of one. If the weights were "
                "divided among the copies, give population_size."
            )
            return Respondents(copies, are_copies=True, notes=(note,))
    if household and cell.any() and shared_within(cell, ids[household]):
        note = "Housemates share their keys, so those with the same keys count as one respondent, at their mean weight."
        return Respondents(pd.factorize(cross(ids[household], cell))[0], notes=(note,))
    return Respondents(np.arange(len(data)))


def likely_household(meanings: Mapping[str, Meaning]) -> str | None:
    """Return the first column that is named like a household's id, and places every record in a small group."""
    for name in (name for name in meanings if is_named_like(name, "household") and meanings[name].kind == "id"):
        codes = meanings[name].levels[0]
        if codes.min() == 0 and codes.max() + 1 < len(codes):
            return name
    return None


def _repeating_ids(data: pd.DataFrame) -> Iterator[tuple[str, IntArray]]:
    """Yield the columns that number many small groups of rows, whose sizes may all be multiples of one number."""
    for name, column in data.items():
        if len(column) and (column.dtype.kind in "iuf" or isinstance(column.dtype, pd.StringDtype)):
            values = column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array
            # The first rows rule out most codes, and a few groups' sizes most other columns.
            tried = values[:: len(values) // _GROUPS_TRIED + 1]
            sizes = (_count(values, value) for value in tried)
            is_rare = _count(values[: 100 * _MOST_ROWS_OF_AN_ID], values[0]) <= _MOST_ROWS_OF_AN_ID
            if is_rare and all(1 < divisor <= _MOST_ROWS_OF_AN_ID for divisor in accumulate(sizes, math.gcd)):
                group = pd.factorize(column)[0]
                if group.min() == 0:
                    yield str(name), group


def _count(values: Any, value: Any) -> int:
    equal = values == value
    return int(np.count_nonzero(equal) if isinstance(equal, np.ndarray) else equal.sum())


def _stacked(group: IntArray, cell: IntArray) -> IntArray | None:
    """Number the respondents, if every group holds the same number of copies of each of its members."""
    size = np.bincount(group)
    n_copies = int(np.gcd.reduce(size))
    if n_copies < 2 or len(size) < _FEWEST_GROUPS or not cell.any():
        return None
    place = rank_within(group, np.arange(len(group)))
    # The rows come member by member, copy by copy, or shuffled.
    for member in (place // n_copies, place % (size // n_copies)[group], rank_within(group, cell) // n_copies):
        respondent = pd.factorize(cross(group, member))[0]
        if shared_within(cell, respondent):
            return respondent
    return None


def shared_within(codes: IntArray, group: IntArray | None, *, but: float = _IMPUTED) -> bool:
    """Say whether the rows of a group have one value: they differ at most `but` times as often as unrelated rows."""
    if group is None or group.max() + 1 == len(group):
        return False
    by_chance = (len(codes) - group.max() - 1) * (1 - ((np.bincount(codes) / len(codes)) ** 2).sum())
    return bool((codes != codes[first_rows(group)][group]).sum() <= but * by_chance)
