"""What protection costs, measured by entropy (de Waal and Willenborg 1996, §7)."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd
import scipy

from sdcaudit.arrays import BoolArray, FloatArray, IntArray
from sdcaudit.protection.loss.tables import MOST_CLASSES
from sdcaudit.protection.recoding import differs
from sdcaudit.risk.cells import distinct_cells
from sdcaudit.risk.inputs import label_texts, number_column, variable_codes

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


def loss_table(
    states: Sequence[pd.DataFrame], names: list[str], missing_codes: Sequence[str], amounts: Collection[str]
) -> pd.DataFrame:
    """Count each variable's changed values, and give its entropy in bits and the share of that which is lost.

    `states` holds the data as it came, and after coarsening, after random changes and after suppression.
    `amounts` that were moved at random are taken in classes, since a number that occurs once tells the old one.
    """
    rows = []
    for name in names:
        data, coarse, randomised, _ = (frame[name] for frame in states)
        (old, old_labels), (new, new_labels) = (variable_codes(states[at], name, missing_codes) for at in (0, -1))
        recoded = differs(data, coarse) & coarse.notna().to_numpy()
        if coarse.dtype.kind not in "biufMm":  # A number that has only become text is not recoded.
            recoded[recoded] = _spelled(data[recoded]) != _spelled(coarse[recoded])
        suppressed = (new == 0) & (old != 0)
        counts = (
            int(where.sum())
            for where in (recoded, differs(coarse, randomised) & randomised.notna().to_numpy(), suppressed)
        )
        if len(old_labels) > MOST_CLASSES and name in amounts:
            old, new = _in_classes(*(number_column(states[at], name, missing_codes) for at in (0, -1)))
        bits = entropy(old)
        lost = _entropy_lost(old, new, suppressed) / (bits or 1)
        rows.append((name, len(old_labels), len(new_labels), *counts, bits, min(lost, 1.0)))
    return pd.DataFrame(rows, columns=COLUMNS)


def _in_classes(old: FloatArray, new: FloatArray) -> tuple[IntArray, IntArray]:
    limits = np.nanquantile(old, np.arange(1, MOST_CLASSES) / MOST_CLASSES)
    first, second = (np.where(np.isnan(each), 0, np.searchsorted(limits, each) + 1) for each in (old, new))
    return first, second


def _spelled(column: pd.Series) -> np.ndarray:
    codes, values = pd.factorize(column)
    return label_texts(values)[codes]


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
