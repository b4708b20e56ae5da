"""Other forms of a key, found by their values: age in months, a year of birth, a text copy, an age group."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from sdcaudit.arrays import BoolArray, IntArray, cross, first_rows
from sdcaudit.columns.dates import MOSTLY, as_dates
from sdcaudit.columns.evidence import is_named_like
from sdcaudit.columns.meaning import Meaning
from sdcaudit.risk.cells import commonest, count_distinct
from sdcaudit.risk.coding import code_column, value_numbers

FormKind = Literal["copy", "finer", "coarser"]

# The search takes a sample, with one record to a household where there are enough of those.
_MOST_RECORDS, _FEWEST_OWNERS = 20_000, 100
# Of the disagreements that unrelated columns would show, another form leaves at most this share: if it is exact, and if
# it may be a step off. Fewer disagreements than _ENOUGH show nothing.
_EXACT, _NEAR, _ENOUGH = 0.05, 0.1, 8
# The share of records that may break a grouping, as coding errors do.
_STRAY = 0.01
# Numbers or dates with so many values are a scale. One with more than _MOST_STEPS is cut into 50 quantiles.
_SCALE_LEVELS, _MOST_STEPS = 10, 120


@dataclass(frozen=True)
class OtherForm:
    """A `finer` column determines its `key`, a `coarser` one is determined by it, and a `copy` is both."""

    column: str
    key: str
    kind: FormKind

    @property
    def relation(self) -> str:
        return {"copy": "a copy of", "finer": "a finer form of", "coarser": "a grouping of"}[self.kind] + f" {self.key}"


@dataclass(frozen=True, eq=False)
class _Sampled:
    """A column's codes in a sample of the records, in random order."""

    codes: IntArray
    is_scale: bool = False
    has_fractions: bool = False

    def among(self, kept: BoolArray) -> "_Sampled":
        return self if kept.all() else _Sampled(self.codes[kept])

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


def find_other_forms(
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
    coded_keys = {key: _sampled(sample, key, missing_codes) for key in keys}
    forms = []
    for name in candidates:
        try:
            column = _sampled(sample, name, missing_codes)
        except TypeError:  # Lists and other nested values are no codes.
            continue
        is_weight = is_named_like(name, "weight")
        for key, coded in coded_keys.items():
            kind = None if key == name or (is_weight and not is_named_like(key, "weight")) else _kind(column, coded)
            if kind and (kind != "finer" or not _is_identifier(data[name], of_a_scale=coded.is_scale)):
                forms.append(OtherForm(name, key, kind))
    return forms


def finer_keys(
    data: pd.DataFrame,
    keys: Collection[str],
    forms: Sequence[OtherForm],
    missing_codes: Sequence[str],
    coarsened: Collection[str] = (),
) -> list[OtherForm]:
    """Return the forms through which someone who knows a key in full can tell more records apart than the key does.

    A copy or a grouping can do that only for a key that was `coarsened`.
    """
    found: dict[str, OtherForm] = {}
    for form in forms:
        is_open = form.key in keys and form.column not in keys and form.column not in found
        if is_open and (form.kind == "finer" or form.key in coarsened):
            column, key = (code_column(data, name, missing_codes).codes for name in (form.column, form.key))
            if _adds_detail(column, key, form.kind):
                found[form.column] = form
    return list(found.values())


def finer_key_notes(finer: Sequence[OtherForm]) -> list[str]:
    return [
        f"{form.column} counts as a key: it is {form.relation}, and tells more than {form.key} does in the release. "
        "Drop it or recode it, if that is not wanted."
        for form in finer
    ]


def _adds_detail(column: IntArray, key: IntArray, kind: FormKind) -> bool:
    """Say whether another form parts records that have one value of the key, beyond a few stray ones.

    A finer column must part most values. One that parts a single value is a question put to that group alone.
    """
    both = (key > 0) & (column > 0)
    column, key = column[both], key[both]
    if kind == "finer":
        parts = count_distinct(column, key)
        return bool(np.count_nonzero(parts) > 1 and (parts > 1).sum() > np.count_nonzero(parts) / 2)
    return bool((column != commonest(column, key)[key]).sum() > _STRAY * len(key))


def _sampled(sample: pd.DataFrame, name: str, missing_codes: Sequence[str]) -> _Sampled:
    codes, values = code_column(sample, name, missing_codes)
    numbers = value_numbers(values)
    is_scale = len(values) >= _SCALE_LEVELS and (
        not np.isnan(numbers).any() or as_dates(pd.Series(values), share=MOSTLY) is not None
    )
    # Small integers are sorted in linear time.
    return _Sampled(codes.astype(np.int16), is_scale, bool((numbers > np.floor(numbers)).any()))


def _kind(column: _Sampled, key: _Sampled) -> FormKind | None:
    known = key.codes > 0
    both = known & (column.codes > 0)
    own, other = column.among(both), key.among(both)
    by_ties, by_order = _determines(own, other)
    if any(_determines(other, own)):
        return "copy" if by_ties or by_order else "coarser"
    if by_order or (column.is_scale and key.is_scale and _determines_nearly(own, other)):
        return "finer"
    if column.has_fractions:  # Equal weights mark one weighting cell.
        return None
    by_blanks = (both != known).any() and _determines(column.among(known), key.among(known))[0]
    return "finer" if by_ties or by_blanks else None


def _determines(source: _Sampled, target: _Sampled) -> tuple[bool, bool]:
    """Say whether the source determines the target, by two tests.

    By ties: records with one source value agree in the target. By order: sorted by the source, the target changes about
    once for each of its values, which shows it even where no source value repeats.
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


def _determines_nearly(source: _Sampled, target: _Sampled) -> bool:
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


def _is_identifier(column: pd.Series, *, of_a_scale: bool) -> bool:
    """Say whether a column is an id of records or of small groups, which would seem to be a finer form of any key."""
    codes, values = pd.factorize(column.dropna())
    if len(values) <= len(codes) / 10 or not Meaning(str(column.name), column).could_be_id:
        return False
    if is_named_like(str(column.name), "id", "household"):
        return True
    if of_a_scale:  # Amounts seldom repeat either, but a file is not sorted by them.
        return column.dropna().is_monotonic_increasing
    return bool((np.diff(codes) == 0).sum() >= (len(codes) - len(values)) / 2)
