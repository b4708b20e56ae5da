"""Each changed variable before and after, in figures that name no respondent's value."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray
from sdcaudit.columns import full_weight, label_text
from sdcaudit.files.labels import NO_LABELS, ColumnLabels, Labels
from sdcaudit.protection.table import TableToProtect
from sdcaudit.risk.coding import CodedColumn, value_numbers

_MISSING, _OTHERS = "Missing or blanked", "Other values"
_MOST_ROWS = 10
# A value that fewer records have is not named.
_FEWEST_RECORDS = 5
_QUANTILES = (0.1, 0.25, 0.5, 0.75, 0.9)


def distributions_table(
    table: TableToProtect, final: pd.DataFrame, names: Sequence[str], labels: Labels
) -> pd.DataFrame:
    """Return the weighted share of each value, or of round intervals, in the original and in the released data."""
    weights, rows = (table.weight, full_weight(final, table.weight_name)), []
    for name in names:
        coded = [table.coded(state, name) for state in (table.data, final)]
        shares = _shares(coded, weights, (table.context.labels.get(name, NO_LABELS), labels[name]))
        rows += [(name, text, before, after) for text, before, after in shares.itertuples() if before or after]
    return pd.DataFrame(rows, columns=["variable", "value", "before", "after"])


def _shares(
    coded: Sequence[CodedColumn], weights: Sequence[FloatArray], labels: Sequence[ColumnLabels]
) -> pd.DataFrame:
    numbers = [value_numbers(values) for _, values in coded]
    limits = None
    if len(numbers[0]) > 2 * _MOST_ROWS and not np.isnan(np.concatenate(numbers)).any():
        limits = _round_limits(coded[0].numbers()[coded[0].codes > 0], numbers[1])
    shares = []
    for (codes, values), number, weight, own in zip(coded, numbers, weights, labels, strict=True):
        if limits is None:
            texts = _named(codes, values, own)
        else:
            texts = _intervals(limits)[np.searchsorted(limits, number, "right")]
        totals = np.bincount(codes, weight, len(values) + 1) / weight.sum()
        shares.append(pd.Series(np.roll(totals, -1)).groupby(np.append(texts, _MISSING), sort=False).sum())
    table = pd.concat(shares, axis=1).fillna(0.0)
    return table.loc[sorted(table.index, key=lambda text: (text == _MISSING, text == _OTHERS))]


def _named(codes: IntArray, values: np.ndarray, labels: ColumnLabels) -> np.ndarray:
    count = np.bincount(codes, minlength=len(values) + 1)[1:]
    said = {label_text(code): text for code, text in labels.values.items()}
    texts = np.full(len(values), _OTHERS, dtype=object)
    for place in np.argsort(-count, kind="stable")[:_MOST_ROWS]:
        if count[place] >= _FEWEST_RECORDS:
            texts[place] = said.get(label_text(values[place]), label_text(values[place]))
    return texts


def _round_limits(true: FloatArray, shown: FloatArray) -> FloatArray:
    """Return limits near some quantiles. Where few values are left, they are among those, so that no band is cut."""
    limits = np.quantile(true, _QUANTILES)
    if 0 < len(shown) <= 4 * _MOST_ROWS:
        return np.unique(shown[np.abs(shown[:, None] - limits).argmin(axis=0)])
    step = 10.0 ** np.floor(np.log10((limits[3] - limits[1]) / 2 or np.ptp(true) / 10))
    return np.unique((np.round(limits / step) * step).round(12))


def _intervals(limits: FloatArray) -> np.ndarray:
    texts = [label_text(limit) for limit in limits]
    inner = [f"{low} to under {high}" for low, high in pairwise(texts)]
    return np.array([f"Under {texts[0]}", *inner, f"{texts[-1]} or more"], dtype=object)
