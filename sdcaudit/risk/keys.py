"""The key variables, which an intruder may know, as one table of codes."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sdcaudit.arrays import IntArray
from sdcaudit.columns import find_columns
from sdcaudit.risk.coding import CodedColumn, code_column, value_numbers
from sdcaudit.risk.settings import RiskSettings

MISSING_RULES = {
    "any": "A missing key value matches any value. In the k-anonymity counts it is a match for other records too "
    "(sdcMicro's rule); in the risks it protects its own record alone.",
    "category": "A missing key value is a category of its own.",
}


@dataclass(frozen=True, eq=False)
class Keys:
    """`codes` has a row per key and a column per record. 0 is missing, and the others stand for the key's `values`.

    `wildcard` says whether a missing value matches any value.
    """

    names: tuple[str, ...]
    codes: IntArray
    values: tuple[NDArray[Any], ...]
    wildcard: bool

    @classmethod
    def of(cls, columns: dict[str, CodedColumn], *, wildcard: bool) -> "Keys":
        codes, values = zip(*columns.values(), strict=True)
        return cls(tuple(columns), np.array(codes, dtype=np.int32), values, wildcard)

    @property
    def columns(self) -> list[CodedColumn]:
        return list(map(CodedColumn, self.codes, self.values))

    @property
    def numeric(self) -> tuple[bool, ...]:
        """Which keys hold numbers alone."""
        return tuple(not np.isnan(value_numbers(values)).any() for values in self.values)

    @cached_property
    def has_wildcards(self) -> bool:
        """Whether the rule for missing values matters. It does not for a key that is missing everywhere."""
        return self.wildcard and not self.codes[self.codes.any(axis=1)].all()

    def notes(self) -> Iterator[str]:
        for name, values in zip(self.names, self.values, strict=True):
            if len(values) == 0:
                yield f"Key {name} is missing in every record, so it tells no records apart."
            elif len(values) > max(200, self.codes.shape[1] / 10):
                yield (
                    f"Key {name} has {len(values):,} different values. An intruder is assumed to know it exactly; "
                    "if it is an amount or an identifier, recode it or leave it out."
                )


def read_keys(data: pd.DataFrame, settings: RiskSettings) -> Keys:
    names = find_columns(data.columns, settings.keys)
    columns = {name: code_column(data, name, settings.missing_codes) for name in names}
    return Keys.of(columns, wildcard=settings.missing == "any")
