"""Features: the functions of released values whose totals blind replicates steer."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from typing import Any, Literal

import numpy as np
from numpy.typing import DTypeLike, NDArray

from sdcaudit.arrays import BoolArray, FloatArray, IntArray, group_sums
from sdcaudit.masking.companion import Companion

Rows = IntArray | slice
FEWEST_CASES = 10
"""The variance of a figure that rests on fewer units would tell which of them share a PSU."""
EXACT_CASES = 20
"""With fewer units than this, it would tell that if it were exact."""

_PLAINLY_COMMON = 5_000
_BLOCK_VALUES, _BLOCK_ROWS = 5_000_000, (4_096, 32_768)


@dataclass(frozen=True, eq=False)
class FeatureColumn:
    """An array of numbers with NaN for missing, or of codes with −1. The table's column `name` has these `labels`."""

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


@dataclass(frozen=True, eq=False)
class Item:
    """A number for each row: a column's value, or 1 and 0 for whether it is at a level, up to it, or present."""

    column: FeatureColumn
    test: Literal["value", "at", "up to", "present"] = "value"
    level: float = 0.0

    def of(self, values: FloatArray, is_missing: BoolArray | None) -> tuple[NDArray[Any], BoolArray | None]:
        """Turn what the column read into the item's numbers, and which of them are missing."""
        if self.test == "present":
            return np.ones(len(values), dtype=bool) if is_missing is None else ~is_missing, None
        if self.test == "value":
            return values, is_missing
        return values == self.level if self.test == "at" else values <= np.float64(self.level), is_missing

    def holds(self, rows: Rows = slice(None)) -> BoolArray:
        return self.of(*self.column.read(rows))[0]


@dataclass(frozen=True, eq=False)
class Feature:
    """(item − centre) · scale on the rows of a table that lie in the domain and have the item, and 0 on the others.

    With the item's mean as centre, this is the linearized score of that mean, and `mass` is the weight of its rows.
    `cases` counts the units that are not at the item's least value, or not at its greatest if these are fewer.
    The feature of a difference of two means has the second as `minus`, times the ratio of their masses.
    Features with the same `pool` get one design effect.
    """

    table: int
    item: Item
    domain: Item | None = None
    centre: float = 0.0
    scale: float = 1.0
    cases: int = 0
    mass: float = 1.0
    minus: "Feature | None" = None
    pool: Hashable | None = None

    @property
    def is_rare(self) -> bool:
        """Whether it gets the variance of an unclustered sample, in place of the design's."""
        return 0 < self.cases < FEWEST_CASES

    @property
    def is_coarse(self) -> bool:
        """Whether its design effect is rounded, since it rests on few units."""
        return 0 < self.cases < EXACT_CASES or self.pool is not None

    def less(self, other: "Feature") -> "Feature":
        """Return the feature of this mean less that of the same item in another domain."""
        return replace(self, minus=replace(other, scale=self.scale), cases=min(self.cases, other.cases))


def count_cases(values: NDArray[Any], unit: IntArray | None) -> int:
    """Count the units that are not at the least value, or not at the greatest if these are fewer."""
    is_case = min(values != values.min(), values != values.max(), key=np.count_nonzero)
    rows = int(np.count_nonzero(is_case))
    return rows if unit is None or rows > _PLAINLY_COMMON else len(np.unique(unit[is_case]))


def mean_scores(
    table: int, items: Sequence[Item], weight: FloatArray, unit: IntArray | None, rows: Rows, domain: Item | None
) -> Iterator[Feature]:
    """Yield the score of each item's mean in a domain's `rows`, given their `weight` and `unit`, unless constant."""
    read = lru_cache(1)(lambda column: column.read(rows))
    for item in items:
        (values, is_missing), inside, owner = item.of(*read(item.column)), weight, unit
        if is_missing is not None:
            values, inside = values[~is_missing], weight[~is_missing]
            owner = None if unit is None else unit[~is_missing]
        if len(values) and (cases := count_cases(values, owner)):
            mass, extent = float(inside.sum()), float(values.max()) - float(values.min())
            yield Feature(table, item, domain, float(inside @ values) / mass, 1 / extent, cases, mass)


def feature_values(features: Sequence[Feature], rows: Rows, out: FloatArray, places: Sequence[int]) -> None:
    """Write the values of one table's features on its `rows` into these rows of `out`."""
    read = lru_cache(1)(lambda column: column.read(rows))
    inside = cache(lambda domain: domain.holds(rows).astype(out.dtype))

    def write(feature: Feature, row: FloatArray) -> FloatArray:
        values, is_missing = feature.item.of(*read(feature.item.column))
        if values.dtype == bool:
            np.subtract(values, feature.centre, out=row, dtype=out.dtype)
        else:
            np.multiply(values - np.float64(feature.centre), feature.scale, out=row, casting="same_kind")
        if is_missing is not None:
            np.copyto(row, 0, where=is_missing)
        if feature.domain:
            row *= inside(feature.domain)
        return row

    # A nested function that called itself would make a cycle, which keeps `out` until the garbage collector runs.
    for feature, place in zip(features, places, strict=True):
        row = write(feature, out[place])
        if feature.minus:
            row -= feature.mass / feature.minus.mass * write(feature.minus, np.empty_like(row))


class Units:
    """The households, or else main records, that each get one row of factors.

    A unit's `mass` is its share of the weight, averaged over the tables. Its value of a feature is the weighted sum
    over its rows, divided by that mass, so that Σ mass · value is the feature's mean in any table.
    `n_records` counts the main records, where the first table is a linked one.
    """

    def __init__(self, tables: Sequence[Companion], household: IntArray | None, n_records: int | None = None) -> None:
        from scipy import sparse

        self.of_record = np.arange(n_records or len(tables[0].weight)) if household is None else household
        self.count = int(self.of_record.max()) + 1
        owners = [self.of_record if table.row is None else self.of_record[table.row] for table in tables]
        self.totals = [float(table.weight.sum()) for table in tables]
        shares = [table.weight / total for table, total in zip(tables, self.totals, strict=True)]
        masses = [group_sums(owner, share, self.count) for owner, share in zip(owners, shares, strict=True)]
        self.mass: FloatArray = np.mean(masses, axis=0)
        self.n_weighted = int(np.count_nonzero(self.mass))
        self._parts: list[Any] = []
        for table, owner, share in zip(tables, owners, shares, strict=True):
            part = np.divide(share, self.mass[owner], out=np.zeros(len(share)), where=share > 0)
            if household is not None or table.row is not None:
                part = sparse.csr_array((part, (owner, np.arange(len(owner)))), shape=(self.count, len(owner)))
            self._parts.append(part)

    def blocks(self, width: int) -> Iterator[slice]:
        """Cut the units into runs that are long enough for quick work on each of `width` features."""
        step = int(np.clip(_BLOCK_VALUES // width, *_BLOCK_ROWS))
        return (slice(start, min(start + step, self.count)) for start in range(0, self.count, step))

    def values(self, features: Sequence[Feature], units: Rows, dtype: DTypeLike, spare: int = 0) -> FloatArray:
        """Return a row per feature and a column per unit, and `spare` empty rows more."""
        out = np.empty((len(features) + spare, len(self.mass[units])), dtype=dtype)
        for number, parts in enumerate(self._parts):
            places = [place for place, feature in enumerate(features) if feature.table == number]
            own, part = [features[place] for place in places], parts[units]
            if isinstance(part, np.ndarray):
                feature_values(own, units, out, places)
                if (part != 1).any():
                    out[slice(len(features)) if len(own) == len(features) else places] *= part.astype(dtype)
            else:
                out[places] = _sums_by_unit(own, part, dtype)
        return out


def _sums_by_unit(features: Sequence[Feature], part: Any, dtype: DTypeLike) -> FloatArray:
    """Sum the features over the rows of each unit, which a sparse units × rows matrix picks and weights."""
    from scipy import sparse

    sums = np.empty((len(features), part.shape[0]), dtype=dtype)
    picked = sparse.csr_array((part.data, np.arange(part.nnz), part.indptr), shape=(part.shape[0], part.nnz))
    step = max(1, _BLOCK_VALUES // 2 // max(1, part.nnz))
    for start in range(0, len(features), step):
        some = features[start : start + step]
        values = np.empty((len(some), part.nnz))
        feature_values(some, part.indices, values, range(len(some)))
        sums[start : start + step] = (picked @ values.T).T
    return sums
