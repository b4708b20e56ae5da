"""Estimates by domain, with their linearized scores and their replicate estimates.

A record's score z is the derivative of the estimate by its weight. It is 0 outside the domain, and where a variable
of that statistic is missing.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from sdcaudit.arrays import BoolArray, FloatArray, IntArray
from sdcaudit.design import Replicates
from sdcaudit.estimation import distribution, formula, regression
from sdcaudit.estimation.domains import Domain
from sdcaudit.estimation.statistics import POVERTY, REGRESSIONS, Statistic
from sdcaudit.estimation.terms import Term, TermReader
from sdcaudit.results import Progress, no_progress

BATCH_VALUES = 2_000_000
_MOST_CROSSED = 12
"""A linear model with no more coefficients is refitted from the replicates' totals of cross-products."""


@dataclass(frozen=True, eq=False)
class Batch:
    """The figures of some `statistics` in one domain. Arrays have an entry or a row per figure; undefined ones are NaN.

    `scores` holds w·z for the records `rows`. `srs_variance` is the variance that a simple random sample of the same
    `n` records would have, with replacement. `replicated` has a column per replicate.
    """

    domain: str
    statistics: list[Statistic]
    rows: IntArray | slice
    estimate: FloatArray
    scores: FloatArray
    n: IntArray
    srs_variance: FloatArray
    replicated: FloatArray | None = None

    @property
    def labels(self) -> list[str]:
        return [label for statistic in self.statistics for label in statistic.labels]


def evaluate(
    data: pd.DataFrame | TermReader,
    weight: FloatArray,
    statistics: Sequence[Statistic],
    domains: Sequence[Domain],
    replicates: Replicates | None = None,
    progress: Progress = no_progress,
) -> Iterator[Batch]:
    """Estimate every statistic in every domain, a few statistics at a time so that memory stays linear in records."""
    reader, done = TermReader.of(data), 0
    # A pass over factors that records do not share is slow, so it is worth memory in proportion to theirs.
    held = 0 if replicates is None else replicates.factors.size // 8
    for group in _groups(statistics, max(1, max(BATCH_VALUES, held) // len(weight))):
        values, present = _read(reader, group)
        for domain in domains:
            with np.errstate(all="ignore"):  # An empty domain divides by 0, and its figures are NaN.
                batch = _InDomain(domain, weight, replicates).estimate(group, values, present)
            yield batch
        done += len(group)
        progress("Estimating", done / len(statistics))


def moves_little(replicates: Replicates) -> bool:
    """Whether each replicate moves an estimate by a small part of its standard error, as blind ones do.

    A quantile then stays where it is or jumps to the next value, so its replicates come from its score instead.
    The classical methods keep their own definitions.
    """
    return (replicates.is_blind or replicates.method == "other") and replicates.scale * replicates.rscales.sum() > 10


def _groups(statistics: Sequence[Statistic], size: int) -> Iterator[list[Statistic]]:
    """Gather neighbouring functions of totals, which share one pass over the replicates. Others go alone."""
    group: list[Statistic] = []
    for statistic in statistics:
        if group and not (statistic.is_of_totals and group[0].is_of_totals and len(group) < size):
            yield group
            group = []
        group.append(statistic)
    if group:
        yield group


def _read(reader: TermReader, group: list[Statistic]) -> tuple[FloatArray, BoolArray]:
    """Return a row per term of each statistic, 0 in incomplete records, and a row per statistic of who is complete."""
    values = np.empty((sum(len(statistic.terms) for statistic in group), len(reader.data)))
    present = np.empty((len(group), len(reader.data)), dtype=bool)
    for place, (statistic, span) in enumerate(zip(group, _spans(group), strict=True)):
        for row, term in enumerate(statistic.terms, start=span.start):
            values[row] = 1 if term == Term() else reader.values(term)
        present[place] = ~np.isnan(values[span]).any(axis=0)
        if statistic.where:
            present[place] &= reader.values(statistic.where) == 1
        values[span, np.flatnonzero(~present[place])] = 0
    return values, present


def _spans(group: list[Statistic]) -> list[slice]:
    ends = np.cumsum([len(statistic.terms) for statistic in group])
    return [slice(end - len(statistic.terms), end) for statistic, end in zip(group, ends, strict=True)]


@dataclass(frozen=True, eq=False)
class _InDomain:
    """Estimates statistics in one domain, from the `values` of their terms and the records that are `present`."""

    domain: Domain
    weight: FloatArray
    replicates: Replicates | None

    def estimate(self, group: list[Statistic], values: FloatArray, present: BoolArray) -> Batch:
        if group[0].is_of_totals:
            return self._of_totals(group, values, present)
        return (self._of_parts if group[0].parts else self._of_records)(group[0], values, present)

    def _of_totals(self, group: list[Statistic], values: FloatArray, present: BoolArray) -> Batch:
        """Estimate functions of weighted totals. A score is the gradient of the function times the record's values."""
        rows, parts = self.domain.rows, list(zip(group, _spans(group), strict=True))
        if not isinstance(rows, slice):
            values, present = values.take(rows, axis=1), present.take(rows, axis=1)

        def apply(totals: FloatArray) -> FloatArray:
            return np.array([formula.run(statistic.program, totals[span]) for statistic, span in parts])

        totals, scores = values @ self.weight[rows], np.empty(present.shape)
        for place, (statistic, span) in enumerate(parts):
            np.dot(formula.gradient(statistic.program, totals[span]), values[span], out=scores[place])
        replicated = apply(self.replicates.take(rows).totals(values.T).T) if self.replicates else None
        return self._batch(group, rows, apply(totals), scores, replicated, present)

    def _of_parts(self, statistic: Statistic, values: FloatArray, present: BoolArray) -> Batch:
        """Estimate a function of other statistics. Its scores are theirs, combined by the chain rule."""
        weight, place = self.weight, statistic.terms.index
        parts = [self.estimate([part], values[[*map(place, part.terms)]], present) for part in statistic.parts]
        estimates = np.concatenate([part.estimate for part in parts])
        scores, is_used = np.zeros(len(weight)), np.zeros(len(weight), dtype=bool)
        for part, slope in zip(parts, formula.gradient(statistic.program, estimates), strict=True):
            scores[part.rows] += slope * part.scores[0]
            is_used[part.rows] = True
        rows = np.flatnonzero(is_used & present[0] & (weight != 0))
        apply = partial(formula.run, statistic.program)
        replicated = apply(np.array([part.replicated for part in parts])) if self.replicates else None
        batch = self._batch(
            [statistic], rows, apply(estimates[:, None]), (scores[rows] / weight[rows])[None], replicated
        )
        return replace(batch, n=parts[0].n)

    def _of_records(self, statistic: Statistic, values: FloatArray, present: BoolArray) -> Batch:
        """Estimate a regression or a measure of the distribution, which need the records in every replicate."""
        inside = np.zeros(len(self.weight), dtype=bool)
        inside[self.domain.rows] = True
        rows = np.flatnonzero(present[0] & (inside | (statistic.kind in POVERTY)))  # All records set the poverty line.
        if statistic.kind not in REGRESSIONS:
            rows = rows[np.argsort(values[0, rows], kind="stable")]
        values, inside, weight = values[:, rows], inside[rows], self.weight[rows]
        measure = partial(_measure, statistic, values, inside.astype(np.float64))
        estimate, linearize = measure(weight)
        scores = linearize()
        replicated: FloatArray | None = None
        if self.replicates:
            own = self.replicates.take(rows)
            if len(rows) and statistic.uses_quantile and moves_little(own):
                replicated = (estimate - scores @ own.weight)[:, None] + own.totals(scores.T).T
            elif statistic.kind == "linear" and len(estimate) <= _MOST_CROSSED and np.isfinite(estimate).any():
                replicated = regression.refitted(values[0], values[1:], estimate, own.totals)
            else:
                weights = (own.base * own.factors[own.unit, r] for r in range(own.n_replicates))
                replicated = np.column_stack([measure(each, estimate)[0] for each in weights])
        batch = self._batch([statistic], rows, estimate, scores, replicated)
        return replace(batch, n=np.full(len(estimate), np.count_nonzero(weight * inside)))

    def _batch(
        self,
        group: list[Statistic],
        rows: IntArray | slice,
        estimate: FloatArray,
        scores: FloatArray,
        replicated: FloatArray | None,
        present: BoolArray | None = None,
    ) -> Batch:
        """Weight the scores, and add the variance of a simple random sample: (Σ w · Σ w z² − (Σ w z)²)/(n − 1)."""
        weight, present = self.weight[rows], np.ones_like(scores, bool) if present is None else present
        n = np.count_nonzero(present & (weight != 0), axis=1)
        size, first = np.einsum("ki,i->k", present, weight), scores @ weight
        spread = size * np.einsum("ki,ki,i->k", scores, scores, weight) - first**2
        srs_variance = np.where(spread > 1e-13 * first**2, spread, 0) / (n - 1)  # A constant leaves rounding error.
        is_undefined = (n == 0) | ~np.isfinite(estimate) | ~np.isfinite(first)
        scores *= weight
        scores[is_undefined] = 0
        estimate = np.where(is_undefined, np.nan, estimate)
        srs_variance = np.where(is_undefined | (n < 2), np.nan, srs_variance)
        return Batch(self.domain.name, group, rows, estimate, scores, n, srs_variance, replicated)


def _measure(
    statistic: Statistic, values: FloatArray, inside: FloatArray, weight: FloatArray, full: FloatArray | None = None
) -> tuple[FloatArray, Callable[[], FloatArray]]:
    """Return the estimates under `weight`, and a function for their scores. A replicate is given the `full` ones."""
    kind, y, x = statistic.kind, values[0], values[1:]
    if not (weight * inside).any() or (full is not None and np.isnan(full).all()):
        count = len(x) or 1
        return np.full(count, np.nan), lambda: np.zeros((count, len(y)))
    if kind in REGRESSIONS:
        beta = regression.coefficients(y, x, weight, logistic=kind == "logistic", start=full)
        return beta, lambda: regression.coefficient_scores(y, x, weight, beta, logistic=kind == "logistic")
    if kind in POVERTY:
        value, scores = distribution.poverty(kind, y, weight, inside, statistic.share)
    elif kind == "quantile":
        value, scores = distribution.quantile(y, weight, statistic.share)
    else:
        value, scores = (distribution.gini if kind == "gini" else distribution.quintile_share)(y, weight)
    return np.array([value]), lambda: scores()[None]
