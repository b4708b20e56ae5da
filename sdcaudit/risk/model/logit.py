"""One step of the log-linear model: a multinomial logit of one key on earlier keys, its parents.

The first term holds the main effects, and each parent adds a table of two-way effects under a normal prior.

The odds are a product of two factors, one from each half of the parents. A half has few combinations, so the
exponentials are taken there, and the many combinations of all parents cost one product each.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
import scipy

from sdcaudit.arrays import FloatArray, IntArray, row_blocks
from sdcaudit.risk.cells import distinct_cells, two_way_table
from sdcaudit.risk.model.logit_priors import KeyPrior, LogitTerm, best_term
from sdcaudit.risk.model.minimising import minimise

# The prior standard deviation of the main effects, about the log shares of the outcomes.
MAIN_EFFECT_SIZE = 3.0
SELECTION_ROUNDS = 3
_INTERCEPT = KeyPrior(np.ones((1, 1), dtype=np.float32), np.ones(1), np.ones(1))

Likelihood = Callable[[Sequence[LogitTerm]], tuple[float, list[FloatArray]]]
"""From the terms to the log likelihood and, for each term, the table of observed less fitted counts."""


class KeyLogit:
    """The logit of the last row of `cells` on the rows before it. Its methods take the `counts` of those cells."""

    def __init__(self, cells: IntArray) -> None:
        sizes = cells.max(axis=1) + 1
        self.outcome, self.n_outcomes = cells[-1], int(sizes[-1])
        # The effects of all terms are stacked in one matrix, with a row per level of a parent.
        self.starts = np.cumsum([0, 1, *sizes[:-1]])
        parents = np.vstack([np.zeros_like(cells[:1]), cells[:-1]])  # The main effects have one constant level.
        # For each half: each cell's combination of its parents, and the indicators of each combination's levels.
        self.halves, self.designs = [], []
        for terms in _halves(np.diff(self.starts)):
            combination, levels = distinct_cells(parents[terms])
            columns = (levels + self.starts[terms, None]).T.ravel()
            parts = (np.ones(len(columns)), columns, np.arange(levels.shape[1] + 1) * len(terms))
            self.halves.append(combination)
            self.designs.append(scipy.sparse.csr_array(parts, (levels.shape[1], self.starts[-1])))
        # A group is a combination of all parents, and so a pair of a left and a right combination.
        self.group, (self.left, self.right) = distinct_cells(np.array(self.halves))

    def select(self, counts: FloatArray, priors: Sequence[list[KeyPrior]]) -> list[LogitTerm]:
        """Choose each term's prior from its keys' `priors` and fit the terms, in turns, as each needs the others."""
        *parents, outcome = priors
        terms = [LogitTerm.zero(_INTERCEPT, outcome[0], MAIN_EFFECT_SIZE)]
        terms += [LogitTerm.zero(own[0], outcome[0]) for own in parents]
        likelihood = self._likelihood(counts)
        for _ in range(SELECTION_ROUNDS if parents else 0):
            parts = zip(likelihood(terms)[1][1:], terms[1:], parents, strict=True)
            terms[1:] = [best_term(residuals, term, own, outcome, counts.sum()) for residuals, term, own in parts]
            if not any(term.size for term in terms[1:]):
                break
            terms = self.fit(counts, terms)
        return terms

    def fit(self, counts: FloatArray, start: Sequence[LogitTerm]) -> list[LogitTerm]:
        """Return the posterior mode of the terms, under the priors of `start`."""
        likelihood = self._likelihood(counts)
        # Measured in rough posterior standard deviations, all coefficients have a like curvature, and few steps do.
        scales = [term.size / np.sqrt(term.information(counts.sum()) * term.size**2 + 1) for term in start]
        spans = list(pairwise(np.cumsum([0, *(scale.size for scale in scales)]).tolist()))

        def terms_at(steps: FloatArray) -> list[LogitTerm]:
            return [
                term.moved(scale * steps[first:end].reshape(scale.shape))
                for term, scale, (first, end) in zip(start, scales, spans, strict=True)
            ]

        def negative_log_posterior(steps: FloatArray) -> tuple[float, FloatArray]:
            terms = terms_at(steps)
            value, residuals = likelihood(terms)
            gradients = []
            for term, scale, table in zip(terms, scales, residuals, strict=True):
                pull = term.coefficients / (term.size or 1) ** 2
                value -= float((pull * term.coefficients).sum(dtype=np.float64)) / 2
                gradients.append((scale * (pull - term.gradient(table))).ravel())
            return -value, np.concatenate(gradients)

        return terms_at(minimise(negative_log_posterior, spans[-1][1]))

    def log_odds(self, counts: FloatArray, terms: Sequence[LogitTerm]) -> list[FloatArray]:
        """Return the log odds by level of each parent, the main effects first."""
        return [terms[0].effects + self._log_margin(counts), *(term.effects for term in terms[1:])]

    def log_chances(self, counts: FloatArray, terms: Sequence[LogitTerm], cells: IntArray | slice) -> FloatArray:
        """Return the log chance of the given cells' own outcomes."""
        first, second = self._odds(np.vstack(self.log_odds(counts, terms)))
        left, right = (combination[cells] for combination in self.halves)
        outcome = self.outcome[cells]
        return np.log(first[left, outcome] * second[right, outcome] / _row_products(first, second, left, right))

    def _odds(self, effects: FloatArray) -> list[FloatArray]:
        """Return each half's factor of the odds, by its combination and the outcome."""
        return [np.exp((design @ effects).clip(-150, 150)) for design in self.designs]

    def _log_margin(self, counts: FloatArray) -> FloatArray:
        """Return the outcomes' log counts. One whose records are all left out keeps half a record."""
        return np.log(np.maximum(np.bincount(self.outcome, counts), np.where(np.bincount(self.outcome), 0.5, 1e-12)))

    def _likelihood(self, counts: FloatArray) -> Likelihood:
        first, second = (design.T for design in self.designs)
        observed = sum(
            design @ two_way_table(combination, self.outcome, counts)
            for design, combination in zip((first, second), self.halves, strict=True)
        )
        totals, log_margin = np.bincount(self.group, counts), self._log_margin(counts)
        groups = scipy.sparse.csr_array((totals, self.right, np.append(0, np.cumsum(np.bincount(self.left)))))
        transposed = groups.T

        def evaluate(terms: Sequence[LogitTerm]) -> tuple[float, list[FloatArray]]:
            effects = np.vstack([term.effects for term in terms], dtype=np.float64)
            effects[0] += log_margin
            left, right = self._odds(effects)
            sums = _row_products(left, right, self.left, self.right)
            groups.data = transposed.data = totals / sums
            residuals = observed - first @ (left * (groups @ right)) - second @ (right * (transposed @ left))
            value = np.vdot(observed, effects) - totals @ np.log(sums)
            return float(value), [residuals[start:end] for start, end in pairwise(self.starts)]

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
    blocks = row_blocks(len(left), 100 * first.shape[1])  # Blocks that fit the processor's cache.
    return np.concatenate([np.einsum("ij,ij->i", first.take(left[b], 0), second.take(right[b], 0)) for b in blocks])
