"""The units that each get one row of factors, and the matrix of their features, which is worked through in blocks."""

from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from sdcaudit.arrays import BoolArray, FloatArray, IntArray, cross, group_sums
from sdcaudit.masking.blind.features import Feature, Item, Rows, feature_values
from sdcaudit.masking.companion import Companion
from sdcaudit.results import Progress, no_progress
from sdcaudit.threads import MOST_THREADS, in_threads

T = TypeVar("T")

_BLOCK_VALUES, _BLOCK_ROWS = 6_000_000, (3_000, 16_000)
_KEPT_BYTES = 80_000_000
_MANY_FEATURES, _LEAST_PART = 8, 1_000
_THREADS_FROM = 100_000
_DOUBLE_PRECISION_WORK, _USUAL_REPLICATES = 2e10, 160


class Units:
    """The households, or else main records, that each get one row of factors.

    A unit's `mass` is its share of the weight, averaged over the tables. Its value of a feature is the weighted sum
    over its rows, divided by that mass, so that Σ mass · value is the feature's mean in any table.
    `n_records` counts the main records, where the first table is a linked one.
    """

    def __init__(self, tables: Sequence[Companion], household: IntArray | None, n_records: int | None = None) -> None:
        self.of_record = np.arange(n_records or len(tables[0].weight)) if household is None else household
        self.count = int(self.of_record.max()) + 1
        self._owners = [table.of_main(self.of_record) for table in tables]
        shares = [table.weight / table.weight.sum() for table in tables]
        masses = [group_sums(owner, share, self.count) for owner, share in zip(self._owners, shares, strict=True)]
        self.mass: FloatArray = np.mean(masses, axis=0)
        self.n_weighted = int(np.count_nonzero(self.mass))
        self._parts: list[Any] = []
        for table, owner, share in zip(tables, self._owners, shares, strict=True):
            part = np.divide(share, self.mass[owner], out=np.zeros(len(share)), where=share > 0)
            if household is not None or table.row is not None:
                from scipy import sparse

                part = sparse.csr_array((part, (owner, np.arange(len(owner)))), shape=(self.count, len(owner)))
            self._parts.append(part)

    def in_domain(self, table: int, domain: Item) -> BoolArray:
        """Mark the units that have a row of this table in a domain."""
        found = np.zeros(self.count, dtype=bool)
        found[self._owners[table][domain.holds()]] = True
        return found

    def values(self, features: Sequence[Feature], units: Rows, out: FloatArray | None = None) -> FloatArray:
        """Return a row per feature and a column per unit."""
        out = np.empty((len(features), len(self.mass[units]))) if out is None else out
        for number, parts in enumerate(self._parts):
            places = [place for place, feature in enumerate(features) if feature.table == number]
            own, part = [features[place] for place in places], parts[units]
            if isinstance(part, np.ndarray):
                feature_values(own, units, out, places)
                if (part != 1).any():
                    out[slice(None) if len(own) == len(features) else places] *= part.astype(out.dtype)
            else:
                out[places] = _sums_by_unit(own, part, out.dtype.type)
        return out


def _sums_by_unit(features: Sequence[Feature], part: Any, dtype: type[np.floating]) -> FloatArray:
    """Sum the features over the rows of each unit, which a sparse units × rows matrix picks and weights."""
    from scipy import sparse

    sums = np.empty((len(features), part.shape[0]), dtype=dtype)
    picked = sparse.csr_array((part.data, np.arange(part.nnz), part.indptr), shape=(part.shape[0], part.nnz))
    step = max(1, _BLOCK_VALUES // 3 // max(1, part.nnz))
    for start in range(0, len(features), step):
        some = features[start : start + step]
        values = np.empty((len(some), part.nnz), dtype=dtype)
        feature_values(some, part.indices, values, range(len(some)))
        sums[start : start + step] = (picked.astype(dtype) @ values.T).T
    return sums


class Block(NamedTuple):
    """The `values` of some `units`, a column each, with a row for each feature in `places`. The others are 0 there."""

    units: Rows
    places: IntArray
    values: FloatArray


class FeatureMatrix:
    """X, with a row for each unit and a column for each feature. W is the diagonal matrix of the units' masses.

    The units are sorted into the levels of the domains, so that a block can leave out the features of other levels.
    Only a small matrix is kept in memory.
    """

    def __init__(self, units: Units, features: Sequence[Feature], *, is_exact: bool = False) -> None:
        """Where there is much work, it is done in single precision unless the result `is_exact`."""
        is_small = units.count * (len(features) + _USUAL_REPLICATES) ** 2 <= _DOUBLE_PRECISION_WORK
        self.units, self.features = units, features
        self.dtype: type[np.floating] = np.float64 if is_small or is_exact else np.float32
        parts = list(_parts(units, features))
        n_bytes = sum(len(rows) * len(places) for rows, places in parts) * self.dtype().itemsize
        self._keeps = n_bytes <= _KEPT_BYTES and units.count <= _BLOCK_ROWS[1]
        self._kept: dict[int, FloatArray] = {}
        self._blocks: list[tuple[Rows, IntArray]] = []
        for members, places in parts:
            step = np.clip(_BLOCK_VALUES // max(len(places), 1), *_BLOCK_ROWS)
            for rows in np.array_split(members, -(-len(members) // step)):
                is_run = rows[-1] - rows[0] == len(rows) - 1
                self._blocks.append((slice(rows[0], rows[-1] + 1) if is_run else rows, places))

    def __len__(self) -> int:
        return len(self.features)

    def map(
        self,
        work: Callable[[Block], T],
        among: BoolArray | None = None,
        progress: Progress = no_progress,
        doing: str = "",
    ) -> Iterator[T]:
        """Yield the result of the `work` on each block, with the features `among` those marked.

        It may change the block's values, and must not keep them.
        """

        # Blocks take turns in a few buffers, since fresh memory costs more than filling it.
        size = max(len(self.units.mass[rows]) * len(places) for rows, places in self._blocks)
        buffers: deque[FloatArray] = deque()

        def on_block(number: int) -> T:
            try:
                buffer = buffers.pop()
            except IndexError:
                buffer = np.empty(size, dtype=self.dtype)
            rows, places = self._blocks[number]
            wanted = np.arange(len(places)) if among is None else np.flatnonzero(among[places])
            values = buffer[: len(wanted) * len(self.units.mass[rows])].reshape(len(wanted), len(self.units.mass[rows]))
            if not self._keeps:
                self._values(rows, places[wanted], values)
            else:
                if number not in self._kept:
                    self._kept[number] = self._values(
                        rows, places, np.empty((len(places), values.shape[1]), self.dtype)
                    )
                self._kept[number].take(wanted, axis=0, out=values, mode="clip")
            result = work(Block(rows, places[wanted], values))
            buffers.append(buffer)
            return result

        numbers = range(len(self._blocks))
        for start in numbers[::MOST_THREADS]:
            progress(doing, start / len(numbers))
            some = numbers[start : start + MOST_THREADS]
            is_large = self.units.count >= _THREADS_FROM
            yield from in_threads(on_block, some, self.units.count) if is_large else map(on_block, some)

    def _values(self, rows: Rows, places: IntArray, out: FloatArray) -> FloatArray:
        return self.units.values([self.features[place] for place in places.tolist()], rows, out)

    def gram(self, progress: Progress = no_progress, power: int = 1) -> FloatArray:
        """Return Xᵀ W X, with W raised to this `power`."""

        def squares(block: Block) -> tuple[IntArray, FloatArray]:
            values = block.values
            values *= (self.units.mass[block.units] ** (power / 2)).astype(self.dtype)
            return block.places, values @ values.T

        gram = np.zeros((len(self), len(self)), dtype=self.dtype)
        for places, part in self.map(squares, None, progress, "Measuring the features"):
            if len(places) == len(self):
                gram += part
            else:
                for place, row in zip(places, part, strict=True):
                    gram[place][places] += row
        return gram

    def totals(self, of_block: Callable[[Block], FloatArray], progress: Progress = no_progress) -> FloatArray:
        """Return Xᵀ W A. `of_block` gives the rows of A for the units of a block."""

        def sums(block: Block) -> tuple[IntArray, FloatArray]:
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
        further: Callable[[Block], FloatArray] | None = None,
        progress: Progress = no_progress,
    ) -> FloatArray:
        """Add X·coefficients to `out`, and anything `further` for each block. The last rows of 0s may be left out."""
        among, coefficients = np.arange(len(self)) < len(coefficients), coefficients.astype(self.dtype)

        def add(block: Block) -> None:
            part = block.values.T @ coefficients[block.places]
            if further:
                part += further(block)
            out[block.units] += part

        list(self.map(add, among, progress, "Making replicate weights"))
        return out


def _parts(units: Units, features: Sequence[Feature]) -> Iterator[tuple[IntArray, IntArray]]:
    """Yield sets of units that lie in the same levels, each with the places of the features that are not 0 there."""
    keys = [(feature.table, feature.domain) for feature in features]
    common = [key for key, count in Counter(keys).most_common() if key[1] and count >= _MANY_FEATURES]
    inside = {(table, domain): units.in_domain(table, domain) for table, domain in common if domain}
    part: IntArray = np.zeros(units.count, dtype=np.int64)
    for column, _ in Counter(
        domain.column for table, domain in keys if domain and (table, domain) in inside
    ).most_common():
        level = np.zeros(units.count, dtype=np.int64)
        for number, ((_, domain), is_inside) in enumerate(inside.items(), start=1):
            if domain.column is column:
                level[is_inside] = number
        if (finer := cross(part, level)).max() < units.count // _LEAST_PART:
            part = finer
    order = np.argsort(part.astype(np.min_scalar_type(part.max())), kind="stable")
    for members in np.split(order, np.cumsum(np.bincount(part))[:-1]):
        absent = {key for key, is_inside in inside.items() if not is_inside[members].any()}
        yield members, np.flatnonzero([key not in absent for key in keys])
