"""Many means in many domains at once. It gives what `scores.evaluate` gives, from sums and several times as fast.

Means and proportions are nearly all that an audit estimates. Their scores add up within a PSU and their totals within
a cell of the crossed domains, so one pass over a column serves several domain columns, and no score is ever stored.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from sdcaudit.arrays import FloatArray, IntArray, cross, first_rows, row_blocks
from sdcaudit.design import Replicates
from sdcaudit.estimation.domains import Domain, group_into_cells
from sdcaudit.estimation.scores import Batch
from sdcaudit.estimation.statistics import Statistic
from sdcaudit.estimation.sums import MeanSums, MeanValues
from sdcaudit.estimation.terms import TermReader
from sdcaudit.results import Progress, no_progress

Totals = dict[str, FloatArray]
"""For each domain, four rows with a column per mean: Σ w y, Σ w, Σ w y², and the number of records."""


class Means:
    """The `statistics`, which must all be means or proportions, in each of the `domains`."""

    def __init__(self, reader: TermReader, statistics: Sequence[Statistic], domains: Sequence[Domain]) -> None:
        self._statistics, self._domains = list(statistics), domains
        self._crossings = group_into_cells(domains, len(reader.data)) if statistics else []
        self._values = [MeanValues(reader, statistic) for statistic in statistics]
        self._origin = np.array([each.origin for each in self._values], dtype=np.float64)
        self._first: tuple[FloatArray, Totals] | None = None

    def batches(self, weight: FloatArray, group: IntArray, progress: Progress = no_progress) -> Iterator[Batch]:
        """Yield batches whose scores are summed within `group`s: each of their `rows` is one record of its group."""
        totals = self._empty_totals()
        for domain, span, rows, numerators, denominators in self._sum(weight, group, totals, progress):
            batch = self._batch(domain, span, totals)
            total, size = totals[domain.name][:2, span, None]
            with np.errstate(all="ignore"):
                scores = (numerators - total / size * denominators) / size
            scores[~np.isfinite(batch.estimate)] = 0
            yield replace(batch, rows=rows, scores=scores)
        self._first = self._first or (weight, totals)  # Replicates with this full weight need not add them up again.

    def replicated(self, replicates: Replicates, progress: Progress = no_progress) -> Iterator[Batch]:
        """Yield batches with the estimates of every replicate, and without scores."""
        totals, count = self._full_totals(replicates.weight), len(self._statistics)
        rounding = 1e-5 if replicates.factors.dtype == np.float32 else 1e-10
        n_cells = sum(cells.n_cells for cells in self._crossings)
        for span in row_blocks(count, n_cells * replicates.n_replicates // 4):
            progress("Estimating", span.start / count)
            sums = MeanSums(self._values[span])
            for cells, by_cell in zip(self._crossings, sums.changes(self._crossings, replicates), strict=True):
                for domain, changes in zip(cells.domains, np.tensordot(cells.inside * 1.0, by_cell, 1), strict=True):
                    total, size = totals[domain.name][:2, span, None]
                    sizes = size + changes[sums.denominator]
                    # A replicate that leaves the domain empty has only rounding error for a divisor.
                    sizes[np.abs(sizes) <= rounding * size] = np.nan
                    means = (total + changes[: len(total)]) / sizes + self._origin[span, None]
                    yield replace(self._batch(domain, span, totals), replicated=means)

    def _empty_totals(self) -> Totals:
        return {domain.name: np.empty((4, len(self._statistics))) for domain in self._domains}

    def _full_totals(self, weight: FloatArray) -> Totals:
        if self._first and np.array_equal(self._first[0], weight):
            return self._first[1]
        totals = self._empty_totals()
        for _ in self._sum(weight, np.zeros(len(weight), dtype=np.int8), totals, no_progress):
            pass
        return totals

    def _sum(
        self, weight: FloatArray, group: IntArray, totals: Totals, progress: Progress
    ) -> Iterator[tuple[Domain, slice, IntArray, FloatArray, FloatArray]]:
        """Fill in the `totals`. Yield each domain with a span of the means, and its units' rows, Σ w y and Σ w."""
        count = len(self._statistics)
        for number, cells in enumerate(self._crossings):
            unit = cross(group, cells.cell)  # This closes the gaps too, where a linked table misses some PSUs.
            leaders = first_rows(unit)
            cell = cells.cell[leaders]
            for span in row_blocks(count, len(leaders)):
                progress("Estimating", (number + span.start / count) / len(self._crossings))
                sums = MeanSums(self._values[span])
                by_unit, by_cell = sums.by_unit(weight, unit, cell)
                for domain, inside in zip(cells.domains, cells.inside, strict=True):
                    units = np.flatnonzero(inside[cell])
                    own = by_unit if inside.all() else by_unit.take(units, axis=1)
                    first, second = own.sum(axis=1), by_cell @ inside
                    tops, bottoms = slice(len(sums.means)), sums.denominator
                    totals[domain.name][:, span] = first[tops], first[bottoms], second[tops], second[bottoms]
                    yield domain, span, leaders[units], own[tops], own[bottoms]

    def _batch(self, domain: Domain, span: slice, totals: Totals) -> Batch:
        total, size, squares, n = totals[domain.name][:, span]
        with np.errstate(all="ignore"):
            size = np.where(n > 0, size, np.nan)
            mean = total / size
            spread = squares / size - mean**2
            srs_variance = np.where(spread > 1e-11 * mean**2, spread, 0) / (n - 1)
        statistics = self._statistics[span]
        return Batch(
            domain=domain.name,
            statistics=statistics,
            rows=slice(0),
            estimate=mean + self._origin[span],
            scores=np.empty((len(statistics), 0)),
            n=n.astype(np.int64),
            srs_variance=np.where(n < 2, np.nan, srs_variance),
        )
