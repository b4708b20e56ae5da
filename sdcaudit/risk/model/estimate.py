"""The recommended estimates of τ1 (population uniques) and τ2 (expected correct matches), with their intervals."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sdcaudit.arrays import BoolArray, FloatArray, IntArray, row_blocks
from sdcaudit.risk.model.cell_sizes import match_chance, size_law
from sdcaudit.risk.model.fit_errors import CellFit, FitErrors

INTERVAL_LEVEL = 0.95
# The relative error that the law of cell sizes leaves in the matches of cells with several records.
LAW_ERROR = 0.05
# So many sample uniques stand for all: when intervals are simulated, and when the draws of the errors are ranked.
MOST_SIMULATED, MOST_RANKED = 1_000, 300
# Draws of the errors that make the point estimates: all of these, or fewer where many cells average the noise out.
CENTRAL_DRAWS, CENTRAL_VALUES = 20, 1_000_000
TOTALS_PER_DRAW = 10


@dataclass(frozen=True)
class Estimate:
    """A figure with its 95% interval."""

    value: float
    low: float
    high: float

    def scaled_to(self, value: float) -> "Estimate":
        """Return another figure with an interval of the same relative width."""
        if not self.value:
            return Estimate(value, value, value)
        return Estimate(value, value * (self.low / self.value), value * (self.high / self.value))


class RiskTotals(NamedTuple):
    """τ1, τ2, and the expected correct matches over every record, unique or not."""

    population_uniques: Estimate
    unique_matches: Estimate
    all_matches: Estimate

    @classmethod
    def combined(cls, chances: FloatArray, unique_chances: FloatArray, parts: Sequence["RiskTotals"]) -> "RiskTotals":
        """Add up each record's highest chances under several intruders. The largest part lends its interval."""
        values = (*unique_chances.sum(axis=1), chances[1].sum())
        largest = (max(figures, key=lambda each: each.value) for figures in zip(*parts, strict=True))
        return cls(*(each.scaled_to(float(value)) for each, value in zip(largest, values, strict=True)))


@dataclass(frozen=True, eq=False)
class KeyTable:
    """The occupied cells of a key table, with all that F, the number of people who match a cell, depends on.

    Per cell: `fit`; `fk`, the records that match it; `other_cells`, the expected sample count of the other cells that
    match it; and `mean_weight`, whose relative variance is `weight_variance`. `errors` are posterior draws of the fit's
    errors. A cell with several records goes by its `size_law`, and not by the fit.
    """

    fit: CellFit
    fk: IntArray
    other_cells: FloatArray
    mean_weight: FloatArray
    weight_variance: float
    errors: FitErrors
    size_law: FloatArray

    @classmethod
    def of(
        cls, fit: CellFit, fk: IntArray, mean_weight: FloatArray, weight_variance: float, errors: FitErrors
    ) -> "KeyTable":
        """Return the table in which no value is hidden, so that each cell matches itself alone."""
        law = np.tile(size_law(fk), (len(fk), 1))
        return cls(fit, fk, np.zeros(len(fk)), mean_weight, weight_variance, errors, law)

    def take(self, cells: IntArray) -> "KeyTable":
        parts = {name: getattr(self, name)[cells] for name in ("fk", "other_cells", "mean_weight", "size_law")}
        return replace(self, fit=self.fit.take(cells), **parts)

    @cached_property
    def chances(self) -> FloatArray:
        """Per cell, P(F = 1) and E(1/F), in two rows.

        They come from the fifth of the usual draws nearest the median, so an unlikely error widens the interval only.
        """
        unique, shared = np.flatnonzero(self.fk == 1), self.fk > 1
        usual = self.errors.take(self._usual_draws)
        totals = self._chances_under(usual, _evenly_spaced(unique, MOST_RANKED))[1].sum(axis=1)
        n_draws = int(np.clip(CENTRAL_VALUES // (len(self.fk) + 1), 3, CENTRAL_DRAWS))
        places = (0.4 + 0.2 * (np.arange(n_draws) + 0.5) / n_draws) * len(totals)
        central = usual.take(np.argsort(totals, kind="stable")[places.astype(np.int64)])
        chances = np.zeros((2, len(self.fk)))
        for block in row_blocks(len(unique), 100 * n_draws):
            chances[:, unique[block]] = np.mean(self._chances_under(central, unique[block]), axis=1)
        chances[1, shared] = match_chance(self.fk[shared], self.mean_weight[shared], self.size_law[shared])
        return chances

    def totals(self, cells: IntArray, is_unique: BoolArray, rng: np.random.Generator) -> RiskTotals:
        """Add up the chances of records in these `cells`, of which some count as unique, and simulate intervals."""
        is_single, (alone, match) = self.fk[cells] == 1, self.chances.take(cells, axis=1)
        some = _evenly_spaced(np.sort(cells[is_single]), MOST_SIMULATED)
        drawn_alone, drawn_match = self._chances_under(self.errors, some)
        # E(1/F²), taking the variance of 1/F, where F > 1, as a fifth of its squared mean.
        squares = drawn_alone + (drawn_match - drawn_alone) ** 2 / np.maximum(1 - drawn_alone, 1e-12) * 1.2
        match_variance = np.maximum(squares - drawn_match**2, 0)

        def matches(counted: BoolArray) -> Estimate:
            totals = self._simulated_totals(match[counted & is_single], drawn_match, match_variance, rng)
            # A cell of f records adds f/F, with a relative variance of about 1/f.
            shared = match[counted & ~is_single]
            error = np.sqrt(shared @ shared + (LAW_ERROR * shared.sum()) ** 2)
            return _with_interval(match[counted], totals + np.maximum(rng.normal(shared.sum(), error, totals.shape), 0))

        uniques = self._simulated_totals(
            alone[is_unique & is_single], drawn_alone, drawn_alone * (1 - drawn_alone), rng
        )
        return RiskTotals(
            _with_interval(alone[is_unique], uniques), matches(is_unique), matches(np.ones_like(is_unique))
        )

    @cached_property
    def _usual_draws(self) -> IntArray:
        """The draws that make the point estimates: those with lumps if most have them, and else those without.

        A lump of people with the same keys lowers the risk, so it counts only where the sample shows it.
        """
        lumpy = self.errors.lump[:, 0] > 0
        return np.flatnonzero(lumpy == (lumpy.mean() > 0.5))

    def _chances_under(self, errors: FitErrors, cells: IntArray) -> tuple[FloatArray, FloatArray]:
        """Return P(F = 1) and E(1/F) for cells that hold one record, each with a row per draw of the errors."""
        mean, variance = errors.moments(self.fit.mean[cells], self.fit.variance[cells], in_sample=False)
        unsampled = (mean + self.other_cells[cells] * errors.other_cells) * np.maximum(self.mean_weight[cells] - 1, 0)
        return sample_unique_chances(unsampled, np.clip(variance + self.weight_variance, 1e-6, 1))

    def _simulated_totals(
        self, chances: FloatArray, draws: FloatArray, variances: FloatArray, rng: np.random.Generator
    ) -> FloatArray:
        """Draw totals that vary with the model's errors (between `draws`) and with F given the model (`variances`)."""
        means = draws.sum(axis=1)
        if not chances.any():
            return np.zeros((TOTALS_PER_DRAW, len(means)))
        means = np.maximum(means * chances.sum() / max(float(np.median(means[self._usual_draws])), 1e-300), 1e-12)
        variance = np.maximum(variances.sum(axis=1) * len(chances) / draws.shape[1], 1e-12)
        return rng.gamma(means**2 / variance, variance / means, (TOTALS_PER_DRAW, len(means)))


def sample_unique_chances(mean: FloatArray, variance: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return P(F = 1) and E(1/F), where F − 1 is Poisson with a gamma rate v of this mean and relative variance.

    When v is certain, they are e^−v and (1 − e^−v)/v (Skinner and Shlomo 2008).
    """
    odds, shape = np.maximum(mean * variance, 1e-12), np.maximum(1 / variance - 1, 1e-9)
    return np.exp(-np.log1p(mean * variance) / variance), -np.expm1(-shape * np.log1p(odds)) / (shape * odds)


def _evenly_spaced(rows: IntArray, most: int) -> IntArray:
    return rows[np.linspace(0, len(rows) - 1, min(len(rows), most)).astype(np.int64)]


def _with_interval(chances: FloatArray, totals: FloatArray) -> Estimate:
    value = float(chances.sum())
    low, high = np.quantile(totals, [(1 - INTERVAL_LEVEL) / 2, (1 + INTERVAL_LEVEL) / 2])
    return Estimate(value, min(float(low), value), max(min(float(high), len(chances)), value))
