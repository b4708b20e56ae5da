"""The recommended estimates of τ1 (population uniques) and τ2 (expected correct matches), with their intervals."""

from dataclasses import dataclass

import numpy as np

from sdcaudit.arrays import BoolArray, FloatArray, IntArray, first_rows, row_blocks
from sdcaudit.results import Progress, no_progress
from sdcaudit.risk.inputs import Keys
from sdcaudit.risk.measures.counts import distinct_cells, key_counts
from sdcaudit.risk.model.loglinear import Model, fit_model, wildcard_share
from sdcaudit.risk.model.twins import CellFit, Misfits, Twins, likely_misfits, people_per_record

INTERVAL_LEVEL = 0.95
MOST_SIMULATED = 4_000


@dataclass(frozen=True)
class Estimate:
    """A figure with its 95% interval."""

    value: float
    low: float
    high: float


@dataclass(frozen=True, eq=False)
class Table:
    """The occupied cells of a key table, as far as the twins of their records depend on them.

    Per cell: `fit`; `fk`, the records that match it; `elsewhere`, the expected sample count of the other cells that
    match it; and `people`, the mean weight, which has the relative variance `people_variance`.
    """

    fit: CellFit
    fk: IntArray
    elsewhere: FloatArray
    people: FloatArray
    people_variance: float

    def twins(self, misfits: Misfits, cells: IntArray | slice) -> Twins:
        """Return the twins of the given cells, a row per draw of the misfits."""
        mean, variance = misfits.moments(self.fit.mean[cells], self.fit.variance[cells], in_sample=False)
        rate = mean + self.elsewhere[cells] * misfits.elsewhere
        variance = variance + self.people_variance
        # A cell with several records speaks for itself, and the more so the more it holds.
        others, doubt = self.fk[cells] - 1, np.maximum(variance, 0.1)
        rate = np.where(others > 0, rate * (1 + doubt * others) / (1 + doubt * rate), rate)
        variance = variance / (1 + variance * others)
        return Twins(rate * (self.people[cells] - 1), np.clip(variance, 1e-6, 1))


@dataclass(frozen=True, eq=False)
class Uniqueness:
    """τ1 and τ2, and per cell the chances that they add up: P(F = 1) and E(1/F)."""

    population_uniques: Estimate
    expected_matches: Estimate
    unique_chance: FloatArray
    match_chance: FloatArray


@dataclass(frozen=True, eq=False)
class KeyFit:
    """Everything that the model found about the keys alone. `cell` and `fk` have an entry per record."""

    model: Model
    table: Table
    cell: IntArray
    fk: IntArray
    uniqueness: Uniqueness
    as_category: Uniqueness | None


def fit_keys(
    keys: Keys,
    weight: FloatArray,
    rng: np.random.Generator,
    *,
    household: IntArray | None = None,
    progress: Progress = no_progress,
) -> KeyFit:
    """Estimate τ1 and τ2 under the keys' rule for missing values, from weights of 1 or more.

    Where missing values are wildcards, `as_category` holds the estimates under the other rule.
    """
    cell, cells = distinct_cells(keys.codes)
    count = np.bincount(cell)
    model = fit_model(cells, count, keys.numeric, rng, progress)
    misfits = likely_misfits(model.fit, independent_counts(cell, household), float(weight.mean()), rng)
    people, people_variance = people_per_record(keys.codes, cell, weight)
    table = Table(model.fit, count, np.zeros(len(count)), people, people_variance)
    as_category = summarise(table, misfits, rng)
    if not keys.has_wildcards:
        return KeyFit(model, table, cell, count[cell], as_category, None)
    fk = key_counts(keys.codes, weight, wildcard=True)[0]
    cell_fk = fk[first_rows(cell)]
    elsewhere = (cell_fk - count).astype(np.float64)
    elsewhere[cell_fk == 1] = len(cell) * wildcard_share(model, cells[:, cell_fk == 1], rng)
    table = Table(model.fit, cell_fk, elsewhere, people, people_variance)
    return KeyFit(model, table, cell, fk, summarise(table, misfits, rng), as_category)


def independent_counts(cell: IntArray, household: IntArray | None) -> IntArray:
    """Count each cell's households, if known: members of one household did not come into the sample independently."""
    return np.bincount(cell if household is None else distinct_cells(np.array([cell, household]))[1][0])


def summarise(table: Table, misfits: Misfits, rng: np.random.Generator, counted: BoolArray | None = None) -> Uniqueness:
    """Add up the chances of the sample uniques, or of the `counted` cells, and simulate the totals for intervals.

    The point estimates use the draws nearest the median, so that an unlikely gross fault widens the interval only.
    """
    counted = table.fk == 1 if counted is None else counted
    chosen = np.flatnonzero(counted)
    some = rng.choice(chosen, min(len(chosen), MOST_SIMULATED), replace=False)
    twins = table.twins(misfits, some)
    alone, match = twins.chance_of_none() * (table.fk[some] == 1), twins.match_chance(table.fk[some])
    order = np.argsort(match.sum(axis=1), kind="stable")
    central = misfits.take(order[len(order) * 2 // 5 : len(order) * 3 // 5 : 4])
    unique_chance, match_chance = np.empty(len(counted)), np.empty(len(counted))
    for block in row_blocks(len(counted), 8 * len(central.shift)):
        twins = table.twins(central, block)
        unique_chance[block] = twins.chance_of_none().mean(axis=0) * (table.fk[block] == 1)
        match_chance[block] = twins.match_chance(table.fk[block]).mean(axis=0)
    # E(1/F²), taking the variance of 1/F among records with twins as a fifth of its squared mean.
    squares = alone + (match - alone) ** 2 / np.maximum(1 - alone, 1e-12) * 1.2
    uniques = _with_interval(unique_chance[counted], alone, alone * (1 - alone), rng)
    return Uniqueness(
        Estimate(uniques.value, float(np.floor(uniques.low)), float(np.ceil(uniques.high))),  # τ1 is a whole number.
        _with_interval(match_chance[counted], match, np.maximum(squares - match**2, 0), rng),
        unique_chance,
        match_chance,
    )


def _with_interval(chances: FloatArray, draws: FloatArray, variances: FloatArray, rng: np.random.Generator) -> Estimate:
    """Combine the doubt about the model (between draws) with the luck of who has a twin (within draws)."""
    value = float(chances.sum())
    if value == 0:
        return Estimate(0.0, 0.0, 0.0)
    means = draws.sum(axis=1)
    means = means * value / max(float(np.median(means)), 1e-300)
    variance = np.maximum(variances.sum(axis=1) * len(chances) / draws.shape[1], 1e-12)
    means = np.maximum(means, 1e-12)
    totals = rng.gamma(means**2 / variance, variance / means, (10, len(means)))
    low, high = np.quantile(totals, [(1 - INTERVAL_LEVEL) / 2, (1 + INTERVAL_LEVEL) / 2])
    return Estimate(value, min(float(low), value), max(min(float(high), len(chances)), value))
