"""The weighted sums behind many means: within groups of records, and as replicate weights change them."""

from functools import lru_cache
from itertools import pairwise

import numpy as np

from sdcaudit.arrays import BLOCK_VALUES, BoolArray, FloatArray, IntArray, cross, first_rows, group_sums, row_blocks
from sdcaudit.design import Replicates
from sdcaudit.estimation.domains import Crossing
from sdcaudit.estimation.statistics import Statistic
from sdcaudit.estimation.terms import TermReader


class Variable:
    """The values whose mean is taken. Variables with equal `holders` have a value in the same records.

    A proportion also has its column's `codes` and `n_levels`, and its own `code`.
    """

    def __init__(self, reader: TermReader, statistic: Statistic) -> None:
        term, where = statistic.terms[0], statistic.where
        assert term.column is not None
        low, high, has_blanks = reader.extent(term)
        self.holders = (term.column if has_blanks else None, where)
        # Values that lie far from 0 are measured from their least, so that their squares lose no digits.
        self.origin = low if abs(low) > 100 * (high - low) else 0
        self.fits_single_precision = not 0 < high - low < 1e-9 and not high - low > 1e15
        self._source, self._where = reader.source(term), reader.source(where) if where else None
        self.column, self.codes, self.code, self.n_levels = term.column, None, 0, 0
        if not where and term.level is not None and term.level in (levels := reader.levels(term.column)):
            self.codes, self.code, self.n_levels = reader.codes(term.column), levels.index(term.level), len(levels)

    def read(self, rows: slice) -> tuple[FloatArray | BoolArray, BoolArray | bool]:
        """Return the values from their origin, 0 where there is none, and who has one."""
        if self.codes is not None:
            return self.codes[rows] == self.code, self.holders[0] is None or self.codes[rows] >= 0
        values = self._source(rows) - self.origin if self.origin else self._source(rows)
        if self.holders == (None, None):
            return values, True
        present = values == values
        if self.holders[0]:  # This turns NaN into 0 without a branch, several times as fast as np.where.
            values = np.fmax(values, 0) + np.fmin(values, 0)
        if self._where:
            present &= self._where(rows) == 1
        return values * present if self._where else values, present


def unit_sums(
    variables: list[Variable], weight: FloatArray, unit: IntArray, cell_of_unit: IntArray
) -> tuple[FloatArray, FloatArray]:
    """Return (Σ w y, Σ w) × variables × units, and (Σ w y², records with weight) × variables × cells.

    Each sum is over the records that have a value. A unit lies inside one cell.
    """
    n_units, n_cells, cell = len(cell_of_unit), int(cell_of_unit.max()) + 1, cell_of_unit.astype(np.intp)[unit]
    by_unit, by_cell = np.empty((2, len(variables), n_units)), np.empty((2, len(variables), n_cells))
    first_holder: dict[object, int] = {}
    # One pass serves all the proportions of a column, unless its table of levels × units outgrows the records.
    coded = {x.column: x.codes for x in variables if x.codes is not None and x.n_levels * n_units <= 2 * len(unit)}
    tabulate = lru_cache(1)(lambda column: _by_level(coded[column], weight, unit, n_units))
    for row, variable in enumerate(variables):
        is_tabulated = variable.codes is not None and variable.column in coded
        first = first_holder.setdefault(variable.holders, row)
        if first == row or not is_tabulated:
            values, present = variable.read(slice(None))
        if first == row:
            by_unit[1, row] = np.bincount(unit, weight * present, n_units)
            by_cell[1, row] = np.bincount(cell, (weight != 0) & present, n_cells)
        by_unit[1, row], by_cell[1, row] = by_unit[1, first], by_cell[1, first]
        if is_tabulated:
            by_unit[0, row] = tabulate(variable.column)[variable.code + 1]
        else:
            weighted = values * weight
            by_unit[0, row] = np.bincount(unit, weighted, n_units)
        if variable.codes is not None:  # An indicator is its own square.
            by_cell[0, row] = np.bincount(cell_of_unit, by_unit[0, row], n_cells)
        else:
            by_cell[0, row] = np.bincount(cell, weighted * values, n_cells) if n_cells > 1 else weighted @ values
    return by_unit, by_cell


def _by_level(codes: IntArray, weight: FloatArray, unit: IntArray, n_units: int) -> FloatArray:
    """Return the weight of each level in each unit. The first row is that of the missing values."""
    place = np.multiply(codes, n_units, dtype=np.intp)
    place += unit
    place += n_units
    return group_sums(place, weight, (int(codes.max()) + 2) * n_units).reshape(-1, n_units)


def changes_by_record(variables: list[Variable], crossings: list[Crossing], replicates: Replicates) -> list[FloatArray]:
    """Return for each crossing how far replicates move the totals: cells × (variables, then holders) × replicates.

    The changes are small beside the totals, so they need no more digits than the factors have.
    """
    holders = {key: len(variables) + row for row, key in enumerate(dict.fromkeys(x.holders for x in variables))}
    height, width = len(variables) + len(holders), replicates.n_replicates
    kind = replicates.factors.dtype if all(each.fits_single_precision for each in variables) else np.float64
    found: list[FloatArray] = [np.zeros((cells.inside.shape[1], height, width)) for cells in crossings]
    for rows in row_blocks(len(replicates.unit), 2 * (height + width)):
        changes = replicates.changes(rows)
        table, waiting = np.empty((height, len(changes)), dtype=np.result_type(kind, np.float32)), dict(holders)
        for row, variable in enumerate(variables):
            table[row], present = variable.read(rows)
            if variable.holders in waiting:
                table[waiting.pop(variable.holders)] = present
        for cells, totals in zip(crossings, found, strict=True):
            _add_by_cell(totals, table, changes, cells.cell[rows])
    return found


def changes_by_unit(variables: list[Variable], crossings: list[Crossing], replicates: Replicates) -> list[FloatArray]:
    """Return the same from the sums over the records of a cell that share their factors."""
    keys = [variable.holders for variable in variables]
    holders, found = [keys.index(key) for key in dict.fromkeys(keys)], []
    for cells in crossings:
        unit = cross(replicates.unit, cells.cell)
        leaders = first_rows(unit)
        if len(leaders) * len(variables) > 2 * BLOCK_VALUES:
            found += changes_by_record(variables, [cells], replicates)
            continue
        sums = unit_sums(variables, replicates.weight, unit, cells.cell[leaders])[0]
        table = np.vstack([sums[0], sums[1, holders]])
        found.append(np.zeros((cells.inside.shape[1], len(table), replicates.n_replicates)))
        for block in row_blocks(len(leaders), replicates.n_replicates):
            rows = leaders[block]
            _add_by_cell(found[-1], table[:, block], replicates.factors[replicates.unit[rows]] - 1, cells.cell[rows])
    return found


def _add_by_cell(totals: FloatArray, table: FloatArray, changes: FloatArray, cell: IntArray) -> None:
    """Add to each cell's totals the product of its columns of `table` and its rows of `changes`."""
    if len(totals) > 1:
        order = np.argsort(cell, kind="stable")
        table, changes = table.take(order, axis=1), changes.take(order, axis=0)
    for place, (start, stop) in enumerate(pairwise([0, *np.cumsum(np.bincount(cell)).tolist()])):
        if stop > start:
            totals[place] += table[:, start:stop] @ changes[start:stop]
