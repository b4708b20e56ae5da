"""One step of the log-linear model: a multinomial logit of one key on earlier keys, its parents.

Each parent has a table of two-way effects under a normal prior. The first term holds the main effects.

The odds are a product of two factors, one from each half of the parents. A half has few combinations, so the
exponentials are taken there, and the many combinations of all parents cost one product each.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy

from sdcaudit.arrays import FloatArray, IntArray, group_sums, row_blocks
from sdcaudit.risk.cells import distinct_cells, two_way_table
from sdcaudit.risk.model.logit_priors import Axis, KeyInteraction, best_term
from sdcaudit.risk.model.minimising import minimise

MAIN_EFFECT_SIZE = 3.0
SELECTION_ROUNDS = 3
# A fit ends when a step adds less than this share to the log likelihood, or less than about 0.01 in a small file.
LEAST_GAIN = 1e-6
CONSTANT = Axis(np.ones((1, 1)), np.ones(1), np.ones(1))


@dataclass(frozen=True, eq=False)
class LogitCounts:
    """All that a logit needs of its records: `observed` by parent level and outcome, and `totals` by group."""

    observed: FloatArray
    totals: FloatArray

    def __sub__(self, other: "LogitCounts") -> "LogitCounts":
        return LogitCounts(self.observed - other.observed, self.totals - other.totals)

    @property
    def n_records(self) -> float:
        return float(self.observed[0].sum())


class KeyLogit:
    """The logit of the last row of `cells` on the rows before it."""

    def __init__(self, cells: IntArray) -> None:
        sizes = cells.max(axis=1) + 1
        self.outcome, self.n_outcomes = cells[-1], int(sizes[-1])
        self.starts = np.cumsum([0, 1, *sizes[:-1]])
        rows = np.vstack([np.zeros_like(cells[:1]), cells[:-1]])  # The main effects have one constant level.
        self.sides, self.designs = [], []
        for half in _halves(np.diff(self.starts)):
            side, levels = distinct_cells(rows[half])
            columns = (levels + self.starts[half, None]).T.ravel()
            parts = (np.ones(len(columns)), columns, np.arange(levels.shape[1] + 1) * len(half))
            self.sides.append(side)
            self.designs.append(scipy.sparse.csr_array(parts, (levels.shape[1], self.starts[-1])))
        self.group, (self.left, self.right) = distinct_cells(np.array(self.sides))
        self.pointers = np.append(0, np.cumsum(np.bincount(self.left)))
        self.occurs = np.bincount(self.outcome) > 0

    def tally(self, counts: FloatArray, cells: IntArray | slice) -> LogitCounts:
        """Add up the counts of some cells."""
        observed = np.zeros((self.starts[-1], self.n_outcomes))
        for side, design in zip(self.sides, self.designs, strict=True):
            shape = design.shape[0], self.n_outcomes
            observed += design.T @ two_way_table(side[cells], self.outcome[cells], counts[cells], shape)
        return LogitCounts(observed, group_sums(self.group[cells], counts[cells], len(self.left)))

    def select(self, tally: LogitCounts, axes: Sequence[list[Axis]]) -> list[KeyInteraction]:
        """Choose each term's prior from its keys' `axes` and fit the terms, in turns, as each depends on the others."""
        *parents, outcome = axes
        terms = [
            KeyInteraction.flat(CONSTANT, outcome[0], MAIN_EFFECT_SIZE),
            *(KeyInteraction.flat(own[0], outcome[0]) for own in parents),
        ]
        likelihood = self._likelihood(tally)
        for _ in range(SELECTION_ROUNDS if parents else 0):
            scores = likelihood(terms)[1]
            parts = zip(scores[1:], terms[1:], parents, strict=True)
            terms[1:] = [best_term(score, term, own, outcome, tally.n_records) for score, term, own in parts]
            if not any(term.size for term in terms[1:]):
                break
            terms = self.fit(tally, terms)
        return terms

    def fit(self, tally: LogitCounts, start: Sequence[KeyInteraction]) -> list[KeyInteraction]:
        """Return the posterior mode of the terms, under the priors of `start`."""
        likelihood = self._likelihood(tally)
        # In units of posterior standard deviations the problem is nearly round, and few steps solve it.
        scales = [term.posterior_deviation(tally.n_records) for term in start]
        cuts = np.cumsum([scale.size for scale in scales])

        def terms_at(steps: FloatArray) -> list[KeyInteraction]:
            return [
                term.moved(scale * steps[end - scale.size : end].reshape(scale.shape))
                for term, scale, end in zip(start, scales, cuts, strict=True)
            ]

        def objective(steps: FloatArray) -> tuple[float, FloatArray]:
            terms = terms_at(steps)
            value, scores = likelihood(terms)
            slopes = []
            for term, scale, score in zip(terms, scales, scores, strict=True):
                pull = term.coefficients / (term.size or 1) ** 2
                value -= (pull * term.coefficients).sum() / 2
                slopes.append((scale * (pull - term.rows.basis.T @ score @ term.columns.basis)).ravel())
            return -value, np.concatenate(slopes)

        return terms_at(minimise(objective, cuts[-1], max(0.01 / tally.n_records, LEAST_GAIN)))

    def tables(self, tally: LogitCounts, terms: Sequence[KeyInteraction]) -> list[FloatArray]:
        """Return the log odds by level of each parent, the main effects first."""
        return [terms[0].effects + self._log_margin(tally), *(term.effects for term in terms[1:])]

    def log_chances(self, tally: LogitCounts, terms: Sequence[KeyInteraction], cells: IntArray) -> FloatArray:
        """Return the log chance of the given cells' own outcomes."""
        odds = self._odds(np.vstack(self.tables(tally, terms)))
        left, right = (side[cells] for side in self.sides)
        outcome = self.outcome[cells]
        return np.log(odds[0][left, outcome] * odds[1][right, outcome] / _row_products(odds[0], odds[1], left, right))

    def _odds(self, effects: FloatArray) -> list[FloatArray]:
        """Return each half's factor of the odds, by its combination and the outcome."""
        return [np.exp(np.clip(design @ effects, -150, 150)) for design in self.designs]

    def _log_margin(self, tally: LogitCounts) -> FloatArray:
        """Return the outcomes' log counts. One whose records are all left out keeps half a record."""
        return np.log(np.maximum(tally.observed[0], np.where(self.occurs, 0.5, 1e-12)))

    def _likelihood(self, tally: LogitCounts) -> Callable[[Sequence[KeyInteraction]], tuple[float, list[FloatArray]]]:
        """Return a function from terms to the log likelihood and, per term, observed less fitted counts."""
        shape = tuple(design.shape[0] for design in self.designs)
        first, second = (design.T for design in self.designs)
        observed, totals, log_margin = tally.observed, tally.totals, self._log_margin(tally)
        pairs = scipy.sparse.csr_array((totals, self.right, self.pointers), shape)
        turned = pairs.T

        def evaluate(terms: Sequence[KeyInteraction]) -> tuple[float, list[FloatArray]]:
            effects = np.vstack([term.effects for term in terms])
            effects[0] += log_margin
            left, right = self._odds(effects)
            sums = _row_products(left, right, self.left, self.right)
            pairs.data = turned.data = totals / sums
            fitted = first @ (left * (pairs @ right)) + second @ (right * (turned @ left))
            value = (observed * effects).sum() - totals @ np.log(sums)
            scores = observed - fitted
            return float(value), [scores[start:end] for start, end in pairwise(self.starts)]

        return evaluate


def _halves(sizes: IntArray) -> list[list[int]]:
    """Share the terms out so that the two halves have about as many combinations."""
    halves: list[list[int]] = [[], []]
    for term in np.argsort(-sizes, kind="stable"):
        min(halves, key=lambda half: np.log(sizes[half]).sum()).append(int(term))
    return halves


def _row_products(first: FloatArray, second: FloatArray, left: IntArray, right: IntArray) -> FloatArray:
    """Return the inner products of the rows `left` of `first` with the rows `right` of `second`."""
    if len(first) * len(second) <= 4 * len(left):
        return (first @ second.T).take(left * len(second) + right)
    # Blocks that fit the processor's cache.
    blocks = row_blocks(len(left), 100 * first.shape[1])
    return np.concatenate([np.einsum("ij,ij->i", first.take(left[b], 0), second.take(right[b], 0)) for b in blocks])
