"""One column with its labels, and the facts about its values that every guess starts from."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray
from sdcaudit.columns.conventions import has_match, words
from sdcaudit.columns.values import as_numbers, count_values, level_codes

LARGEST_GROUP = 12
"""A value that more records share is no longer one person's or one household's."""

# A large file is judged on runs of records from all over it. Runs keep households and the sort order together.
_RUNS, _RUN_LENGTH = 100, 500


@dataclass(frozen=True)
class Description:
    """What a file says about a column: its label, and the labels of its values."""

    label: str = ""
    values: Mapping[Any, str] = field(default_factory=dict)


NO_DESCRIPTION = Description()


def thinned(records: pd.Series) -> pd.Series:
    """Return all the records of a small file, and 50,000 of a large one."""
    if len(records) <= _RUNS * _RUN_LENGTH:
        return records
    starts = np.linspace(0, len(records) - _RUN_LENGTH, _RUNS).astype(int)
    return records.take((starts[:, None] + np.arange(_RUN_LENGTH)).ravel()).reset_index(drop=True)


@dataclass(eq=False)
class Column:
    """A column with its labels. `whole` has every record. The properties describe `values`: all, or a sample."""

    name: str
    whole: pd.Series = field(repr=False)
    labels: Description = NO_DESCRIPTION

    @cached_property
    def values(self) -> pd.Series:
        return thinned(self.whole)

    @cached_property
    def texts(self) -> tuple[str, str]:
        """The words of the name, and of the label."""
        return words(self.name), words(self.labels.label)

    def mentions(self, pattern: str) -> bool:
        """Tell whether the words of the name or of the label match a regular expression."""
        return any(has_match(pattern, text) for text in self.texts)

    @cached_property
    def codes(self) -> IntArray:
        """A code for each value, from 0, and −1 where it is missing. Lists and other nested values count as missing."""
        if not self.n_values:
            return np.full(len(self.values), -1)
        return (level_codes if self.values.dtype.kind in "iuf" else pd.factorize)(self.values)[0]

    @cached_property
    def counts(self) -> pd.Series:
        """The number of records that hold each value."""
        return count_values(self.values)

    @property
    def n_values(self) -> int:
        return len(self.counts)

    @cached_property
    def n_filled(self) -> int:
        return int(self.counts.to_numpy().sum())

    @property
    def share_missing(self) -> float:
        return 1 - self.n_filled / max(1, len(self.values))

    @cached_property
    def numbers(self) -> FloatArray | None:
        """The values as numbers, or None unless at least 95% of them are numbers."""
        if self.values.dtype.kind in "iuf":
            return as_numbers(self.values)
        if self.values.dtype.kind != "O" or not self.n_values:
            return None
        numbers = np.append(as_numbers(pd.Series(self.counts.index).astype(str)), np.nan)[self.codes]
        return numbers if np.isfinite(numbers).sum() >= 0.95 * self.n_filled else None

    @cached_property
    def distinct(self) -> FloatArray:
        """The different finite `numbers`, in ascending order. A column of texts has none."""
        numbers = np.asarray(self.counts.index, dtype=np.float64) if self.values.dtype.kind in "iuf" else self.numbers
        return np.zeros(0) if numbers is None else np.unique(numbers[np.isfinite(numbers)])

    @cached_property
    def is_whole(self) -> bool:
        """Whether it holds numbers, and none has a fraction."""
        return len(self.distinct) > 0 and bool((self.distinct == np.rint(self.distinct)).all())

    @cached_property
    def is_code(self) -> bool:
        """Whether the values could name groups: whole numbers, texts, or a few decimals such as 1.1 and 1.2."""
        if not len(self.distinct):
            return self.n_values > 0 and self.values.dtype.kind not in "fmM"
        return self.is_whole or self.n_values <= self.n_filled / 10
