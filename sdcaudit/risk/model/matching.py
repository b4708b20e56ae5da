"""The model of a file's keys, and each record's chance of a correct match on the values that it shows.

A blank widens the search for its own record alone. It makes no other person more common in the population.
"""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from sdcaudit.arrays import BoolArray, FloatArray, IntArray, cross, first_rows
from sdcaudit.results import Progress, no_progress
from sdcaudit.risk.cells import count_distinct, distinct_cells
from sdcaudit.risk.keys import Keys
from sdcaudit.risk.measures.counts import own_sums
from sdcaudit.risk.model.cell_sizes import size_laws
from sdcaudit.risk.model.cell_weights import cell_mean_weights
from sdcaudit.risk.model.estimate import KeyTable, RiskTotals
from sdcaudit.risk.model.fit_errors import NATIONAL, CellFit, posterior_errors
from sdcaudit.risk.model.loglinear import LoglinearModel, fit_loglinear, share_in_other_cells


@dataclass(frozen=True, eq=False)
class KeyModel:
    """The model of the keys' true values, with missing as a value. `cell` is each record's row of `table`.

    `derived` remembers the models made from this one, within areas or with finer keys, so that each is fitted once.
    """

    keys: Keys
    loglinear: LoglinearModel
    cell: IntArray
    table: KeyTable
    seed: int
    derived: dict[Hashable, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class KeyMatching:
    """What an intruder gets by matching each record on its values that are not `hidden` (a row per key).

    `cell` is each record's row of `table`. `chance_right` is the chance that the values used are the true ones.
    """

    model: KeyModel
    hidden: BoolArray
    cell: IntArray
    table: KeyTable
    chance_right: FloatArray

    @property
    def fk(self) -> IntArray:
        """Each record's own count: the records that truly have every value that it shows."""
        return self.table.fk[self.cell]

    @cached_property
    def is_unique(self) -> BoolArray:
        """The sample uniques, which count towards τ1 and τ2."""
        return self.unique_within(np.zeros_like(self.cell)) if (self.chance_right == 0).any() else self.fk == 1

    @cached_property
    def totals(self) -> RiskTotals:
        """The totals if every record were matched on true values."""
        return self.table.totals(self.cell, self.is_unique, np.random.default_rng(self.model.seed))

    @cached_property
    def chances(self) -> FloatArray:
        """Per record P(F = 1) and E(1/F), in two rows, times `chance_right`."""
        return self.table.chances.take(self.cell, axis=1) * self.chance_right

    def unique_within(self, group: IntArray) -> BoolArray:
        """Say which records no other of their group matches. One whose values were changed matches nobody."""
        cell, is_unchanged = cross(self.cell, group), self.chance_right > 0
        count = np.bincount(cell, is_unchanged)
        if self.hidden.any():
            codes, hidden = self.with_extra_key(group, first_rows(cell))
            count = own_sums(codes * ~hidden, codes, count[None, :])[0]
        return np.asarray(count[cell] == is_unchanged)

    def with_extra_key(self, extra: IntArray, rows: IntArray) -> tuple[IntArray, BoolArray]:
        """Return some records' true codes, from 1, and which are hidden, with one more key that is always shown."""
        codes = np.vstack([self.model.keys.codes.take(rows, axis=1), extra[rows]]) + 1
        return codes, np.vstack([self.hidden.take(rows, axis=1), np.zeros(len(rows), dtype=bool)])


def fit_keys(
    keys: Keys,
    weight: FloatArray,
    rng: np.random.Generator,
    *,
    household: IntArray | None = None,
    progress: Progress = no_progress,
) -> KeyMatching:
    """Fit the keys under their rule for missing values, from weights of 1 or more."""
    # A record without any key value says nothing about the others, so it stays out of their model.
    has_keys = keys.codes.any(axis=0) | (not keys.codes.any())
    cell, cells = distinct_cells(keys.codes.compress(has_keys, axis=1))
    count = np.bincount(cell)
    loglinear, fit = fit_loglinear(cells, count, keys.numeric, rng, progress)
    independent = independent_counts(cell, None if household is None else household[has_keys])
    errors = posterior_errors(fit, independent, float(weight[has_keys].mean()), rng, NATIONAL)
    mean_weight, weight_variance = cell_mean_weights(cells, cell, weight[has_keys])
    every_cell = np.full(len(weight), len(count))
    every_cell[has_keys] = cell
    if n_empty := int((~has_keys).sum()):  # They make one more cell, whose fitted count is its own.
        fit = CellFit(*map(np.append, fit, (n_empty, 1 / n_empty, 0)))
        count, mean_weight = np.append(count, n_empty), np.append(mean_weight, weight[~has_keys].mean())
    table = KeyTable.of(fit, count, mean_weight, weight_variance, errors)
    model = KeyModel(keys, loglinear, every_cell, table, int(rng.integers(2**63)))
    return match_on(model, (keys.codes == 0) & keys.wildcard, np.ones(len(weight)))


def match_on(model: KeyModel, hidden: BoolArray, chance_right: FloatArray) -> KeyMatching:
    """Return the matching of an intruder who cannot use the `hidden` values."""
    whole, count = model.table, model.table.fk
    hidden = hidden & model.keys.codes.any(axis=1, keepdims=True)
    rows = np.flatnonzero(hidden.any(axis=0))
    if not len(rows):
        return KeyMatching(model, hidden, model.cell, whole, chance_right)
    # Each pair of a true cell and a pattern of hidden keys gets a row of the table, after those of the whole cells.
    variant, variants = distinct_cells(np.vstack([model.cell[rows], hidden.take(rows, axis=1)]))
    parent, free = variants[0], variants[1:] > 0
    cells = model.keys.codes.take(first_rows(model.cell), axis=1)
    fk, people = own_sums((cells[:, parent] + 1) * ~free, cells + 1, np.array([count, count * whole.mean_weight]))
    other_cells, unique = fk - count[parent], fk == 1
    rng = np.random.default_rng(model.seed)
    shares = share_in_other_cells(model.loglinear, cells[:, parent[unique]], free[:, unique], rng)
    other_cells[unique] = count.sum() * shares
    table = replace(
        whole.take(np.append(np.arange(len(count)), parent)),
        fk=np.append(count, fk.astype(np.int64)),
        other_cells=np.append(whole.other_cells, other_cells),
        mean_weight=np.append(whole.mean_weight, people / fk),
        size_law=np.vstack([whole.size_law, size_laws(cells, count, free)]),
    )
    cell = model.cell.copy()
    cell[rows] = len(count) + variant
    return KeyMatching(model, hidden, cell, table, chance_right)


def independent_counts(cell: IntArray, household: IntArray | None) -> IntArray:
    """Count each cell's households, if known: members of one household did not come into the sample independently."""
    return np.bincount(cell) if household is None else count_distinct(household, cell)
