"""Domains: the whole sample, and each level of the columns that the user names."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sdcaudit.arrays import BoolArray, IntArray, cross, first_rows
from sdcaudit.columns import Names, find_columns
from sdcaudit.errors import DataError
from sdcaudit.estimation.terms import TermReader

WHOLE_SAMPLE = "all"
MAX_LEVELS = 1_000
_MOST_CELLS = 128
_RECORDS_PER_CELL = 200


@dataclass(frozen=True, eq=False)
class Domain:
    """A named set of records. The whole sample's rows are a slice, so that taking them copies nothing.

    The domains of one `column` have no record in common.
    """

    name: str
    rows: IntArray | slice
    column: str | None = None


@dataclass(frozen=True, eq=False)
class DomainCells:
    """The `domains` of a few columns, crossed: each record's `cell`, and which cells lie `inside` each domain."""

    domains: list[Domain]
    cell: IntArray
    inside: BoolArray

    @property
    def n_cells(self) -> int:
        return int(self.inside.shape[1])


def make_domains(data: pd.DataFrame | TermReader, names: Names) -> list[Domain]:
    """Return the whole sample, then a domain for each level of each column. A missing value is in no domain."""
    reader = TermReader.of(data)
    by_column = (crossed_domains(reader, [name]) for name in find_columns(reader.data.columns, names))
    return [Domain(WHOLE_SAMPLE, slice(None)), *(domain for domains in by_column for domain in domains)]


def crossed_domains(reader: TermReader, names: Sequence[str]) -> list[Domain]:
    """Return a domain for each combination of the columns' values that occurs, in sorted order."""
    coded, column = [(reader.codes(name), reader.levels(name)) for name in names], " * ".join(names)
    cell = coded[0][0]
    if len(coded) > 1:
        is_known = np.min([codes for codes, _ in coded], axis=0) >= 0
        cell = np.full(len(cell), -1)
        cell[is_known] = cross(*(codes[is_known] for codes, _ in coded))
    n_missing, *sizes = np.bincount(np.add(cell, 1, dtype=np.intp), minlength=1)
    if not 0 < len(sizes) <= MAX_LEVELS:
        raise DataError(
            f"Domain column {column} has {len(sizes):,} different values; it needs 1 to {MAX_LEVELS:,}.",
            "Name a column of categories, such as a region or an age group.",
        )
    domains = []
    for rows in np.split(np.argsort(cell, kind="stable")[n_missing:], np.cumsum(sizes)[:-1]):
        values = (labels[codes[rows[0]]] for codes, labels in coded)
        domains.append(Domain(", ".join(map("{} = {}".format, names, values)), rows, column))
    return domains


def group_into_cells(domains: Sequence[Domain], n_records: int) -> list[DomainCells]:
    """Cross neighbouring domain columns while that leaves few cells, so that one pass over the data serves them all."""
    found: list[DomainCells] = []
    for column in dict.fromkeys(domain.column for domain in domains):
        members, code = [domain for domain in domains if domain.column == column], np.zeros(n_records, dtype=np.int16)
        levels = np.arange(len(members))[:, None] + (column is not None)
        for domain, level in zip(members, levels, strict=True):
            code[domain.rows] = level
        cell = cross(found[-1].cell, code) if found else code
        if found and (found[-1].n_cells == 1 or cell.max() < min(_MOST_CELLS, n_records // _RECORDS_PER_CELL)):
            earlier, leaders = found.pop(), first_rows(cell)
            inside = np.vstack([earlier.inside[:, earlier.cell[leaders]], levels == code[leaders]])
            found.append(DomainCells(earlier.domains + members, cell.astype(np.int16), inside))
        else:
            found.append(DomainCells(members, code, levels == np.arange(code.max() + 1)))
    return found
