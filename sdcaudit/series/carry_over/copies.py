"""Finding a column that shows, under another name or coding, what an earlier release protected."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from sdcaudit.arrays import IntArray
from sdcaudit.errors import UsageError
from sdcaudit.series.digests import MISSING, Digests, combined, digests_of
from sdcaudit.series.same_tables import paired_rows
from sdcaudit.series.stored.published import PublishedTable

MOST_RECORDS = 20_000
FEWEST_CASES = 20
"""A column with fewer records outside its commonest value could agree with another by chance."""
RECORDS_PER_LEVEL = 5
"""A column with fewer records for each value is an amount. Any column is a function of values that are all distinct."""
_NEARLY_ALL = 0.95


def refuse_copies(
    data: pd.DataFrame,
    table: PublishedTable,
    protected: Collection[str],
    partner: IntArray,
    owner: IntArray,
    title: str,
) -> None:
    """Stop if a new column, in `data`, follows from the true values of a `protected` one of an earlier table.

    It may stay if it follows from the values as they were published too, since it then tells nothing new. `partner`
    gives each row's row in that table, and `owner` its main record's row in that release, or −1.
    """
    rows, seen = paired_rows(partner, MOST_RECORDS), np.flatnonzero(np.isin(owner, table.main_row))
    there, seen = partner[rows], seen[:: 1 + len(seen) // MOST_RECORDS]
    new = {name: digests_of(values) for name, values in data.items()}
    for theirs in protected if new else ():
        true, shown = table.digests(theirs), digests_of(table.public[theirs])
        held = [pd.Index(np.unique(_with_owner(table.main_row, each))) for each in (true, shown)]
        for name, values in new.items():
            own, known = values[rows], seen[values[seen] != MISSING]
            is_form = _follows(own, true[there]) and _errors(own, shown[there]) > _errors(own, true[there])
            if is_form or _is_taken_from(values[known], owner[known], *held):
                raise UsageError(
                    f"{name} is a form of {theirs}, which the release in {title} protected for the same respondents. "
                    "Joined to that release, it would give the true values away.",
                    f"Name it under drop. Or call it {theirs}, code it as before, and give it the same rules.",
                )


def _is_taken_from(new: Digests, owner: IntArray, true: pd.Index, shown: pd.Index) -> bool:
    """Say whether nearly every value is among the `true` ones of its main record, as the wage of a household's head is.

    The misses are set against those among another record's values, since a record with many rows has most codes.
    """

    def misses(records: IntArray, among: pd.Index) -> int:
        return int((among.get_indexer(pd.Index(_with_owner(records, new))) < 0).sum())

    own, by_chance = misses(owner, true), misses(np.roll(owner, len(owner) // 2), true)
    return by_chance >= FEWEST_CASES and own <= (1 - _NEARLY_ALL) * by_chance and misses(owner, shown) > own


def _with_owner(owner: IntArray, values: Digests) -> Digests:
    return combined([owner.astype(np.uint64), values], len(values))


def _follows(new: Digests, old: Digests) -> bool:
    """Say whether nearly every new value is the old one, or a recoding of it."""
    n_cases = len(new) - np.bincount(pd.factorize(new)[0]).max(initial=0)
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
