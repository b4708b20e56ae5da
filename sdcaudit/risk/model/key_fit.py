"""The model of a file's keys, and each record's chance of a correct match on the values that it shows.

A blank widens the search for its own record alone. It makes no other person more common in the population.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from sdcaudit.arrays import BoolArray, FloatArray, IntArray, cross, first_rows
from sdcaudit.results import Progress, no_progress
from sdcaudit.risk.cells import count_distinct, distinct_cells
from sdcaudit.risk.inputs import Keys
from sdcaudit.risk.measures.counts import own_sums
from sdcaudit.risk.model.cell_sizes import size_law, size_laws
from sdcaudit.risk.model.estimate import KeyTable, RiskTotals
from sdcaudit.risk.model.loglinear import LoglinearModel, fit_model, share_elsewhere
from sdcaudit.risk.model.twins import CellFit, likely_misfits, people_per_record


@dataclass(frozen=True, eq=False)
class KeyModel:
    """The model of the keys' true values, with missing as a value. `cell` is each record's row of `table`.

    `kept` remembers the models derived from this one, within areas or with finer keys, so that each is fitted once.
    """

    keys: Keys
    model: LoglinearModel
    cell: IntArray
    table: KeyTable
    seed: int
    kept: dict[Any, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class KeyFit:
    """What an intruder gets by matching each record on its values that are not `hidden` (a row per key).

    `cell` is each record's row of `table`. `right` is the chance that the intruder holds those values rightly.
    """

    base: KeyModel
    hidden: BoolArray
    cell: IntArray
    table: KeyTable
    right: FloatArray

    @property
    def fk(self) -> IntArray:
        """Each record's own count: the records that truly have every value that it shows."""
        return self.table.fk[self.cell]

    @cached_property
    def is_unique(self) -> BoolArray:
        """The records that stand alone on all the keys, and so count towards τ1 and τ2."""
        return self.alone_within(np.zeros_like(self.cell)) if (self.right == 0).any() else self.fk == 1

    @cached_property
    def totals(self) -> RiskTotals:
        """The totals if all values were held rightly."""
        return self.table.totals(self.cell, self.is_unique, np.random.default_rng(self.base.seed))

    @cached_property
    def chances(self) -> FloatArray:
        """Per record P(F = 1) and E(1/F), in two rows, times the chance that its values are right."""
        return np.take(self.table.chances, self.cell, axis=1) * self.right

    def alone_within(self, group: IntArray) -> BoolArray:
        """Say which records no other of their group matches. One whose values were changed is no longer a twin."""
        cell, counted = cross(self.cell, group), self.right > 0
        count = np.bincount(cell, counted)
        if self.hidden.any():
            first = first_rows(cell)
            codes = np.vstack([self.base.keys.codes.take(first, axis=1), group[first]]) + 1
            is_shown = np.vstack([~self.hidden.take(first, axis=1), np.ones(len(first), dtype=bool)])
            count = own_sums(codes * is_shown, codes, count[None, :])[0]
        return np.asarray(count[cell] == counted)


def fit_keys(
    keys: Keys,
    weight: FloatArray,
    rng: np.random.Generator,
    *,
    household: IntArray | None = None,
    progress: Progress = no_progress,
) -> KeyFit:
    """Fit the keys under their rule for missing values, from weights of 1 or more."""
    # A record without any key value says nothing about the others, so it stays out of their model.
    telling = keys.codes.any(axis=0) | (not keys.codes.any())
    rows = slice(None) if telling.all() else np.flatnonzero(telling)
    codes = np.ascontiguousarray(keys.codes[:, rows])
    cell, cells = distinct_cells(codes)
    count = np.bincount(cell)
    model = fit_model(cells, count, keys.numeric, rng, progress)
    independent = independent_counts(cell, None if household is None else household[rows])
    misfits = likely_misfits(model.fit, independent, float(weight[rows].mean()), rng)
    fit, (people, people_variance) = model.fit, people_per_record(cells, cell, weight[rows])
    every_cell = np.full(len(weight), len(count))
    every_cell[rows] = cell
    if n_empty := int((~telling).sum()):
        fit = CellFit(np.append(fit.mean, n_empty), np.append(fit.variance, 1 / n_empty), np.append(fit.held_out, 0))
        count, people = np.append(count, n_empty), np.append(people, weight[~telling].mean())
    law = np.tile(size_law(count), (len(count), 1))
    table = KeyTable(fit, count, np.zeros(len(count)), people, people_variance, misfits, law)
    base = KeyModel(keys, model, every_cell, table, int(rng.integers(2**63)))
    return match_on(base, (keys.codes == 0) & keys.wildcard, np.ones(len(weight)))


def match_on(base: KeyModel, hidden: BoolArray, right: FloatArray) -> KeyFit:
    """Return the fit for an intruder who cannot use the `hidden` values, and holds the rest with the chance `right`."""
    codes, count = base.keys.codes, base.table.fk
    hidden = hidden & codes.any(axis=1, keepdims=True)
    rows = np.flatnonzero(hidden.any(axis=0))
    if not len(rows):
        return KeyFit(base, hidden, base.cell, base.table, right)
    # Records with blanks get rows of their own, after those of the whole cells.
    variant, variants = distinct_cells(np.vstack([base.cell[rows], hidden.take(rows, axis=1)]))
    parent, free = variants[0], variants[1:] > 0
    cells = codes.take(first_rows(base.cell), axis=1)
    fk, people = own_sums((cells[:, parent] + 1) * ~free, cells + 1, np.array([count, count * base.table.people]))
    elsewhere, alone = fk - count[parent], fk == 1
    rng = np.random.default_rng(base.seed)
    elsewhere[alone] = count.sum() * share_elsewhere(base.model, cells[:, parent[alone]], free[:, alone], rng)
    table = replace(
        base.table.take(np.append(np.arange(len(count)), parent)),
        fk=np.append(count, fk.astype(np.int64)),
        elsewhere=np.append(base.table.elsewhere, elsewhere),
        people=np.append(base.table.people, people / fk),
        law=np.vstack([base.table.law, size_laws(cells, count, free)]),
    )
    cell = base.cell.copy()
    cell[rows] = len(count) + variant
    return KeyFit(base, hidden, cell, table, right)


def independent_counts(cell: IntArray, household: IntArray | None) -> IntArray:
    """Count each cell's households, if known: members of one household did not come into the sample independently."""
    return np.bincount(cell) if household is None else count_distinct(household, cell)
