"""A respondent keeps the new ids of earlier releases, so that analysts can join them. Nobody else gets those."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sdcaudit.arrays import IntArray
from sdcaudit.series.digests import combined, digests_of, positions
from sdcaudit.series.opening import FollowedRelease, Series


@dataclass(frozen=True, eq=False)
class IdColumn:
    """A renumbered column `name` of a `table`, with the `true` ids behind it and each row's main record."""

    table: str
    name: str
    true: pd.DataFrame
    main_row: IntArray


def earlier_numbers(series: Series, codes: IntArray, columns: Sequence[IdColumn]) -> tuple[IntArray, int]:
    """Return the public number that each id had before, or 0, and the highest number ever given.

    `codes` numbers the ids from 0, with an entry for each row of the `columns` laid end to end. An id counts as the
    same only on the same respondent's record, since ids often start afresh each year.
    """
    numbers, highest = np.zeros(codes.max() + 1, dtype=np.int64), 0
    for earlier in series.earlier:
        found = [_numbers_in(earlier, column) for column in columns]
        shown = np.concatenate([each for each, _ in found])
        is_known = (shown > 0) & (codes >= 0)
        numbers[codes[is_known]] = shown[is_known]
        highest = max(highest, *(most for _, most in found))
    numbers[pd.Series(numbers).duplicated().to_numpy()] = 0  # Releases that were numbered apart may clash.
    return numbers, highest


def _numbers_in(earlier: FollowedRelease, column: IdColumn) -> tuple[IntArray, int]:
    """Return each row's number in one earlier release, or 0, and the highest number there."""
    table, n_rows = earlier.table(column.table), len(column.true)
    if table is None or table.spelling(column.name) not in table.public:
        return np.zeros(n_rows, dtype=np.int64), 0
    shown = pd.to_numeric(table.public[table.spelling(column.name)], errors="coerce")
    shown = shown.where((shown % 1 == 0) & shown.between(1, 2**53), 0).to_numpy(dtype=np.int64)
    if not all(map(table.spelling, column.true.columns)):
        return np.zeros(n_rows, dtype=np.int64), int(shown.max())
    owner = earlier.partner[column.main_row].astype(np.uint64)
    now = combined([owner, *(digests_of(part) for _, part in column.true.items())], n_rows)
    then = combined([table.main_row.astype(np.uint64), *map(table.digests, column.true.columns)], len(shown))
    return np.append(shown, 0)[positions(now, then)], int(shown.max())
