"""The intruder's raw material: each replicate weight divided by the full weight (Lu 2004, §5.4)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from sdcaudit.arrays import FloatArray, IntArray, cross, first_rows, group_sums
from sdcaudit.attack.clustering.geometry import in_blocks, small_blocks, take_rows
from sdcaudit.columns import full_weight
from sdcaudit.design import Replicates, replicate_names
from sdcaudit.errors import DataError, counted, listing
from sdcaudit.files.limits import check_memory
from sdcaudit.files.source import Source
from sdcaudit.replication.supplied import mismatch_notes
from sdcaudit.results import Progress, no_progress
from sdcaudit.threads import in_threads

# The ratios are single precision, and the intruders square them.
LARGEST_RATIO = 1e15
# Repeats are looked for among rows with the same signs in a band of replicates, in a few bands.
BAND, MOST_BANDS = 24, 4


@dataclass(frozen=True, eq=False, repr=False)
class Ratios:
    """Replicate weight ÷ full weight, for the records whose full weight is above 0.

    `values` has a row for each of those records, in single precision, and `rows` gives their places among the file's
    `n_records`. `weight` is their full weight. `unit` is the step that the replicate weights were rounded to, as in
    1 for whole numbers, or 0 if none shows. `scale` is the published multiplier of the variance, if it is known.
    """

    values: FloatArray
    rows: IntArray
    weight: FloatArray
    n_records: int
    unit: float = 0.0
    notes: tuple[str, ...] = ()
    scale: float | None = None

    @property
    def n_replicates(self) -> int:
        return int(self.values.shape[1])

    def step(self, index: IntArray) -> FloatArray:
        """Return the least change that rounding allows in the ratios of the given rows of `values`."""
        return self.unit / self.weight[index]

    def take(self, index: IntArray) -> "Ratios":
        """Keep the given rows of `values`, which must be in ascending order and not repeat."""
        if len(index) == len(self.rows):
            return self
        return replace(self, values=take_rows(self.values, index), rows=self.rows[index], weight=self.weight[index])

    def by_record(self, codes: IntArray, records: IntArray | None = None) -> IntArray:
        """Spread the codes of the rows of `values` over all the file's records, or over those given.

        A record without weight gets −1, and so does a record of −1.
        """
        spread = np.full(self.n_records + 1, -1)
        spread[self.rows] = codes
        return spread[:-1] if records is None else spread[records]

    @property
    def record_weight(self) -> FloatArray:
        """The full weight of all the file's records, zeros included."""
        return group_sums(self.rows, self.weight, self.n_records)

    @cached_property
    def distinct_rows(self) -> IntArray:
        """A number for each row, from 0 in file order. Rows that are equal up to rounding share one.

        The members of a household often share their ratios, though their weights were rounded apart. Each row is
        compared with the first that has the same signs in a band of replicates, and what is left tries the next band.
        """
        everyone = np.arange(len(self.rows))
        first, left, slack = everyone.copy(), everyone, np.minimum(self.step(everyone), 0.01) + 1e-5
        for start in range(0, BAND * int(np.clip(self.n_replicates // BAND, 1, MOST_BANDS)), BAND):
            band = self.values[:, start : start + BAND]
            keys = cross(in_blocks(_band_keys, band)[left])
            leaders = left[first_rows(keys)[keys]]
            others, leaders = left[leaders != left], leaders[leaders != left]
            for part in small_blocks(len(others), self.n_replicates):
                one, other = others[part], leaders[part]
                gaps = np.abs(take_rows(self.values, one) - take_rows(self.values, other)).max(axis=1)
                first[one] = np.where(gaps <= 2 * (slack[one] + slack[other]), other, one)
            first = first[first]
            if (is_first := first[left] == left).mean() > 0.99:
                break
            left = left[is_first]
        return (np.cumsum(first == everyone) - 1)[first]

    def __repr__(self) -> str:
        return f"Ratios({len(self.rows):,} of {self.n_records:,} records, {self.n_replicates} replicates)"


def _band_keys(band: FloatArray) -> IntArray:
    """Read each row's signs as the digits of a number. With too few to tell rows apart, read its rounded values."""
    if band.shape[1] == BAND:
        return ((band > 1) @ 2 ** np.arange(BAND, dtype=np.float32)).astype(np.int32)
    return np.rint(np.clip(band, 0, 3) * 8).astype(np.int64) @ 31 ** np.arange(band.shape[1]) & (2**40 - 1)


def read_ratios(
    source: Source, weight: str | FloatArray, names: Sequence[str], progress: Progress = no_progress
) -> Ratios:
    """Read a file's replicate weights one at a time, keeping only their ratios. `weight` is a column, or its values."""
    full = full_weight(source.read([weight]), weight) if isinstance(weight, str) else weight
    rows = np.flatnonzero(full > 0)
    values, divisor, sample = _allocate(len(rows), len(names), "F"), full[rows], []
    for place, column in enumerate(source.weight_columns(names)):
        sample.append(column[_thinned(rows)])
        with np.errstate(over="ignore"):
            np.divide(column if len(rows) == len(full) else column[rows], divisor, out=values[:, place])
        progress("Reading the weights", (place + 1) / len(names))
    return _corrected(values, full, np.column_stack(sample), names)


def ratios_of(replicates: Replicates, order: IntArray | None = None) -> Ratios:
    """Return the ratios of a release that holds the given records in the given order (by default all, as they are)."""
    order = np.arange(len(replicates.weight)) if order is None else np.asarray(order)
    full = replicates.weight[order]
    records = order[full > 0]
    values = _allocate(len(records), replicates.n_replicates, "C")

    def fill(part: slice) -> None:
        some = records[part]
        with np.errstate(over="ignore"):
            adjustment = replicates.base[some] / replicates.weight[some]
            np.multiply(take_rows(replicates.factors, replicates.unit[some]), adjustment[:, None], out=values[part])

    in_threads(fill, small_blocks(*values.shape), len(values))
    ratios = _corrected(values, full, replicates.expand(_thinned(records)), replicate_names(replicates.n_replicates))
    return replace(ratios, scale=float(replicates.scale * replicates.rscales.mean()))


def _allocate(n_rows: int, n_replicates: int, layout: Literal["C", "F"]) -> FloatArray:
    """Make room for the ratios, if there is memory for them and for about 150 bytes a record of working arrays."""
    check_memory(n_rows * (4 * n_replicates + 150), "Attacking this file")
    return np.empty((n_rows, n_replicates), dtype=np.float32, order=layout)


def _thinned(rows: np.ndarray) -> np.ndarray:
    """Return about 2,000 of the rows at most, evenly spaced."""
    return rows[:: 1 + len(rows) // 2000]


def _corrected(values: FloatArray, full: FloatArray, sample: FloatArray, names: Sequence[str]) -> Ratios:
    """Correct the ratios of columns that held factors or implied decimals, which a `sample` of those columns shows."""
    rows = np.flatnonzero(full > 0)
    weight = full[rows]
    _check_range(values, rows)
    if are_factors := _are_factors(sample, _thinned(weight)):
        values *= weight[:, None]
    level = _common_level(values)
    if level != 1:
        values /= level
    notes = _notes(values, names, n_zero=len(full) - len(rows), are_factors=are_factors, level=level)
    return Ratios(values, rows, weight, len(full), 0.0 if are_factors else _rounding_unit(sample) / level, notes)


def _are_factors(block: FloatArray, weight: FloatArray) -> bool:
    """Tell factors from weights: a record's factors average 1, and its replicate weights average its full weight."""
    mean = np.maximum(np.abs(block).mean(axis=1), 1e-12)
    as_factors, as_weights = np.abs(np.log(mean)), np.abs(np.log(mean) - np.log(weight))
    return bool(np.median(as_factors) < 0.7 and np.quantile(as_factors, 0.75) < 0.5 * np.quantile(as_weights, 0.75))


def _rounding_unit(block: FloatArray) -> float:
    """Return the coarsest power of ten that every weight is a multiple of, or 0."""
    for unit in (1.0, 0.1, 0.01, 0.001):
        steps = block / unit
        if np.abs(steps - np.rint(steps)).max() < 1e-3:
            return unit
    return 0.0


def _check_range(values: FloatArray, rows: IntArray) -> None:
    if max(values.max(), -values.min()) > LARGEST_RATIO:
        row = int(rows[np.abs(values).max(axis=1).argmax()])
        raise DataError(
            f"In data row {row + 1} a replicate weight is more than {LARGEST_RATIO:.0e} times the full weight.",
            "Check for missing-value codes among the weights, and that these replicates belong to this weight.",
        )


def _common_level(values: FloatArray) -> float:
    """Return the factor by which all ratios are off, as with implied decimals, or 1. No method is off by five."""
    level = float(np.median(_thinned(values).mean(axis=1)))
    return level if level > 5 or 0 < level < 0.2 else 1.0


def _notes(
    values: FloatArray, names: Sequence[str], *, n_zero: int, are_factors: bool, level: float
) -> tuple[str, ...]:
    notes = []
    sample = _thinned(values)
    if n_zero:
        notes.append(f"The attack leaves out {counted(n_zero, 'record')} with a full weight of 0.")
    if are_factors:
        notes.append("The replicate columns hold factors, not weights, so they were not divided by the full weight.")
    if level != 1:
        notes.append(f"The replicate weights are about {level:.3g} times the full weight. Check that the two belong.")
    else:
        notes += mismatch_notes(sample)
    suspects = np.flatnonzero(np.abs(sample - 1).max(axis=0) < 1e-6)
    copies = [names[r] for r in suspects.tolist() if np.abs(values[:, r] - 1).max() < 1e-6]
    if copies:
        notes.append(f"Equal to the full weight: {counted(len(copies), 'replicate column')} ({listing(copies)}).")
    return tuple(notes)
