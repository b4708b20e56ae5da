"""One link of the log-linear model: a multinomial logit of one key on earlier keys, its parents.

Each parent has a table of two-way effects under a normal prior. The first term holds the main effects.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import scipy

from sdcaudit.arrays import FloatArray, IntArray, group_sums
from sdcaudit.risk.measures.counts import distinct_cells
from sdcaudit.risk.model.logit_priors import Axis, Term, best_term

MAIN_EFFECT_SIZE = 3.0
SELECTION_ROUNDS = 3
CONSTANT = Axis(np.ones((1, 1)), np.ones(1), np.ones(1))


class Link:
    """The logit of the last row of `cells` on the rows before it. Its methods take a count for each cell."""

    def __init__(self, cells: IntArray) -> None:
        sizes = cells.max(axis=1) + 1
        self.outcome, self.n_outcomes = cells[-1], int(sizes[-1])
        self.group, parents = distinct_cells(np.vstack([np.zeros_like(cells[:1]), cells[:-1]]))
        self.starts = np.cumsum([0, 1, *sizes[:-1]])
        columns = (parents + self.starts[:-1, None]).T.ravel()
        pointers = np.arange(0, len(columns) + 1, len(parents))
        self.design = scipy.sparse.csr_array(
            (np.ones(len(columns)), columns, pointers), (parents.shape[1], self.starts[-1])
        )

    def select(self, counts: FloatArray, axes: Sequence[list[Axis]]) -> list[Term]:
        """Choose each term's prior from its keys' `axes` and fit the terms, in turns, as each depends on the others."""
        *parents, outcome = axes
        terms = [Term.flat(CONSTANT, outcome[0], MAIN_EFFECT_SIZE), *(Term.flat(own[0], outcome[0]) for own in parents)]
        for _ in range(SELECTION_ROUNDS if parents else 0):
            scores = self._likelihood(counts)(terms)[1]
            parts = zip(scores[1:], terms[1:], parents, strict=True)
            terms[1:] = [best_term(score, term, own, outcome, counts.sum()) for score, term, own in parts]
            if not any(term.size for term in terms[1:]):
                break
            terms = self.fit(counts, terms)
        return terms

    def fit(self, counts: FloatArray, start: Sequence[Term]) -> list[Term]:
        """Return the posterior mode of the terms, under the priors of `start`."""
        likelihood = self._likelihood(counts)
        # In units of posterior standard deviations the problem is nearly round, and few steps solve it.
        scales = [term.posterior_deviation(counts.sum()) for term in start]
        cuts = np.cumsum([scale.size for scale in scales])

        def terms_at(steps: FloatArray) -> list[Term]:
            return [
                replace(term, coefficients=term.coefficients + scale * step.reshape(scale.shape))
                for term, scale, step in zip(start, scales, np.split(steps, cuts[:-1]), strict=True)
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

        options = {"maxiter": 60, "ftol": 0.01 / counts.sum(), "maxcor": 5}
        found = scipy.optimize.minimize(objective, np.zeros(cuts[-1]), jac=True, method="L-BFGS-B", options=options)
        return terms_at(found.x)

    def tables(self, counts: FloatArray, terms: Sequence[Term]) -> list[FloatArray]:
        """Return the log odds by level of each parent, the main effects first."""
        return [terms[0].effects + self._log_margin(counts), *(term.effects for term in terms[1:])]

    def log_chances(self, counts: FloatArray, terms: Sequence[Term], cells: IntArray) -> FloatArray:
        """Return the log chance of the given cells' own outcomes."""
        groups, group = np.unique(self.group[cells], return_inverse=True)
        odds = self.design[groups] @ np.vstack(self.tables(counts, terms))
        odds -= odds.max(axis=1, keepdims=True)
        return odds[group, self.outcome[cells]] - np.log(np.exp(odds).sum(axis=1))[group]

    def _log_margin(self, counts: FloatArray) -> FloatArray:
        """Return the outcomes' log counts. One whose records are all left out keeps half a record."""
        occurs = np.bincount(self.outcome) > 0
        return np.log(np.maximum(group_sums(self.outcome, counts, self.n_outcomes), np.where(occurs, 0.5, 1e-12)))

    def _likelihood(self, counts: FloatArray) -> Callable[[Sequence[Term]], tuple[float, list[FloatArray]]]:
        """Return a function from terms to the log likelihood and, per term, observed less fitted counts."""
        shape = (self.design.shape[0], self.n_outcomes)
        transposed = self.design.T
        observed = (transposed @ scipy.sparse.csr_array((counts, (self.group, self.outcome)), shape)).toarray()
        totals, log_margin = group_sums(self.group, counts, shape[0]), self._log_margin(counts)

        def evaluate(terms: Sequence[Term]) -> tuple[float, list[FloatArray]]:
            effects = np.vstack([term.effects for term in terms])
            effects[0] += log_margin
            odds = self.design @ effects
            np.exp(np.clip(odds, -300, 300, out=odds), out=odds)
            sums = odds @ np.ones(self.n_outcomes)
            odds *= (totals / sums)[:, None]
            value = (observed * effects).sum() - totals @ np.log(sums)
            return float(value), np.split(observed - transposed @ odds, self.starts[1:-1])

        return evaluate
