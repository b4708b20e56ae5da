"""Finding a column that shows, under another name or coding, what an earlier release protected."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from sdcaudit.arrays import IntArray
from sdcaudit.errors import UsageError
from sdcaudit.series.digests import MISSING, Digests, digests_of
from sdcaudit.series.stored.published import PublishedTable

MOST_RECORDS = 20_000
FEWEST_CASES = 20
"""A column with fewer records outside its commonest value could agree with another by chance."""
RECORDS_PER_LEVEL = 5
"""A column with fewer records for each value is an amount. Any column is a function of values that are all distinct."""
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
    n_cases = len(new) - np.bincount(pd.factorize(new)[0]).max()
    if n_cases < FEWEST_CASES:
        return False
    if _is_amount(old):
        return bool((new == old)[new != MISSING].mean() >= _NEARLY_ALL)
    return _errors(new, old) <= (1 - _NEARLY_ALL) * n_cases


def _errors(new: Digests, old: Digests) -> int:
    """Count the wrong guesses of `new` from `old`. The guess is the same amount, or the commonest value in a level."""
    if _is_amount(old):
        return int((new != old).sum())
    return len(new) - int(pd.DataFrame({"old": old, "new": new}).value_counts().groupby("old").max().sum())


def _is_amount(values: Digests) -> bool:
    return len(np.unique(values)) > len(values) / RECORDS_PER_LEVEL
