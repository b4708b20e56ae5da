"""Families of analyses. A family is one cell, difference, chi-square test or slope, taken for every outcome."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, pairwise

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, row_blocks
from sdcaudit.estimation.domains import WHOLE_SAMPLE, Domain
from sdcaudit.estimation.means import Means
from sdcaudit.estimation.statistics import Statistic
from sdcaudit.estimation.terms import Term, TermReader
from sdcaudit.precision.search.columns import SearchColumns
from sdcaudit.precision.variances.covariance import Estimated, Estimator, Tests, against_zero, of_equal_groups
from sdcaudit.precision.variances.degrees_of_freedom import satterthwaite_df
from sdcaudit.precision.variances.standard_errors import Linearization

CELL, DIFFERENCE, CHI_SQUARE, SLOPE = "cell", "difference", "chi-square", "slope"
ALL_PAIRS_UP_TO = 6
"""A grouping with more levels has each compared with the next, and the last with the first."""


@dataclass(frozen=True, eq=False)
class FamilyFigures:
    """A row per family and a column per outcome. `df` and `n`, the fewest records in a group, come from a design."""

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
        self._sizes = {domain.name: weight[domain.rows].sum() for domain in self.domains}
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
        self._means: dict[tuple[int, int], Means] = {}

    def measure(self, estimator: Estimator) -> FamilyFigures:
        """Estimate every family for a few outcomes at a time, so that the deviations fit in memory."""
        method, outcomes = estimator.method, self.columns.outcomes
        height = method.design.n_psus if isinstance(method, Linearization) else method.n_replicates
        found = np.full((5, len(self.names), len(outcomes)), np.nan)
        for span in row_blocks(len(outcomes), height * len(self.domains) // 4):
            start = 0
            for estimate, tests, n in self._tests(estimator, span):
                rows, start = slice(start, start + len(estimate)), start + len(estimate)
                df = _df(method, tests.parts) if isinstance(method, Linearization) else n * np.nan
                found[:, rows, span] = estimate, tests.variance, tests.p_values(estimator.df), df, n
        return FamilyFigures(*found)

    def _tests(self, estimator: Estimator, span: slice) -> Iterator[tuple[FloatArray, Tests, FloatArray]]:
        """Yield runs of families in the order of `names`: their estimates, tests and fewest records."""
        outcomes = self.columns.outcomes[span]
        if (key := (span.start, span.stop)) not in self._means:
            self._means[key] = Means(self.reader, outcomes, self.domains)
        means = estimator.means(self._means[key])
        for levels in (self.domains[:1], *self.columns.groupings.values()):
            cells = Estimated.stack([means[level.name] for level in levels])
            yield cells.estimate, against_zero(cells), cells.n
            if len(levels) > 1:
                first, second = (cells[places] for places in _pairs(len(levels)))
                difference = first - second
                yield difference.estimate, against_zero(difference), np.minimum(first.n, second.n)
            if len(levels) > 2:
                tests = of_equal_groups(cells, np.array([self._sizes[level.name] for level in levels]))
                tests = Tests(tests.squares[None], tests.parts[:, None], tests.numerator_df[None])
                yield tests.squares, tests, np.where(cells.n == 0, np.inf, cells.n).min(axis=0, keepdims=True)
        for name in self.columns.predictors:
            x, blocks = self.reader.values(Term(name)), row_blocks(len(outcomes), len(estimator.weight) // 8)
            parts = [_slopes(self.reader, outcomes[some], x, estimator) for some in blocks]
            slopes = Estimated.join(parts)[None]
            yield slopes.estimate, against_zero(slopes), slopes.n


def _pairs(n_levels: int) -> tuple[list[int], list[int]]:
    levels = range(n_levels)
    pairs = list(combinations(levels, 2)) if n_levels <= ALL_PAIRS_UP_TO else [*pairwise(levels), (0, n_levels - 1)]
    return [first for first, _ in pairs], [second for _, second in pairs]


def _slopes(reader: TermReader, outcomes: list[Statistic], predictor: FloatArray, estimator: Estimator) -> Estimated:
    """Regress each outcome on the predictor. A slope's score is (x − x̄) × residual / Σ w (x − x̄)²."""
    scores, (slope, n) = np.zeros((len(outcomes), len(predictor))), np.full((2, len(outcomes)), np.nan)
    earlier = None
    for row, outcome in enumerate(outcomes):
        y = reader.values(outcome.terms[0])
        present = (y == y) & (predictor == predictor)
        if earlier is None or not np.array_equal(present, earlier):  # Most outcomes are known for the same records.
            earlier, rows = present, slice(None) if present.all() else np.flatnonzero(present)
            weight = estimator.weight[rows]
            count, share = np.count_nonzero(weight), weight / (weight.sum() or 1)
            x = predictor[rows] - predictor[rows] @ share
            squares = x**2 @ weight
            influence = x / (squares or 1)
        n[row] = count
        if squares > 0:
            y = y[rows]
            y = y - y @ share
            slope[row] = (influence * weight) @ y
            y -= slope[row] * x
            y *= influence
            scores[row, rows] = y
    return Estimated(slope, estimator.deviations(scores), n)


def _df(linearization: Linearization, parts: FloatArray) -> FloatArray:
    """Return the effective df of each variance, from the PSUs' parts of it."""
    design = linearization.design
    by_stratum = np.add.reduceat(parts, np.cumsum(design.psus_per_stratum) - design.psus_per_stratum)
    return satterthwaite_df(design, by_stratum.reshape(design.n_strata, -1)).reshape(parts.shape[1:])
