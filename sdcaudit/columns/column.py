"""One column with its labels, and the facts about its values that every guess starts from."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol, TypeVar

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray
from sdcaudit.columns.conventions import holds, words

# A large file is judged on runs of records from all over it. Runs keep households and the sort order together.
_RUNS, _RUN_LENGTH = 100, 500

Records = TypeVar("Records", pd.DataFrame, pd.Series)


class Description(Protocol):
    """What a file says about a column: its label, and the labels of its values."""

    @property
    def label(self) -> str: ...

    @property
    def values(self) -> Mapping[Any, str]: ...


@dataclass(frozen=True)
class _Undescribed:
    label: str = ""
    values: Mapping[Any, str] = field(default_factory=dict)


NO_DESCRIPTION: Description = _Undescribed()


def thinned(records: Records) -> Records:
    """Return all the records of a small file, and 50,000 of a large one."""
    if len(records) <= _RUNS * _RUN_LENGTH:
        return records
    starts = np.linspace(0, len(records) - _RUN_LENGTH, _RUNS).astype(int)
    return records.iloc[(starts[:, None] + np.arange(_RUN_LENGTH)).ravel()]


@dataclass(eq=False)
class Column:
    """A column's values, or a sample of them, with its labels."""

    name: str
    values: pd.Series
    labels: Description = NO_DESCRIPTION

    @cached_property
    def texts(self) -> tuple[str, str]:
        """The words of the name, and of the label."""
        return words(self.name), words(self.labels.label)

    def mentions(self, pattern: str) -> bool:
        return any(holds(pattern, text) for text in self.texts)

    @cached_property
    def codes(self) -> IntArray:
        """A code for each value, from 0, and −1 where it is missing."""
        try:
            return pd.factorize(self.values)[0]
        except TypeError:  # Lists and other nested values have no role.
            return np.full(len(self.values), -1)

    @cached_property
    def n_values(self) -> int:
        return int(self.codes.max(initial=-1)) + 1

    @cached_property
    def share_missing(self) -> float:
        return float((self.codes < 0).mean())

    @cached_property
    def numbers(self) -> FloatArray | None:
        """The values as numbers, if they are, but for a few stray texts."""
        if self.values.dtype.kind in "iuf":
            return self.values.to_numpy(dtype=np.float64, na_value=np.nan)
        if self.values.dtype.kind != "O" or not self.n_values:
            return None
        levels = pd.Series(self.values[self.codes >= 0].unique()).astype(str)
        numbers = np.append(pd.to_numeric(levels, errors="coerce").to_numpy(np.float64, na_value=np.nan), np.nan)[
            self.codes
        ]
        return numbers if np.isfinite(numbers).sum() >= 0.95 * (self.codes >= 0).sum() else None

    @cached_property
    def is_code(self) -> bool:
        """Whether the values could name groups: whole numbers, texts, or a few decimals such as 1.1 and 1.2."""
        if self.numbers is None:
            return self.n_values > 0 and self.values.dtype.kind not in "mM"
        known = self.numbers[np.isfinite(self.numbers)]
        return len(known) > 0 and bool((known % 1 == 0).all() or self.n_values <= len(known) / 10)
