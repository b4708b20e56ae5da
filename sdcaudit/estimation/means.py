"""Many means in many domains at once, from sums.

Means and proportions are nearly all that an audit estimates. Their scores add up within a PSU and their totals within
a cell of the crossed domains, so one pass over a column serves several domain columns, and no score is ever stored.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from sdcaudit.arrays import FloatArray, IntArray, cross, first_rows, row_blocks
from sdcaudit.design import Replicates
from sdcaudit.estimation.domains import Domain, crossings
from sdcaudit.estimation.scores import Batch
from sdcaudit.estimation.statistics import Statistic
from sdcaudit.estimation.sums import Variable, changes_by_record, changes_by_unit, unit_sums
from sdcaudit.estimation.terms import TermReader
from sdcaudit.results import Progress, no_progress


class Means:
    """The means of `statistics`, which must all be means, in each of the `domains`."""

    def __init__(self, reader: TermReader, statistics: Sequence[Statistic], domains: Sequence[Domain]) -> None:
        self.statistics, self._crossings = list(statistics), crossings(domains, len(reader.data))
        self._variables = [Variable(reader, statistic) for statistic in statistics]
        self._origin = np.array([variable.origin for variable in self._variables], dtype=np.float64)
        self._latest: tuple[FloatArray, list[FloatArray]] = (np.empty(0), [])

    def batches(self, weight: FloatArray, group: IntArray, progress: Progress = no_progress) -> Iterator[Batch]:
        """Yield batches whose scores are summed within `group`s: each of their `rows` is one record of its group."""
        totals: list[FloatArray] = [
            np.empty((2, len(self.statistics), len(cells.domains))) for cells in self._crossings
        ]
        for number, cells in enumerate(self._crossings):
            unit = cross(group, cells.cell)  # This closes the gaps too, where a linked table misses some PSUs.
            leaders = first_rows(unit)
            cell = cells.cell[leaders]
            for span in row_blocks(len(self.statistics), len(leaders)):
                progress("Estimating", (number + span.start / len(self.statistics)) / len(self._crossings))
                by_unit, by_cell = unit_sums(self._variables[span], weight, unit, cell)
                for place, (domain, inside) in enumerate(zip(cells.domains, cells.inside, strict=True)):
                    own = np.flatnonzero(inside[cell])
                    sums = by_unit if inside.all() else by_unit.take(own, axis=2)
                    totals[number][:, span, place] = in_domain = sums.sum(axis=2)
                    yield self._batch(domain, span, leaders[own], sums, np.vstack([in_domain, by_cell @ inside]))
        self._latest = (weight, totals)  # Replicates with this full weight need not add them up again.

    def replicated(
        self, replicates: Replicates, progress: Progress = no_progress
    ) -> Iterator[tuple[Domain, FloatArray]]:
        """Yield each domain with a row per mean: its estimate under the full weight, then in each replicate."""
        count, width = len(self.statistics), replicates.n_replicates
        is_shared = len(replicates.factors) * 20 < len(replicates.unit)
        is_shared = is_shared and np.array_equal(replicates.base, replicates.weight)
        rounding = 1e-5 if replicates.factors.dtype == np.float32 else 1e-10
        full = self._full_totals(replicates.weight)
        estimates = [np.empty((len(cells.domains), count, width + 1)) for cells in self._crossings]
        for span in row_blocks(count, sum(cells.inside.shape[1] for cells in self._crossings) * width // 4):
            progress("Estimating", span.start / count)
            variables = self._variables[span]
            holders = {variable.holders: None for variable in variables}
            divisor = len(variables) + np.array([list(holders).index(variable.holders) for variable in variables])
            find = changes_by_unit if is_shared else changes_by_record
            for number, changes in enumerate(find(variables, self._crossings, replicates)):
                changes = np.tensordot(self._crossings[number].inside * 1.0, changes, 1)
                sums, sizes = full[number][:, span].transpose(0, 2, 1)[..., None]
                in_replicates = sizes + changes[:, divisor]
                with np.errstate(all="ignore"):
                    # A replicate that leaves the domain empty has only rounding error for a divisor.
                    in_replicates[np.abs(in_replicates) < rounding * sizes] = np.nan
                    estimates[number][:, span, :1] = sums / sizes
                    estimates[number][:, span, 1:] = (sums + changes[:, : len(variables)]) / in_replicates
        for cells, found in zip(self._crossings, estimates, strict=True):
            yield from zip(cells.domains, found + self._origin[:, None], strict=True)

    def _full_totals(self, weight: FloatArray) -> list[FloatArray]:
        """Return for each crossing (numerators, divisors) × means × domains."""
        known, totals = self._latest
        if np.array_equal(known, weight):
            return totals
        return [
            unit_sums(self._variables, weight, each.cell.astype(np.intp), np.arange(each.inside.shape[1]))[0]
            @ each.inside.T
            for each in self._crossings
        ]

    def _batch(self, domain: Domain, span: slice, rows: IntArray, by_unit: FloatArray, totals: FloatArray) -> Batch:
        total, size, squares, n = totals
        with np.errstate(all="ignore"):
            size = np.where(n > 0, size, np.nan)
            mean = total / size
            spread = squares / size - mean**2
            srs_variance = np.where(spread > 1e-11 * mean**2, spread, 0) / (n - 1)
            scores = (by_unit[0] - mean[:, None] * by_unit[1]) / size[:, None]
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
