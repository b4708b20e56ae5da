"""The weighted sums behind many means: within groups of records, and as replicate weights change them."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise

import numpy as np

from sdcaudit.arrays import BLOCK_VALUES, BoolArray, FloatArray, IntArray, cross, first_rows, group_sums, row_blocks
from sdcaudit.design import Replicates
from sdcaudit.estimation.domains import DomainCells
from sdcaudit.estimation.statistics import Statistic
from sdcaudit.estimation.terms import TermReader

_ALL = slice(None)


class MeanValues:
    """The values y whose mean a statistic takes. Means with the same `denominator` have values in the same records.

    For a proportion, y is 1 where the column's `codes` equal `code`.
    """

    def __init__(self, reader: TermReader, statistic: Statistic) -> None:
        term, where = statistic.terms[0], statistic.where
        assert term.column is not None
        low, high, self._has_blanks = reader.extent(term)
        self.denominator = (term.column if self._has_blanks else None, where)
        # Values that lie far from 0 are measured from their least, so that their squares lose no digits.
        self.origin = low if abs(low) > 100 * (high - low) else 0
        self.fits_single_precision = not 0 < high - low < 1e-9 and not high - low > 1e15
        self._source, self._where = reader.source(term), reader.source(where) if where else None
        self.column, self.codes, self.code, self.n_levels = term.column, None, 0, 0
        if not where and term.level is not None and term.level in (levels := reader.levels(term.column)):
            self.codes, self.code, self.n_levels = reader.codes(term.column), levels.index(term.level), len(levels)

    def values(self, rows: slice) -> FloatArray | BoolArray:
        """Return y less its origin, and 0 for a record that does not count."""
        if self.codes is not None:
            return self.codes[rows] == self.code
        values = self._source(rows) - self.origin if self.origin else self._source(rows)
        if self._has_blanks:  # This turns NaN into 0 without a branch, several times as fast as np.where.
            values = np.fmax(values, 0) + np.fmin(values, 0)
        return values * (self._where(rows) == 1) if self._where else values

    def counts(self, rows: slice) -> BoolArray | bool:
        """Return whether each record counts: it has a value, and lies in the statistic's subgroup."""
        if self.codes is not None:
            return self.codes[rows] >= 0
        has_value = ~np.isnan(self._source(rows)) if self._has_blanks else True
        return (self._where(rows) == 1) & has_value if self._where else has_value


class MeanSums:
    """The sums of several means. Each array has a row per numerator Σ w y, and then one per distinct denominator Σ w.

    `denominator` gives the row of each mean's denominator.
    """

    def __init__(self, means: Sequence[MeanValues]) -> None:
        distinct = {mean.denominator: mean for mean in means}
        rows = {key: row for row, key in enumerate(distinct, len(means))}
        self.means, self.height = means, len(means) + len(distinct)
        self.denominator = np.array([rows[mean.denominator] for mean in means])
        self._denominators = list(enumerate(distinct.values(), len(means)))

    def by_unit(self, weight: FloatArray, unit: IntArray, cell_of_unit: IntArray) -> tuple[FloatArray, FloatArray]:
        """Return the sums in each unit. Also return by cell Σ w y² for a numerator, and a denominator's record count.

        A unit is any set of records inside one cell.
        """
        n_units, n_cells, cell = len(cell_of_unit), int(cell_of_unit.max()) + 1, cell_of_unit.astype(np.intp)[unit]
        sums, squares = np.empty((self.height, n_units)), np.empty((self.height, n_cells))
        coded = {mean.column: mean.codes for mean in self.means if mean.codes is not None}
        tabulate = lru_cache(1)(lambda column: _by_level(coded[column], weight, unit, n_units))
        for row, mean in enumerate(self.means):
            # One pass serves all the proportions of a column, unless its table of levels × units outgrows the records.
            if mean.codes is not None and mean.n_levels * n_units <= 2 * len(unit):
                sums[row] = tabulate(mean.column)[mean.code + 1]
            else:
                values = mean.values(_ALL)
                weighted = values * weight
                sums[row] = np.bincount(unit, weighted, n_units)
            if mean.codes is not None:  # An indicator is its own square.
                squares[row] = np.bincount(cell_of_unit, sums[row], n_cells)
            else:
                squares[row] = np.bincount(cell, weighted * values, n_cells) if n_cells > 1 else weighted @ values
        for row, mean in self._denominators:
            weighted = weight * mean.counts(_ALL)
            sums[row], squares[row] = np.bincount(unit, weighted, n_units), np.bincount(cell, weighted != 0, n_cells)
        return sums, squares

    def changes(self, crossings: Sequence[DomainCells], replicates: Replicates) -> list[FloatArray]:
        """Return for each crossing how far the replicates move the sums: cells × rows × replicates."""
        is_shared = len(replicates.factors) * 20 < len(replicates.unit)
        if is_shared and np.array_equal(replicates.base, replicates.weight):
            return [self._changes_by_unit(cells, replicates) for cells in crossings]
        return self._changes_by_record(crossings, replicates)

    def _changes_by_record(self, crossings: Sequence[DomainCells], replicates: Replicates) -> list[FloatArray]:
        # The changes are small beside the sums, so they need no more digits than the factors have.
        is_single = replicates.factors.dtype == np.float32 and all(mean.fits_single_precision for mean in self.means)
        found = [np.zeros((cells.n_cells, self.height, replicates.n_replicates)) for cells in crossings]
        for rows in row_blocks(len(replicates.unit), 2 * (self.height + replicates.n_replicates)):
            changes = replicates.changes(rows)
            table = np.empty((self.height, len(changes)), dtype=np.float32 if is_single else np.float64)
            for row, mean in enumerate(self.means):
                table[row] = mean.values(rows)
            for row, mean in self._denominators:
                table[row] = mean.counts(rows)
            for cells, totals in zip(crossings, found, strict=True):
                _add_by_cell(totals, table, changes, cells.cell[rows])
        return list(found)

    def _changes_by_unit(self, cells: DomainCells, replicates: Replicates) -> FloatArray:
        """Sum first over the records of a cell that share their factors, if that table fits in memory."""
        unit = cross(replicates.unit, cells.cell)
        leaders = first_rows(unit)
        if len(leaders) * len(self.means) > 2 * BLOCK_VALUES:
            return self._changes_by_record([cells], replicates)[0]
        table = self.by_unit(replicates.weight, unit, cells.cell[leaders])[0]
        totals = np.zeros((cells.n_cells, self.height, replicates.n_replicates))
        for block in row_blocks(len(leaders), replicates.n_replicates):
            rows = leaders[block]
            _add_by_cell(totals, table[:, block], replicates.factors[replicates.unit[rows]] - 1, cells.cell[rows])
        return totals


def _by_level(codes: IntArray, weight: FloatArray, unit: IntArray, n_units: int) -> FloatArray:
    """Return the weight of each level in each unit. The first row is that of the missing values."""
    place = np.multiply(codes, n_units, dtype=np.intp)
    place += unit
    place += n_units
    return group_sums(place, weight, (int(codes.max()) + 2) * n_units).reshape(-1, n_units)


def _add_by_cell(totals: FloatArray, table: FloatArray, changes: FloatArray, cell: IntArray) -> None:
    """Add to each cell's totals the product of its columns of `table` and its rows of `changes`."""
    if len(totals) > 1:
        order = np.argsort(cell, kind="stable")
        table, changes = table.take(order, axis=1), changes.take(order, axis=0)
    for place, (start, stop) in enumerate(pairwise([0, *np.cumsum(np.bincount(cell)).tolist()])):
        if stop > start:
            totals[place] += table[:, start:stop] @ changes[start:stop]
