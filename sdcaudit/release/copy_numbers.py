"""Ids that are another id followed by a small number, as 4213 is copy 3 of case 421 in a file of imputations."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sdcaudit.arrays import IntArray
from sdcaudit.columns import as_numbers
from sdcaudit.release.study import Study


class CompoundId(NamedTuple):
    """The `column` equals `base` × the column `stem` + `ending`, and differs in every row.

    It `numbers_copies` if every value of the stem comes with the same endings, which then tell nothing about anyone.
    """

    column: str
    stem: str
    base: int
    ending: IntArray
    numbers_copies: bool


def compound_ids(table: Study) -> Iterator[CompoundId]:
    """Yield the renumbered ids that extend a released column, unless another released column holds their ending."""
    data = table.published[table.public_columns]
    for name in (name for name in table.renumbered if name in data and name not in table.id and data[name].is_unique):
        ids = as_numbers(data[name])
        if not ((ids % 1 == 0) & (ids >= 0) & (ids < 2**53)).all():
            continue
        first_row = as_numbers(data.iloc[0])
        for base in (10, 100, 1000):
            stems, ending = np.divmod(ids.astype(np.int64), base)
            stem, holder = (
                next((x for x in data.columns[first_row == part[0]] if (as_numbers(data[x]) == part).all()), None)
                for part in (stems, ending)
            )
            if stem and not holder and np.ptp(ending):
                yield CompoundId(name, stem, base, ending, len(set(stems)) * len(set(ending)) == len(ids))
                break
