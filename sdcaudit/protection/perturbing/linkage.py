"""Linkage on amounts: someone who knows a respondent's true amounts picks the released record nearest to them."""

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray
from sdcaudit.protection.perturbing.applying import METHODS
from sdcaudit.protection.perturbing.method import standardised
from sdcaudit.protection.table import TableToProtect

_MOST_LINKED = 20_000
# A missing value lies this far from every number, so that records are linked to those that lack the same variables.
_FAR = 1e3


def linkage_before_and_after(
    table: TableToProtect, final: pd.DataFrame, rng: np.random.Generator
) -> tuple[float, float] | None:
    """Return the share of records found by their true and by their perturbed amounts, if any were perturbed."""
    names = table.named([name for method in METHODS if method.of_amounts for name in method.columns(table.rules)])
    if not names:
        return None
    true, shown = (np.column_stack([table.numbers(state, name) for name in names]) for state in (table.data, final))
    return linkage_rate(true, true, table.owner, rng), linkage_rate(true, shown, table.owner, rng)


def linkage_rate(values: FloatArray, released: FloatArray, owner: IntArray, rng: np.random.Generator) -> float:
    """Return the share of records for which the nearest released one has the right `owner`, such as their household.

    The intruder measures distance in standard deviations or in ranks, whichever serves better.
    """
    shown = ~np.isnan(released).all(axis=1)
    if not shown.any():
        return 0.0
    pair, rows = (values[shown], released[shown]), rng.permutation(int(shown.sum()))[:_MOST_LINKED]
    by_value = (standardised(part, values) for part in pair)
    by_rank = (pd.DataFrame(part).rank(pct=True).to_numpy() for part in pair)
    return max(_found(true, seen, owner[shown], rows) for true, seen in (by_value, by_rank))


def _found(true: FloatArray, seen: FloatArray, owner: IntArray, rows: IntArray) -> float:
    from scipy.spatial import KDTree

    distinct, point = np.unique(np.nan_to_num(seen, nan=_FAR), axis=0, return_inverse=True)
    nearest = KDTree(distinct).query(np.nan_to_num(true[rows], nan=_FAR))[1]
    # Among the owners at one point, the intruder picks at random.
    n_owners = int(owner.max()) + 1
    pairs = np.unique(point.ravel() * n_owners + owner)
    return float((np.isin(nearest * n_owners + owner[rows], pairs) / np.bincount(pairs // n_owners)[nearest]).mean())
