"""Identifiers among numbers: long id and telephone numbers, and coordinates.

The test is the shape of their distribution. Measurements have tails. Numbers that were assigned, as telephone
numbers are, fill a range evenly or lie in clumps.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sdcaudit.arrays import BoolArray, FloatArray
from sdcaudit.columns.column import LARGEST_GROUP

LONG_NUMBERS = "long numbers or codes"
SMALLEST_LONG = 1e6  # Telephone and id numbers have seven digits or more.

_FEWEST_FOR_A_SHAPE = 20  # Fewer values say nothing of their distribution.
_RECORD_NUMBER_STEP = 100  # Running numbers have gaps where records were left out, but typically none this wide.
_FULL_PRECISION = 9  # A value with this many decimals was computed, not measured.


def are_record_numbers(distinct: FloatArray, thinning: float = 1.0) -> bool:
    """Say whether sorted numbers lie as close as running numbers do, if they are one in `thinning` of a column's."""
    return len(distinct) > 2 and bool(np.median(np.diff(distinct)) <= _RECORD_NUMBER_STEP * thinning)


def are_answer_patterns(texts: Sequence[str]) -> bool:
    """Say whether many strings of digits use no more than three, as "0110100" does for seven questions."""
    signs = set().union(*texts)
    return len(texts) >= _FEWEST_FOR_A_SHAPE and len(signs) <= 3 and all(sign.isdecimal() for sign in signs)


def long_numbers(distinct: FloatArray, n_filled: int) -> BoolArray:
    """Mark those of a column's sorted distinct values that look like telephone or id numbers."""
    is_long = (distinct >= SMALLEST_LONG) & (distinct < 1e24) & (distinct % 1 == 0) & ~_is_round(distinct)
    return is_long & _look_assigned(distinct[is_long], distinct[distinct > 0], n_filled)


def _look_assigned(long: FloatArray, positive: FloatArray, n_filled: int) -> bool:
    """The `long` values must be a few far above the rest, or else nearly all, with about one for each household."""
    if not len(long) or are_answer_patterns([f"{number:.0f}" for number in long[:: 1 + len(long) // 1000]]):
        return False
    short = positive[positive < SMALLEST_LONG]
    if len(short) and long[0] >= max(10 * SMALLEST_LONG, 2000 * short[-1]):
        return not are_record_numbers(long)
    if len(long) < 0.8 * len(positive) - 2 or len(long) < min(n_filled / LARGEST_GROUP, 500):
        return False
    # Among very many numbers, random ones lie close together too, but seldom next to each other.
    if are_record_numbers(long, min(1.0, 5_000 / len(long))):
        return False
    by_digits = np.bincount(np.floor(np.log10(long)).astype(int) + 1)
    usual_digits, share = by_digits.argmax(), by_digits.max() / len(long)
    # Amounts may be spread evenly too, but then they start near 0, and are seldom so large.
    is_even = share > (0.6 if usual_digits >= 9 else 0.95) and not has_tails(long)
    is_huge = len(long) > 1 and ((usual_digits >= 9 and share > 0.98) or np.quantile(long, 0.1) >= 1e11)
    return bool(is_even or is_huge)


def _is_round(values: FloatArray) -> BoolArray:
    """Mark whole thousands, and codes such as 99999998."""
    return (values % 1000 == 0) | (values % 100_000 >= 99_990)


def has_tails(distinct: FloatArray) -> bool:
    """Say whether sorted values lie in one heap that thins out, or are too few to tell."""
    if len(distinct) < _FEWEST_FOR_A_SHAPE:
        return True
    low, first, third, high = np.quantile(distinct, [0.01, 0.25, 0.75, 0.99])
    inner = np.diff(distinct[(distinct >= first) & (distinct <= third)])
    is_clumped = inner.max() > 40 * np.median(inner) * np.log10(len(distinct))
    # A tail is 0.48 interquartile ranges long in an even spread, 1.22 in a normal one, and more in a skewed one.
    longest = max(high - third, first - low) / (third - first)
    return bool(longest > 0.6 + 3 / np.sqrt(len(distinct)) and not is_clumped)


@dataclass(frozen=True)
class Degrees:
    """A summary of numbers that could be degrees to within ten metres: their median, interquartile range and so on."""

    decimals: int
    median: float
    spread: float
    largest: float
    has_tails: bool

    @classmethod
    def of(cls, distinct: FloatArray) -> "Degrees | None":
        values = distinct[np.abs(distinct) <= 180]
        if len(values) < max(_FEWEST_FOR_A_SHAPE, len(distinct) - 2) or (decimals := decimals_of(values)) < 4:
            return None
        first, median, third = np.quantile(values, [0.25, 0.5, 0.75])
        return cls(decimals, median, third - first, np.abs(values).max(), has_tails(values))

    @property
    def is_rounded(self) -> bool:
        """Computed values keep all their digits. Those from a receiver or a geocoder have four to eight decimals."""
        return self.decimals < _FULL_PRECISION

    @property
    def is_local(self) -> bool:
        """Whether the values vary too little for their size to be a measurement of people."""
        return abs(self.median) > 5 and self.spread < (0.1 if self.is_rounded else 0.04) * abs(self.median)

    def is_coordinate(self) -> bool:
        """Say whether the values could hardly be anything else, even without a partner."""
        is_tight = abs(self.median) > 5 and self.spread < 0.01 * abs(self.median)
        is_even = self.is_rounded and self.decimals > 4 and not self.has_tails and self.spread < abs(self.median) / 2
        return is_tight or (self.median < -20 and self.spread < -self.median / 2) or (is_even and self.largest > 15)

    def pairs_with(self, other: "Degrees") -> bool:
        """Say whether two neighbouring columns look like a latitude and a longitude."""
        small, large = sorted((self, other), key=lambda each: each.largest)
        is_alike = abs(self.decimals - other.decimals) <= 1 and 1 / 6 < self.spread / other.spread < 6
        if small.largest > 90 or large.largest < 5 or not is_alike:
            return False
        is_apart = abs(self.median - other.median) > 2 * max(self.spread, other.spread)
        is_narrow = min(self.spread / abs(self.median or 1), other.spread / abs(other.median or 1)) < 0.2
        is_worldwide = small.largest > 85 and large.largest > 170
        if not (self.has_tails or other.has_tails) and (self.is_rounded or is_worldwide or (is_apart and is_narrow)):
            return True
        return (is_apart and (self.is_local or other.is_local)) or self.is_coordinate() or other.is_coordinate()


def decimals_of(values: FloatArray) -> int:
    """Return the number of decimals that nine in ten of the values need, up to 9. Single precision is allowed for."""
    values = values[np.abs(values) < 1e15]  # Larger ones have no room for decimals.
    if not len(values := values[:: 1 + len(values) // 1000]):
        return 0
    is_single = bool((values.astype(np.float32) == values).all())
    # A short decimal that was once stored in single precision may have been printed with its error since.
    slacks = [2e-7] * 4 + [6e-8 if is_single else 1e-14] * (_FULL_PRECISION - 4)
    fits = (
        np.isclose(values.round(count), values, rtol=slack, atol=0).mean() >= 0.9 for count, slack in enumerate(slacks)
    )
    return next((count for count, is_enough in enumerate(fits) if is_enough), _FULL_PRECISION)
