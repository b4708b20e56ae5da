"""The matrix X, with a row for each unit and a column for each feature. It is worked through in blocks of units."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from sdcaudit.arrays import BoolArray, FloatArray, IntArray, cross, group_sums, row_blocks
from sdcaudit.masking.blind.features.scores import Feature, Item, Rows, feature_values, places_by_table
from sdcaudit.masking.tables import ReleasedTable
from sdcaudit.results import Progress, no_progress
from sdcaudit.threads import MOST_THREADS, in_threads

T = TypeVar("T")

# These settle time and memory, not results. Each feature costs a few calls in each block, so blocks must not be small.
_BLOCK_VALUES, _LEAST_BLOCK_ROWS, _MOST_BLOCK_ROWS = 6_000_000, 3_000, 16_000
_FEATURES_TO_SORT_BY, _UNITS_PER_PART = 8, 1_000
_KEPT_BYTES = 80_000_000
_THREADS_FROM = 100_000
_DOUBLE_PRECISION_WORK, _USUAL_REPLICATES = 2e10, 160


class FactorUnits:
    """The households, or else main records, that each get one row of replicate factors.

    A unit's `mass` is its share of the weight, averaged over the tables. W is the diagonal matrix of the masses.
    Its value of a feature is the weighted sum over its rows, divided by its mass, so that Σ mass · value is the
    feature's weighted mean in its own table.
    """

    def __init__(
        self, tables: Sequence[ReleasedTable], household: IntArray | None = None, n_records: int | None = None
    ) -> None:
        """`n_records` counts the main records. It is needed if the first table is a linked one."""
        self.of_record = np.arange(n_records or len(tables[0].weight)) if household is None else household
        self.count = int(self.of_record.max()) + 1
        self._of_row = [table.of_main(self.of_record) for table in tables]
        shares = [table.weight / table.weight.sum() for table in tables]
        masses = [group_sums(unit, share, self.count) for unit, share in zip(self._of_row, shares, strict=True)]
        self.mass: FloatArray = np.mean(masses, axis=0)
        self.n_weighted = int(np.count_nonzero(self.mass))
        # For each table, what each row counts in its unit: a vector if rows are units, else a sparse matrix.
        self._row_weights: list[Any] = []
        for table, unit, share in zip(tables, self._of_row, shares, strict=True):
            weights = np.divide(share, self.mass[unit], out=np.zeros(len(share)), where=share > 0)
            if household is not None or table.row is not None:
                from scipy import sparse

                weights = sparse.csr_array((weights, (unit, np.arange(len(unit)))), shape=(self.count, len(unit)))
            self._row_weights.append(weights)

    def among(self, table: int, is_inside: BoolArray) -> BoolArray:
        """Mark the units that have any of the marked rows of a table."""
        found = np.zeros(self.count, dtype=bool)
        found[self._of_row[table][is_inside]] = True
        return found

    def values(self, features: Sequence[Feature], units: Rows, dtype: type[np.floating] = np.float64) -> FloatArray:
        """Return a row per feature and a column per unit."""
        out = np.empty((len(features), len(self.mass[units])), dtype=dtype)
        for table, places in places_by_table(features).items():
            own, weights = [features[place] for place in places], self._row_weights[table][units]
            if isinstance(weights, np.ndarray):
                feature_values(own, units, out, places)
                if (weights != 1).any():
                    out[slice(None) if len(own) == len(features) else places] *= weights.astype(dtype)
            else:
                out[places] = _sums_by_unit(own, weights, dtype)
        return out


def _sums_by_unit(features: Sequence[Feature], weights: Any, dtype: type[np.floating]) -> FloatArray:
    """Sum the features over the rows of each unit, which a sparse units × rows matrix picks and weights."""
    from scipy import sparse

    n_units, n_rows = weights.shape[0], weights.nnz
    sums = np.empty((len(features), n_units), dtype=dtype)
    of_picked = sparse.csr_array((weights.data.astype(dtype), np.arange(n_rows), weights.indptr), (n_units, n_rows))
    for part in row_blocks(len(features), 2 * n_rows):
        some = features[part]
        values = feature_values(some, weights.indices, np.empty((len(some), n_rows), dtype=dtype), range(len(some)))
        sums[part] = (of_picked @ values.T).T
    return sums


class FeatureBlock(NamedTuple):
    """Part of Xᵀ: a column of `values` for each of the `units`, and a row for each feature in `places`."""

    units: Rows
    places: IntArray
    values: FloatArray

    def times(self, coefficients: FloatArray) -> FloatArray:
        """Return these units' rows of X·coefficients."""
        own = coefficients[self.places].astype(self.values.dtype)
        used = np.flatnonzero(own.any(axis=1))
        return self.values[used].T @ own[used] if 2 * len(used) < len(own) else self.values.T @ own


class FeatureMatrix:
    """X. The units are sorted into the levels of the domains, so that a block can leave out the features of others.

    Only a small matrix is kept in memory. A large one is held in single precision, unless it `is_exact`.
    """

    def __init__(self, units: FactorUnits, features: Sequence[Feature], *, is_exact: bool = False) -> None:
        is_small = units.count * (len(features) + _USUAL_REPLICATES) ** 2 <= _DOUBLE_PRECISION_WORK
        self.units, self.features = units, features
        self.dtype: type[np.floating] = np.float64 if is_small or is_exact else np.float32
        self._layout: list[tuple[Rows, IntArray]] = []
        n_bytes = 0
        for members, places in _sorted_by_domain(units, features):
            n_bytes += len(members) * len(places) * self.dtype().itemsize
            step = np.clip(_BLOCK_VALUES // max(len(places), 1), _LEAST_BLOCK_ROWS, _MOST_BLOCK_ROWS)
            for rows in np.array_split(members, -(-len(members) // step)):
                is_run = rows[-1] - rows[0] == len(rows) - 1
                self._layout.append((slice(rows[0], rows[-1] + 1) if is_run else rows, places))
        is_kept = n_bytes <= _KEPT_BYTES and units.count <= _MOST_BLOCK_ROWS
        self._kept = [self._block(*each) for each in self._layout] if is_kept else []

    def __len__(self) -> int:
        return len(self.features)

    def _block(self, rows: Rows, places: IntArray) -> FeatureBlock:
        values = self.units.values([self.features[place] for place in places.tolist()], rows, self.dtype)
        values.flags.writeable = False
        return FeatureBlock(rows, places, values)

    def map(
        self,
        work: Callable[[FeatureBlock], T],
        needed: BoolArray | None = None,
        progress: Progress = no_progress,
        doing: str = "",
    ) -> Iterator[T]:
        """Yield the result of the `work` on each block. A block may lack the features that are not `needed`."""

        def on_block(number: int) -> T:
            if self._kept:
                return work(self._kept[number])
            rows, places = self._layout[number]
            return work(self._block(rows, places if needed is None else places[needed[places]]))

        numbers = range(len(self._layout))
        for start in numbers[::MOST_THREADS]:
            progress(doing, start / len(numbers))
            some = numbers[start : start + MOST_THREADS]
            is_large = self.units.count >= _THREADS_FROM
            yield from in_threads(on_block, some, self.units.count) if is_large else map(on_block, some)

    def gram(self, progress: Progress = no_progress, power: int = 1) -> FloatArray:
        """Return Xᵀ W X, with W raised to this `power`."""

        def squares(block: FeatureBlock) -> tuple[IntArray, FloatArray]:
            values = block.values * (self.units.mass[block.units] ** (power / 2)).astype(self.dtype)
            return block.places, values @ values.T

        gram = np.zeros((len(self), len(self)), dtype=self.dtype)
        for places, part in self.map(squares, None, progress, "Measuring the features"):
            if len(places) == len(self):
                gram += part
            else:
                for place, row in zip(places, part, strict=True):  # Several times as quick as `np.ix_`.
                    gram[place][places] += row
        return gram

    def totals(self, of_block: Callable[[FeatureBlock], FloatArray], progress: Progress = no_progress) -> FloatArray:
        """Return Xᵀ W A. `of_block` gives the rows of A for the units of a block."""

        def sums(block: FeatureBlock) -> tuple[IntArray, FloatArray]:
            mass = self.units.mass[block.units, None]
            return block.places, block.values @ np.multiply(of_block(block), mass, dtype=self.dtype)

        found = np.empty(0)
        for places, part in self.map(sums, None, progress, "Measuring the replicates"):
            found = found if found.size else np.zeros((len(self), part.shape[1]))
            found[places] += part
        return found

    def add_to(
        self,
        out: FloatArray,
        coefficients: FloatArray,
        further: Callable[[FeatureBlock], FloatArray] | None = None,
        progress: Progress = no_progress,
    ) -> FloatArray:
        """Add X·coefficients to `out`, and anything `further` for each block. Last rows of 0s may be left out."""
        needed = np.arange(len(self)) < len(coefficients)
        coefficients = np.pad(coefficients, ((0, len(self) - len(coefficients)), (0, 0)))

        def add(block: FeatureBlock) -> None:
            part = block.times(coefficients)
            if further:
                part += further(block)
            out[block.units] += part

        list(self.map(add, needed, progress, "Making replicate weights"))
        return out


def _sorted_by_domain(units: FactorUnits, features: Sequence[Feature]) -> Iterator[tuple[IntArray, IntArray]]:
    """Yield sets of units that lie in the same levels, each with the places of the features that are not 0 there.

    The domain columns with the most features split the units first, for as long as the parts stay large.
    """
    keys = [(feature.table, feature.domain) for feature in features]
    inside: dict[tuple[int, Item], BoolArray] = {
        (table, domain): units.among(table, domain.holds())
        for (table, domain), count in Counter(keys).most_common()
        if domain and count >= _FEATURES_TO_SORT_BY
    }
    columns = Counter(domain.column for table, domain in keys if domain and (table, domain) in inside)
    part: IntArray = np.zeros(units.count, dtype=np.int64)
    for column, _ in columns.most_common():
        level = np.zeros(units.count, dtype=np.int64)
        for number, ((_, domain), is_inside) in enumerate(inside.items(), start=1):
            if domain.column is column:
                level[is_inside] = number
        if (finer := cross(part, level)).max() < units.count // _UNITS_PER_PART:
            part = finer
    order = np.argsort(part.astype(np.min_scalar_type(part.max())), kind="stable")
    for members in np.split(order, np.cumsum(np.bincount(part))[:-1]):
        absent = {key for key, is_inside in inside.items() if not is_inside[members].any()}
        yield members, np.flatnonzero([key not in absent for key in keys])
