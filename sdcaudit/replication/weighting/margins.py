"""The variables that weights are calibrated on, reduced to a table of cells, and their control totals."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray, cross, first_rows
from sdcaudit.columns import describe_rows, find_column, label_text, level_codes
from sdcaudit.errors import DataError, UsageError, listing

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Totals = Mapping[str, float | Mapping[str, float]]
POPULATION = "population"
"""The name of the control total that counts everyone."""


@dataclass(frozen=True)
class Margin:
    """One calibration variable: each record's `level`, and its `amount` if the variable is a quantity.

    A quantity has a single level. `totals` has one per level, or is None to keep the full sample's.
    """

    name: str
    level: IntArray
    labels: tuple[str, ...]
    amount: FloatArray | None = None
    totals: FloatArray | None = None

    def describe(self, level: int) -> str:
        return f"cell {self.name} = {self.labels[level]}" if self.labels[level] else f"the total of {self.name}"


@dataclass(frozen=True)
class Cells:
    """Records grouped by their calibration variables. `x` has a row per cell and a column per level of each margin."""

    cell: IntArray
    x: "csr_array"
    margins: tuple[Margin, ...]

    @property
    def spans(self) -> list[slice]:
        """The columns of `x` that belong to each margin."""
        ends = np.cumsum([len(margin.labels) for margin in self.margins])
        return [slice(end - len(margin.labels), end) for margin, end in zip(self.margins, ends, strict=True)]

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
    return Margin("*".join(names), level, tuple("*".join(part) for part in zip(*parts, strict=True)))


def regression_margins(data: pd.DataFrame, terms: Sequence[str], totals: Totals) -> list[Margin]:
    """Read GREG terms. A numeric column is a quantity, unless it is written factor(x) or has totals by level."""
    margins = []
    for term in terms:
        names = term_columns(term)
        column = data[find_column(data.columns, names[0])]
        is_numeric = pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column)
        if names != [term] or not is_numeric or isinstance(_entry(totals, term), Mapping):
            margins.append(categorical_margin(data, names))
            continue
        amount = column.to_numpy(dtype=np.float64, na_value=np.nan)
        if not np.isfinite(amount).all():
            raise DataError(
                f"Calibration variable {column.name} has missing values ({describe_rows(~np.isfinite(amount))}).",
                "Impute them, or calibrate on a grouped version of the variable.",
            )
        margins.append(Margin(str(column.name), np.zeros(len(data), dtype=np.int64), ("",), amount))
    if all(margin.amount is not None for margin in margins) and (not totals or _entry(totals, POPULATION)):
        margins.append(Margin(POPULATION, np.zeros(len(data), dtype=np.int64), ("",)))
    return margins


def with_totals(margins: list[Margin], totals: Totals, weight: FloatArray) -> tuple[list[Margin], list[str]]:
    """Attach the given totals to their margins. Return notes too, if sums that differ by rounding were reconciled."""
    if not totals:
        return margins, []
    given = [_level_totals(margin, totals, weight) for margin in margins]
    counts = [place for place, margin in enumerate(margins) if margin.amount is None]
    notes = []
    for place in counts[1:]:
        first, other = margins[counts[0]].name, margins[place].name
        wanted, found = given[counts[0]].sum(), given[place].sum()
        if abs(found - wanted) > 1e-4 * wanted:
            raise DataError(
                f"The totals of margin {other} sum to {found:,.10g}, but those of {first} to {wanted:,.10g}.",
                "Give totals that count the same population.",
            )
        if abs(found - wanted) > 1e-12 * wanted:
            notes.append(f"The totals of {other} were scaled by {wanted / found:.9f} to sum to those of {first}.")
        given[place] = given[place] * wanted / found
    return [replace(margin, totals=values) for margin, values in zip(margins, given, strict=True)], notes


def check_totals_are_used(margins: Sequence[Margin], totals: Totals) -> None:
    names = [margin.name for margin in margins]
    if unused := [key for key in totals if _key(key) not in map(_key, names)]:
        raise UsageError(
            f"Totals are given for {listing(unused)}, which the weighting does not use.",
            f"Give totals for {listing(names, most=12)}." if names else "Name it under poststratify, rake or greg.",
        )


def make_cells(margins: Sequence[Margin], household: IntArray | None, weight: FloatArray) -> Cells:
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
    return Cells(cell, sparse.hstack(blocks, format="csr"), tuple(margins))


def _key(name: str) -> str:
    return "*".join(part.strip() for part in name.split("*")).casefold()


def _entry(totals: Totals, name: str) -> float | Mapping[str, float] | None:
    return next((value for key, value in totals.items() if _key(key) == _key(name)), None)


def _level_totals(margin: Margin, totals: Totals, weight: FloatArray) -> FloatArray:
    entry = _entry(totals, margin.name)
    is_quantity = margin.labels == ("",)
    if entry is None or isinstance(entry, Mapping) == is_quantity:
        shape = "one number" if is_quantity else f"a total for each of its levels ({listing(margin.labels)})"
        raise UsageError(
            f"The totals do not give margin {margin.name} {shape}.", "Give totals for all margins or none."
        )
    if not isinstance(entry, Mapping):
        return np.array([entry], dtype=np.float64)
    by_label = {"*".join(part.strip() for part in label.split("*")): total for label, total in entry.items()}
    has_weight = np.bincount(margin.level, weight != 0) > 0
    if absent := [
        label for label, used in zip(margin.labels, has_weight, strict=True) if used and label not in by_label
    ]:
        raise DataError(
            f"Margin {margin.name} has no total for {listing(absent)}, which the data holds.",
            f"Its totals are for {listing(by_label, most=12)}. Add the others, or recode the records.",
        )
    if empty := [label for label, total in by_label.items() if total and label not in margin.labels]:
        raise DataError(
            f"Cell {margin.name} = {listing(empty)} has a total but no records.", "Join it to a neighbouring cell."
        )
    values = np.array([by_label.get(label, 0) for label in margin.labels], dtype=np.float64)
    if values.min() < 0 or not values.any():
        raise DataError(f"The totals of margin {margin.name} are negative or all 0.", "Give population counts.")
    return values
