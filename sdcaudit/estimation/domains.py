"""Domains: the whole sample, and each level of the columns that the user names."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sdcaudit.arrays import IntArray, cross
from sdcaudit.columns import Names, find_columns, label_text, level_codes
from sdcaudit.errors import DataError

WHOLE_SAMPLE = "all"
MAX_LEVELS = 1_000


@dataclass(frozen=True, eq=False)
class Domain:
    """A named set of records. The whole sample's rows are a slice, so that taking them copies nothing.

    The domains of one `column` have no record in common.
    """

    name: str
    rows: IntArray | slice
    column: str | None = None


def make_domains(data: pd.DataFrame, names: Names) -> list[Domain]:
    """Return the whole sample, then a domain for each level of each column. A missing value is in no domain."""
    by_column = (crossed_domains(data, [name]) for name in find_columns(data.columns, names))
    return [Domain(WHOLE_SAMPLE, slice(None)), *(domain for domains in by_column for domain in domains)]


def crossed_domains(data: pd.DataFrame, names: Sequence[str]) -> list[Domain]:
    """Return a domain for each combination of the columns' values that occurs, in sorted order."""
    coded, column = [level_codes(data[name]) for name in names], " * ".join(names)
    known = np.flatnonzero(np.min([codes for codes, _ in coded], axis=0) >= 0)
    cell = coded[0][0][known] if len(coded) == 1 else cross(*(codes[known] for codes, _ in coded))
    sizes = np.bincount(cell)
    if not 0 < len(sizes) <= MAX_LEVELS:
        raise DataError(
            f"Domain column {column} has {len(sizes):,} different values; it needs 1 to {MAX_LEVELS:,}.",
            "Name a column of categories, such as a region or an age group.",
        )
    domains = []
    for rows in np.split(known[np.argsort(cell.astype(np.int16), kind="stable")], np.cumsum(sizes)[:-1]):
        values = (label_text(labels[codes[rows[0]]]) for codes, labels in coded)
        domains.append(Domain(", ".join(map("{} = {}".format, names, values)), rows, column))
    return domains
