"""A released table beside its input, and the promises that are made about it."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from sdcaudit.arrays import BoolArray, FloatArray, IntArray, cross, first_rows
from sdcaudit.columns import find_columns
from sdcaudit.columns.dates import MOSTLY, as_dates
from sdcaudit.errors import listing
from sdcaudit.files.labels import Labels
from sdcaudit.protection.result import ProtectionResult
from sdcaudit.protection.settings import Protection
from sdcaudit.risk.coding import CodedColumn, code_column, value_texts


@dataclass(frozen=True)
class Promise:
    """What a rule `says` of a `variable`, or of several, and how many values, labels or records break that.

    `leaks` names the other columns that hold the values which were taken out.
    """

    variable: str
    says: str
    n_broken: int
    leaks: tuple[str, ...] = ()


def broken_text(promises: Sequence[Promise]) -> str:
    """Say which promises the release breaks, if any."""
    broken = [each for each in promises if each.n_broken]
    parts = [
        f"For {each.variable} it should hold that {each.says}, but {each.n_broken:,} fall short." for each in broken
    ]
    remedy = "Make the rule stronger, or perturb within fewer columns; if that cannot be the cause, report this fault."
    if leaks := [name for each in broken for name in each.leaks]:
        remedy = f"They stand in {listing(dict.fromkeys(leaks))}: protect that too, or name it under drop."
    return " ".join([*parts[:3], remedy]) if broken else ""


def spelled(values: np.ndarray) -> np.ndarray:
    """Return values as texts that do not depend on the type of file."""
    texts = pd.Series(values)
    if texts.dtype.kind not in "iufb" and (dates := as_dates(texts, share=MOSTLY)) is not None:
        texts = dates.astype(str).where(dates.notna(), texts.astype(str))
    elif texts.dtype.kind in "bO" or pd.api.types.is_string_dtype(texts):
        numbers = pd.to_numeric(texts, errors="coerce").astype(float)
        texts = numbers.astype(object).where(numbers.notna(), texts.astype(object))
    return value_texts(texts)


def same_value(first: CodedColumn, second: CodedColumn) -> BoolArray:
    """Mark the records that have one value in both columns."""
    place = {text: code for code, text in enumerate(spelled(second.values), start=1)}
    return np.asarray(np.array([-1, *(place.get(x, -1) for x in spelled(first.values))])[first.codes] == second.codes)


@dataclass(frozen=True, eq=False)
class WrittenTable:
    """The `written` columns in the input's order, with their `labels`, beside the `original` and its labels.

    `follows` says that some values were taken over from an earlier release. `others` has every survey variable of
    the release.
    """

    written: pd.DataFrame
    labels: Labels
    original: pd.DataFrame
    original_labels: Labels
    weight: FloatArray
    protection: ProtectionResult
    follows: bool = False
    others: pd.DataFrame = field(default_factory=pd.DataFrame)

    @property
    def rules(self) -> Protection:
        return self.protection.rules

    def named(self, names: Sequence[str]) -> list[str]:
        """Return those of the named columns that are released."""
        return [name for name in find_columns(self.original.columns, names) if name in self.written]

    def coded(self, frame: pd.DataFrame, name: str) -> CodedColumn:
        return code_column(frame, name, self.protection.missing_codes)

    def shown(self, name: str) -> CodedColumn:
        """Return a written column. A file may spell missing values in its own way, so the input says which they are."""
        shown, is_answer = self.coded(self.written, name), self.coded(self.original, name).codes > 0
        is_present = np.bincount(shown.codes * is_answer, minlength=len(shown.values) + 1)[1:] > 0
        return CodedColumn(np.append(0, np.cumsum(is_present))[shown.codes * is_answer], shown.values[is_present])

    def n_owners(self, codes: IntArray, among: BoolArray | None = None) -> IntArray:
        """Count, for each record, the households or respondents that have its code, of all or `among` some records."""
        rows = np.arange(len(codes)) if among is None else np.flatnonzero(among)
        firsts = rows[first_rows(cross(codes[rows], self.protection.owner[rows]))]
        return np.bincount(codes[firsts], minlength=codes.max() + 1)[codes]
