"""Finding a column that shows, under another name or coding, what an earlier release protected."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from sdcaudit.arrays import IntArray, cross, first_rows
from sdcaudit.errors import UsageError
from sdcaudit.series.digests import MISSING, Digests, digests_of
from sdcaudit.series.published import PublishedTable

MOST_RECORDS, FEWEST_CASES, RECORDS_PER_LEVEL = 20_000, 20, 5
_NEARLY_ALL = 0.95


def refuse_copies(
    data: pd.DataFrame, table: PublishedTable, protected: Collection[str], partner: IntArray, title: str
) -> None:
    """Stop if a column of `data` that the earlier table lacks follows from the true values of a `protected` one.

    It may stay if it follows from the values as they were published too, since it then tells nothing new.
    """
    rows = np.flatnonzero(partner >= 0)
    rows = rows[:: 1 + len(rows) // MOST_RECORDS]
    there = partner[rows]
    earlier = {name: (table.digests(name)[there], digests_of(table.public[name])[there]) for name in protected}
    for name in (name for name in data.columns if table.spelling(name) not in table.public):
        new = digests_of(data[name].take(rows))
        for theirs, (true, shown) in earlier.items():
            if _follows(new, true) and _errors(new, shown) > _errors(new, true):
                raise UsageError(
                    f"{name} is a form of {theirs}, which the release in {title} protected for the same respondents. "
                    "Joined to that release, it would give the true values away.",
                    f"Name it under drop. Or call it {theirs}, code it as before, and give it the same rules.",
                )


def _follows(new: Digests, old: Digests) -> bool:
    """Say whether nearly every new value is the old one, or a recoding of it."""
    codes = pd.factorize(new)[0]
    unexplained = len(new) - np.bincount(codes).max()
    if unexplained < FEWEST_CASES:
        return False
    if len(np.unique(old)) > len(old) / RECORDS_PER_LEVEL:  # Any column is a function of values that are all distinct.
        return bool((new == old)[new != MISSING].mean() >= _NEARLY_ALL)
    return _errors(new, old) <= (1 - _NEARLY_ALL) * unexplained


def _errors(new: Digests, old: Digests) -> int:
    """Count the records whose new value is not the old one, or else not the commonest for their old one."""
    if len(np.unique(old)) > len(old) / RECORDS_PER_LEVEL:
        return int((new != old).sum())
    level = pd.factorize(old)[0]
    cell = cross(level, pd.factorize(new)[0])
    return len(new) - int(pd.Series(np.bincount(cell)).groupby(level[first_rows(cell)]).max().sum())
