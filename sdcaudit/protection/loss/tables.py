"""The one measure of loss: how much of the weight ends up in the wrong cell of the two-way tables.

Tables have the original values. A recoded value is shared equally among those that it stands for, a value that was
changed at random is taken as it is, and a blank falls in no cell.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import scipy

from sdcaudit.arrays import FloatArray, IntArray
from sdcaudit.columns import as_numbers
from sdcaudit.risk.cells import distinct_cells, two_way_table
from sdcaudit.risk.coding import CodedColumn, code_column

# Numbers with more values are cut into so many classes of equal weight. Of other values, the rarest share a class.
MOST_CLASSES, MOST_CATEGORIES = 25, 200


@dataclass(frozen=True, eq=False)
class ShownColumn:
    """A released column: each record's `code`, and the `shares` of the original classes that each code stands for.

    `shares` is a sparse matrix with a row per code. The last code is the blank, and stands for none.
    """

    code: IntArray
    shares: Any


@dataclass(frozen=True, eq=False)
class OriginalColumn:
    """An original column, and the class of the tables that each of its codes falls in."""

    coded: CodedColumn
    class_of: IntArray

    @property
    def classes(self) -> IntArray:
        return self.class_of[self.coded.codes]

    @property
    def n_classes(self) -> int:
        return int(self.class_of.max()) + 1


class TwoWayTables:
    """The weighted two-way tables of some `columns` of a file, against which protected forms of it are measured."""

    def __init__(
        self, original: pd.DataFrame, weight: FloatArray, columns: Sequence[str], missing_codes: Sequence[str] = ()
    ) -> None:
        self.weight, self.missing_codes = weight / weight.sum(), missing_codes
        self.variables = {name: _classified(code_column(original, name, missing_codes), weight) for name in columns}

    def error(self, protected: pd.DataFrame, coarse: pd.DataFrame | None = None) -> float:
        """Return the mean over all pairs of columns of half the summed absolute errors of the shares, blanks included.

        `coarse` is the file after recoding alone. Give it if any value was changed at random.
        """
        return self.error_of({name: self.shown(name, protected, coarse) for name in self.variables})

    def error_of(self, shown: dict[str, ShownColumn]) -> float:
        """Return the same from columns that were read already."""
        errors = []
        for (first, second), true in self._tables.items():
            rows, columns = shown[first], shown[second]
            shape = rows.shares.shape[0], columns.shares.shape[0]
            if shape[0] * shape[1] <= len(self.weight):
                table = rows.shares.T @ two_way_table(rows.code, columns.code, self.weight, shape) @ columns.shares
            else:
                counts = scipy.sparse.csr_array((self.weight, (rows.code, columns.code)), shape=shape)
                table = (rows.shares.T @ counts @ columns.shares).toarray()
            if first == second:  # A single column has a one-way table.
                table = np.diag(table.sum(axis=1))
            errors.append((np.abs(table - true).sum() + 1 - table.sum()) / 2)
        return round(float(np.mean(errors or 0)), 12) + 0.0

    def shown(self, name: str, protected: pd.DataFrame, coarse: pd.DataFrame | None = None) -> ShownColumn:
        """Read one released column."""
        original, shown = self.variables[name], code_column(protected, name, self.missing_codes)
        true, (code, values) = original.coded, shown
        recoded = code if coarse is None else code_column(coarse, name, self.missing_codes).in_codes_of(shown)
        pairs = distinct_cells(np.array([recoded, true.codes]))[1]
        new, old = pairs[:, pairs[0] > 0]
        # A number that no true value was recoded to has had noise, and falls in the class of the next true one.
        noisy = np.setdiff1d(np.arange(1, len(values) + 1), new)
        nearest = np.searchsorted(_numbers(true.values), _numbers(values[noisy - 1])).clip(0, len(true.values) - 1)
        new, old = np.concatenate([[0], new, noisy]), np.concatenate([[0], old, nearest + 1])
        shape = len(values) + 2, original.n_classes
        shares = scipy.sparse.csr_array((1 / np.bincount(new)[new], (new, original.class_of[old])), shape=shape)
        return ShownColumn(np.where((code == 0) & (true.codes > 0), len(values) + 1, code), shares)

    @cached_property
    def _tables(self) -> dict[tuple[str, str], FloatArray]:
        pairs = list(combinations(self.variables, 2)) or [(name, name) for name in self.variables]
        classes = {name: column.classes for name, column in self.variables.items()}
        sizes = {name: column.n_classes for name, column in self.variables.items()}
        return {(a, b): two_way_table(classes[a], classes[b], self.weight, (sizes[a], sizes[b])) for a, b in pairs}


def _classified(coded: CodedColumn, weight: FloatArray) -> OriginalColumn:
    values = coded.values
    totals = np.bincount(coded.codes, weight, len(values) + 1)[1:]
    if len(values) > MOST_CLASSES and (values.dtype.kind == "M" or not np.isnan(_numbers(values)).any()):
        below = (np.cumsum(totals) - totals / 2) / (totals.sum() or 1)
        classes = np.unique((below * MOST_CLASSES).astype(np.int64), return_inverse=True)[1]
    else:
        is_rare = np.argsort(np.argsort(-totals, kind="stable")) >= MOST_CATEGORIES
        classes = np.unique(np.where(is_rare, len(values), np.arange(len(values))), return_inverse=True)[1]
    return OriginalColumn(coded, np.append(0, classes + 1))


def _numbers(values: np.ndarray) -> FloatArray:
    return as_numbers(pd.Series(values))
