"""Views: the ways to read one column. Its values and blanks, the parts of its texts and dates, and their digits."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray
from sdcaudit.columns.dates import MOSTLY, as_dates

MOST_PARTS = 8
MOST_CHARACTERS = 40
MOST_DECIMALS = 6
# Digits are tried on this many pairs of records, and only those that tell are worked out for all.
PROBES = 600
# Among hundreds of parts, luck alone gives a few an agreement of three standard errors.
LEAST_Z = 4.0

_PART = re.compile(r"\d+\.\d+(?![.\d])|\d+|[^\W\d_]+")

Pairs = tuple[IntArray, IntArray]
"""The rows of pairs of records that share a PSU."""


@dataclass(frozen=True, eq=False)
class Predictor:
    """A number per record (NaN where blank), made from `columns` as `text` says. Only an amount can be added up."""

    columns: tuple[str, ...]
    text: str
    values: FloatArray
    is_amount: bool = False

    @cached_property
    def codes(self) -> IntArray:
        """The values, numbered in ascending order from 1, with blanks as 0."""
        return (pd.factorize(self.values, sort=True)[0] + 1).astype(np.int32)

    @cached_property
    def sizes(self) -> IntArray:
        return np.bincount(self.codes)

    @property
    def n_levels(self) -> int:
        return int(np.count_nonzero(self.sizes))

    @property
    def ranks(self) -> FloatArray:
        """Each value's mid-rank, from 0 to 1."""
        return ((np.cumsum(self.sizes) - self.sizes / 2) / len(self.codes)).astype(np.float32)[self.codes]

    def part(self, text: str, values: FloatArray | IntArray, *, is_amount: bool = False) -> "Predictor":
        return Predictor(self.columns, text.format(self.text), np.asarray(values, dtype=np.float64), is_amount)


def agreement(first: FloatArray | IntArray, second: FloatArray | IntArray) -> float:
    """Return how much more often than chance the pairs have equal values, from 0 to 1. It is 0 unless beyond luck."""
    if len(first) < 2:
        return 0.0
    same, by_chance = (float(np.mean(first == other)) for other in (second, np.roll(second, len(second) // 2)))
    error = np.sqrt((same * (1 - same) + by_chance * (1 - by_chance)) / len(first))
    return (same - by_chance) / (1 - by_chance) if same - by_chance > LEAST_Z * error else 0.0


def fields_of(name: str, column: pd.Series) -> list[Predictor]:
    """Return the column as it stands, and the parts of its dates and texts."""
    if isinstance(column.dtype, pd.CategoricalDtype) and column.cat.categories.dtype.kind in "biufMm":
        column = pd.Series(np.asarray(column))
    whole = Predictor((name,), name, np.empty(0))
    if column.dtype.kind == "m":
        column = column.dt.total_seconds()
    if column.dtype.kind == "M":
        return _date_fields(whole, column)
    if column.dtype.kind in "biuf":
        values = column.to_numpy(dtype=np.float64, na_value=np.nan)
        values = np.where(np.abs(values) < 1e100, values, np.nan)
        if column.dtype.kind == "f" or not (np.abs(values) > 2**53).any():
            return [replace(whole, values=values, is_amount=True)]
    codes, texts = pd.factorize(column.astype(str).where(column.notna(), "").to_numpy(object), sort=True)
    fields = _text_fields(whole, pd.Series(texts, dtype=object))
    return [replace(field, values=field.values[codes]) for field in fields]


def _date_fields(whole: Predictor, dates: pd.Series) -> list[Predictor]:
    days = (dates.dt.tz_localize(None) - pd.Timestamp(0).as_unit("s")).dt.total_seconds() / 86_400
    when = dates.dt
    parts = {"year": when.year, "month": when.month, "day": when.day, "weekday": when.day_of_week}
    parts |= {"day of the year": when.day_of_year}
    if (days % 1 > 0).any():
        parts |= {"date": np.floor(days), "time of day": (days % 1).round(9), "hour": when.hour}
        parts |= {"minute": when.minute, "second": when.second, "microsecond": when.microsecond}
    fields = [whole.part(f"the {name} of {{}}", values.to_numpy(float)) for name, values in parts.items()]
    return [replace(whole, values=days.to_numpy(float), is_amount=True), *fields]


def _text_fields(whole: Predictor, texts: pd.Series) -> list[Predictor]:
    """Read the distinct texts, which are in sorted order. Padding tells them apart, but is no part of a value."""
    lengths, texts = texts.str.len(), texts.str.strip()
    is_blank = (texts == "").to_numpy()
    numbers = pd.to_numeric(texts, errors="coerce").to_numpy(dtype=np.float64)
    if np.mean((np.abs(numbers) < 2**53) | is_blank) > 0.9 and not is_blank.all():
        numbers = np.where(np.abs(numbers) < 2**53, numbers, np.nan)
        return [replace(whole, values=numbers, is_amount=True), whole.part("the length of {}", lengths)]
    if (dates := as_dates(texts, share=MOSTLY)) is not None:
        return _date_fields(whole, dates)
    fields = [replace(whole, values=np.where(is_blank, np.nan, np.arange(len(texts))))]
    if len(texts) <= 12:
        return fields
    fields.append(whole.part("the length of {}", lengths))
    parts = [_PART.findall(text[:1000]) for text in texts]
    counts = {len(each) for each in parts if each}
    for place in _places(min(max(counts, default=0), MOST_PARTS), is_ragged=len(counts) > 1):
        words = pd.Series([each[place] if -len(each) <= place < len(each) else None for each in parts], dtype=object)
        numbers = pd.to_numeric(words, errors="coerce").to_numpy(dtype=np.float64)
        is_amount = bool(np.mean(numbers < 2**53) > 0.9)
        values = np.where(numbers < 2**53, numbers, np.nan) if is_amount else pd.factorize(words, sort=True)[0]
        fields.append(whole.part(f"part {_spell_place(place)} of {{}}", values, is_amount=is_amount))
    return fields


def _places(count: int, *, is_ragged: bool) -> range:
    return range(-count if is_ragged else 0, count)


def _spell_place(place: int) -> str:
    return str(place + 1) if place >= 0 else f"{-place} from the end"


def hidden_parts(field: Predictor, pairs: Pairs) -> Iterator[Predictor]:
    """Yield the blanks, digits and remainders of a field, where records of one PSU tend to share them."""
    is_blank = np.isnan(field.values)
    if is_blank.any() and field.n_levels > 2 and agreement(is_blank[pairs[0]], is_blank[pairs[1]]):
        yield field.part("whether {} is blank", is_blank)
    if not field.is_amount or field.n_levels <= 12:
        return
    numbers, decimals = _whole_numbers(field.values)
    is_apart = (numbers[pairs[0]] != numbers[pairs[1]]) & ~is_blank[pairs[0]] & ~is_blank[pairs[1]]
    first, second = (numbers[rows[is_apart][:PROBES]] for rows in pairs)
    powers = 10 ** np.arange(len(str(numbers.max())), dtype=np.int64)[:, None]
    digits = zip(powers[:, 0], first // powers % 10, second // powers % 10, strict=True)
    shares = {power: agreement(one, other) for power, one, other in digits}
    yield from _joined(field, "digits", {power: numbers // power % 10 for power in shares if shares[power]}, shares)
    for divisor in _likely_divisors(np.abs(first - second)):
        if agreement(first % divisor, second % divisor) > 0.3:
            yield field.part(f"the remainder of {{}} by {divisor / 10**decimals:g}", numbers % divisor)


def text_parts(name: str, column: pd.Series, pairs: Pairs) -> Iterator[Predictor]:
    """Yield the characters and the words of a text that records of one PSU tend to share."""
    if column.dtype.kind in "bfMm" or (column.dtype.kind in "iu" and not (column.abs() > 2**53).any()):
        return
    codes, texts = pd.factorize(column.astype(str).where(column.notna(), "").to_numpy(object))
    if len(texts) <= 12:
        return
    whole, width = Predictor((name,), name, np.empty(0)), min(MOST_CHARACTERS, max(map(len, texts)))
    is_apart = codes[pairs[0]] != codes[pairs[1]]
    first, second = (codes[rows[is_apart]] for rows in pairs)
    for end, spelt in (("characters", texts), ("last characters", [text[::-1] for text in texts])):
        letters = np.array(spelt, dtype=f"U{width}").view(np.uint32).reshape(len(texts), width).astype(np.int64)
        shares = {at: agreement(letters[first[:PROBES], at], letters[second[:PROBES], at]) for at in range(width)}
        yield from _joined(whole, end, {at: letters[codes, at] for at in shares if shares[at]}, shares)
    words = [set(_PART.findall(text[:1000].casefold())) for text in texts]
    shared = Counter(word for one, other in zip(first, second, strict=True) for word in words[one] & words[other])
    seen = Counter(word for one in first for word in words[one])
    telling = {word: count / (seen[word] + 3) for word, count in shared.items() if count > 0.3 * seen[word] + 1}
    # A word that most texts have is shared by most pairs, wherever they live.
    telling = {word: share - seen[word] / len(first) for word, share in telling.items()}
    if telling:
        best = [max(sorted(each & telling.keys()), key=telling.__getitem__, default="") for each in words]
        yield whole.part("a word in {}", pd.factorize(np.array(best, dtype=object))[0][codes])


def _joined(field: Predictor, what: str, parts: dict[int, IntArray], shares: dict[int, float]) -> Iterator[Predictor]:
    """Yield the telling digits or characters one by one, and the most telling of them read together."""
    strongest = sorted(parts, key=lambda place: -shares[place])[:MOST_PARTS]
    strong = [place for place in parts if shares[place] > 0.6 * shares[strongest[0]]]
    if len(strong) > 1:
        joint = np.unique(np.column_stack([parts[place] for place in strong[::-1]]), axis=0, return_inverse=True)[1]
        yield field.part(f"{len(strong)} {what} of {{}}", joint.ravel())
    for place in strongest:
        yield field.part(f"one of the {what} of {{}}", parts[place])


def _whole_numbers(values: FloatArray) -> tuple[IntArray, int]:
    """Return the values without sign or decimal point, and the number of decimals."""
    sizes = np.abs(np.nan_to_num(values))
    head, room = sizes[:200], int(np.clip(15 - np.log10(sizes.max() + 1), 0, MOST_DECIMALS))
    decimals = next((d for d in range(room) if np.abs(head * 10**d - np.rint(head * 10**d)).max() < 1e-3), room)
    return np.rint(np.minimum(sizes * 10**decimals, 1e18)).astype(np.int64), decimals


def _likely_divisors(gaps: IntArray) -> list[int]:
    """Where the PSU is a remainder by m, the gaps inside PSUs are multiples of m, and most have m as common divisor."""
    divisors, counts = np.unique(np.gcd(gaps, np.roll(gaps, 1)), return_counts=True)
    return [int(each) for each in divisors[counts > 0.2 * len(gaps)] if each > 1]
