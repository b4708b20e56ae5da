"""The recommended estimates of τ1 (population uniques) and τ2 (expected correct matches), with their intervals."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sdcaudit.arrays import FloatArray, IntArray, row_blocks
from sdcaudit.risk.model.twins import CellFit, Misfits, Twins

INTERVAL_LEVEL = 0.95
MOST_SIMULATED, MOST_RANKED = 1_000, 300
# Draws of the misfits that make the point estimates: all of these, or fewer where many cells average the noise out.
CENTRAL_DRAWS, CENTRAL_VALUES = 20, 1_000_000


@dataclass(frozen=True)
class Estimate:
    """A figure with its 95% interval."""

    value: float
    low: float
    high: float

    def at(self, value: float) -> "Estimate":
        """Return another figure with an interval of the same relative width."""
        if not self.value:
            return Estimate(value, value, value)
        return Estimate(value, value * (self.low / self.value), value * (self.high / self.value))


@dataclass(frozen=True, eq=False)
class Table:
    """The occupied cells of a key table, as far as the twins of their records depend on them.

    Per cell: `fit`; `fk`, the records that match it; `elsewhere`, the expected sample count of the other cells that
    match it; and `people`, the mean weight, which has the relative variance `people_variance`. `misfits` are the
    likely faults of the fit.
    """

    fit: CellFit
    fk: IntArray
    elsewhere: FloatArray
    people: FloatArray
    people_variance: float
    misfits: Misfits

    def take(self, cells: IntArray) -> "Table":
        return replace(
            self,
            fit=self.fit.take(cells),
            fk=self.fk[cells],
            elsewhere=self.elsewhere[cells],
            people=self.people[cells],
        )

    def twins(self, misfits: Misfits, cells: IntArray | slice) -> Twins:
        """Return the twins of the given cells, a row per draw of the misfits."""
        mean, variance = misfits.moments(self.fit.mean[cells], self.fit.variance[cells], in_sample=False)
        rate = mean + self.elsewhere[cells] * misfits.elsewhere
        variance = variance + self.people_variance
        # A cell with several records speaks for itself, and the more so the more it holds.
        others, doubt = self.fk[cells] - 1, np.maximum(variance, 0.1)
        rate = np.where(others > 0, rate * (1 + doubt * others) / (1 + doubt * rate), rate)
        variance = variance / (1 + variance * others)
        return Twins(rate * np.maximum(self.people[cells] - 1, 0), np.clip(variance, 1e-6, 1))

    @cached_property
    def usual(self) -> IntArray:
        """The draws with lumps if most have them, and else those without: an unproven lump must not lower the risk."""
        lumpy = self.misfits.lump[:, 0] > 0
        return np.flatnonzero(lumpy == (lumpy.mean() > 0.5))

    @cached_property
    def chances(self) -> tuple[FloatArray, FloatArray]:
        """Per cell, P(F = 1) and E(1/F).

        They come from the fifth of the usual draws nearest the median, so an unlikely fault widens the interval only.
        """
        usual = self.misfits.take(self.usual)
        totals = self.twins(usual, _some(np.flatnonzero(self.fk == 1), MOST_RANKED)).match_chance().sum(axis=1)
        n_draws = int(np.clip(CENTRAL_VALUES // (len(self.fk) + 1), 3, CENTRAL_DRAWS))
        places = (0.4 + 0.2 * (np.arange(n_draws) + 0.5) / n_draws) * len(totals)
        central = usual.take(np.argsort(totals, kind="stable")[places.astype(np.int64)])
        unique, match = np.empty(len(self.fk)), np.empty(len(self.fk))
        for block in row_blocks(len(self.fk), 100 * n_draws):
            twins = self.twins(central, block)
            unique[block] = twins.chance_of_none().mean(axis=0) * (self.fk[block] == 1)
            match[block] = twins.match_chance(self.fk[block]).mean(axis=0)
        return unique, match

    def totals(self, cells: IntArray, rng: np.random.Generator) -> tuple[Estimate, Estimate]:
        """Return Σ P(F = 1) and Σ E(1/F) over records in the given `cells`, with intervals from simulated totals."""
        some = _some(np.sort(cells), MOST_SIMULATED)
        twins, fk = self.twins(self.misfits, some), self.fk[some]
        alone, match = twins.chance_of_none() * (fk == 1), twins.match_chance(fk)
        # E(1/F²), taking the variance of 1/F among records with twins as a fifth of its squared mean.
        squares = alone + (match - alone) ** 2 / np.maximum(1 - alone, 1e-12) * 1.2
        # The records of a larger cell have one F between them, so each carries the variance of them all.
        shared = fk * match**2 * twins.mean * (1 + twins.mean * twins.variance) / (fk + twins.mean) ** 2
        variance = np.where(fk == 1, np.maximum(squares - match**2, 0), shared)
        return (
            _with_interval(self.chances[0][cells], alone, alone * (1 - alone), self.usual, rng),
            _with_interval(self.chances[1][cells], match, variance, self.usual, rng),
        )


def _some(rows: IntArray, most: int) -> IntArray:
    """Return evenly spaced rows that stand for all the given ones."""
    return rows[np.linspace(0, len(rows) - 1, min(len(rows), most)).astype(np.int64)]


def _with_interval(
    chances: FloatArray, draws: FloatArray, variances: FloatArray, usual: IntArray, rng: np.random.Generator
) -> Estimate:
    """Combine the doubt about the model (between draws) with the luck of who has a twin (within draws)."""
    value = float(chances.sum())
    if value == 0:
        return Estimate(0.0, 0.0, 0.0)
    means = draws.sum(axis=1)
    means = means * value / max(float(np.median(means[usual])), 1e-300)
    variance = np.maximum(variances.sum(axis=1) * len(chances) / draws.shape[1], 1e-12)
    means = np.maximum(means, 1e-12)
    totals = rng.gamma(means**2 / variance, variance / means, (10, len(means)))
    low, high = np.quantile(totals, [(1 - INTERVAL_LEVEL) / 2, (1 + INTERVAL_LEVEL) / 2])
    return Estimate(value, min(float(low), value), max(min(float(high), len(chances)), value))
