"""The linearized scores of means, totals and slopes. A score is stored as a recipe, and computed a block at a time."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import groupby
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from sdcaudit.arrays import BoolArray, FloatArray, IntArray

Rows = IntArray | slice
FEWEST_CASES = 10
"""The variance of a figure that rests on fewer units would tell which of them share a PSU."""
EXACT_CASES = 20
"""With fewer units than this, it would tell that if it were exact."""
_PLAINLY_COMMON = 5_000
"""So many rows are far above both limits, and are not worth counting by household."""


@dataclass(frozen=True, eq=False)
class FeatureColumn:
    """Numbers with NaN for missing, or, if it `is_coded`, codes for the `labels` with −1 for missing.

    `name` is None if the values are no column of the table, as for a control variable or a listed analysis.
    """

    values: Any
    is_coded: bool = False
    name: str | None = None
    labels: Any = None

    def read(self, rows: Rows = slice(None)) -> tuple[FloatArray, BoolArray | None]:
        """Return the values of these rows, and which are missing if any is."""
        part = self.values[rows]
        if not isinstance(part, np.ndarray):
            part = part.to_numpy(dtype=np.float64, na_value=np.nan)
        if not self.is_coded and part.dtype.kind != "f":
            return part, None
        is_missing = part < 0 if self.is_coded else np.isnan(part)
        return part, is_missing if is_missing.any() else None


@dataclass(frozen=True)
class Item:
    """A column's value, or the indicator of being at a level, of being up to it, or of having a value."""

    column: FeatureColumn
    test: Literal["value", "at", "up to", "present"] = "value"
    level: float = 0.0

    def of(self, values: FloatArray, is_missing: BoolArray | None) -> NDArray[Any]:
        """Return the item's numbers, given what its column's `read` returned."""
        if self.test == "present":
            return np.ones(len(values), dtype=bool) if is_missing is None else ~is_missing
        if self.test == "value":
            return values
        # Whole numbers are compared as such, which is much quicker.
        level = int(self.level) if values.dtype.kind in "iu" and self.level % 1 == 0 else np.float64(self.level)
        return values == level if self.test == "at" else values <= level

    def holds(self, rows: Rows = slice(None)) -> BoolArray:
        """Mark the rows in which an indicator is 1."""
        return self.of(*self.column.read(rows))


@dataclass(frozen=True, eq=False)
class Feature:
    """The score y = (item − centre) · scale on the rows of a table that lie in the domain and have the item, else 0.

    With the item's mean as centre, this is the linearized score of that mean, up to a constant factor. With the centre
    0, it is that of the total. The score of a `slope` b on the feature x of a `predictor` is (y − b·x)·x.
    """

    table: int
    item: Item
    domain: Item | None = None
    centre: float = 0.0
    scale: float = 1.0
    """One over the item's range, so that all features are of like size."""
    cases: int = 0
    """The number of units that the figure rests on, by `count_cases`. 0 for a total that is steered however rare."""
    mass: float = 1.0
    """The sum of the weights of the rows that count."""
    is_total: bool = False
    predictor: "Feature | None" = None
    slope: float = 0.0
    pool: Hashable | None = None
    """Features with the same pool get one rounded design effect, and not their own variances."""

    @property
    def is_mean(self) -> bool:
        """Whether it is the score of a variable's mean, or of the proportion in one of its categories."""
        return self.item.test in ("value", "at") and not (self.is_total or self.predictor)

    @property
    def is_rare(self) -> bool:
        """Whether it gets the variance of an unclustered sample, in place of the design's."""
        return 0 < self.cases < FEWEST_CASES

    @property
    def is_coarse(self) -> bool:
        """Whether its design effect is rounded, since it rests on few units."""
        return 0 < self.cases < EXACT_CASES or self.pool is not None

    @property
    def variable(self) -> str | None:
        return self.item.column.name

    def total(self) -> "Feature":
        """Return the feature of the total that belongs to this mean."""
        return replace(self, centre=0.0, is_total=True)


def count_cases(values: NDArray[Any], unit: IntArray | None) -> int:
    """Count the units that are not at the least value, or not at the greatest if these are fewer.

    For an indicator, that is the size of its smaller side. `unit` gives each row's, or is None if rows are units.
    """
    sides = (values, ~values) if values.dtype == bool else (values != values.min(), values != values.max())
    is_case = min(sides, key=np.count_nonzero)
    rows = int(np.count_nonzero(is_case))
    return rows if unit is None or rows > _PLAINLY_COMMON else len(np.unique(unit[is_case]))


def mean_scores(
    table: int, weight: FloatArray, unit: IntArray | None, rows: Rows, domain: Item | None, items: Iterable[Item]
) -> list[Feature]:
    """Return the score of each item's mean in a domain, unless it is constant there.

    `weight` and `unit` have an entry for each of the domain's `rows`.
    """
    found = []
    for (column, counts_missing), alike in groupby(items, lambda item: (item.column, item.test == "present")):
        (read, is_missing), own_weight, own_unit = column.read(rows), weight, unit
        if is_missing is not None and not counts_missing:
            kept, is_missing = np.flatnonzero(~is_missing), None
            read, own_weight, own_unit = read[kept], weight[kept], None if unit is None else unit[kept]
        mass = float(own_weight.sum())
        for item in alike if len(read) else ():
            if cases := count_cases(values := item.of(read, is_missing), own_unit):
                extent = 1.0 if values.dtype == bool else float(values.max()) - float(values.min())
                found.append(Feature(table, item, domain, float(own_weight @ values) / mass, 1 / extent, cases, mass))
    return found


def slope_scores(means: Iterable[Feature], on: Item, weight: FloatArray) -> Iterator[Feature]:
    """Yield the score of the simple regression of each mean's item `on` another, where both vary in enough rows."""
    predictor, is_absent = on.column.read()
    predictor = on.of(predictor, is_absent)
    is_known = weight > 0 if is_absent is None else (weight > 0) & ~is_absent
    for mean in means:
        values, is_missing = mean.item.column.read()
        is_used = is_known if is_missing is None else is_known & ~is_missing
        rows = slice(None) if is_used.all() else np.flatnonzero(is_used)
        x, y, inside = predictor[rows], mean.item.of(values, is_missing)[rows], weight[rows]
        if len(x) and (cases := min(mean.cases, count_cases(x, None), count_cases(y, None))) >= EXACT_CASES:
            share, scale = inside / inside.sum(), 1 / (float(x.max()) - float(x.min()))
            own = Feature(mean.table, on, None, float(share @ x), scale)
            x, centre = (x - np.float64(own.centre)) * scale, float(share @ y)
            share *= x
            slope = float(share @ (y - np.float64(centre))) * mean.scale / float(share @ x)
            yield replace(mean, centre=centre, cases=cases, predictor=own, slope=slope)


def feature_values(features: Sequence[Feature], rows: Rows, out: FloatArray, places: Iterable[int]) -> FloatArray:
    """Write the values of one table's features on its `rows` into these rows of `out`. Each column is read once."""
    dtype = out.dtype.type
    by_column: dict[FeatureColumn, list[tuple[Feature, int]]] = defaultdict(list)
    for feature, place in zip(features, places, strict=True):
        by_column[feature.item.column].append((feature, place))

    @cache
    def inside(domain: Item) -> FloatArray | None:
        return None if (holds := domain.holds(rows)).all() else holds.astype(dtype)

    @cache
    def predictor(item: Item) -> tuple[FloatArray, BoolArray | bool]:
        values, is_missing = item.column.read(rows)
        return np.nan_to_num(item.of(values, is_missing)), is_missing is None or ~is_missing

    for column, members in by_column.items():
        values, is_missing = column.read(rows)
        present = None if is_missing is None else (~is_missing).astype(dtype)
        if is_missing is not None and values.dtype.kind == "f":
            # Any number will do in place of NaN, since it is multiplied by 0.
            values = np.fmax(values, np.fmin.reduce(values, initial=members[0][0].centre))
        for feature, place in members:
            row, numbers = out[place], feature.item.of(values, is_missing)
            if numbers.dtype == bool:
                np.copyto(row, numbers)
                row -= dtype(feature.centre)
            else:
                np.multiply(numbers - np.float64(feature.centre), feature.scale, out=row, casting="same_kind")
            if on := feature.predictor:
                x, is_known = predictor(on.item)
                x = ((x - np.float64(on.centre)) * on.scale).astype(dtype) * is_known
                row -= dtype(feature.slope) * x
                row *= x
            if present is not None and feature.item.test != "present":
                row *= present
            if feature.domain and (holds := inside(feature.domain)) is not None:
                row *= holds
    return out


def places_by_table(features: Sequence[Feature]) -> dict[int, list[int]]:
    """Return the places of each table's features in the list."""
    places = defaultdict(list)
    for place, feature in enumerate(features):
        places[feature.table].append(place)
    return places
