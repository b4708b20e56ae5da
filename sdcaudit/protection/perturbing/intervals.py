"""How finely an intruder can still match on a key whose amounts were swapped by rank or given noise.

Such a value is near the true one, and an intruder picks the nearest person. That succeeds as often as an exact match on
intervals whose width is 1 over the density of the errors at 0, so the risk is measured on such intervals.
"""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, first_rows
from sdcaudit.columns import with_columns
from sdcaudit.protection.recoding import blank
from sdcaudit.protection.table import TableToProtect

# This share of the errors, the smallest, gives their density at 0.
_NEAREST = 0.25


def key_intervals(
    table: TableToProtect, coarse: pd.DataFrame, drawn: pd.DataFrame, keys: Collection[str]
) -> dict[str, pd.Series]:
    """Return each key that was moved only a little, as the intervals on which an intruder can still match it."""
    swapped, result = table.named(table.rules.rank_swap), {}
    for name in {*swapped, *(form.column for form in table.followers(swapped))}.intersection(keys):
        true, shown = (table.coded(state, name).codes for state in (coarse, drawn))
        ordered = np.sort(true[true > 0])
        ranks = (np.where(codes > 0, np.searchsorted(ordered, codes), np.nan) for codes in (true, shown))
        result[name] = _as_intervals(coarse[name], *ranks)
    for name in {*table.named(table.rules.add_noise)}.intersection(keys):
        result[name] = _as_intervals(coarse[name], table.numbers(coarse, name), table.numbers(drawn, name))
    return result


def as_matched(intervals: Mapping[str, pd.Series], state: pd.DataFrame) -> pd.DataFrame:
    """Return a copy with the `intervals` in the place of their keys, wherever the data shows a value."""
    return with_columns(state, {name: blank(each, state[name].isna().to_numpy()) for name, each in intervals.items()})


def _as_intervals(column: pd.Series, true: FloatArray, shown: FloatArray) -> pd.Series:
    """Give all true values of one interval the same value. `true` and `shown` are numbers, NaN where missing."""
    known = ~np.isnan(true)
    errors = np.abs(shown - true)[~np.isnan(shown - true)]
    width = 2 * np.quantile(errors, _NEAREST) / _NEAREST if len(errors) else 0.0
    if not width:
        return column
    rows, interval = np.arange(len(column)), pd.factorize(true[known] // width)[0]
    rows[known] = rows[known][first_rows(interval)[interval]]
    return column.take(rows).set_axis(column.index)
