"""Columns that tell a key, or that a key tells, found by their values: age in months, a birth year, a text copy."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from sdcaudit.arrays import BoolArray, FloatArray, IntArray, cross, first_rows
from sdcaudit.columns.dates import MOSTLY, as_dates
from sdcaudit.columns.evidence import is_named_like
from sdcaudit.risk.cells import commonest, count_distinct
from sdcaudit.risk.inputs import label_numbers, variable_codes

FormKind = Literal["copy", "finer", "coarser"]

_MOST_RECORDS, _FEWEST_OWNERS = 20_000, 100
# Of the disagreements that unrelated columns would show, a link leaves at most this share; and there must be enough.
_EXACT, _NEAR, _ENOUGH = 0.05, 0.1, 8
_STRAY = 0.01
_SCALE_LEVELS, _MOST_STEPS = 10, 120


@dataclass(frozen=True)
class OtherForm:
    """A `finer` column tells its `key`, a `coarser` one is told by it, and a `copy` is both."""

    column: str
    key: str
    kind: FormKind


@dataclass(frozen=True, eq=False)
class _Coded:
    """A column's codes in a sample of the records, in random order."""

    codes: IntArray
    is_scale: bool = False
    has_fractions: bool = False

    def among(self, kept: BoolArray) -> "_Coded":
        return self if kept.all() else _Coded(self.codes[kept])

    @cached_property
    def order(self) -> IntArray:
        return np.argsort(self.codes, kind="stable")

    @cached_property
    def tied(self) -> BoolArray:
        """Which neighbours in that order have one value."""
        return ~_changes(self.codes.take(self.order))

    @cached_property
    def n_levels(self) -> int:
        return int(np.count_nonzero(np.bincount(self.codes)))


def find_links(
    data: pd.DataFrame,
    keys: Sequence[str],
    candidates: Sequence[str],
    missing_codes: Sequence[str] = (),
    owner: IntArray | None = None,
) -> list[OtherForm]:
    """Find the candidates that are another form of a key. Ids and weights are not, though they may give one away.

    Rows of one `owner`, a household or a respondent, agree in unrelated columns too, so one of them stands for all.
    """
    rng, rows = np.random.default_rng(0), np.arange(len(data))
    if owner is not None and _FEWEST_OWNERS <= owner.max() < len(owner) - 1:
        rows = rng.permutation(rows)
        rows = rows[first_rows(cross(owner[rows]))]
    rows = rng.choice(rows, min(len(rows), _MOST_RECORDS), replace=False)
    sample = data.take(rows)
    coded_keys = {key: _coded(sample, key, missing_codes) for key in keys}
    links = []
    for name in candidates:
        try:
            column = _coded(sample, name, missing_codes)
        except TypeError:  # Lists and other nested values are no codes.
            continue
        is_weight = is_named_like(name, "weight")
        for key, coded in coded_keys.items():
            kind = None if key == name or (is_weight and not is_named_like(key, "weight")) else _kind(column, coded)
            if kind and (kind != "finer" or not _is_identifier(data[name], tells_a_scale=coded.is_scale)):
                links.append(OtherForm(name, key, kind))
    return links


def adds_detail(column: IntArray, key: IntArray, kind: FormKind) -> bool:
    """Say whether a linked column parts records that have one value of the key, beyond a few stray ones.

    A finer column must part most values. One that parts a single value is a question put to that group alone.
    """
    both = (key > 0) & (column > 0)
    column, key = column[both], key[both]
    if kind == "finer":
        parts = count_distinct(column, key)
        return bool(np.count_nonzero(parts) > 1 and (parts > 1).sum() > np.count_nonzero(parts) / 2)
    return bool((column != commonest(column, key)[key]).sum() > _STRAY * len(key))


def _coded(sample: pd.DataFrame, name: str, missing_codes: Sequence[str]) -> _Coded:
    codes, labels = variable_codes(sample, name, missing_codes)
    numbers = label_numbers(labels)
    is_scale = len(labels) >= _SCALE_LEVELS and (
        not np.isnan(numbers).any() or as_dates(pd.Series(labels), share=MOSTLY) is not None
    )
    # Small integers are sorted in linear time.
    return _Coded(codes.astype(np.int16), is_scale, _has_fractions(numbers))


def _kind(column: _Coded, key: _Coded) -> FormKind | None:
    known = key.codes > 0
    both = known & (column.codes > 0)
    own, other = column.among(both), key.among(both)
    by_ties, by_order = _tells(own, other)
    if any(_tells(other, own)):
        return "copy" if by_ties or by_order else "coarser"
    if by_order or (column.is_scale and key.is_scale and _tells_nearly(own, other)):
        return "finer"
    if column.has_fractions:  # Equal weights mark one weighting cell.
        return None
    by_blanks = (both != known).any() and _tells(column.among(known), key.among(known))[0]
    return "finer" if by_ties or by_blanks else None


def _tells(source: _Coded, target: _Coded) -> tuple[bool, bool]:
    """Say whether the target is the same in records with one source value, and in neighbours by the source's order.

    The records come in random order, so that neighbours as they come show how often unrelated records differ.
    """
    by_chance = np.count_nonzero(_changes(target.codes))
    if by_chance < _ENOUGH:
        return False, False
    wrong, steps = _changes(target.codes.take(source.order)), target.n_levels - 1
    n_wrong, n_wrong_ties, n_ties = map(np.count_nonzero, (wrong, wrong & source.tied, source.tied))
    expected, source_steps = by_chance * n_ties / len(wrong), len(wrong) - n_ties
    by_ties = expected >= _ENOUGH and n_wrong_ties <= _EXACT * expected
    is_stepwise = n_wrong <= steps + _EXACT * by_chance and source_steps >= 2 * steps + 1
    # Where the source has few values, any grouping of them has few steps.
    is_stepwise &= n_wrong - n_wrong_ties <= steps or source_steps >= 10 * steps
    return bool(by_ties), bool(by_chance >= _ENOUGH + 3 * steps and is_stepwise and (by_ties or expected < _ENOUGH))


def _tells_nearly(source: _Coded, target: _Coded) -> bool:
    """Say whether neighbours by the source's order lie within one step on the target's scale."""
    if target.n_levels < _SCALE_LEVELS:
        return False
    steps = target.codes
    if steps.max() > _MOST_STEPS:
        steps = np.append(0, np.cumsum(np.bincount(steps)))[steps] * 50 // len(steps)
    by_chance, by_order = (np.count_nonzero(np.abs(np.diff(each)) > 1) for each in (steps, steps.take(source.order)))
    return bool(by_chance >= 2 * _ENOUGH and by_order <= _NEAR * by_chance)


def _changes(codes: IntArray) -> BoolArray:
    return np.asarray(codes[1:] != codes[:-1])


def _is_identifier(column: pd.Series, *, tells_a_scale: bool) -> bool:
    """Say whether a column is an id of records or of small groups, which would seem to be a finer form of any key."""
    codes, values = pd.factorize(column.dropna())
    if len(values) <= len(codes) / 10 or as_dates(pd.Series(values), share=MOSTLY) is not None:
        return False
    if column.dtype.kind == "f" and _has_fractions(np.asarray(values, dtype=float)):
        return False
    if is_named_like(str(column.name), "id", "household"):
        return True
    if tells_a_scale:  # Amounts seldom repeat either, but a file is not sorted by them.
        return column.dropna().is_monotonic_increasing
    return bool((np.diff(codes) == 0).sum() >= (len(codes) - len(values)) / 2)


def _has_fractions(numbers: FloatArray) -> bool:
    return bool((numbers > np.floor(numbers)).any())
