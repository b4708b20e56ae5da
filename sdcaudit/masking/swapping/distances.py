"""How alike two units are, by distance or by Fellegi-Sunter weights, and a linear-time search for like ones."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray
from sdcaudit.estimation.statistics import parse_statistics
from sdcaudit.estimation.terms import TermReader, is_categorical
from sdcaudit.masking.swapping.units import SwapUnits

MISSING = 0.5  # A missing value against a present one counts like a difference of half the range.
MATCH_AGREEMENT = 0.9  # m: the chance that a field agrees in a good pair.
TOLERANCE = 0.1  # Agreement is prorated down to none at this share of a field's range.
_SAMPLE = 400  # So many units are each paired with as many others, to estimate u.

Cost = Callable[[IntArray, IntArray], FloatArray]
"""Gives the cost of pairing each of some units (rows) with each of some others (columns)."""


@dataclass(frozen=True, eq=False)
class Profiles:
    """`points` has a row per unit. Each variable takes a run of columns, which its entry in `fields` selects."""

    points: FloatArray
    fields: list[slice]

    def distance(self, rows: IntArray, columns: IntArray, field: slice = slice(None)) -> FloatArray:
        """Return squared distances: Σ (x − x′)² on variables scaled from 0 to 1, and 1 for each other category."""
        first, second = self.points[rows, field], self.points[columns, field]
        squares = (-2 * first) @ second.T
        squares += np.einsum("ij,ij->i", first, first)[:, None]
        squares += np.einsum("ij,ij->i", second, second)
        return np.maximum(squares, 0, out=squares)


def unit_profiles(
    data: pd.DataFrame, variables: list[str], categorical: list[str], units: SwapUnits, weight: FloatArray | None
) -> Profiles:
    """Describe each unit by its means and shares of the variables (Lu 2004, §5.8.3), and by `weight` if given."""
    size = units.sums(np.ones(len(data)))
    blocks = [] if weight is None else [_from_0_to_1(units.sums(weight))[:, None]]
    for name in variables:
        column = data[name].astype("category") if name in categorical else data[name]
        frame = column.to_frame(name)
        reader = TermReader(frame)
        terms = [statistic.terms[0] for statistic in parse_statistics(frame, variables=[name])]
        values = np.column_stack([reader.values(term) for term in terms])
        missing = np.isnan(values[:, :1])
        if is_categorical(column):
            block = units.sums(np.hstack([np.nan_to_num(values), missing])) / size[:, None] / np.sqrt(2)
        else:
            present = units.sums(1.0 - missing[:, 0])
            means = units.sums(np.nan_to_num(values[:, 0])) / np.maximum(present, 1)
            means[present == 0] = means[present > 0].mean() if present.any() else 0
            block = np.column_stack([_from_0_to_1(means), MISSING * (present == 0)])
        blocks.append(block[:, np.ptp(block, axis=0) > 0].astype(np.float32))
    blocks = [block for block in blocks if block.size] or [np.zeros((len(size), 1))]
    ends = np.cumsum([block.shape[1] for block in blocks])
    points = np.hstack(blocks, dtype=np.float32)
    fields = [slice(end - block.shape[1], end) for block, end in zip(blocks, ends, strict=True)]
    return Profiles(points - points.mean(axis=0), fields)


def _from_0_to_1(values: FloatArray) -> FloatArray:
    return (values - values.min()) / (np.ptp(values) or 1)


@dataclass(frozen=True, eq=False)
class LinkageWeights:
    """Per field, the weights log2(m/u) of agreeing and log2((1 − m)/(1 − u)) of disagreeing (Lu 2004, 5.7)."""

    profiles: Profiles
    agree: FloatArray
    disagree: FloatArray

    @classmethod
    def estimate(cls, profiles: Profiles, rng: np.random.Generator) -> "LinkageWeights":
        """Take u, the chance that a field agrees by accident, from random pairs of units."""
        first, second = rng.integers(len(profiles.points), size=(2, _SAMPLE))
        chance = np.array([_agreement(profiles, field, first, second).mean() for field in profiles.fields])
        u = np.clip(chance, 1e-3, MATCH_AGREEMENT)  # A field that nearly always agrees says nothing.
        return cls(profiles, np.log2(MATCH_AGREEMENT / u), np.log2((1 - MATCH_AGREEMENT) / (1 - u)))

    def shortfall(self, rows: IntArray, columns: IntArray) -> FloatArray:
        """Return by how much each pair's weight falls short of full agreement's, `agree.sum()`."""
        total = np.zeros((len(rows), len(columns)), dtype=np.float32)
        for field, span in zip(self.profiles.fields, (self.agree - self.disagree).tolist(), strict=True):
            total += span * (1 - _agreement(self.profiles, field, rows, columns))
        return total


def _agreement(profiles: Profiles, field: slice, rows: IntArray, columns: IntArray) -> FloatArray:
    return np.maximum(1 - np.sqrt(profiles.distance(rows, columns, field)) / TOLERANCE, 0)


def like_blocks(
    points: FloatArray, members: IntArray, cell: IntArray, most: int, rng: np.random.Generator
) -> Iterator[IntArray]:
    """Cut units into blocks of one cell and at most `most` like units, by halving along the widest direction."""
    members = rng.permutation(members)
    pending = [members[rows] for rows in pd.Series(cell[members]).groupby(cell[members]).indices.values()]
    while pending:
        block = pending.pop()
        if len(block) <= most:
            yield block
            continue
        sample = points[rng.choice(block, 200)]
        sample = sample - sample.mean(axis=0)
        direction = rng.standard_normal(len(points.T), dtype=np.float32)
        for _ in range(5):  # Power iteration: a rough first principal component is enough.
            direction = sample.T @ (sample @ direction)
            direction /= np.linalg.norm(direction) or 1
        position = points[block] @ direction
        order = np.argsort(position, kind="stable")
        # Cut at the widest gap near the middle, so that few near pairs are parted.
        low = len(block) // 3
        cut = low + 1 + int(np.argmax(np.diff(position[order])[low : len(block) - low - 1]))
        pending += [block[order[:cut]], block[order[cut:]]]


def nearest_pairs(
    cost: Cost, units: SwapUnits, rows: IntArray, columns: IntArray, count: int, rng: np.random.Generator
) -> tuple[IntArray, IntArray, FloatArray]:
    """Pair each unit of `rows` with the `count` cheapest of `columns` that it may swap with. Ties fall at random."""
    costs = cost(rows, columns)
    keys = costs + np.float32(1e-6) * rng.random(costs.shape, dtype=np.float32)
    keys[~units.may_swap(units.home[rows, None], units.home[columns])] = np.inf
    count = min(count, len(columns))
    row, column = np.repeat(np.arange(len(rows)), count), np.argpartition(keys, count - 1)[:, :count].ravel()
    allowed = np.isfinite(keys[row, column])
    row, column = row[allowed], column[allowed]
    return rows[row], columns[column], costs[row, column]
