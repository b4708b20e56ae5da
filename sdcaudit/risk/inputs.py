"""From a DataFrame to what the risk measures work on: key codes and population weights."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sdcaudit.arrays import BoolArray, FloatArray, IntArray
from sdcaudit.columns import as_numbers, describe_rows, find_column, find_columns, full_weight, label_text, level_codes
from sdcaudit.columns.meaning import declared_missing
from sdcaudit.errors import DataError, counted
from sdcaudit.risk.settings import RiskSettings

# No country has more people, and hardly any survey a larger mean weight.
LARGEST_POPULATION, LARGEST_MEAN_WEIGHT = 1.5e9, 5e5
MISSING_RULES = {
    "any": "A missing key value matches any value. In the k-anonymity counts it is a match for other records too "
    "(sdcMicro's rule); in the risks it protects its own record alone.",
    "category": "A missing key value is a category of its own.",
}


@dataclass(frozen=True, eq=False)
class Keys:
    """The key variables. `codes` has a row per key and a column per record: 0 is missing, and values count from 1.

    `labels` holds those values. `wildcard` says whether a missing value matches any value. `numeric` marks the keys
    whose values are numbers.
    """

    names: tuple[str, ...]
    codes: IntArray
    numeric: tuple[bool, ...]
    wildcard: bool
    notes: tuple[str, ...]
    labels: tuple[NDArray[Any], ...]

    @cached_property
    def has_wildcards(self) -> bool:
        """Whether the rule for missing values matters. It does not for a key that is missing everywhere."""
        return self.wildcard and not self.codes[self.codes.any(axis=1)].all()


@dataclass(frozen=True, eq=False)
class Weights:
    """`given` is the file's weight on the population's scale. `modelled` has the same total, and no value below 1.

    `stored` is the weight as the file has it, and `population_size` the total that it was scaled to, if any.
    """

    given: FloatArray
    modelled: FloatArray
    notes: tuple[str, ...]
    stored: FloatArray
    population_size: float | None

    @cached_property
    def typical(self) -> float:
        """The weight that stands in for a weight of zero."""
        return float(np.median(self.modelled))


def read_keys(data: pd.DataFrame, settings: RiskSettings) -> Keys:
    """Code the keys, with one notion of missing: NaN, blank text and the declared missing codes."""
    names = find_columns(data.columns, settings.keys)
    check_missing_codes(data, settings.missing_codes)
    codes = np.empty((len(names), len(data)), dtype=np.int32)
    numeric, notes, all_labels = [], [], []
    for row, name in zip(codes, names, strict=True):
        row[:], labels = variable_codes(data, name, settings.missing_codes)
        all_labels.append(labels)
        numeric.append(not np.isnan(label_numbers(labels)).any())
        if len(labels) == 0:
            notes.append(f"Key {name} is missing in every record, so it tells no records apart.")
        elif len(labels) > max(200, len(data) / 10):
            notes.append(
                f"Key {name} has {len(labels):,} different values. An intruder is assumed to know it exactly; "
                "if it is an amount or an identifier, recode it or leave it out."
            )
    return Keys(tuple(names), codes, tuple(numeric), settings.missing == "any", tuple(notes), tuple(all_labels))


def check_missing_codes(data: pd.DataFrame, missing_codes: Sequence[str]) -> None:
    """Refuse a code such as age=999 for a column that the data lacks."""
    find_columns(data.columns, [entry.rpartition("=")[0] for entry in missing_codes])


def variable_codes(data: pd.DataFrame, name: str, missing_codes: Sequence[str]) -> tuple[IntArray, NDArray[Any]]:
    """Return a code per record, 0 where missing, and the values that the codes 1, 2, ... stand for."""
    name = find_column(data.columns, name)
    codes, labels = level_codes(data[name])
    declared = declared_missing(name, missing_codes)
    if not declared:
        return codes + 1, labels
    kept = ~labels_among(labels, declared)
    return np.append(np.cumsum(kept) * kept, 0)[codes], labels[kept]


def in_codes_of(wanted: NDArray[Any], codes: IntArray, labels: NDArray[Any]) -> IntArray:
    """Turn a column's codes into those of another, whose values are `wanted`. A value that it lacks becomes −1."""
    if labels.dtype.kind not in "iufM" or wanted.dtype.kind not in "iufM":
        labels, wanted = label_texts(labels), label_texts(wanted)
    is_first = ~pd.Index(wanted).duplicated()
    place = pd.Index(wanted[is_first]).get_indexer(pd.Index(labels))
    code_at = np.append(np.flatnonzero(is_first) + 1, -1)
    return np.append(0, code_at[place]).astype(np.int32)[codes]


def label_texts(labels: Iterable[Any]) -> NDArray[Any]:
    return np.array([label_text(label) for label in labels], dtype=object)


def label_numbers(labels: NDArray[Any]) -> FloatArray:
    """Return a column's values as numbers, with NaN for dates and for texts that are none."""
    if labels.dtype.kind in "biuf":
        return labels.astype(np.float64)
    return np.full(len(labels), np.nan) if labels.dtype.kind in "Mm" else as_numbers(pd.Series(labels, dtype=object))


def labels_among(labels: NDArray[Any], texts: Sequence[str]) -> BoolArray:
    """Mark the values that the user's texts name, so that 9 also names 9.0 and "09"."""
    spelled, wanted = label_texts(labels), label_texts(texts)
    numbers = label_numbers(wanted)
    # As floats, longer codes would pass for their neighbours.
    return np.isin(spelled, wanted) | np.isin(label_numbers(spelled), numbers[np.abs(numbers) < 2**53])


def number_column(data: pd.DataFrame, name: str, missing_codes: Sequence[str] = ()) -> FloatArray:
    """Return a column as floats, NaN where missing, refusing text."""
    codes, labels = variable_codes(data, name, missing_codes)
    values = np.append(np.nan, label_numbers(labels))[codes]
    bad = ~np.isfinite(values) & (codes > 0)
    if bad.any():
        raise DataError(
            f"Column {name} has {counted(int(bad.sum()), 'value')} that cannot be read as a number "
            f"({describe_rows(bad)}).",
            "Name a numeric column, or make those values missing.",
        )
    return values


def read_weights(data: pd.DataFrame, name: str, population_size: float | None) -> Weights:
    """Return weights that count people. Those that cannot be right are refused, unless the population is given."""
    stored = full_weight(data, name)
    if population_size is None:
        _refuse_normalised(stored, name)
        _refuse_inflated(stored, name)
    return scaled_weights(stored, population_size)


def scaled_weights(stored: FloatArray, population_size: float | None) -> Weights:
    """Scale a weight to the population, if its size is given."""
    given, notes = stored, []
    if population_size is not None:
        notes.append(f"The weights were scaled from a total of {given.sum():,.0f} to {population_size:,.0f}.")
        given = given * (population_size / given.sum())

    zero = given == 0
    modelled = given
    if zero.any():
        modelled = np.where(zero, np.median(given[~zero]), given)
        modelled *= given.sum() / modelled.sum()
        notes.append(
            f"Zero weight: {counted(int(zero.sum()), 'record')}. They are in the file, so they count in fk and add "
            "nothing to Fk. Where a risk needs their weight, they take the median weight."
        )
    small = int((given[~zero] < 1 - 1e-9).sum())
    if small:
        notes.append(
            f"Weight below 1: {counted(small, 'record')}. Such a weight is not a population weight, since a "
            "respondent stands for at least one person; no population count is taken to be below its sample count."
        )
    return Weights(given, np.maximum(modelled, 1.0), tuple(notes), stored, population_size)


def _refuse_inflated(weight: FloatArray, name: str) -> None:
    if weight.sum() > LARGEST_POPULATION or weight.mean() > LARGEST_MEAN_WEIGHT:
        raise DataError(
            f"By weight column {name}, {counted(len(weight), 'record')} stand for {weight.sum():,.0f} people. The "
            "weight may have implied decimals, and in so large a population nobody would seem to be at risk.",
            "Give --population-size (population_size in a plan), even if it is this very number.",
        )


def _refuse_normalised(weight: FloatArray, name: str) -> None:
    positive = weight[weight > 0]
    # A part of a normalised file has a mean somewhat off 1, but still many weights below it.
    if positive.mean() < 1.05 or abs(weight.mean() - 1) < 0.001 or (positive < 1).mean() > 0.25:
        raise DataError(
            f"Weight column {name} has a mean of {weight.mean():.3g}, so it looks normalised and does not count "
            "people. Risk depends on how many people each record stands for.",
            "Give --population-size (population_size in a plan), or a weight that adds up to the population. "
            f"For a census, the population size is the number of records, {len(weight)}.",
        )
