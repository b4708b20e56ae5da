"""Identifiers among texts: the values of a column, or the labels of its values."""

import re
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sdcaudit.arrays import BoolArray, IntArray
from sdcaudit.columns.column import LARGEST_GROUP
from sdcaudit.columns.conventions import unaccented
from sdcaudit.columns.identifiers.numbers import LONG_NUMBERS, are_answer_patterns, are_record_numbers
from sdcaudit.columns.identifiers.patterns import PATTERNS, matching, with_long_number
from sdcaudit.columns.identifiers.vocabulary import FAMILY_NAMES, GIVEN_NAMES, PLACE_WORDS

_MOST_READ = 5_000  # Words are looked up in Python, so only in this many values.
_LONGEST_LIST = 60  # A question seldom offers more answers than this,
_FEW_ANSWERS = 15  # and most offer no more than this.
_LONGEST_CLASSIFICATION = 300  # Of countries or occupations, say.
_NAME_SHAPE = r"^\p{Lu}[\pL\pM'’.-]+,?( (\p{Lu}[\pL\pM'’.-]*|de|da|del|van|von|der|bin|al)){1,3}$"
# Each has a kind of identifier, a pattern for it, one that no common answer may match, and the fewest values needed.
_STRAYS = (
    ("free text", r"(\pL\S*\s+){5}\S|\p{Lo}{12}", r"(\S+\s+){3}|\p{Lo}{8}", 1),
    ("free text", r"(\pL\S*\s+){3}\S|\pL \pL.*\pL[.!?]$", r"(\S+\s+){2}|[.!?]$", 2),
    ("addresses", r"\d\d\S* [\p{Lu}\p{Lo}]|[\p{Lu}\p{Lo}]\S+,? (\pL\. )?\d", r"\d", 2),
    (LONG_NUMBERS, r"^(\S*\d){3}\S{4}", r"\d", 2),
    ("names or free text", _NAME_SHAPE, _NAME_SHAPE, 2),
    ("names or free text", r"\p{Lo}\pM*\p{Lo}", r"\p{Lo}", 2),
)
_TITLE = r"\b(Mr|Mrs|Ms|Miss|Dr|Herr|Frau|Mme|Sr|Sra)\.? \p{Lu}\p{Ll}"
_WORD = re.compile(r"[^\W\d_]+")
_UNSPACED = re.compile(r"[\u3040-\u9fff\uac00-\ud7a3]")  # Japanese, Chinese and Korean.


class Matches(NamedTuple):
    """A kind of identifier, and which of the distinct texts are of that kind."""

    kind: str
    marks: BoolArray


@dataclass(eq=False)
class DistinctTexts:
    """A column's distinct `values`, with the number of records that hold each, out of `n_records`."""

    values: pa.Array
    counts: IntArray
    n_records: int

    @classmethod
    def of(cls, counts: pd.Series, n_records: int) -> "DistinctTexts":
        values = pa.array(counts.index.astype(str), pa.large_string())
        values = pc.utf8_trim_whitespace(pc.utf8_normalize(values, "NFKC"))
        is_filled = matching(values, r"[\pL\pN]")
        return cls(values.filter(is_filled), counts.to_numpy()[is_filled], n_records)

    @cached_property
    def rare(self) -> BoolArray:
        """The values that could be one person's or one household's."""
        return self.counts <= LARGEST_GROUP

    @property
    def step(self) -> int:
        """The `sample` has one value in this many."""
        return 1 + len(self.values) // _MOST_READ

    @cached_property
    def sample(self) -> list[str]:
        return self.values[:: self.step].to_pylist()

    @cached_property
    def words(self) -> list[list[str]]:
        return [_words(text) for text in self.sample]

    @cached_property
    def are_choices(self) -> bool:
        """Whether the values are selections from one list, as "1 4 7" or "radio; newspaper" are."""
        parts = [re.split(r"\s*[;,|/]\s*|(?<=\d)[ -]+(?=\d)", text) for text in self.sample]
        options = {part for each in parts for part in each}
        return len({len(each) for each in parts}) > 2 and len(options) <= min(_LONGEST_LIST, len(parts) / 1.5)


def by_pattern(texts: DistinctTexts) -> Matches | None:
    """Find e-mail addresses, telephone numbers and the like, even in a single cell."""
    found: dict[str, BoolArray] = {}
    for pattern in PATTERNS:
        if not matching(texts.values, pattern.prefilter).any():
            continue
        marks = matching(texts.values, pattern.regex) & (texts.counts < texts.n_records)
        # Where there are many such values, they count however many rows each has.
        marks &= texts.rare | pattern.is_unmistakable | (marks.sum() > _LONGEST_LIST)
        found[pattern.kind] = found.get(pattern.kind, np.False_) | marks
    kind = max(found, key=lambda each: found[each].sum(), default=None)
    return Matches(kind, found[kind]) if kind and found[kind].any() and not texts.are_choices else None


def contact_details(label: str) -> str | None:
    """Return the kind of identifier in a column's own label. Public figures and web pages are at home there."""
    if not re.search(r"@|[\[({] ?at|\bdot\b|(\d\D{0,2}){8}", label):
        return None
    text = pa.array([label])
    kinds = ("e-mail addresses", "telephone numbers", "id numbers")
    return next((each.kind for each in PATTERNS if each.kind in kinds and matching(text, each.regex).any()), None)


def by_digits(texts: DistinctTexts) -> Matches | None:
    """Find long numbers, and codes of letters and digits that differ from person to person."""
    if not matching(texts.values, r"\p{Nd}").any():
        return None
    marks = with_long_number(texts.values)
    marks &= texts.rare | (marks.sum() > _LONGEST_CLASSIFICATION)
    if _is_varied(texts):
        is_code = matching(texts.values, r"^\S*\d\S*( \S+){0,2}$|^\S+ \d\S*( \S+)?$") & matching(texts.values, r"\pL")
        is_code &= matching(texts.values, r"^.{6,}$")
        marks |= is_code if is_code.mean() > 0.8 else False
    if not marks.any() or texts.are_choices or _are_numbered(texts) or are_answer_patterns(texts.sample):
        return None
    return Matches(LONG_NUMBERS, marks)


def by_wording(texts: DistinctTexts, *, is_list: bool) -> Matches | None:
    """Find names and free text. `is_list` says that the column is known to hold a long list of categories."""
    is_wordy = matching(texts.values, r"\pL\pM*\pL|\p{Han}")
    if not is_wordy.any() or texts.are_choices or _are_numbered(texts):
        return None
    is_place = [not PLACE_WORDS.isdisjoint(words) for words in texts.words]
    is_list |= bool(np.average(is_place, weights=texts.counts[:: texts.step] + 1) > 0.25)
    n_names = sum(_holds_a_name(words) for words in texts.words)
    if n_names >= max(4, (0.6 if is_list else 0.2) * len(texts.words)):
        return Matches("names", is_wordy)
    kind = "free text" if np.mean([len(words) for words in texts.words]) > 3.5 else "names or free text"
    n_filled = texts.counts.sum()
    # The write-in field of "other, please specify" is mostly empty, and its entries seldom repeat.
    is_written_in = n_filled < texts.n_records / 5 and (texts.counts == 1).sum() >= max(3, 0.6 * n_filled)
    if is_list:
        return (
            Matches(kind, is_wordy) if (texts.counts == 1).sum() > max(_LONGEST_CLASSIFICATION, n_filled / 2) else None
        )
    is_long = np.count_nonzero(texts.counts * matching(texts.values, r"^[^\d]{3,}$|^\p{Lo}+$")) >= _LONGEST_LIST
    if is_wordy.mean() > 0.5 and (is_long or is_written_in or _is_varied(texts)):
        return Matches(kind, is_wordy)
    return _strays(texts)


def _is_varied(texts: DistinctTexts) -> bool:
    """Say whether the values are too many for categories: a new one for every second record, or for every household."""
    n_used, n_filled = np.count_nonzero(texts.counts), texts.counts.sum()
    return bool(
        n_used >= max(_FEW_ANSWERS, n_filled / 2) or n_used >= max(_LONGEST_CLASSIFICATION, n_filled / LARGEST_GROUP)
    )


def _strays(texts: DistinctTexts) -> Matches | None:
    """Find the few cells in which somebody wrote a name or a remark in place of an answer."""
    if not texts.rare.any():
        return None
    is_single, is_usual = texts.counts <= 2, texts.counts > 2
    is_named = matching(texts.values, _TITLE) & texts.rare
    for place in np.flatnonzero(texts.rare)[:_MOST_READ]:
        is_named[place] |= _holds_a_full_name(texts.values[place].as_py())
    if is_named.any():
        return Matches("names", is_named)
    if is_usual.sum() > _FEW_ANSWERS or texts.counts[is_single].sum() > texts.n_records / 5:
        return None
    is_single &= texts.counts > 0
    for kind, regex, usual, fewest in _STRAYS:
        if is_single.sum() < fewest:
            continue
        marks = matching(texts.values, regex) & is_single
        if marks.sum() >= fewest and not (matching(texts.values, usual) & is_usual).any():
            return Matches(kind, marks)
    return None


def _are_numbered(texts: DistinctTexts) -> bool:
    """Say whether the values are record numbers with a fixed text around them, as "HH-00017" is."""
    frames = {re.sub(r"[\d ]+", "", text) for text in texts.sample}
    digits = [re.sub(r"\D", "", text)[-15:] for text in texts.sample]
    if len(frames) > 3 or not all(digits):
        return False
    return are_record_numbers(np.unique([float(each) for each in digits]), texts.step)


def _words(text: str) -> list[str]:
    if _UNSPACED.match(text):  # The family name comes first, and is one or two characters long.
        return [text[:1], text[:2]] if len(text) <= 6 else list(text[::2])
    return _WORD.findall(unaccented(text).lower())


def _holds_a_name(words: list[str]) -> bool:
    return PLACE_WORDS.isdisjoint(words) and any(word in GIVEN_NAMES or word in FAMILY_NAMES for word in words)


def _holds_a_full_name(text: str) -> bool:
    """Look for a given name beside a family name, or for either in a pair of capitalised words."""
    spelled = _WORD.findall(unaccented(text))
    if not PLACE_WORDS.isdisjoint(word.lower() for word in spelled):
        return False
    for first, second in pairwise(spelled):
        given, family = ({first.lower(), second.lower()} & names for names in (GIVEN_NAMES, FAMILY_NAMES))
        is_capitalised = first.istitle() and second.istitle()
        if (given and family) or (is_capitalised and (first.lower() in given or second.lower() in family)):
            return True
    return False
