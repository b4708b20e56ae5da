"""Many means in many domains at once, from sums.

Means and proportions are nearly all that an audit estimates. Their scores add up within a PSU and their totals within
a cell of the crossed domains, so one pass over a column serves several domain columns, and no score is ever stored.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sdcaudit.arrays import BLOCK_VALUES, BoolArray, FloatArray, IntArray, cross, first_rows, group_sums, row_blocks
from sdcaudit.design import Replicates
from sdcaudit.estimation.domains import Domain
from sdcaudit.estimation.scores import Batch
from sdcaudit.estimation.statistics import Statistic
from sdcaudit.estimation.terms import Rows, Term, TermReader
from sdcaudit.results import Progress, no_progress

_MOST_CELLS = 256
_RECORDS_PER_CELL = 200
_Holders = tuple[str | None, Term | None]
"""Who has a value: the column if it has blanks, and the statistic's `where`. Means that agree share a divisor."""


@dataclass(frozen=True, eq=False)
class _Cells:
    """Domains whose columns are crossed: each record's `cell`, and a row per domain of the cells `inside` it."""

    domains: list[Domain]
    cell: IntArray
    inside: BoolArray


class Means:
    """The means of `statistics`, which must all be means, in each of the `domains`."""

    def __init__(self, reader: TermReader, statistics: Sequence[Statistic], domains: Sequence[Domain]) -> None:
        self.statistics, self.crossings = list(statistics), _crossings(domains, len(reader.data))
        self._sources: list[tuple[Callable[[Rows], FloatArray], Callable[[Rows], FloatArray] | None]] = []
        self._holders: list[_Holders] = []
        # Values that lie far from 0 are measured from their least, so that their squares lose no digits.
        self._origin = np.zeros(len(statistics))
        for place, statistic in enumerate(statistics):
            term, where = statistic.terms[0], statistic.where
            low, high, has_blanks = reader.extent(term)
            self._origin[place] = low if abs(low) > 100 * (high - low) else 0
            self._sources.append((reader.source(term), reader.source(where) if where else None))
            self._holders.append((term.column if has_blanks else None, where))

    def batches(self, weight: FloatArray, group: IntArray, progress: Progress = no_progress) -> Iterator[Batch]:
        """Yield batches whose scores are summed within `group`s: each of their `rows` is one record of its group."""
        has_weight = weight != 0
        for number, cells in enumerate(self.crossings):
            unit = cross(group, cells.cell)  # This closes the gaps too, where a linked table misses some PSUs.
            leaders, n_cells = first_rows(unit), cells.inside.shape[1]
            cell = cells.cell.astype(np.intp)
            for span in row_blocks(len(self.statistics), len(leaders)):
                progress("Estimating", (number + span.start / len(self.statistics)) / len(self.crossings))
                places = range(len(self.statistics))[span]
                sums, squares = np.empty((len(places), len(leaders))), np.empty((len(places), n_cells))
                sizes: dict[_Holders, FloatArray] = {}
                counts: dict[_Holders, FloatArray] = {}
                for row, (place, values, present) in enumerate(self._read(places, slice(None))):
                    weighted = values * weight
                    sums[row] = np.bincount(unit, weighted, len(leaders))
                    if self.statistics[place].terms[0].level is not None:  # An indicator is its own square.
                        squares[row] = np.bincount(cell[leaders], sums[row], n_cells)
                    else:
                        squares[row] = (
                            np.bincount(cell, values * weighted, n_cells) if n_cells > 1 else values @ weighted
                        )
                    if (key := self._holders[place]) not in sizes:
                        sizes[key] = group_sums(unit, weight * present, len(leaders))
                        counts[key] = group_sums(cell, has_weight * present * 1.0, n_cells)
                size, count = (np.array([part[self._holders[place]] for place in places]) for part in (sizes, counts))
                for domain, inside in zip(cells.domains, cells.inside, strict=True):
                    own = slice(None) if inside.all() else np.flatnonzero(inside[cells.cell[leaders]])
                    yield self._batch(
                        domain, span, leaders[own], sums[:, own], size[:, own], squares @ inside, count @ inside
                    )

    def replicated(
        self, replicates: Replicates, progress: Progress = no_progress
    ) -> Iterator[tuple[Domain, FloatArray]]:
        """Yield each domain with a row per mean: its estimate under the full weight, then in each replicate."""
        for number, cells in enumerate(self.crossings):
            shared = None
            if len(replicates.factors) * 20 < len(cells.cell) and np.array_equal(replicates.base, replicates.weight):
                shared = cross(replicates.unit, cells.cell)
            width = replicates.n_replicates + 1
            estimates = np.empty((len(cells.domains), len(self.statistics), width))
            for span in row_blocks(len(self.statistics), cells.inside.shape[1] * width // 4):
                progress("Estimating", (number + span.start / len(self.statistics)) / len(self.crossings))
                places = range(len(self.statistics))[span]
                keys = list(dict.fromkeys(self._holders[span]))
                totals = np.tensordot(cells.inside * 1.0, self._totals(places, keys, cells, replicates, shared), 1)
                divisors = totals[:, len(places) + np.array([keys.index(key) for key in self._holders[span]])]
                with np.errstate(all="ignore"):
                    estimates[:, span] = totals[:, : len(places)] / divisors + self._origin[span, None]
            yield from zip(cells.domains, estimates, strict=True)

    def _totals(
        self, places: range, keys: list[_Holders], cells: _Cells, replicates: Replicates, shared: IntArray | None
    ) -> FloatArray:
        """Return cells × (the means' values, then their divisors) × (the full sample, then the replicates)."""
        height = len(places) + len(keys)
        totals = np.zeros((cells.inside.shape[1], height, replicates.n_replicates + 1))

        def add(table: FloatArray, rows: IntArray, full: FloatArray, base: FloatArray) -> None:
            """Add a column of `table` for each of the `rows`, which come in order of cell."""
            weights = np.empty((len(rows), totals.shape[2]))
            weights[:, 0] = full
            np.multiply(replicates.factors.take(replicates.unit[rows], axis=0), base[:, None], out=weights[:, 1:])
            present, starts = np.unique(cells.cell[rows], return_index=True)
            for cell, span in zip(present, map(slice, starts, [*starts[1:], None]), strict=True):
                totals[cell] += table[:, span] @ weights[span]

        if shared is not None and shared.max() * height < 8 * BLOCK_VALUES:
            leaders = first_rows(shared)
            table = np.empty((height, len(leaders)))
            for row, values in self._table(places, keys, slice(None)):
                table[row] = np.bincount(shared, values * replicates.weight, len(leaders))
            order = np.argsort(cells.cell[leaders], kind="stable")
            for block in row_blocks(len(order), height + replicates.n_replicates):
                ones = np.ones(len(order[block]))
                add(table[:, order[block]], leaders[order[block]], ones, ones)
            return totals
        for block in row_blocks(len(cells.cell), 2 * (height + replicates.n_replicates)):
            rows = block.start + np.argsort(cells.cell[block], kind="stable")
            table = np.empty((height, len(rows)))
            for row, values in self._table(places, keys, rows if cells.inside.shape[1] > 1 else block):
                table[row] = values
            add(table, rows, replicates.weight[rows], replicates.base[rows])
        return totals

    def _table(self, places: range, keys: list[_Holders], rows: Rows) -> Iterator[tuple[int, FloatArray | BoolArray]]:
        waiting = {key: len(places) + number for number, key in enumerate(keys)}
        for row, (place, values, present) in enumerate(self._read(places, rows)):
            yield row, values
            if self._holders[place] in waiting:
                yield waiting.pop(self._holders[place]), present

    def _read(self, places: range, rows: Rows) -> Iterator[tuple[int, FloatArray, BoolArray]]:
        """Yield each mean's values from its origin, 0 where there is none, and who has one."""
        for place in places:
            source, where = self._sources[place]
            values = source(rows)
            if self._origin[place]:
                values = values - self._origin[place]
            if self._holders[place] == (None, None):
                yield place, values, np.broadcast_to(True, len(values))
                continue
            present = values == values
            if where:
                present &= where(rows) == 1
            # fmax and fmin turn NaN into 0 without a branch, several times as fast as np.where on scattered blanks.
            values = np.fmax(values, 0) + np.fmin(values, 0)
            yield place, values * present if where else values, present

    def _batch(
        self,
        domain: Domain,
        span: slice,
        rows: IntArray,
        sums: FloatArray,
        sizes: FloatArray,
        squares: FloatArray,
        n: FloatArray,
    ) -> Batch:
        with np.errstate(all="ignore"):
            size = np.where(n > 0, sizes.sum(axis=1), np.nan)
            mean = sums.sum(axis=1) / size
            spread = squares / size - mean**2
            srs_variance = np.where(spread > 1e-11 * mean**2, spread, 0) / (n - 1)
            scores = (sums - mean[:, None] * sizes) / size[:, None]
        scores[~np.isfinite(mean)] = 0
        statistics = self.statistics[span]
        return Batch(
            domain=domain.name,
            statistics=statistics,
            labels=[statistic.name for statistic in statistics],
            rows=rows,
            estimate=mean + self._origin[span],
            scores=scores,
            n=n.astype(np.int64),
            srs_variance=np.where(n < 2, np.nan, srs_variance),
            replicated=None,
        )


def _crossings(domains: Sequence[Domain], n_records: int) -> list[_Cells]:
    """Cross as many neighbouring domain columns as leave few cells, each with many records."""
    by_column: dict[str | None, list[Domain]] = {}
    for domain in domains:
        by_column.setdefault(domain.column, []).append(domain)
    crossed: list[tuple[list[Domain], IntArray]] = []
    for members in by_column.values():
        code = np.zeros(n_records, dtype=np.int64)
        for number, domain in enumerate(members):
            code[domain.rows] = number + (domain.column is not None)
        cell = cross(crossed[-1][1], code) if crossed else code
        if crossed and (not crossed[-1][1].any() or cell.max() < min(_MOST_CELLS, n_records // _RECORDS_PER_CELL)):
            crossed[-1] = (crossed[-1][0] + members, cell)
        else:
            crossed.append((members, code))
    found = []
    for members, cell in crossed:
        inside = [np.bincount(cell[domain.rows], minlength=cell.max() + 1) > 0 for domain in members]
        found.append(_Cells(members, cell.astype(np.int16), np.array(inside)))
    return found
