"""How well a model tells protected records from original ones, which shows damage beyond two-way tables too."""

import numpy as np
import pandas as pd

from sdcaudit.arrays import IntArray
from sdcaudit.protection.loss.tables import ShownColumn, TwoWayTables

_MOST_RECORDS, _SMALLEST_LEAF = 20_000, 10


def discrimination(tables: TwoWayTables, final: pd.DataFrame, coarse: pd.DataFrame) -> float:
    """Return 2 AUC − 1 of a classification tree: 0 if it cannot tell the files apart, and 1 if it always can.

    The tree learns from both forms of half the records, and is scored on the other half, both ways round. A recoded
    value is replaced by one of those that it stands for, at random. A blank stays a blank.
    """
    if not tables.variables:
        return 0.0
    rng = np.random.default_rng(0)
    rows = rng.permutation(len(tables.weight))[:_MOST_RECORDS]
    original = np.column_stack([column.classes[rows] for column in tables.variables.values()])
    protected = np.column_stack(
        [_drawn_classes(tables.shown(name, final, coarse), rows, rng) for name in tables.variables]
    )
    if len(rows) < 4 * _SMALLEST_LEAF or np.array_equal(original, protected):
        return 0.0
    from sklearn.metrics import roc_auc_score
    from sklearn.tree import DecisionTreeClassifier

    halves = [np.vstack([original[start::2], protected[start::2]]) for start in (0, 1)]
    answers = [np.repeat([0, 1], len(half) // 2) for half in halves]
    areas = []
    for trained, tested in ((0, 1), (1, 0)):
        tree = DecisionTreeClassifier(min_samples_leaf=_SMALLEST_LEAF, random_state=0)
        tree.fit(halves[trained], answers[trained])
        areas.append(roc_auc_score(answers[tested], tree.predict_proba(halves[tested])[:, 1]))
    return max(0.0, 2 * float(np.mean(areas)) - 1)


def _drawn_classes(shown: ShownColumn, rows: IntArray, rng: np.random.Generator) -> IntArray:
    """Draw a class for each of these records by its code's shares, which add up to 1. A blank gets −1."""
    code, shares = shown.code[rows], shown.shares
    entry = np.searchsorted(np.cumsum(shares.data), code + rng.uniform(1e-6, 1 - 1e-6, len(rows)))
    return np.append(shares.indices, -1)[entry]
