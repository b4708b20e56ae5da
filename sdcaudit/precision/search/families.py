"""Families of analyses. A family is one cell, difference, chi-square test or slope, taken for every outcome."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import accumulate, combinations, pairwise

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, row_blocks
from sdcaudit.estimation.domains import WHOLE_SAMPLE, Domain
from sdcaudit.estimation.statistics import Statistic
from sdcaudit.estimation.terms import Term, TermReader
from sdcaudit.precision.search.columns import SearchColumns
from sdcaudit.precision.variances.degrees_of_freedom import satterthwaite_df
from sdcaudit.precision.variances.estimators import Estimator, TaylorEstimator, by_stratum
from sdcaudit.precision.variances.figures import Figures
from sdcaudit.precision.variances.significance import FTests, JointEstimates, against_zero, of_equal_groups

CELL, DIFFERENCE, CHI_SQUARE, SLOPE = "cell", "difference", "chi-square", "slope"
ALL_PAIRS_UP_TO = 6
"""A grouping with more levels has each compared with the next, and the last with the first."""


@dataclass(frozen=True, eq=False)
class FamilyFigures:
    """A row per family and a column per outcome. `n` is the fewest records in a group; replicates give no `df`."""

    estimate: FloatArray
    variance: FloatArray
    p_value: FloatArray
    df: FloatArray
    n: FloatArray


class Families:
    """All families on the chosen columns. `names` has their `kind`, `column`, `name`, and the `domains` they use."""

    def __init__(self, reader: TermReader, columns: SearchColumns, weight: FloatArray) -> None:
        self.reader, self.columns = reader, columns
        self.domains = [Domain(WHOLE_SAMPLE, slice(None)), *(x for each in columns.groupings.values() for x in each)]
        self._sizes = np.array([weight[domain.rows].sum() for domain in self.domains])
        rows: list[tuple[str, str | None, str, tuple[str, ...]]] = [(CELL, None, "the whole sample", (WHOLE_SAMPLE,))]
        for column, levels in columns.groupings.items():
            names = tuple(level.name for level in levels)
            rows += [(CELL, column, f"estimates where {name}", (name,)) for name in names]
            for a, b in zip(*_pairs(len(names)), strict=True):
                text = f"differences between {names[a]} and {names[b].removeprefix(f'{column} = ')}"
                rows.append((DIFFERENCE, column, text, (names[a], names[b])))
            rows += [(CHI_SQUARE, column, f"chi-square tests by {column}", names)] * (len(names) > 2)
        rows += [(SLOPE, name, f"regressions on {name}", (WHOLE_SAMPLE,)) for name in columns.predictors]
        self.names = pd.DataFrame(rows, columns=["kind", "column", "name", "domains"])
        self._figures: dict[tuple[int, int], Figures] = {}

    def measure(self, estimator: Estimator) -> FamilyFigures:
        """Estimate every family for a few outcomes at a time, so that the deviations fit in memory."""
        found = np.full((5, len(self.names), len(self.columns.outcomes)), np.nan)
        for span in row_blocks(found.shape[2], estimator.rows_per_stratum.sum() * len(self.domains) // 4):
            rows = slice(0)
            for estimate, tests, n in self._tests(estimator, span):
                rows, df = slice(rows.stop, rows.stop + len(estimate)), n * np.nan
                if isinstance(estimator, TaylorEstimator):
                    df = satterthwaite_df(estimator.design, by_stratum(estimator, tests.parts))
                found[:, rows, span] = estimate, tests.variance, tests.p_values(max(1, estimator.nominal_df)), df, n
        return FamilyFigures(*found)

    def _tests(self, estimator: Estimator, span: slice) -> Iterator[tuple[FloatArray, FTests, FloatArray]]:
        """Yield runs of families in the order of `names`: their estimates, tests and fewest records."""
        outcomes = self.columns.outcomes[span]
        if (key := (span.start, span.stop)) not in self._figures:
            self._figures[key] = Figures(self.reader, outcomes, self.domains)
        means = self._figures[key].jointly(estimator)
        for start, stop in pairwise(accumulate([0, 1, *map(len, self.columns.groupings.values())])):
            cells = means[start:stop]
            yield cells.estimate, against_zero(cells), cells.n
            if stop - start > 1:
                first, second = (cells[places] for places in _pairs(stop - start))
                difference = first - second
                yield difference.estimate, against_zero(difference), np.minimum(first.n, second.n)
            if stop - start > 2:
                tests = of_equal_groups(cells, self._sizes[start:stop])
                tests = FTests(tests.squares[None], tests.parts[:, None], tests.numerator_df[None])
                yield tests.squares, tests, np.where(cells.n == 0, np.inf, cells.n).min(axis=0, keepdims=True)
        for name in self.columns.predictors:
            x, blocks = self.reader.values(Term(name)), row_blocks(len(outcomes), len(estimator.weight) // 8)
            slopes = JointEstimates.join([_slopes(self.reader, outcomes[some], x, estimator) for some in blocks])[None]
            yield slopes.estimate, against_zero(slopes), slopes.n


def _pairs(n_levels: int) -> tuple[list[int], list[int]]:
    levels = range(n_levels)
    pairs = list(combinations(levels, 2)) if n_levels <= ALL_PAIRS_UP_TO else [*pairwise(levels), (0, n_levels - 1)]
    return [first for first, _ in pairs], [second for _, second in pairs]


def _slopes(
    reader: TermReader, outcomes: list[Statistic], predictor: FloatArray, estimator: Estimator
) -> JointEstimates:
    """Regress each outcome on the predictor. A slope's score is (x − x̄) × residual / Σ w (x − x̄)²."""
    scores, (slope, n) = np.zeros((len(outcomes), len(predictor))), np.full((2, len(outcomes)), np.nan)
    for row, outcome in enumerate(outcomes):
        y = reader.values(outcome.terms[0])
        present = ~np.isnan(y + predictor)
        rows = slice(None) if present.all() else np.flatnonzero(present)
        x, y, weight = predictor[rows], y[rows], estimator.weight[rows]
        size, n[row] = weight.sum() or 1, np.count_nonzero(weight)
        x, y = x - x @ weight / size, y - y @ weight / size
        if (squares := (weighted := weight * x) @ x) > 0:
            slope[row] = weighted @ y / squares
            scores[row, rows] = x / squares * (y - slope[row] * x)
    return JointEstimates(slope, estimator.score_deviations(scores), n)
