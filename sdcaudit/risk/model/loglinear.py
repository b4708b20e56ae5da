"""A log-linear model of the key table with two-way terms, fitted as a chain of logits.

Each key is modelled given the keys before it, so only the cells that occur are visited, in a table of any size.
"""

import itertools
from dataclasses import dataclass

import numpy as np
import scipy

from sdcaudit.arrays import BoolArray, FloatArray, IntArray, group_sums, row_blocks
from sdcaudit.results import Progress
from sdcaudit.risk.cells import distinct_cells
from sdcaudit.risk.model.fit_errors import LARGEST_CHECKED, CellFit
from sdcaudit.risk.model.logit import KeyLogit
from sdcaudit.risk.model.logit_priors import KeyPrior, key_priors
from sdcaudit.threads import in_threads

# Limits for one logit: the chances that it fits, in all or else for each cell of a large file, and its parameters.
MAX_LOGIT_VALUES, MAX_VALUES_PER_CELL = 5_000_000, 10
MAX_LOGIT_PARAMETERS = 300_000
# The more cells, the less a fit owes to any one of them, and the fewer folds it takes to measure that.
MANY_CELLS, VERY_MANY_CELLS = 15_000, 300_000


@dataclass(frozen=True, eq=False)
class KeyOdds:
    """One key's log odds: `main` by its own code, plus a table for each parent key, by the parent's code."""

    key: int
    main: FloatArray
    tables: dict[int, FloatArray]


@dataclass(frozen=True, eq=False)
class LoglinearModel:
    """A fitted model, with a logit for each key. `too_large` lists the pairs of keys that could not be tried."""

    steps: tuple[KeyOdds, ...]
    too_large: tuple[tuple[int, int], ...]

    @property
    def terms(self) -> list[tuple[int, int]]:
        """The pairs of keys that were chosen."""
        return [(parent, step.key) for step in self.steps for parent in step.tables]


def fit_loglinear(
    cells: IntArray, count: IntArray, numeric: tuple[bool, ...], rng: np.random.Generator, progress: Progress
) -> tuple[LoglinearModel, CellFit]:
    """Fit the sample counts of the cells that occur, and predict each small cell from a fit that leaves it out."""
    counts = count.astype(np.float64)
    n_folds = 10 if len(count) < MANY_CELLS else 5 if len(count) < VERY_MANY_CELLS else 3
    fold = np.where(count <= LARGEST_CHECKED, rng.permutation(len(count)) % n_folds, -1)
    margins = [group_sums(row, counts, 0) for row in cells]
    priors = [key_priors(margin, numeric=is_numeric) for margin, is_numeric in zip(margins, numeric, strict=True)]
    # The keys with the most levels go first, where they have few parents and cost little.
    order = sorted(range(len(cells)), key=lambda key: -len(margins[key]))
    parents = {key: _affordable_parents(cells, key, order[:place]) for place, key in enumerate(order)}
    n_started = itertools.count()

    def fit_step(key: int) -> tuple[KeyOdds, FloatArray]:
        progress("Fitting the log-linear model", next(n_started) / len(order))
        return _fit_step(cells, counts, key, parents[key], priors, fold)

    # The last logits take longest, so they start first.
    steps, log_chances = zip(*reversed(in_threads(fit_step, reversed(order), len(count))), strict=True)
    too_large = [
        (other, key) for place, key in enumerate(order) for other in order[:place] if other not in parents[key]
    ]
    fitted, held_out = np.log(counts.sum()) + np.sum(log_chances, axis=0)
    # One record moves its cell's fitted log count by about that log count's variance. Leaving out a fold also
    # thins the cell's sparse neighbourhood, by the fold's share, and that part of the move is no variance.
    variance = np.maximum((fitted - held_out + np.log1p(-1 / n_folds)) / count, 0.001)
    mean = np.exp(fitted) * _good_turing_discount(cells, margins)
    return LoglinearModel(steps, tuple(too_large)), CellFit(mean, variance, np.exp(held_out))


def _fit_step(
    cells: IntArray, counts: FloatArray, key: int, parents: list[int], priors: list[list[KeyPrior]], fold: IntArray
) -> tuple[KeyOdds, FloatArray]:
    """Choose a key's terms among its `parents`, and fit them.

    Also return each cell's log chance in two rows: under the full fit, and under a fit without its `fold` (−1: none).
    """
    logit = KeyLogit(cells[[*parents, key]])
    main, *tried = logit.select(counts, [priors[other] for other in (*parents, key)])
    chosen = {parent: term for parent, term in zip(parents, tried, strict=True) if term.size}
    if len(chosen) < len(parents):
        logit = KeyLogit(cells[[*chosen, key]])
    terms = logit.fit(counts, [main, *chosen.values()])
    log_chances = np.tile(logit.log_chances(counts, terms, slice(None)), (2, 1))
    for number in np.unique(fold[fold >= 0]):
        if (rest := counts * (fold != number)).any():
            left_out = np.flatnonzero(fold == number)
            log_chances[1, left_out] = logit.log_chances(rest, logit.fit(rest, terms), left_out)
    main_effects, *tables = logit.log_odds(counts, terms)
    return KeyOdds(key, main_effects[0], dict(zip(chosen, tables, strict=True))), log_chances


def _affordable_parents(cells: IntArray, key: int, earlier: list[int]) -> list[int]:
    """Drop the earlier keys with the most levels until the logit is within the limits."""
    sizes = cells.max(axis=1).astype(np.int64) + 1
    parents, most = list(earlier), max(MAX_LOGIT_VALUES, MAX_VALUES_PER_CELL * cells.shape[1]) / sizes[key]
    while parents and (
        sizes[parents].sum() * sizes[key] > MAX_LOGIT_PARAMETERS
        or (cells.shape[1] > most and distinct_cells(cells[parents])[1].shape[1] > most)
    ):
        parents.pop(0)
    return parents


def _good_turing_discount(cells: IntArray, margins: list[FloatArray]) -> FloatArray:
    """Return Good and Turing's discount for values seen once, which matters when a key is nearly an identifier."""
    factor = np.ones(cells.shape[1])
    for row, margin in zip(cells, margins, strict=True):
        once, twice = (margin == 1).sum(), (margin == 2).sum()
        if once >= 20:
            factor[margin[row] == 1] *= min(1, (2 * twice + 0.01) / once)
    return factor


def share_in_other_cells(
    model: LoglinearModel, cells: IntArray, hidden: BoolArray, rng: np.random.Generator
) -> FloatArray:
    """Return the model's share of the records that differ from each cell, but only on its `hidden` keys.

    The sum over those cells is taken by sequential importance sampling along the chain.
    """
    n_paths = int(np.clip(150_000 // max(cells.shape[1], 1), 4, 200))
    shares = np.empty(cells.shape[1])
    for block in row_blocks(len(shares), n_paths * max(len(step.main) for step in model.steps)):
        wanted = np.repeat(cells[:, block], n_paths, axis=1)
        free = np.repeat(hidden[:, block], n_paths, axis=1)
        drawn, chance = wanted.copy(), np.ones(wanted.shape[1])
        for step in model.steps:
            row, parents = distinct_cells(drawn[list(step.tables)])
            odds = step.main[None, :] + sum(
                table[own] for table, own in zip(step.tables.values(), parents, strict=True)
            )
            chances = scipy.special.softmax(odds, axis=1)
            is_free = free[step.key]
            chance *= np.where(is_free, 1, chances[row, wanted[step.key]])
            # Each row adds 1 to the running sum of all chances, so one search draws for every path.
            row = row[is_free]
            entry = np.searchsorted(np.cumsum(chances), row + rng.random(len(row)))
            drawn[step.key, is_free] = (entry - row * len(step.main)).clip(0, len(step.main) - 1)
        shares[block] = (chance * (drawn != wanted).any(axis=0)).reshape(-1, n_paths).mean(axis=1)
    return shares
