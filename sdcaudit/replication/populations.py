"""From a release with synthetic populations to the records of one of them."""

import numpy as np
import pandas as pd

from sdcaudit.columns import find_column, weight_values
from sdcaudit.design import REPLICATE_PREFIX
from sdcaudit.errors import UsageError
from sdcaudit.replication.schemes.populations import whole_counts

MOST_VALUES = 1_000_000_000


def expand_population(
    release: pd.DataFrame, number: int, *, size: int | None = None, seed: int | None = None
) -> pd.DataFrame:
    """Return population `number` (from 1) of an `fpbb` release: each record as often as its replicate weight says.

    Analyse it without weights. The replicate weights are left out. A smaller `size` gives a systematic sample of the
    population. Counts that are not whole, as after calibration, are rounded at random, repeatably with a `seed`.
    """
    is_replicate = release.columns.astype(str).str.fullmatch(rf"(.+_)?{REPLICATE_PREFIX}\d+", case=False)
    weight = weight_values(release[find_column(release.columns, f"{REPLICATE_PREFIX}{number}")])
    size = round(weight.sum()) if size is None else size
    if size < 1 or not weight.any():
        raise UsageError(f"Population {number} would have no records.", "Give a size of 1 or more, and check the file.")
    records = release.loc[:, ~is_replicate]
    if size * records.shape[1] > MOST_VALUES:
        raise UsageError(
            f"The population has {size:,} records of {records.shape[1]:,} columns, too many to hold in memory.",
            "Pass only the columns that you need, or a smaller size, such as 1,000,000.",
        )
    counts = whole_counts(weight, size, np.random.default_rng(seed))
    return records.take(np.repeat(np.arange(len(records)), counts)).reset_index(drop=True)
