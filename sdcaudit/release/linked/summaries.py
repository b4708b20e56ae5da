"""What an outsider gets by joining the linked tables to the main one."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from sdcaudit.arrays import IntArray, first_rows
from sdcaudit.columns.names import MEAN, ROWS


def summaries(name: str, table: pd.DataFrame, group: IntArray, n_groups: int) -> pd.DataFrame:
    """Return a row for each id: its number of rows in the table, each column's first value, and each number's mean.

    `table` is in the public order, and `group` numbers the id of each of its rows.
    """
    columns = {name + ROWS: pd.Series(np.bincount(group, minlength=n_groups))}
    for column, values in table.reset_index(drop=True).items():
        columns |= {f"{name}.{column}{kind}": summary for kind, summary in _summarise(values, group, n_groups)}
    return pd.DataFrame(columns, copy=False)


def _summarise(values: pd.Series, group: IntArray, n_groups: int) -> Iterator[tuple[str, pd.Series]]:
    known = np.flatnonzero(values.notna())
    present, dense = np.unique(group[known], return_inverse=True)
    first = np.full(n_groups, -1)
    first[present] = known[first_rows(dense)]
    firsts = values.reindex(first).reset_index(drop=True)
    yield "", firsts
    if pd.api.types.is_numeric_dtype(values):
        numbers = values.to_numpy(dtype=np.float64, na_value=np.nan)
        if (numbers[known] != numbers[first[group[known]]]).any():
            yield MEAN, pd.Series(numbers).groupby(group).mean().reindex(range(n_groups))
