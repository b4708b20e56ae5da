"""How finely an intruder can still match on a key whose amounts were swapped by rank or given noise.

Such a value is near the true one, and an intruder picks the nearest person. That succeeds as often as an exact match on
intervals whose width is 1 over the density of the errors at 0, so the risk is measured on such intervals.
"""

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, first_rows

# This share of the errors, the smallest, gives their density at 0.
_NEAREST = 0.25


def as_intervals(column: pd.Series, true: FloatArray, shown: FloatArray, *, by_rank: bool) -> pd.Series:
    """Give all true values of one interval the same value. `true` and `shown` are numbers, NaN where missing."""
    known = ~np.isnan(true)
    if by_rank:
        ordered = np.sort(true[known])
        true, shown = (np.where(np.isnan(part), np.nan, np.searchsorted(ordered, part)) for part in (true, shown))
    errors = np.abs(shown - true)[~np.isnan(shown - true)]
    width = 2 * np.quantile(errors, _NEAREST) / _NEAREST if len(errors) else 0.0
    if not width:
        return column
    rows, interval = np.arange(len(column)), pd.factorize(true[known] // width)[0]
    rows[known] = rows[known][first_rows(interval)[interval]]
    return column.take(rows).set_axis(column.index)
