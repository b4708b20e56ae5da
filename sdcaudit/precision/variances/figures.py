"""Every statistic in every domain, under a design or under replicates."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sdcaudit.arrays import FloatArray, IntArray
from sdcaudit.design import Replicates
from sdcaudit.estimation.domains import Domain
from sdcaudit.estimation.means import Means
from sdcaudit.estimation.scores import Batch, evaluate
from sdcaudit.estimation.statistics import Statistic
from sdcaudit.estimation.terms import TermReader
from sdcaudit.precision.variances.standard_errors import Linearization, without_noise
from sdcaudit.results import Progress, no_progress


@dataclass(frozen=True, eq=False)
class FigureVariances:
    """An entry per figure. `srs_variance` is NaN where it is 0. `parts` has a row per stratum of the design."""

    estimate: FloatArray
    n: IntArray
    srs_variance: FloatArray
    parts: FloatArray

    @property
    def variance(self) -> FloatArray:
        return self.parts.sum(axis=0)


class Figures:
    """The figures of `statistics` in `domains`, domain by domain. Each method gives an entry per row of `names`."""

    def __init__(self, reader: TermReader, statistics: Sequence[Statistic], domains: list[Domain]) -> None:
        self.data, self.statistics, self.domains = reader.data, statistics, domains
        self._means = Means(reader, [each for each in statistics if each.is_mean], domains)
        self._others = [each for each in statistics if not each.is_mean]
        labels = [label for statistic in statistics for label in statistic.labels]
        starts = accumulate((len(statistic.labels) for statistic in statistics), initial=0)
        self._start = dict(zip(statistics, starts, strict=False))
        self._first_row = {domain.name: number * len(labels) for number, domain in enumerate(domains)}
        self.names = pd.DataFrame(
            {"statistic": labels * len(domains), "domain": [domain.name for domain in domains for _ in labels]}
        )

    def per_figure(self, by_domain: NDArray[Any]) -> NDArray[Any]:
        return np.repeat(by_domain, len(self.names) // len(self.domains))

    def table(self, measured: FigureVariances) -> pd.DataFrame:
        return self.names.assign(n=measured.n, estimate=measured.estimate, srs_variance=measured.srs_variance)

    def measure(
        self, weight: FloatArray, linearization: Linearization | None, progress: Progress = no_progress
    ) -> FigureVariances:
        """Estimate each figure, and with a `linearization` each stratum's part of its variance."""
        count = len(self.names)
        found = FigureVariances(
            estimate=np.empty(count),
            n=np.empty(count, dtype=np.int64),
            srs_variance=np.empty(count),
            parts=np.full((linearization.design.n_strata if linearization else 1, count), np.nan),
        )
        group = linearization.group if linearization else np.zeros(len(weight), dtype=np.int64)
        of_others = evaluate(self.data, weight, self._others, self.domains, progress=progress)
        for batches in (self._means.batches(weight, group, progress), of_others):
            for batch in batches:
                rows = self._rows(batch)
                found.estimate[rows], found.n[rows] = batch.estimate, batch.n
                found.srs_variance[rows] = np.where(batch.srs_variance > 0, batch.srs_variance, np.nan)
                if linearization:
                    found.parts[:, rows] = linearization.by_stratum(batch)
        return found

    def replicate(
        self, replicates: Replicates, measured: FigureVariances, progress: Progress = no_progress
    ) -> tuple[FloatArray, FloatArray, IntArray]:
        """Return each figure's estimate and variance under the replicates, and how many of these could not give it."""
        estimate, variance = np.empty((2, len(self.names)))
        lost = np.empty(len(self.names), dtype=np.int64)

        def keep(rows: IntArray, full: FloatArray, replicated: FloatArray) -> None:
            estimate[rows] = np.where(np.isfinite(full) & ~np.isnan(measured.estimate[rows]), full, np.nan)
            variance[rows] = replicates.variance(replicated.T, estimate[rows])
            lost[rows] = np.where(np.isnan(estimate[rows]), 0, (~np.isfinite(replicated)).sum(axis=1))

        places = np.array([self._start[statistic] for statistic in self._means.statistics], dtype=np.int64)
        for domain, estimates in self._means.replicated(replicates, progress) if len(places) else ():
            keep(self._first_row[domain.name] + places, estimates[:, 0], estimates[:, 1:])
        for batch in evaluate(self.data, replicates.weight, self._others, self.domains, replicates, progress):
            keep(self._rows(batch), batch.estimate, np.asarray(batch.replicated))
        return estimate, variance * without_noise(variance, estimate, measured.srs_variance), lost

    def _rows(self, batch: Batch) -> IntArray:
        starts = np.array([self._start[statistic] for statistic in batch.statistics])
        is_one_statistic = starts[0] == starts[-1]
        return self._first_row[batch.domain] + starts + is_one_statistic * np.arange(len(starts))
