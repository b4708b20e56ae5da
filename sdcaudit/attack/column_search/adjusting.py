"""Undoing an adjustment: an amount is a PSU's own value, times or plus what other columns account for.

A weight is a base weight times a factor for each weighting cell, or another weight times a nonresponse factor. The
cells and the other amounts show in the residual inside PSUs. The fit is robust, since some weights get trimmed.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from sdcaudit.arrays import FloatArray, IntArray, cross
from sdcaudit.attack.column_search.training import TrainingSet
from sdcaudit.errors import listing
from sdcaudit.learning.discriminant import LinearTerm, as_matrix, linear_terms
from sdcaudit.learning.predictors import Predictor

MOST_TERMS = 12
MOST_LEVELS = 100
MOST_CELL_PREDICTORS = 24
BANDS = 12
# A term must account for this share of what is left, beyond three times what its parameters would by chance.
LEAST_GAIN = 0.03
EXACT = 1e-5


@dataclass(frozen=True, eq=False)
class CrossedCells:
    """A grouping of all records, and the predictors that it crosses."""

    predictors: tuple[Predictor, ...]
    codes: IntArray

    def crossed(self, other: "CrossedCells") -> "CrossedCells":
        return CrossedCells(tuple(dict.fromkeys(self.predictors + other.predictors)), cross(self.codes, other.codes))


class AdjustmentFit:
    """target = PSU effect + cell effects + a linear part, fitted to the known records by reweighted backfitting."""

    def __init__(self, target: LinearTerm, training: TrainingSet) -> None:
        self.target, self.rows, self.psu = target, training.known, training.psu[training.known]
        self.cells: dict[CrossedCells, FloatArray] = {}
        self.amounts: list[LinearTerm] = []
        self.slopes = np.zeros(0)
        self.weights = np.isfinite(target.predictor.values[self.rows]) + 1e-9
        self.psu_part = _means(self.psu, target.values[self.rows], self.weights)[self.psu]
        self.left = target.values[self.rows] - self.psu_part

    @property
    def spread(self) -> float:
        return float(np.quantile(np.abs(self.left), 0.6))

    def inside(self, values: FloatArray) -> FloatArray:
        """Return the values less their PSU's mean."""
        return values - _means(self.psu, values, self.weights)[self.psu]

    def sweep(self, times: int) -> None:
        """Refit each term to what the others leave, and weight down the records that fit worst."""
        self.slopes = np.r_[self.slopes, np.zeros(len(self.amounts) - len(self.slopes))]
        linear = as_matrix(self.amounts, self.rows)
        for _ in range(times):
            if self.amounts:
                inside = np.column_stack([self.inside(column) for column in linear.T])
                weighted = inside.T * self.weights
                step = np.linalg.solve(weighted @ inside + 1e-9 * np.eye(len(weighted)), weighted @ self.left)
                self.slopes, self.left = self.slopes + step, self.left - linear @ step
                self._centre()
            for cells, effects in self.cells.items():
                step = _means(cells.codes[self.rows], self.left, self.weights, len(effects))
                effects += step
                self.left = self.left - step[cells.codes[self.rows]]
            self._centre()
            self.weights = 1 / (1 + (self.left / (3 * self.spread + EXACT)) ** 2)

    def add(self, cells: CrossedCells) -> None:
        """Add a term, which takes over the effects of those that it contains."""
        effects = np.zeros(cells.codes.max() + 1)
        for old in [old for old in self.cells if set(old.predictors) <= set(cells.predictors)]:
            effects[cells.codes] += self.cells.pop(old)[old.codes]
        self.cells[cells] = effects

    def gains(self, options: list[CrossedCells]) -> dict[CrossedCells, float]:
        """Return the share of the residual that each grouping would account for, less a charge for its cells."""
        weighted, gains = self.weights * self.left, {}
        total = weighted @ self.left + 1e-300
        for cells in options:
            codes = cells.codes.take(self.rows).astype(np.intp, copy=False)
            mass = np.bincount(codes, self.weights)
            between = (np.bincount(codes, weighted) ** 2 / (mass + 1e-12)).sum()
            gains[cells] = float(between / total - 1.5 * np.count_nonzero(mass) / len(codes))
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
        columns = tuple(dict.fromkeys(name for predictor in predictors for name in predictor.columns))
        return Predictor(columns, text if parts else self.target.predictor.text, values, is_amount=False)

    def _centre(self) -> None:
        step = _means(self.psu, self.left, self.weights)[self.psu]
        self.psu_part, self.left = self.psu_part + step, self.left - step


def _means(codes: IntArray, values: FloatArray, weights: FloatArray, length: int = 0) -> FloatArray:
    return np.bincount(codes, weights * values, length) / (np.bincount(codes, weights, length) + 1e-300)


def cell_candidates(predictors: list[Predictor]) -> list[CrossedCells]:
    """Return the predictors with few values as they are, and the amounts in bands."""
    return [
        CrossedCells((each,), each.codes if each.n_levels <= MOST_LEVELS else (each.ranks * BANDS).astype(np.int32))
        for each in predictors
        if each.n_levels <= MOST_LEVELS or each.is_amount
    ]


def adjusted_predictors(
    target: LinearTerm, amounts: list[LinearTerm], cells: list[CrossedCells], training: TrainingSet
) -> Iterator[Predictor]:
    """Yield the target with all taken out that other columns account for, if that leaves mostly the PSU."""
    fit = AdjustmentFit(target, training)
    start = fit.spread
    if start < EXACT:
        return
    amounts = [each for each in amounts if each.predictor.columns != target.predictor.columns]
    # The other form only approximates a ratio or a difference, and would lead the search astray.
    has_form = {each.predictor for each in amounts if each.form == target.form}
    amounts = [each for each in amounts if each.form == target.form or each.predictor not in has_form]
    amounts += _totals(fit, amounts) if target.form == "log" else []
    cells = [each for each in cells if each.predictors[0].columns != target.predictor.columns]
    cells.sort(key=fit.gains(cells).__getitem__, reverse=True)
    linear = np.array([fit.inside(each.values[fit.rows]) for each in amounts]).reshape(len(amounts), len(fit.rows))
    crossings: dict[CrossedCells, list[CrossedCells]] = {}
    for _ in range(MOST_TERMS):
        weighted = linear * fit.weights
        scale = np.einsum("ij,ij->i", weighted, linear) * (fit.weights @ fit.left**2) + 1e-300
        gains: dict[LinearTerm | CrossedCells, float] = dict(
            zip(amounts, (weighted @ fit.left) ** 2 / scale, strict=True)
        )
        gains |= fit.gains(cells[: 4 * MOST_CELL_PREDICTORS]).items()
        for old in fit.cells:
            if old not in crossings:
                crossings[old] = [old.crossed(each) for each in cells[:MOST_CELL_PREDICTORS]]
            charged = 1.5 * len(fit.cells[old]) / len(fit.rows)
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
    if fit.spread < 0.8 * start and fit.spread < 0.5 * fit.psu_part.std():
        fit.sweep(12)
        yield fit.predictor()
        if fit.spread > 100 * EXACT and (fit.cells or fit.amounts):
            yield from _by_tree(fit, training)


def _totals(fit: AdjustmentFit, amounts: list[LinearTerm]) -> list[LinearTerm]:
    """Return the logs of sums of the amounts that go most with the target, as a tax goes with two incomes."""
    ranked = sorted(amounts, key=lambda each: -abs(each.values[fit.rows] @ fit.left))[:3]
    totals = []
    for terms in (*combinations(ranked, 2), *combinations(ranked, 3)):
        parts = [term.predictor for term in terms]
        columns, text = sum((each.columns for each in parts), ()), " + ".join(each.text for each in parts)
        totals.append(Predictor(columns, text, np.sum([each.values for each in parts], axis=0), is_amount=True))
    return [each for total in totals for each in linear_terms(total, with_levels=False) if each.form == "log"]


def _by_tree(rough: AdjustmentFit, training: TrainingSet) -> Iterator[Predictor]:
    """Let a regression tree find the cells, which may be bands of a column that is released in full."""
    from sklearn.tree import DecisionTreeRegressor

    in_cells = (predictor for cells in rough.cells for predictor in cells.predictors)
    predictors = list(dict.fromkeys([*in_cells, *(each.predictor for each in rough.amounts)]))
    values, fit = np.column_stack([predictor.codes for predictor in predictors]).astype(np.float32), rough
    for _ in range(3):
        tree = DecisionTreeRegressor(max_leaf_nodes=max(2, len(fit.rows) // 12), min_samples_leaf=2, random_state=0)
        tree.fit(values[fit.rows], fit.target.values[fit.rows] - fit.psu_part)
        fit = AdjustmentFit(rough.target, training)
        fit.add(CrossedCells(tuple(predictors), tree.apply(values)))
        fit.sweep(8)
    if fit.spread < 0.5 * rough.spread:
        yield fit.predictor()
