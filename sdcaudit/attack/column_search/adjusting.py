"""Undoing an adjustment: an amount is a PSU's own value, times or plus what other columns account for.

A weight is a base weight times a factor for each weighting cell, or another weight times a nonresponse factor. The
cells and the other amounts show in the residual inside PSUs. The fit is robust, since some weights get trimmed.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from sdcaudit.arrays import FloatArray, IntArray, cross, group_means
from sdcaudit.errors import listing
from sdcaudit.learning.discriminant import LinearTerm, as_matrix, linear_terms
from sdcaudit.learning.predictors import Predictor, columns_of

MOST_TERMS = 12
# A predictor with more levels than this makes cells only if it is an amount, which is cut into bands.
MOST_LEVELS, BANDS = 100, 12
# Of the best groupings, so many are tried as they are, and so many crossed with each that was chosen.
MOST_TRIED, MOST_CROSSED = 96, 24
# A term must account for this share of what is left, after a charge of so many records' worth for each cell.
LEAST_GAIN, CELL_CHARGE = 0.03, 1.5
# A residual spread below this, in standard deviations of the target, is rounding.
EXACT = 1e-5


@dataclass(frozen=True, eq=False)
class CrossedCells:
    """A grouping of all records, and the predictors that it crosses."""

    predictors: tuple[Predictor, ...]
    codes: IntArray

    def crossed(self, other: "CrossedCells") -> "CrossedCells":
        return CrossedCells(tuple(dict.fromkeys(self.predictors + other.predictors)), cross(self.codes, other.codes))


class AdjustmentFit:
    """target = PSU effect + cell effects + a linear part, fitted to some records by reweighted backfitting.

    `rows` are those records, and `psu` their PSUs. `cells` holds the effects of each grouping, `slopes` those of the
    `amounts`, and `residual` what is left.
    """

    def __init__(self, target: LinearTerm, rows: IntArray, psu: IntArray) -> None:
        self.target, self.rows, self.psu = target, rows, psu
        self.cells: dict[CrossedCells, FloatArray] = {}
        self.amounts: list[LinearTerm] = []
        self.slopes = np.zeros(0)
        self.weights = np.isfinite(target.predictor.values[self.rows]) + 1e-9
        self.psu_part = self._psu_means(target.values[self.rows])
        self.residual = target.values[self.rows] - self.psu_part

    @property
    def spread(self) -> float:
        """A robust size of the residual."""
        return float(np.quantile(np.abs(self.residual), 0.6))

    def inside(self, values: FloatArray) -> FloatArray:
        """Return the values less their PSU's mean."""
        return values - self._psu_means(values)

    def sweep(self, times: int) -> None:
        """Refit each term to what the others leave, and weight down the records that fit worst."""
        self.slopes = np.r_[self.slopes, np.zeros(len(self.amounts) - len(self.slopes))]
        linear = as_matrix(self.amounts, self.rows)
        for _ in range(times):
            if self.amounts:
                inside = np.column_stack([self.inside(column) for column in linear.T])
                weighted = inside.T * self.weights
                step = np.linalg.solve(weighted @ inside + 1e-9 * np.eye(len(weighted)), weighted @ self.residual)
                self.slopes, self.residual = self.slopes + step, self.residual - linear @ step
                self._centre()
            for cells, effects in self.cells.items():
                step = group_means(cells.codes[self.rows], self.residual, len(effects), self.weights)
                effects += step
                self.residual = self.residual - step[cells.codes[self.rows]]
            self._centre()
            self.weights = 1 / (1 + (self.residual / (3 * self.spread + EXACT)) ** 2)

    def add(self, cells: CrossedCells) -> None:
        """Add a term, which takes over the effects of those that it contains."""
        effects = np.zeros(cells.codes.max() + 1)
        for old in [old for old in self.cells if set(old.predictors) <= set(cells.predictors)]:
            effects[cells.codes] += self.cells.pop(old)[old.codes]
        self.cells[cells] = effects

    def gains(self, options: list[CrossedCells]) -> dict[CrossedCells, float]:
        """Return the share of the residual that each grouping would account for, less a charge for its cells."""
        weighted, gains = self.weights * self.residual, {}
        total = weighted @ self.residual + 1e-300
        for cells in options:
            codes = cells.codes.take(self.rows).astype(np.intp, copy=False)
            mass = np.bincount(codes, self.weights)
            between = (np.bincount(codes, weighted) ** 2 / (mass + 1e-12)).sum()
            gains[cells] = float(between / total - CELL_CHARGE * np.count_nonzero(mass) / len(codes))
        return gains

    def predictor(self) -> Predictor:
        """Return the target less all but the PSU's effect."""
        values = self.target.values - sum(effects[cells.codes] for cells, effects in self.cells.items())
        values = values - as_matrix(self.amounts) @ self.slopes if self.amounts else values
        # Terms that were taken on the way, and that later ones made idle, are not named.
        least = max(self.spread, 1e-3) / 2
        amounts = [each.predictor for each, slope in zip(self.amounts, self.slopes, strict=True) if abs(slope) > least]
        cells = [
            each for each, effect in self.cells.items() if self.inside(effect[each.codes[self.rows]]).std() > least
        ]
        is_log = self.target.form == "log"
        parts = [predictor.text for predictor in dict.fromkeys(amounts) if predictor is not self.target.predictor]
        parts += [
            f"a {'factor' if is_log else 'sum'} by {' × '.join(v.text for v in each.predictors)}" for each in cells
        ]
        predictors = [self.target.predictor, *amounts, *(predictor for each in cells for predictor in each.predictors)]
        text = f"{self.target.predictor.text} after {'dividing' if is_log else 'taking'} out {listing(parts)}"
        return Predictor(columns_of(predictors), text if parts else self.target.predictor.text, values)

    def _centre(self) -> None:
        step = self._psu_means(self.residual)
        self.psu_part, self.residual = self.psu_part + step, self.residual - step

    def _psu_means(self, values: FloatArray) -> FloatArray:
        return group_means(self.psu, values, weight=self.weights)[self.psu]


def cell_candidates(predictors: list[Predictor]) -> list[CrossedCells]:
    """Return the predictors with few values as they are, and the amounts in bands."""
    return [
        CrossedCells((each,), each.codes if each.n_levels <= MOST_LEVELS else (each.ranks * BANDS).astype(np.int32))
        for each in predictors
        if each.n_levels <= MOST_LEVELS or each.is_amount
    ]


def adjusted_predictors(
    target: LinearTerm, amounts: list[LinearTerm], cells: list[CrossedCells], psu: IntArray, known: IntArray
) -> Iterator[Predictor]:
    """Yield the target less all that other columns account for in the `known` rows, if that leaves mostly the PSU."""
    fit = AdjustmentFit(target, known, psu[known])
    start = fit.spread
    if start < EXACT:
        return
    amounts = [each for each in amounts if each.predictor.columns != target.predictor.columns]
    # The other form only approximates a ratio or a difference, and would lead the search astray.
    has_form = {each.predictor for each in amounts if each.form == target.form}
    amounts = [each for each in amounts if each.form == target.form or each.predictor not in has_form]
    amounts += _totals(fit, amounts) if target.form == "log" else []
    _add_terms(fit, amounts, [each for each in cells if each.predictors[0].columns != target.predictor.columns])
    if fit.spread < 0.8 * start and fit.spread < 0.5 * fit.psu_part.std():
        fit.sweep(12)
        yield fit.predictor()
        if fit.spread > 100 * EXACT and (fit.cells or fit.amounts):
            yield from _by_tree(fit)


def _add_terms(fit: AdjustmentFit, amounts: list[LinearTerm], cells: list[CrossedCells]) -> None:
    """Forward selection: add the amount, grouping or crossing of groupings that accounts for most of the residual."""
    cells.sort(key=fit.gains(cells).__getitem__, reverse=True)
    linear = np.array([fit.inside(each.values[fit.rows]) for each in amounts]).reshape(len(amounts), len(fit.rows))
    crossings: dict[CrossedCells, list[CrossedCells]] = {}
    for _ in range(MOST_TERMS):
        weighted = linear * fit.weights
        scale = np.einsum("ij,ij->i", weighted, linear) * (fit.weights @ fit.residual**2) + 1e-300
        gains: dict[LinearTerm | CrossedCells, float] = dict(
            zip(amounts, (weighted @ fit.residual) ** 2 / scale, strict=True)
        )
        gains |= fit.gains(cells[:MOST_TRIED]).items()
        for old in fit.cells:
            if old not in crossings:
                crossings[old] = [old.crossed(each) for each in cells[:MOST_CROSSED]]
            charged = CELL_CHARGE * len(fit.cells[old]) / len(fit.rows)
            options = [each for each in crossings[old] if len(fit.cells[old]) <= each.codes.max() < len(fit.rows) / 3]
            gains |= {each: gain + charged for each, gain in fit.gains(options).items()}
        best = max(gains, key=gains.__getitem__, default=None)
        if best is None or gains[best] < LEAST_GAIN or fit.spread < EXACT:
            break
        if isinstance(best, CrossedCells):
            if best not in fit.cells:
                fit.add(best)
        elif best not in fit.amounts:
            fit.amounts.append(best)
        fit.sweep(3)


def _totals(fit: AdjustmentFit, amounts: list[LinearTerm]) -> list[LinearTerm]:
    """Return the logs of sums of the amounts that go most with the target, as a tax goes with two incomes."""
    ranked = sorted(amounts, key=lambda each: -abs(each.values[fit.rows] @ fit.residual))[:3]
    totals = []
    for terms in (*combinations(ranked, 2), *combinations(ranked, 3)):
        parts = [term.predictor for term in terms]
        text, values = " + ".join(each.text for each in parts), np.sum([each.values for each in parts], axis=0)
        totals.append(Predictor(columns_of(parts), text, values, is_amount=True))
    return [each for total in totals for each in linear_terms(total, with_levels=False) if each.form == "log"]


def _by_tree(rough: AdjustmentFit) -> Iterator[Predictor]:
    """Let a regression tree find the cells, which may be bands of a column that is released in full."""
    from sklearn.tree import DecisionTreeRegressor

    in_cells = (predictor for cells in rough.cells for predictor in cells.predictors)
    predictors = list(dict.fromkeys([*in_cells, *(each.predictor for each in rough.amounts)]))
    values, fit = np.column_stack([predictor.codes for predictor in predictors]).astype(np.float32), rough
    for _ in range(3):
        tree = DecisionTreeRegressor(max_leaf_nodes=max(2, len(fit.rows) // 12), min_samples_leaf=2, random_state=0)
        tree.fit(values[fit.rows], fit.target.values[fit.rows] - fit.psu_part)
        fit = AdjustmentFit(rough.target, rough.rows, rough.psu)
        fit.add(CrossedCells(tuple(predictors), tree.apply(values)))
        fit.sweep(8)
    if fit.spread < 0.5 * rough.spread:
        yield fit.predictor()
