"""What is released, as numbers to learn from."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray, group_sums
from sdcaudit.columns import level_codes
from sdcaudit.columns.dates import as_dates

_FEW_LEVELS = 12
_CROSSED_LEVELS, _MOST_CROSSED = 60, 24
_MOST_RATIOS = 200


@dataclass(frozen=True, eq=False)
class Clue:
    """A released `column`, or a part of it. `codes` follow the order of its values, with 0 for missing."""

    column: str
    codes: IntArray
    numbers: FloatArray | None
    crossed_with: str | None = None

    @cached_property
    def terms(self) -> FloatArray:
        """Its terms in a linear model, a row each: the value, its logarithm, and indicators of the commonest values."""
        counts = np.bincount(self.codes)
        is_few = self.numbers is None or len(counts) <= _FEW_LEVELS
        levels = np.argsort(-counts, kind="stable")[:_FEW_LEVELS] if is_few else [0]
        terms = [self.codes == level for level in levels if 0 < counts[level] < len(self.codes)]
        if self.numbers is not None and (known := np.isfinite(self.numbers)).any():
            value = np.where(known, self.numbers, np.median(self.numbers[known]))
            terms += [value, np.log(value)] if value.min() > 0 and not is_few else [value]
        return np.array(terms, dtype=np.float64).reshape(-1, len(self.codes))


def clues_of(seen: pd.DataFrame) -> Iterator[Clue]:
    """Yield each column, and the groups of digits in texts, which may be a date or a code."""
    for name, column in seen.items():
        try:
            codes, values = level_codes(column)
        except TypeError:  # Lists and other nested values.
            codes, values = level_codes(column.astype(str))
        numbers = numbers_of(values)
        yield Clue(str(name), codes + 1, None if numbers is None else np.append(numbers, np.nan)[codes])
        if numbers is None and len(values) > _FEW_LEVELS:
            groups = pd.Series(values).astype(str).str.extract(r"(\d{1,15})(?:\D+(\d{1,15}))?(?:\D+(\d{1,15}))?")
            for _, digits in groups.dropna(axis=1, how="all").items():
                part = np.append(pd.to_numeric(digits).to_numpy(dtype=np.float64, na_value=np.nan), np.nan)[codes]
                yield Clue(str(name), pd.factorize(part, sort=True)[0] + 1, part)


def crossings(clues: Sequence[Clue]) -> Iterator[Clue]:
    """Yield the pairs of the first clues that have few values. Two can give a code away that neither hints at."""
    few = [clue for clue in clues if 1 < clue.codes.max() <= _CROSSED_LEVELS][:_MOST_CROSSED]
    for first, second in combinations(few, 2):
        yield Clue(first.column, first.codes * (_CROSSED_LEVELS + 1) + second.codes, None, second.column)


def numbers_of(values: np.ndarray) -> FloatArray | None:
    """Return distinct values as numbers, and dates as days, or None if any is neither."""
    if (dates := as_dates(pd.Series(values))) is not None:
        return np.asarray(dates.to_numpy().astype("datetime64[s]").astype(np.float64) / 86_400)
    numbers = pd.to_numeric(pd.Series(values), errors="coerce").to_numpy(dtype=np.float64, na_value=np.nan)
    return None if np.isnan(numbers).any() else numbers


def ratio_terms(ratios: FloatArray) -> FloatArray:
    """Return the terms that show a calibration's cells in a records × replicates matrix, a row each.

    A linear calibration adds to a ratio, and raking to its logarithm. Replicates that leave a record out say nothing
    of its cell, so logarithms are taken about the mean of the records that the same replicates leave out.
    """
    ratios = ratios[:, :_MOST_RATIOS]
    logs = np.log(np.where(ratios > 0, ratios, 1))
    pattern = np.unique(np.packbits(ratios > 0, axis=1), axis=0, return_inverse=True)[1].ravel()
    sizes = np.bincount(pattern)
    if 1 < len(sizes) < len(pattern) / 2:
        logs -= (group_sums(pattern, logs, len(sizes)) / sizes[:, None])[pattern]
    return np.vstack([ratios.T, logs.T])
