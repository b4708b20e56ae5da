"""The intruder's raw material: each replicate weight divided by the full weight (Lu 2004, §5.4)."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray, first_rows
from sdcaudit.attack.clustering.geometry import small_blocks
from sdcaudit.columns import full_weight
from sdcaudit.design import Replicates
from sdcaudit.errors import DataError, counted, listing
from sdcaudit.files.limits import check_memory
from sdcaudit.replication.supplied import mismatch_notes
from sdcaudit.results import Progress, no_progress

Blocks = Iterable[tuple[slice, FloatArray]]

# The ratios are single precision, and the intruders square them.
LARGEST_RATIO = 1e15
# Repeats are looked for among rows with the same signs in a band of replicates, in a few bands.
BAND, MOST_BANDS = 24, 4


class WeightSource(Protocol):
    """The part of an opened file that the attack reads."""

    def read(self, columns: Sequence[str]) -> pd.DataFrame: ...

    def weight_blocks(self, columns: Sequence[str]) -> Iterator[tuple[slice, FloatArray]]: ...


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
        return replace(self, values=self.values[index], rows=self.rows[index], weight=self.weight[index])

    @cached_property
    def distinct_rows(self) -> IntArray:
        """A number for each row, from 0 in file order. Rows that are equal up to rounding share one.

        The members of a household often share their ratios, though their weights were rounded apart.
        """
        everyone = np.arange(len(self.rows))
        first, left, slack = everyone.copy(), everyone, np.minimum(self.unit / self.weight, 0.01) + 1e-5
        for start in range(0, BAND * int(np.clip(self.n_replicates // BAND, 1, MOST_BANDS)), BAND):
            band = self.values[:, start : start + BAND]
            keys = pd.factorize(np.concatenate([_band_keys(band[rows]) for rows in small_blocks(*band.shape)])[left])[0]
            leaders = left[first_rows(keys)[keys]]
            others, leaders = left[leaders != left], leaders[leaders != left]
            for part in small_blocks(len(others), self.n_replicates):
                one, other = others[part], leaders[part]
                gaps = np.abs(self.values[one] - self.values[other]).max(axis=1)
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
    return np.rint(np.clip(band, 0, 3) * 8).astype(np.int64) @ 31 ** np.arange(band.shape[1])


def read_ratios(
    source: WeightSource, weight: str, replicate_names: Sequence[str], progress: Progress = no_progress
) -> Ratios:
    """Read a file's replicate weights block by block, keeping only their ratios."""
    full = full_weight(source.read([weight]), weight)
    return ratios_from(full, source.weight_blocks(replicate_names), replicate_names, progress)


def ratios_of(replicates: Replicates, rows: IntArray | None = None) -> Ratios:
    """Return the ratios of a release that holds the given records in the given order (by default all, as they are)."""
    order = np.arange(len(replicates.weight)) if rows is None else np.asarray(rows)
    blocks = ((part, replicates.expand(order[part])) for part in small_blocks(len(order), replicates.n_replicates))
    names = [f"repw{r + 1}" for r in range(replicates.n_replicates)]
    ratios = ratios_from(replicates.weight[order], blocks, names, no_progress)
    return replace(ratios, scale=float(replicates.scale * replicates.rscales.mean()))


def ratios_from(full: FloatArray, blocks: Blocks, names: Sequence[str], progress: Progress) -> Ratios:
    rows = np.flatnonzero(full > 0)
    values = np.empty((0, len(names)), dtype=np.float32)
    filled, are_factors, unit = 0, False, 0.0
    for part, block in blocks:
        weight = full[part]
        if not weight.all():
            block, weight = block[weight > 0], weight[weight > 0]
        if not len(weight):
            continue
        if not filled:
            head = slice(None, None, 1 + len(weight) // 2000)
            are_factors = _are_factors(block[head], weight[head])
            unit = 0.0 if are_factors else _rounding_unit(block[head])
            check_memory(len(rows) * (4 * len(names) + 150), "Attacking this file")
            # Files come column by column, and turning them over would take longer than all the rest.
            layout = "F" if block.strides[0] < block.strides[1] else "C"
            values = np.empty((len(rows), len(names)), dtype=np.float32, order=layout)  # type: ignore[call-overload]
        target = values[filled : filled + len(weight)]
        with np.errstate(over="ignore"):
            np.divide(block, 1.0 if are_factors else weight[:, None], out=target, casting="same_kind")
        _check_range(target, rows[filled : filled + len(weight)])
        filled += len(weight)
        progress("Reading the weights", filled / len(rows))

    level = _common_level(values)
    if level != 1:
        values /= level
    notes = _notes(values, names, n_zero=len(full) - len(rows), are_factors=are_factors, level=level)
    return Ratios(values, rows, full[rows], len(full), unit / level, notes)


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
    """Return the ratio that a whole file is off by, as with implied decimals, or 1."""
    level = float(np.median(values[:: 1 + len(values) // 2000].mean(axis=1)))
    return level if level > 5 or 0 < level < 0.2 else 1.0


def _notes(
    values: FloatArray, names: Sequence[str], *, n_zero: int, are_factors: bool, level: float
) -> tuple[str, ...]:
    notes = []
    sample = values[:: 1 + len(values) // 2000]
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
