"""The functions of the released columns that a maker of blind replicates may have steered, as totals of each unit."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from sdcaudit.arrays import BoolArray, FloatArray, IntArray, group_sums
from sdcaudit.attack.context import WeightedTable
from sdcaudit.estimation.statistics import usable_variables

MOST_LEVELS = 30
# Rarer features are left out of the principal components.
FEWEST_CASES = 20


@dataclass(frozen=True, eq=False)
class TableFeatures:
    """The features of one table's rows with weight. `unit` is the unit of each row of the table, or −1."""

    table: WeightedTable
    unit: IntArray
    n_units: int

    @cached_property
    def rows(self) -> IntArray:
        return np.flatnonzero((self.unit >= 0) & (self.table.weight > 0))

    @cached_property
    def share(self) -> FloatArray:
        return self.table.weight[self.rows] / self.table.weight[self.rows].mean()

    @cached_property
    def names(self) -> list[str]:
        return usable_variables(self.table.data, [self.table.name])

    def totals(self, scores: FloatArray) -> FloatArray:
        """Sum weighted scores, a row for each feature, over the rows of each unit."""
        unit = self.unit[self.rows]
        sums = [group_sums(unit, each * self.share, self.n_units) for each in scores]
        return np.array(sums, dtype=np.float32).reshape(len(scores), self.n_units)

    def means(self, name: str, *, as_stored: bool = False) -> FloatArray:
        """Return the scores of a number's mean, or of a text's proportions. Missing-value codes count as missing."""
        column = self._column(name, as_stored)
        if not pd.api.types.is_numeric_dtype(column):
            return self.proportions(name, as_stored=as_stored)
        values = column.to_numpy(dtype=np.float64, na_value=np.nan)
        return self.centred(values[None], ~np.isnan(values))

    def proportions(self, name: str, *, as_stored: bool = False) -> FloatArray:
        codes, levels = pd.factorize(self._column(name, as_stored))
        return self.centred(codes == np.arange(len(levels))[:, None], codes >= 0)

    def others(self, name: str) -> Iterator[FloatArray]:
        """Yield the scores of whether a column is present, and of the proportions of a number's codes."""
        column = self._column(name, as_stored=False)
        if column.hasnans:
            yield self.centred(column.notna().to_numpy()[None], np.ones(len(column), dtype=bool))
        if pd.api.types.is_numeric_dtype(column) and len(self.domains(name)) > 2:
            yield self.proportions(name)

    def has_missing_codes(self, name: str) -> bool:
        meanings = self.table.meanings
        return meanings is not None and name in meanings and bool(meanings[name].missing_codes)

    def domains(self, name: str) -> BoolArray:
        """Return a row for each level of a column that has few."""
        column = self._column(name, as_stored=False)
        if column.iloc[:300].nunique() > MOST_LEVELS:
            return np.empty((0, len(column)), dtype=bool)
        codes, levels = pd.factorize(column)
        return codes == np.arange(len(levels) if len(levels) <= MOST_LEVELS else 0)[:, None]

    def inside(self, scores: FloatArray, domain: BoolArray) -> FloatArray:
        """Turn the scores of means into those of the means in a domain."""
        parts = (self.centred(each[None], domain & (each != 0)) for each in scores)
        return np.vstack([np.empty((0, len(domain))), *parts])

    def centred(self, values: FloatArray | BoolArray, is_in: BoolArray) -> FloatArray:
        """Return the linearized scores of the means over the rows that are in: the value less its mean, or else 0."""
        values, share = np.where(is_in, values, 0.0), self.share * is_in
        scores = (values - (values @ share / max(share.sum(), 1e-300))[:, None]) * is_in
        size = np.abs(scores).max(axis=1, initial=0)
        varies = size > 1e-9 * np.abs(values).max(axis=1, initial=0)
        return scores[varies] / size[varies, None]

    def _column(self, name: str, as_stored: bool) -> pd.Series:
        column, meanings = self.table.data[name], self.table.meanings
        if not as_stored and meanings is not None and self.has_missing_codes(name):
            column = column.mask(meanings[name].holding(meanings[name].missing_codes).to_numpy())
        return column if len(self.rows) == len(column) else column.iloc[self.rows]


def is_common(scores: FloatArray) -> BoolArray:
    """Mark the features for which enough rows are neither at the least value nor at the greatest, or missing."""
    is_in = scores != 0
    ends = (scores.min(axis=1, keepdims=True), scores.max(axis=1, keepdims=True))
    return np.min([((scores != end) & is_in).sum(axis=1) for end in ends], axis=0) >= FEWEST_CASES
