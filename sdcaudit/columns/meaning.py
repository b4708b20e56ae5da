"""What each column means: its kind, its missing-value codes and its unit. Every stage uses this one reading."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sdcaudit.arrays import BoolArray, IntArray, nests
from sdcaudit.columns.column import LARGEST_GROUP, NO_DESCRIPTION, Column, Description
from sdcaudit.columns.conventions import (
    AMOUNT,
    CLASSIFICATION,
    INAPPLICABLE_LABEL,
    MISSING_LABEL,
    ROLES,
    has_match,
    words,
)
from sdcaudit.columns.dates import MOSTLY, as_dates
from sdcaudit.columns.evidence import by_convention
from sdcaudit.columns.names import Names
from sdcaudit.columns.values import cell_codes, count_values, label_text, level_codes

ColumnKind = Literal["code", "amount", "date", "text", "id"]

_MOST_UNLABELLED_CODES = 20  # More different numbers without labels are taken for an amount.
_FEWEST_IDS = 50  # Among fewer values, an amount may well have no ties.
_NINES = re.compile(r"9*[6-9]|7+|8+")  # The usual codes for no answer: 9, 98, 997, 77, 888.


@dataclass(eq=False)
class Meaning(Column):
    """A column's meaning. Each part is worked out when it is first asked for.

    `declared` holds the missing-value codes that the plan gives it, and `households` numbers each record's household.
    """

    declared: Sequence[str] = ()
    households: IntArray | None = field(default=None, repr=False)

    @cached_property
    def kind(self) -> ColumnKind:
        """A `code` names a category, an `amount` can be added up, and an `id` numbers records or small groups."""
        if not self.n_values:
            return "text" if self.values.notna().any() else "code"
        if self.dates is not None:
            return "date"
        if self.is_code and self._is_id():
            return "id"
        if self.values.dtype.kind == "m":
            return "amount"
        if self.values.dtype.kind not in "iuf" and self.numbers is None:
            return "text" if self.n_values > max(_MOST_UNLABELLED_CODES, self.n_filled / 4) else "code"
        numbers, labels = self.distinct, self.value_labels
        tried = numbers[:: 1 + len(numbers) // 1000]
        if not len(numbers) or (labels and np.mean([label_text(x) in labels for x in tried]) > 0.5):
            return "code"
        if not self.is_whole:
            return "amount"
        is_few = len(numbers) <= _MOST_UNLABELLED_CODES and np.median(np.abs(numbers)) < 100
        return "code" if is_few or (self.mentions(CLASSIFICATION) and not self.mentions(AMOUNT)) else "amount"

    @cached_property
    def dates(self) -> pd.Series | None:
        """The `values` as dates, if nearly all of them are."""
        return as_dates(self.values, share=MOSTLY)

    @property
    def could_be_id(self) -> bool:
        """Whether the values are of a type that ids have: whole numbers or text, and no dates or durations."""
        return (self.is_whole or self.values.dtype.kind not in "fm") and self.dates is None

    @cached_property
    def whole_counts(self) -> pd.Series:
        """The number of records that hold each value, in the whole column."""
        return self.counts if self.values is self.whole else count_values(self.whole)

    @property
    def levels(self) -> tuple[IntArray, NDArray[Any]]:
        """The `level_codes` of the whole column. They are kept, in as few bytes as will hold them."""
        codes, values = self._levels
        return codes.astype(np.int64), values

    @cached_property
    def _levels(self) -> tuple[IntArray, NDArray[Any]]:
        codes, values = level_codes(self.whole)
        return codes.astype(np.min_scalar_type(-1 - len(values))), values

    @cached_property
    def missing_codes(self) -> tuple[str, ...]:
        """The values in the column that the plan declares missing, or whose labels say that they are no answer.

        "Not applicable" is missing among amounts and dates. Among codes it is a category.
        """
        if not (self.declared or self.value_labels):
            return ()
        pattern = MISSING_LABEL if self.kind == "code" else f"{MISSING_LABEL}|{INAPPLICABLE_LABEL}"
        labelled = [code for code, text in self.value_labels.items() if has_match(pattern, words(text))]
        return in_order({code for code in (*self.declared, *labelled) if self._among([code]).any()})

    @cached_property
    def likely_missing_codes(self) -> tuple[str, ...]:
        """The `missing_codes`, and those that only look so: texts such as "Refused", and −9 or 999 set apart."""
        if not len(self.distinct):
            texts = map(label_text, self.counts.index if self.kind == "code" else ())
            return in_order({*self.missing_codes, *(text for text in texts if has_match(MISSING_LABEL, words(text)))})
        return in_order({*self.missing_codes, *({*map(label_text, self._outlying_codes())} - {*self.value_labels})})

    @cached_property
    def unit(self) -> Literal["person", "household"]:
        """`household` if the members of every household have one value."""
        if self.households is None or self.n_values < 2 or self.households.max() + 1 == len(self.households):
            return "person"
        return "household" if nests(self.households, self.levels[0]) else "person"

    @cached_property
    def value_labels(self) -> dict[str, str]:
        return {label_text(code): text for code, text in self.labels.values.items()}

    def holding(self, codes: Sequence[str]) -> pd.Series:
        """Mark the records whose value is one of these codes."""
        return self.whole.isin(self.whole_counts.index[self._among(codes)])

    def counts_without(self, codes: Sequence[str]) -> pd.Series:
        """Return the `whole_counts` of the values other than these codes."""
        return self.whole_counts[~self._among(codes)] if codes else self.whole_counts

    def _among(self, codes: Sequence[str]) -> BoolArray:
        values = self.whole_counts.index
        if self.whole.dtype.kind in "iuf":
            return values.isin(pd.to_numeric(pd.Series(codes, dtype=object), errors="coerce").dropna())
        return np.array([label_text(value) in codes for value in values], dtype=bool)

    def _is_id(self) -> bool:
        """An income can differ in every record too, so an id must also be named like one, or be a running number."""
        n_records = len(self.values)
        if n_records <= _FEWEST_IDS or self.share_missing > 0.5:
            return False
        if any(by_convention(self, ROLES[role]).points for role in ("id", "household")):
            return self.n_values > max(_FEWEST_IDS, n_records / LARGEST_GROUP)
        if self.n_values < n_records or self.numbers is None:
            return False
        # An amount with this many neighbouring values would also have ties.
        is_dense = (np.diff(self.distinct) == 1).sum() > 30
        return bool(self.values.is_monotonic_increasing or is_dense)

    def _outlying_codes(self) -> list[float]:
        """Return a few negative values among positive ones, and rare codes such as 98 and 99 above a gap."""
        assert self.numbers is not None
        values = self.distinct
        negative = values[values < 0].tolist() if (values < 0).sum() <= 5 and (values >= 0).sum() >= 2 else []
        for start in range(max(2, len(values) - 4), len(values)):
            is_apart = values[start - 1] < min(0.9 * values[start], values[start] - 1)
            are_nines = is_apart and all(_NINES.fullmatch(label_text(value)) for value in values[start:])
            if are_nines and np.mean(self.numbers[np.isfinite(self.numbers)] >= values[start]) < 0.1:
                return negative + values[start:].tolist()
        return negative


def read_meanings(
    data: pd.DataFrame,
    *,
    labels: Mapping[str, Description] | None = None,
    missing_codes: Sequence[str] = (),
    household: Names = None,
) -> dict[str, Meaning]:
    """Return each column's meaning. `missing_codes` are as in a plan, and `household` names the household's id."""
    households = cell_codes(data, household) if household and len(data) else None
    return {
        name: Meaning(
            str(name),
            column,
            (labels or {}).get(name, NO_DESCRIPTION),
            declared_missing(name, missing_codes),
            households,
        )
        for name, column in data.items()
    }


def declared_missing(name: str, missing_codes: Sequence[str]) -> tuple[str, ...]:
    """Return the codes that apply to a column, of a plan's entries such as "-9" and "age=999"."""
    entries = (entry.rpartition("=") for entry in missing_codes)
    return tuple(code.strip() for column, _, code in entries if column.strip().casefold() in ("", str(name).casefold()))


def in_order(codes: Iterable[str]) -> tuple[str, ...]:
    """Sort spelled codes so that 9 comes before 10."""
    return tuple(sorted(codes, key=lambda code: (len(code), code)))
