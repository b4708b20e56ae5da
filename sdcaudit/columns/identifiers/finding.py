"""Finding the direct identifiers of a table, by its values first and its names and labels second."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from sdcaudit.columns.column import LARGEST_GROUP
from sdcaudit.columns.conventions import AMOUNT, CLASSIFICATION, has_match, unaccented
from sdcaudit.columns.dates import as_dates
from sdcaudit.columns.identifiers.births import BIRTHS, are_birth_dates, births_as_numbers, has_days
from sdcaudit.columns.identifiers.numbers import LONG_NUMBERS, SMALLEST_LONG, Degrees, decimals_of, long_numbers
from sdcaudit.columns.identifiers.texts import (
    DistinctTexts,
    Matches,
    by_digits,
    by_pattern,
    by_wording,
    contact_details,
)
from sdcaudit.columns.identifiers.vocabulary import LIST_OF_THINGS, NAMED, SOMEONES_NUMBER
from sdcaudit.columns.meaning import Meaning
from sdcaudit.columns.values import as_numbers, label_text
from sdcaudit.errors import counted

_FEWEST_VALUES = 10  # A column with fewer different values holds answers, whatever its name.


@dataclass(frozen=True)
class Identifier:
    """A `column` that holds direct identifiers of this `kind`. The `evidence` quotes none of them.

    `is_only_long` marks numbers or codes of no known form, which may be the survey's own ids.
    """

    column: str
    kind: str
    evidence: str
    is_only_long: bool = False

    def __str__(self) -> str:
        return f"{self.column} ({self.kind}, {self.evidence})"


def find_identifiers(columns: Iterable[Meaning]) -> list[Identifier]:
    """Return the columns that hold names, contact details, id numbers, coordinates, dates of birth or free text.

    Give a table's columns in their order, without its weights. Running record numbers are no identifiers.
    """
    columns = list(columns)
    by_table = dict.fromkeys(births_as_numbers(columns), BIRTHS) | dict.fromkeys(_coordinates(columns), "coordinates")
    found = []
    for column in columns:
        named = _by_name(column)
        kind, evidence = _by_values(column, columns) or _by_labels(column) or (None, "")
        if column.name in by_table:
            kind, evidence = by_table[column.name], "by its values"
        elif not (named or kind) and (kind := contact_details(column.labels.label)):
            evidence = "in its label"
        if named or kind:
            is_only_long = not named and kind == LONG_NUMBERS
            found.append(Identifier(column.name, named or kind or "", evidence or "by its name or label", is_only_long))
    return found


def _by_name(column: Meaning) -> str | None:
    """Trust a name only if the values could be what it says: "phone" may also ask whether there is one."""
    texts = [unaccented(text) for text in column.texts]
    kinds = [kind for kind, pattern in NAMED.items() if any(has_match(pattern, text) for text in texts)]
    if not kinds or column.n_values < min(_FEWEST_VALUES, max(2, 0.8 * column.n_filled)):
        return None
    if column.dates is not None:
        return BIRTHS if BIRTHS in kinds and has_days(column.dates) else None
    if column.numbers is None:
        is_varied = column.n_values >= min(2 * _FEWEST_VALUES, column.n_filled / LARGEST_GROUP)
        return next((kind for kind in kinds if kind != BIRTHS and is_varied), None)
    values = column.distinct
    size = np.median(np.abs(values))
    if "coordinates" in kinds and not column.mentions(AMOUNT) and (decimals_of(values) >= 2 or size > 1e5):
        return "coordinates"
    is_amount = column.mentions(AMOUNT) and not column.mentions(SOMEONES_NUMBER)
    is_long = size >= 1e5 and decimals_of(values) == 0 and not is_amount
    return next((kind for kind in kinds if kind in ("telephone numbers", "id numbers") and is_long), None)


def _by_values(column: Meaning, table: Sequence[Meaning]) -> tuple[str, str] | None:
    """Return the kind of identifier among a column's values, and the evidence in words."""
    if column.whole.dtype.kind in "bm":
        return None
    if column.dates is not None and are_birth_dates(column.dates, table):
        return BIRTHS, "by its values"
    if column.whole.dtype.kind == "M":
        return None
    counts = column.whole_counts
    if column.whole.dtype.kind in "iuf":
        return None if column.kind == "date" else _among_numbers(column, counts)
    if counts.empty:
        return None
    if column.kind == "date":
        dates = as_dates(pd.Series(counts.index), share=0)
        counts = counts if dates is None else counts[dates.isna().to_numpy()]
    elif column.numbers is not None:
        if among_numbers := _among_numbers(column, counts):
            return among_numbers
        # No amount begins with a 0 or a plus sign, so those stay to be searched as texts.
        spelled = pd.Series(counts.index.astype(str), dtype=object)
        counts = counts[(pd.to_numeric(spelled, errors="coerce").isna() | spelled.str.match(r"[0+]\d{7}")).to_numpy()]
    texts = DistinctTexts.of(counts, len(column.whole))
    found = _among_texts(texts, column)
    return found and (found.kind, f"in {counted(int(texts.counts[found.marks].sum()), 'record')}")


def _by_labels(column: Meaning) -> tuple[str, str] | None:
    """Search the labels of the values, which are published even where no record has the value."""
    if not column.value_labels or not column.n_values:
        return None
    held = {label_text(value): count for value, count in column.whole_counts.items()}
    counts = pd.Series([held.get(code, 0) for code in column.value_labels], list(column.value_labels.values()))
    found = _among_texts(DistinctTexts.of(counts.groupby(level=0).sum(), len(column.whole)), column)
    return found and (found.kind, f"in {counted(int(found.marks.sum()), 'value label')}")


def _among_texts(texts: DistinctTexts, column: Meaning) -> Matches | None:
    is_list = column.mentions(f"{CLASSIFICATION}|{LIST_OF_THINGS}")
    return by_pattern(texts) or by_digits(texts) or by_wording(texts, is_list=is_list)


def _among_numbers(column: Meaning, counts: pd.Series) -> tuple[str, str] | None:
    values, sizes = as_numbers(pd.Series(counts.index)), counts.to_numpy()
    if not (values >= SMALLEST_LONG).any() or column.mentions(AMOUNT):
        return None
    distinct = np.unique(values[np.isfinite(values)])
    n_records = int(sizes[np.isin(values, distinct[long_numbers(distinct, int(sizes[values > 0].sum()))])].sum())
    return (LONG_NUMBERS, f"in {counted(n_records, 'record')}") if n_records else None


def _coordinates(columns: Sequence[Meaning]) -> Iterator[str]:
    """Yield the columns that look like degrees, alone or beside the nearest other column of precise numbers."""
    possible = [
        (column.name, degrees)
        for column in columns
        if column.kind == "amount" and not column.mentions(AMOUNT)
        if (degrees := Degrees.of(column.distinct))
    ]
    yield from (name for name, degrees in possible if degrees.is_coordinate())
    for (name, degrees), (next_name, next_degrees) in pairwise(possible):
        if degrees.pairs_with(next_degrees):
            yield from (name, next_name)
