"""Every statistic in every domain, with its variance under a design or under replicates."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sdcaudit.arrays import FloatArray, IntArray
from sdcaudit.estimation.domains import Domain
from sdcaudit.estimation.means import Means
from sdcaudit.estimation.scores import Batch, evaluate
from sdcaudit.estimation.statistics import Statistic
from sdcaudit.estimation.terms import TermReader
from sdcaudit.precision.variances.estimators import Estimator, by_stratum
from sdcaudit.precision.variances.significance import JointEstimates
from sdcaudit.results import Progress, no_progress


@dataclass(frozen=True, eq=False)
class FigureVariances:
    """Arrays of domains × figures. `parts` has one for each stratum, with its part of the variance.

    `srs_variance` is that of a simple random sample, or NaN where it is 0. `lost_replicates` counts the replicates
    in which a figure is undefined.
    """

    estimate: FloatArray
    n: IntArray
    srs_variance: FloatArray
    lost_replicates: IntArray
    parts: FloatArray

    @property
    def variance(self) -> FloatArray:
        return self.parts.sum(axis=0)


class Figures:
    """The figures of `statistics` in `domains`. A regression gives a figure per coefficient, and the others one."""

    def __init__(self, reader: TermReader, statistics: Sequence[Statistic], domains: list[Domain]) -> None:
        self.domains, self.labels = domains, [label for each in statistics for label in each.labels]
        self.statistics = [each for each in statistics for _ in each.labels]
        self.shape = (len(domains), len(self.labels))
        self._reader, self._others = reader, [each for each in statistics if not each.is_mean]
        self._means = Means(reader, [each for each in statistics if each.is_mean], domains)

    def table(self, **columns: ArrayLike) -> pd.DataFrame:
        """Return a row per domain and figure, with `columns` that broadcast to domains × figures."""
        names = {
            "statistic": self.labels * len(self.domains),
            "domain": [domain.name for domain in self.domains for _ in self.labels],
        }
        return pd.DataFrame(names | {name: np.broadcast_to(each, self.shape).ravel() for name, each in columns.items()})

    def measure(self, estimator: Estimator, progress: Progress = no_progress) -> FigureVariances:
        """Estimate each figure and its variance. Only a few figures' deviations are held at a time."""
        (estimate, srs_variance), (n, lost) = np.empty((2, *self.shape)), np.zeros((2, *self.shape), dtype=np.int64)
        parts = np.empty((len(estimator.rows_per_stratum), *self.shape))
        for place, batch, deviations in self._batches(estimator, progress):
            estimate[place], n[place], srs_variance[place] = batch.estimate, batch.n, batch.srs_variance
            parts[:, *place] = by_stratum(estimator, deviations**2)
            if batch.replicated is not None:
                lost[place] = (~np.isfinite(batch.replicated)).sum(axis=1) * np.isfinite(batch.estimate)
        return FigureVariances(estimate, n, np.where(srs_variance > 0, srs_variance, np.nan), lost, parts)

    def jointly(self, estimator: Estimator) -> JointEstimates:
        """Estimate all figures with their whole covariance, as an array of domains × figures."""
        estimate, n = np.empty((2, *self.shape))
        deviations = np.empty((estimator.rows_per_stratum.sum(), *self.shape))
        for place, batch, own in self._batches(estimator, no_progress):
            estimate[place], n[place], deviations[:, *place] = batch.estimate, batch.n, own
        return JointEstimates(estimate, deviations, n)

    def _batches(
        self, estimator: Estimator, progress: Progress
    ) -> Iterator[tuple[tuple[int, IntArray], Batch, FloatArray]]:
        """Yield each batch with its row and columns, and its deviations. In each domain the means come first."""
        row = {domain.name: number for number, domain in enumerate(self.domains)}
        order, done = np.argsort([not each.is_mean for each in self.statistics], kind="stable"), Counter[str]()
        others = evaluate(self._reader, estimator.weight, self._others, self.domains, estimator.replicates, progress)
        for batch in chain(estimator.mean_batches(self._means, progress), others):
            columns = order[done[batch.domain] :][: len(batch.estimate)]
            done[batch.domain] += len(columns)
            yield (row[batch.domain], columns), batch, _without_rounding_error(estimator.deviations(batch), batch)


def _without_rounding_error(deviations: FloatArray, batch: Batch) -> FloatArray:
    """Set to 0 a variance that is only rounding error, as a calibration total's is, and to NaN an undefined one."""
    variance = np.einsum("ij,ij->j", deviations, deviations)
    is_zero = (variance <= 1e-12 * batch.srs_variance) | (np.sqrt(variance) <= 1e-10 * np.abs(batch.estimate))
    deviations *= np.where(np.isnan(batch.estimate), np.nan, ~is_zero)
    return deviations
