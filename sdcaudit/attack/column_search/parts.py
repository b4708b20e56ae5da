"""The parts of a column that records of one PSU tend to share: its blanks, digits, remainders, characters and words."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray
from sdcaudit.learning.predictors import MOST_LEVELS, MOST_PARTS, PART, Predictor

MOST_CHARACTERS = 40
MOST_DECIMALS = 6
# Digits are tried on this many pairs of records, and only those that tell are worked out for all.
PROBES = 600
# Among hundreds of parts, luck alone gives a few an agreement of three standard errors.
LEAST_Z = 4.0

Pairs = tuple[IntArray, IntArray]
"""The rows of pairs of records that share a PSU."""


def agreement(first: FloatArray | IntArray, second: FloatArray | IntArray) -> float:
    """Return how much more often than chance the pairs have equal values, from 0 to 1. It is 0 unless beyond luck."""
    if len(first) < 2:
        return 0.0
    half = len(first) // 2
    same = np.count_nonzero(first == second) / len(first)
    by_chance = np.count_nonzero(first == np.concatenate([second[-half:], second[:-half]])) / len(first)
    error = ((same * (1 - same) + by_chance * (1 - by_chance)) / len(first)) ** 0.5
    return (same - by_chance) / (1 - by_chance) if same - by_chance > LEAST_Z * error else 0.0


def hidden_parts(field: Predictor, pairs: Pairs) -> Iterator[Predictor]:
    """Yield the blanks, digits and remainders of a field, where records of one PSU tend to share them."""
    is_blank = np.isnan(field.values)
    if is_blank.any() and field.n_levels > 2 and agreement(is_blank[pairs[0]], is_blank[pairs[1]]):
        yield field.part("whether {} is blank", is_blank)
    if not field.is_amount or field.n_levels <= MOST_LEVELS:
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
    if len(texts) <= MOST_LEVELS:
        return
    whole, width = Predictor((name,), name, np.empty(0)), min(MOST_CHARACTERS, max(map(len, texts)))
    is_apart = codes[pairs[0]] != codes[pairs[1]]
    first, second = (codes[rows[is_apart]] for rows in pairs)
    for end, spelt in (("characters", texts), ("last characters", [text[::-1] for text in texts])):
        letters = np.array(spelt, dtype=f"U{width}").view(np.uint32).reshape(len(texts), width).astype(np.int64)
        shares = {at: agreement(letters[first[:PROBES], at], letters[second[:PROBES], at]) for at in range(width)}
        yield from _joined(whole, end, {at: letters[codes, at] for at in shares if shares[at]}, shares)
    if (word := _local_words(texts, first, second)) is not None:
        yield whole.part("a word in {}", word[codes])


def _local_words(texts: np.ndarray, first: IntArray, second: IntArray) -> IntArray | None:
    """Code each text by its word that pairs of one PSU share most, such as a town's name. None if no word is shared."""
    words = [set(PART.findall(text[:1000].casefold())) for text in texts]
    shared = Counter(word for one, other in zip(first, second, strict=True) for word in words[one] & words[other])
    seen = Counter(word for one in first for word in words[one])
    local = {word: count / (seen[word] + 3) for word, count in shared.items() if count > 0.3 * seen[word] + 1}
    # A word that most texts have is shared by most pairs, wherever they live.
    local = {word: share - seen[word] / len(first) for word, share in local.items()}
    if not local:
        return None
    best = [max(sorted(each & local.keys()), key=local.__getitem__, default="") for each in words]
    return pd.factorize(np.array(best, dtype=object))[0]


def _joined(field: Predictor, what: str, parts: dict[int, IntArray], shares: dict[int, float]) -> Iterator[Predictor]:
    """Yield the digits or characters that PSUs share, one by one, and the most shared of them read together."""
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
