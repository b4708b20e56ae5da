"""Domains: the whole sample, and each level of the columns that the user names."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sdcaudit.arrays import IntArray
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
    domains = [Domain(WHOLE_SAMPLE, slice(None))]
    for name in find_columns(data.columns, names):
        codes, labels = level_codes(data[name])
        if not 0 < len(labels) <= MAX_LEVELS:
            raise DataError(
                f"Domain column {name} has {len(labels):,} different values; it needs 1 to {MAX_LEVELS:,}.",
                "Name a column of categories, such as a region or an age group.",
            )
        order = np.argsort(codes.astype(np.int16), kind="stable")
        members = np.split(order, np.cumsum(np.bincount(codes + 1))[:-1])[1:]
        for label, rows in zip(labels, members, strict=True):
            domains.append(Domain(f"{name} = {label_text(label)}", rows, name))
    return domains
