"""What an outsider holds: the whole public file, and the released columns of some of its records, coded for use."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from sdcaudit.arrays import IntArray
from sdcaudit.attack.ratios import Ratios
from sdcaudit.columns import cell_codes, level_codes

# Most intruders run on a sample of this many records.
SAMPLED_RECORDS = 50_000
# A categorical column has so many values at most, and on average this many records for each.
MOST_LEVELS, RECORDS_PER_LEVEL = 100, 10


@dataclass(frozen=True, eq=False)
class PublicFile:
    """The `ratios` of a whole file, and the `table` of its released columns.

    The table is never copied whole. It keeps the records without weight, and its rows `order` are those of the file.
    """

    ratios: Ratios
    table: pd.DataFrame
    order: IntArray | None = None

    def columns_of(self, records: IntArray, names: Sequence[str] | None = None) -> pd.DataFrame:
        """Return all the released columns of some records, or those named."""
        table = self.table if names is None else self.table[list(names)]
        return table.iloc[records if self.order is None else self.order[records]]

    def cells_of(self, name: str) -> IntArray:
        """Code one column in ascending order, for the records with weight."""
        return cell_codes(self.columns_of(self.ratios.rows, [name]), [name])


@dataclass(frozen=True, eq=False)
class CodedColumns:
    """The `released` columns of some records. Their values are coded in ascending order from 1, with missing as 0."""

    released: pd.DataFrame

    @cached_property
    def categories(self) -> dict[str, IntArray]:
        """The codes of the columns that have a few values each."""
        most = min(MOST_LEVELS, len(self.released) // RECORDS_PER_LEVEL)
        return {name: codes for name, (codes, count) in self._coded.items() if 2 <= count <= most}

    @cached_property
    def detailed(self) -> dict[str, IntArray]:
        """The codes of the other columns that have more than ten values: amounts, ids, dates and texts."""
        return {
            name: codes for name, (codes, count) in self._coded.items() if name not in self.categories and count > 10
        }

    @cached_property
    def numeric(self) -> list[str]:
        """The names of the columns that hold numbers, however many different ones."""
        return [name for name, dtype in self.released.dtypes.items() if dtype.kind in "iuf"]

    @cached_property
    def _coded(self) -> dict[str, tuple[IntArray, int]]:
        """Each column's codes, and its number of values."""
        coded = {}
        for name, column in self.released.items():
            try:
                codes, values = level_codes(column)
            except TypeError:  # Lists and other nested values cannot be counted, and make no categories.
                continue
            coded[name] = codes + 1, len(values) + int(codes.min() < 0)
        return coded
