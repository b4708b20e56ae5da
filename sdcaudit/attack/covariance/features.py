"""The functions of the released columns that a maker of blind replicates may have steered, as totals of each unit."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd

from sdcaudit.arrays import BoolArray, FloatArray, IntArray, group_sums
from sdcaudit.attack.context import WeightedTable
from sdcaudit.estimation.statistics import usable_variables

MOST_LEVELS = 30
# Rarer features are left out of the principal components.
FEWEST_CASES = 20


class TableFeatures:
    """The features of one table's `rows` with weight. `unit` is the unit of each row of the table, or −1.

    A feature is the linearized score of a mean or a proportion. Missing-value codes count as missing, unless
    a column is asked for `as_stored`.
    """

    def __init__(self, table: WeightedTable, unit: IntArray, n_units: int) -> None:
        self.table, self.n_units = table, n_units
        self.rows = np.flatnonzero((unit >= 0) & (table.weight > 0))
        self.unit, weight = unit[self.rows], table.weight[self.rows]
        self.share = weight * len(weight) / max(weight.sum(), 1e-300)
        self._numeric = {name for name, dtype in table.data.dtypes.items() if pd.api.types.is_numeric_dtype(dtype)}

    @cached_property
    def names(self) -> list[str]:
        return usable_variables(self.table.data, [self.table.name])

    def totals(self, scores: FloatArray) -> FloatArray:
        """Sum weighted scores, a row for each feature, over the rows of each unit."""
        sums = [group_sums(self.unit, each * self.share, self.n_units) for each in scores]
        return np.array(sums, dtype=np.float32).reshape(len(scores), self.n_units)

    def means(self, name: str, *, as_stored: bool = False) -> FloatArray:
        """Return the scores of a number's mean, or of a text's proportions."""
        values = self._values(name, as_stored)
        rows = values[None] if name in self._numeric else values == _levels(values, len(values))[:, None]
        return self._centred(rows, ~np.isnan(values))

    def others(self) -> Iterator[FloatArray]:
        """Yield for each column the scores of whether it is present, and of the proportions of a number's codes."""
        for name in self.names:
            values = self._values(name)
            if not (is_there := ~np.isnan(values)).all():
                yield self._centred(is_there[None], np.ones(len(values), dtype=bool))
            if name in self._numeric and len(levels := _levels(values, MOST_LEVELS)) > 2:
                yield self._centred(values == levels[:, None], is_there)

    def domains(self, name: str) -> BoolArray:
        """Return a row for each level of a column that has few."""
        values = self._values(name)
        return values == _levels(values, MOST_LEVELS)[:, None]

    def inside(self, scores: FloatArray, domain: BoolArray) -> FloatArray:
        """Turn the scores of means into those of the means in a domain."""
        parts = (self._centred(each[None], domain & (each != 0)) for each in scores)
        return np.vstack([np.empty((0, len(domain))), *parts])

    def _centred(self, values: FloatArray | BoolArray, is_in: BoolArray) -> FloatArray:
        """Return the linearized scores of the means over the rows that are in: the value less its mean, or else 0."""
        values, share = np.where(is_in, values, 0.0), self.share * is_in
        scores = (values - (values @ share / max(share.sum(), 1e-300))[:, None]) * is_in
        size = np.abs(scores).max(axis=1, initial=0)
        varies = size > 1e-9 * np.abs(values).max(axis=1, initial=0)
        return scores[varies] / size[varies, None]

    def _values(self, name: str, as_stored: bool = False) -> FloatArray:
        """Return a column's numbers, or else codes for its values, with NaN where it is missing."""
        column = self.table.data[name]
        if name in self._numeric:
            values = column.to_numpy(dtype=np.float64, na_value=np.nan)
        else:
            values = np.where((codes := pd.factorize(column)[0]) < 0, np.nan, codes)
        if not as_stored and name in self.table.with_missing_codes:
            values = np.where(self.table.holds_missing_code(name), np.nan, values)
        return values[self.rows]


def _levels(values: FloatArray, most: int) -> FloatArray:
    """Return the distinct values, or none if there are more than `most`."""
    for some in (values[:300], values):  # The first few show most amounts for what they are.
        if len(levels := pd.unique(some[~np.isnan(some)])) > most:
            return levels[:0]
    return levels


def is_common(scores: FloatArray) -> BoolArray:
    """Mark the features that are not rare: enough known rows differ from the least value, and from the greatest."""
    is_in = scores != 0
    ends = (scores.min(axis=1, keepdims=True), scores.max(axis=1, keepdims=True))
    return np.min([((scores != end) & is_in).sum(axis=1) for end in ends], axis=0) >= FEWEST_CASES
