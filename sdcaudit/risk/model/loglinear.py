"""A log-linear model of the key table with two-way terms, fitted as a chain of logits.

Each key is modelled given the keys before it, so only the cells that occur are visited, in a table of any size.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from sdcaudit.arrays import FloatArray, IntArray, group_sums, row_blocks
from sdcaudit.results import Progress
from sdcaudit.risk.measures.counts import distinct_cells
from sdcaudit.risk.model.logit import Link
from sdcaudit.risk.model.logit_priors import Term, key_axes
from sdcaudit.risk.model.twins import LARGEST_CHECKED, CellFit

# Limits for one link: the values in its matrix of fitted chances, and its parameters.
MAX_LINK_VALUES = 5_000_000
MAX_LINK_PARAMETERS = 300_000
MANY_CELLS = 15_000


@dataclass(frozen=True, eq=False)
class Step:
    """One key's log odds: `main` by its own code, plus a table for each parent key, by the parent's code."""

    key: int
    main: FloatArray
    tables: dict[int, FloatArray]


@dataclass(frozen=True, eq=False)
class Model:
    """A fitted model. `too_large` lists the pairs of keys that could not be tried."""

    steps: tuple[Step, ...]
    fit: CellFit
    too_large: tuple[tuple[int, int], ...]

    @property
    def terms(self) -> list[tuple[int, int]]:
        """The pairs of keys that were chosen."""
        return [(parent, step.key) for step in self.steps for parent in step.tables]


def fit_model(
    cells: IntArray, count: IntArray, numeric: tuple[bool, ...], rng: np.random.Generator, progress: Progress
) -> Model:
    """Fit the sample counts of the cells that occur, and predict each small cell from a fit that leaves it out."""
    counts = count.astype(np.float64)
    n_folds = 10 if len(count) < MANY_CELLS else 5
    fold = np.where(count <= LARGEST_CHECKED, rng.permutation(len(count)) % n_folds, -1)
    margins = [group_sums(row, counts, 0) for row in cells]
    axes = [key_axes(margin, numeric=is_numeric) for margin, is_numeric in zip(margins, numeric, strict=True)]
    # The keys with the most levels go first, where they have few parents and cost little.
    order = sorted(range(len(cells)), key=lambda key: -len(margins[key]))
    fitted = np.full(len(count), np.log(counts.sum()))
    held_out = fitted.copy()
    steps, too_large = [], []
    for position, key in enumerate(order):
        progress("Fitting the log-linear model", position / len(order))
        parents = _affordable_parents(cells, key, order[:position])
        too_large += [(other, key) for other in order[:position] if other not in parents]
        main, *tried = Link(cells[[*parents, key]]).select(counts, [axes[other] for other in (*parents, key)])
        chosen = {parent: term for parent, term in zip(parents, tried, strict=True) if term.size}
        link, link_terms = Link(cells[[*chosen, key]]), [main, *chosen.values()]
        with_cell, without_cell = _cross_fit(link, link_terms, counts, fold)
        fitted += with_cell
        held_out += without_cell
        main_effects, *tables = link.tables(counts, link_terms)
        steps.append(Step(key, main_effects[0], dict(zip(chosen, tables, strict=True))))
    progress("Fitting the log-linear model", 1.0)
    # One record moves its cell's fitted log count by about that log count's variance. Leaving out a fold also
    # thins the cell's sparse neighbourhood, by the fold's share, and that part of the move is no variance.
    variance = np.maximum((fitted - held_out + np.log1p(-1 / n_folds)) / count, 0.001)
    mean = np.exp(fitted) * _lone_value_factor(cells, margins)
    return Model(tuple(steps), CellFit(mean, variance, np.exp(held_out)), tuple(too_large))


def _cross_fit(link: Link, terms: list[Term], counts: FloatArray, fold: IntArray) -> tuple[FloatArray, FloatArray]:
    """Return each cell's log chance under the full fit, and under a fit without its fold, if it has one."""
    with_cell = link.log_chances(counts, terms, np.arange(len(counts)))
    without_cell = with_cell.copy()
    for number in np.unique(fold[fold >= 0]):
        left_out, rest = np.flatnonzero(fold == number), counts * (fold != number)
        if rest.any():
            without_cell[left_out] = link.log_chances(rest, link.fit(rest, terms), left_out)
    return with_cell, without_cell


def _affordable_parents(cells: IntArray, key: int, earlier: list[int]) -> list[int]:
    """Drop the earlier keys with the most levels until the link fits in memory."""
    sizes = cells.max(axis=1).astype(np.int64) + 1
    parents = list(earlier)
    while parents and (
        sizes[parents].sum() * sizes[key] > MAX_LINK_PARAMETERS
        or distinct_cells(cells[parents])[1].shape[1] * sizes[key] > MAX_LINK_VALUES
    ):
        parents.pop(0)
    return parents


def _lone_value_factor(cells: IntArray, margins: list[FloatArray]) -> FloatArray:
    """Return Good and Turing's discount for values seen once, which matters when a key is nearly an identifier."""
    factor = np.ones(cells.shape[1])
    for row, margin in zip(cells, margins, strict=True):
        once, twice = (margin == 1).sum(), (margin == 2).sum()
        if once >= 20:
            factor[margin[row] == 1] *= min(1, (2 * twice + 0.01) / once)
    return factor


def wildcard_share(model: Model, cells: IntArray, rng: np.random.Generator) -> FloatArray:
    """Return the model's share of records that match each cell, with missing as a wildcard, yet are not in it.

    The sum over the matching cells is taken by sequential importance sampling along the chain.
    """
    n_paths = int(np.clip(150_000 // max(cells.shape[1], 1), 4, 200))
    shares = np.empty(cells.shape[1])
    for block in row_blocks(len(shares), n_paths * max(len(step.main) for step in model.steps)):
        wanted = np.repeat(cells[:, block], n_paths, axis=1)
        drawn, chance = wanted.copy(), np.ones(wanted.shape[1])
        for step in model.steps:
            odds = np.tile(step.main, (len(chance), 1))
            for parent, table in step.tables.items():
                odds += table[drawn[parent]]
            own, level = wanted[step.key][:, None], np.arange(len(step.main))
            matching = np.cumsum(
                scipy.special.softmax(odds, axis=1) * ((own == 0) | (level == 0) | (level == own)), axis=1
            )
            chance *= matching[:, -1]
            drawn[step.key] = (matching < rng.random((len(chance), 1)) * matching[:, -1:]).sum(axis=1)
        shares[block] = (chance * (drawn != wanted).any(axis=0)).reshape(-1, n_paths).mean(axis=1)
    return shares
