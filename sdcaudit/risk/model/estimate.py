"""The recommended estimates of τ1 (population uniques) and τ2 (expected correct matches), with their intervals."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sdcaudit.arrays import BoolArray, FloatArray, IntArray, row_blocks
from sdcaudit.risk.model.cell_sizes import match_chance
from sdcaudit.risk.model.twins import CellFit, Misfits, Twins

INTERVAL_LEVEL = 0.95
# The relative error that the law of cell sizes leaves in the matches of cells with several records.
LAW_ERROR = 0.05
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


class RiskTotals(NamedTuple):
    """τ1, τ2, and the expected correct matches over every record, unique or not."""

    population_uniques: Estimate
    unique_matches: Estimate
    all_matches: Estimate

    @classmethod
    def of(cls, chances: FloatArray, unique_chances: FloatArray, parts: Sequence["RiskTotals"]) -> "RiskTotals":
        """Add up each record's highest chances under several intruders. The largest part lends its interval."""
        values = (*unique_chances.sum(axis=1), chances[1].sum())
        largest = (max(figures, key=lambda each: each.value) for figures in zip(*parts, strict=True))
        return cls(*(each.at(float(value)) for each, value in zip(largest, values, strict=True)))


@dataclass(frozen=True, eq=False)
class KeyTable:
    """The occupied cells of a key table, as far as the twins of their records depend on them.

    Per cell: `fit`; `fk`, the records that match it; `elsewhere`, the expected sample count of the other cells that
    match it; and `people`, the mean weight, which has the relative variance `people_variance`. `misfits` are the
    likely faults of the fit. A cell with several records goes by its `law` of cell sizes, and not by the fit.
    """

    fit: CellFit
    fk: IntArray
    elsewhere: FloatArray
    people: FloatArray
    people_variance: float
    misfits: Misfits
    law: FloatArray

    def take(self, cells: IntArray) -> "KeyTable":
        return replace(
            self,
            fit=self.fit.take(cells),
            fk=self.fk[cells],
            elsewhere=self.elsewhere[cells],
            people=self.people[cells],
            law=self.law[cells],
        )

    def twins(self, misfits: Misfits, cells: IntArray | slice) -> Twins:
        """Return the twins of cells that hold one record, a row per draw of the misfits."""
        mean, variance = misfits.moments(self.fit.mean[cells], self.fit.variance[cells], in_sample=False)
        rate = mean + self.elsewhere[cells] * misfits.elsewhere
        variance = np.clip(variance + self.people_variance, 1e-6, 1)
        return Twins(rate * np.maximum(self.people[cells] - 1, 0), variance)

    @cached_property
    def usual(self) -> IntArray:
        """The draws that make the point estimates: those with lumps if most have them, and else those without.

        A lump of people with the same keys lowers the risk, so it counts only where the sample shows it.
        """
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
        unique, match = np.zeros(len(self.fk)), np.empty(len(self.fk))
        alone, shared = np.flatnonzero(self.fk == 1), self.fk > 1
        for block in row_blocks(len(alone), 100 * n_draws):
            twins = self.twins(central, alone[block])
            unique[alone[block]] = twins.chance_of_none().mean(axis=0)
            match[alone[block]] = twins.match_chance().mean(axis=0)
        match[shared] = match_chance(self.fk[shared], self.people[shared], self.law[shared])
        return unique, match

    def totals(self, cells: IntArray, is_unique: BoolArray, rng: np.random.Generator) -> RiskTotals:
        """Add up the chances of records in these `cells`, of which some are sample uniques, and simulate intervals."""
        is_alone, (unique, match) = self.fk[cells] == 1, (chance[cells] for chance in self.chances)
        twins = self.twins(self.misfits, _some(np.sort(cells[is_alone]), MOST_SIMULATED))
        none, drawn = twins.chance_of_none(), twins.match_chance()
        # E(1/F²), taking the variance of 1/F among records with twins as a fifth of its squared mean.
        squares = none + (drawn - none) ** 2 / np.maximum(1 - none, 1e-12) * 1.2

        def matches(counted: BoolArray) -> Estimate:
            totals = self._simulated(match[counted & is_alone], drawn, np.maximum(squares - drawn**2, 0), rng)
            # A cell of f records adds f/F, with a relative variance of about 1/f.
            shared = match[counted & ~is_alone]
            error = np.sqrt(shared @ shared + (LAW_ERROR * shared.sum()) ** 2)
            return _with_interval(match[counted], totals + np.maximum(rng.normal(shared.sum(), error, totals.shape), 0))

        uniques = self._simulated(unique[is_unique & is_alone], none, none * (1 - none), rng)
        return RiskTotals(
            _with_interval(unique[is_unique], uniques), matches(is_unique), matches(np.ones_like(is_unique))
        )

    def _simulated(
        self, chances: FloatArray, draws: FloatArray, variances: FloatArray, rng: np.random.Generator
    ) -> FloatArray:
        """Combine the doubt about the model (between draws) with the luck of who has a twin (within draws)."""
        means = draws.sum(axis=1)
        if not chances.any():
            return np.zeros((10, len(means)))
        means = np.maximum(means * chances.sum() / max(float(np.median(means[self.usual])), 1e-300), 1e-12)
        variance = np.maximum(variances.sum(axis=1) * len(chances) / draws.shape[1], 1e-12)
        return rng.gamma(means**2 / variance, variance / means, (10, len(means)))


def _some(rows: IntArray, most: int) -> IntArray:
    """Return evenly spaced rows that stand for all the given ones."""
    return rows[np.linspace(0, len(rows) - 1, min(len(rows), most)).astype(np.int64)]


def _with_interval(chances: FloatArray, totals: FloatArray) -> Estimate:
    value = float(chances.sum())
    low, high = np.quantile(totals, [(1 - INTERVAL_LEVEL) / 2, (1 + INTERVAL_LEVEL) / 2])
    return Estimate(value, min(float(low), value), max(min(float(high), len(chances)), value))
