"""What protection costs, measured by entropy (de Waal and Willenborg 1996, §7)."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import scipy

from sdcaudit.arrays import BoolArray, FloatArray, IntArray
from sdcaudit.protection.loss.tables import MOST_CLASSES
from sdcaudit.protection.recoding import differs
from sdcaudit.protection.table import DataStates, TableToProtect
from sdcaudit.risk.cells import distinct_cells
from sdcaudit.risk.coding import value_texts

COLUMNS = [
    "variable",
    "levels_before",
    "levels_after",
    "recoded",
    "randomised",
    "suppressed",
    "entropy",
    "entropy_lost",
]


def loss_table(table: TableToProtect, states: DataStates, names: Sequence[str]) -> pd.DataFrame:
    """Count each variable's changed values, and give its entropy in bits and the share of that which is lost.

    Amounts that were moved at random are taken in classes, since a number that occurs once tells the old one.
    """
    rules, ends, rows = table.rules, (states.original, states.suppressed), []
    moved = {*table.named([*rules.rank_swap, *rules.add_noise])}.difference(table.named([*rules.recode]))
    for name in names:
        data, coarse, randomised = states.original[name], states.coarse[name], states.randomised[name]
        (old, old_values), (new, new_values) = (table.coded(state, name) for state in ends)
        recoded = differs(data, coarse) & coarse.notna().to_numpy()
        if coarse.dtype.kind not in "biufMm":  # A number that has only become text is not recoded.
            recoded[recoded] = _spelled(data[recoded]) != _spelled(coarse[recoded])
        suppressed = (new == 0) & (old != 0)
        marks = recoded, differs(coarse, randomised) & randomised.notna().to_numpy(), suppressed
        if len(old_values) > MOST_CLASSES and name in moved:
            old, new = _in_classes(*(table.numbers(state, name) for state in ends))
        bits = entropy(old)
        lost = _entropy_lost(old, new, suppressed) / (bits or 1)
        rows.append((name, len(old_values), len(new_values), *map(np.count_nonzero, marks), bits, min(lost, 1.0)))
    return pd.DataFrame(rows, columns=COLUMNS)


def _in_classes(old: FloatArray, new: FloatArray) -> tuple[IntArray, IntArray]:
    limits = np.nanquantile(old, np.arange(1, MOST_CLASSES) / MOST_CLASSES)
    first, second = (np.where(np.isnan(each), 0, np.searchsorted(limits, each) + 1) for each in (old, new))
    return first, second


def _spelled(column: pd.Series) -> np.ndarray:
    codes, values = pd.factorize(column)
    return value_texts(values)[codes]


def entropy(codes: IntArray) -> float:
    """Return the entropy of a column's codes, in bits."""
    return _bits(np.bincount(codes), np.bincount(codes) / len(codes)) / len(codes)


def _entropy_lost(old: IntArray, new: IntArray, suppressed: BoolArray) -> float:
    """Return the mean bits needed to tell a record's old value from its new one, or from nothing if suppressed."""
    size = np.bincount(old)
    of_blanks = _bits(np.bincount(old, suppressed), size / len(old))
    pair, (_, shown) = distinct_cells(np.array([old[~suppressed], new[~suppressed]]))
    count = np.bincount(pair)
    return (of_blanks + _bits(count, count / np.bincount(shown, count)[shown])) / len(old)


def _bits(count: IntArray | FloatArray, chance: FloatArray) -> float:
    return float(-scipy.special.xlogy(count, chance).sum() / np.log(2)) + 0.0
