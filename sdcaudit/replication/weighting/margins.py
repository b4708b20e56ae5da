"""The variables that weights are calibrated on, reduced to a table of cells."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray, cross, first_rows, group_sums
from sdcaudit.columns import find_column, label_text, level_codes
from sdcaudit.errors import DataError, counted

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Totals = Mapping[str, float | Mapping[str, float]]
POPULATION = "population"
"""The name of the control total that counts everyone."""


@dataclass(frozen=True)
class Margin:
    """One calibration variable: each record's `level`, and its `amount` if the variable is a quantity.

    A quantity has a single level. `totals` has one per level, or is None to keep the full sample's.
    `blanks` are the levels that hold a missing value.
    """

    name: str
    level: IntArray
    labels: tuple[str, ...]
    amount: FloatArray | None = None
    totals: FloatArray | None = None
    blanks: tuple[int, ...] = ()

    def describe(self, level: int) -> str:
        return f"cell {self.name} = {self.labels[level]}" if self.labels[level] else f"the total of {self.name}"


@dataclass(frozen=True)
class CalibrationCells:
    """Records grouped by their calibration variables. `x` has a row per cell and a column per level of each margin."""

    cell: IntArray
    x: "csr_array"
    margins: tuple[Margin, ...]

    @property
    def spans(self) -> list[slice]:
        """The columns of `x` that belong to each margin."""
        ends = np.cumsum([len(margin.labels) for margin in self.margins])
        return [slice(end - len(margin.labels), end) for margin, end in zip(self.margins, ends, strict=True)]

    def sums(self, weight: FloatArray) -> FloatArray:
        return group_sums(self.cell, weight, self.x.shape[0])

    def part(self, which: slice) -> "CalibrationCells":
        """Return the same cells with a run of the margins."""
        spans = self.spans[which]
        return CalibrationCells(self.cell, self.x[:, spans[0].start : spans[-1].stop], self.margins[which])

    def describe(self, column: int) -> str:
        margin, span = next(pair for pair in zip(self.margins, self.spans, strict=True) if column < pair[1].stop)
        return margin.describe(column - span.start)


def term_columns(term: str) -> list[str]:
    """Return the column names in a term: `a`, `factor(a)`, or the crossing `a*b`."""
    factor = re.fullmatch(r"factor\((.+)\)", term.strip())
    return [name.strip() for name in (factor[1] if factor else term).split("*")]


def categorical_margin(data: pd.DataFrame, names: Sequence[str]) -> Margin:
    """Cross the named columns. A missing value is a level, spelled "missing"."""
    names = [find_column(data.columns, name) for name in names]
    coded = [level_codes(data[name]) for name in names]
    level = cross(*(codes for codes, _ in coded))
    leaders = first_rows(level)
    parts = [
        ["missing" if code < 0 else label_text(labels[code]) for code in codes[leaders]] for codes, labels in coded
    ]
    blanks = np.flatnonzero(np.any([codes[leaders] < 0 for codes, _ in coded], axis=0))
    labels = tuple("*".join(part) for part in zip(*parts, strict=True))
    return Margin("*".join(names), level, labels, blanks=tuple(blanks.tolist()))


def numeric_values(data: pd.DataFrame, term: str) -> FloatArray | None:
    """Return the values of a term that is the plain name of a numeric column, with NaN where missing."""
    names = term_columns(term)
    column = data[find_column(data.columns, names[0])]
    if names != [term] or not pd.api.types.is_numeric_dtype(column) or pd.api.types.is_bool_dtype(column):
        return None
    return column.to_numpy(dtype=np.float64, na_value=np.nan)


def everyone(n_records: int, name: str = POPULATION, amount: FloatArray | None = None) -> Margin:
    """Return a margin with one level: the count of all records, or the total of their `amount`."""
    return Margin(name, np.zeros(n_records, dtype=np.int64), ("",), amount)


def regression_margins(
    data: pd.DataFrame, terms: Sequence[str], totals: Totals, weight: FloatArray
) -> tuple[list[Margin], list[str]]:
    """Read GREG terms. A numeric column is a quantity, unless it is written factor(x) or has totals by level.

    A quantity that is missing counts as the mean of the others, and the notes that are returned say so.
    """
    margins, notes = [], []
    for term in terms:
        amount = numeric_values(data, term)
        if amount is None or isinstance(given_total(totals, term), Mapping):
            margins.append(categorical_margin(data, term_columns(term)))
            continue
        name, is_known = find_column(data.columns, term), np.isfinite(amount)
        if not weight[is_known].any():
            raise DataError(f"Calibration variable {name} has no value for any record with weight.", "Leave it out.")
        if blanks := int(np.count_nonzero(weight[~is_known])):
            notes.append(f"In calibration, the mean of {name} stands in for its {counted(blanks, 'missing value')}.")
        mean = np.average(amount[is_known], weights=weight[is_known])
        margins.append(everyone(len(data), name, np.where(is_known, amount, mean)))
    if all(margin.amount is not None for margin in margins) and (not totals or given_total(totals, POPULATION)):
        margins.append(everyone(len(data)))
    return margins, notes


def make_cells(margins: Sequence[Margin], household: IntArray | None, weight: FloatArray) -> CalibrationCells:
    """Group the records. With households, each is a cell, and its x is the mean over its weighted members."""
    from scipy import sparse

    if household is None:
        cell = cross(*(m.level if m.amount is None else pd.factorize(m.amount)[0] for m in margins))
        rows = first_rows(cell)
        share = np.ones(len(rows))
    else:
        cell, rows = household, np.flatnonzero(weight)
        share = 1 / np.bincount(cell[rows])[cell[rows]]
    blocks = [
        sparse.csr_array(
            (share if m.amount is None else share * m.amount[rows], (cell[rows], m.level[rows])),
            shape=(int(cell.max()) + 1, len(m.labels)),
        )
        for m in margins
    ]
    return CalibrationCells(cell, sparse.hstack(blocks, format="csr"), tuple(margins))


def margin_key(name: str) -> str:
    return "*".join(part.strip() for part in name.split("*")).casefold()


def given_total(totals: Totals, name: str) -> float | Mapping[str, float] | None:
    return next((value for key, value in totals.items() if margin_key(key) == margin_key(name)), None)
