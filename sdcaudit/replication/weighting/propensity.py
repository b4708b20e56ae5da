"""Nonresponse weighting by response propensities. See Rizzo, Kalton and Brick (1996).

Every fit is weighted. Cells and trees are chosen once, on the full sample; rates and coefficients are refitted in
every replicate.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from sdcaudit.arrays import BoolArray, FloatArray, IntArray, cross, first_rows, group_sums
from sdcaudit.errors import DataError, counted
from sdcaudit.replication.weighting import calibration
from sdcaudit.replication.weighting.margins import (
    CalibrationCells,
    Margin,
    categorical_margin,
    everyone,
    numeric_values,
    term_columns,
)
from sdcaudit.replication.weighting.steps import CellAdjustment, WeightingStep
from sdcaudit.replication.weighting.subsamples import (
    NO_RESPONDENTS,
    adjust_for_nonresponse,
    rake_to_sample,
    split_cells,
)

PropensityMethod = Literal["logistic", "mixed", "collapsed", "tree", "raking"]

MOST_CODES = 12
"""A numeric predictor with more values than this is a quantity."""
LEAST_CELL, LEAST_COLLAPSED, LEAST_RESPONDENTS = 25, 31, 5
"""The fewest records of a cell with a rate of its own, of a collapsed cell, and the fewest respondents of either."""
_SIGNIFICANT = 6.63  # Chi-square on 1 df at 1%, since each split is the best of many.
_NEVER = 1e-6
_LOGISTIC = calibration.CalibrationFunction("logistic")


@dataclass(frozen=True, eq=False)
class Response:
    """Who `responded`, and the predictors: as `terms` of a model, and as `groups`, with quantities cut into fifths."""

    weight: FloatArray
    responded: BoolArray
    terms: list[Margin]
    groups: list[Margin]

    @classmethod
    def read(cls, data: pd.DataFrame, names: Sequence[str], weight: FloatArray, responded: BoolArray) -> "Response":
        """Read the predictors. A missing value is a category of its own, in a quantity too."""
        terms, groups = [], []
        for name in names:
            values = numeric_values(data, name)
            if values is None or len(np.unique(values[is_known := np.isfinite(values) & (weight != 0)])) <= MOST_CODES:
                groups.append(categorical_margin(data, term_columns(name)))
                terms.append(groups[-1])
                continue
            cuts = np.unique(np.quantile(values[is_known], [0.2, 0.4, 0.6, 0.8]))
            fifths = pd.DataFrame({name: np.where(is_known, np.searchsorted(cuts, values) + 1, np.nan)})
            groups.append(categorical_margin(fifths.add_prefix("fifth of "), [f"fifth of {name}"]))
            standard = np.where(is_known, (values - values[is_known].mean()) / values[is_known].std(), 0)
            terms += [
                everyone(len(data), name, standard),
                Margin(name, 1 * is_known, ("missing", "known"), blanks=(0,)),
            ]
        return cls(weight, responded, terms, groups)

    def step(self, method: PropensityMethod) -> WeightingStep:
        """Return the step that divides each respondent's weight by the method's response rate."""
        if method == "raking":
            return adjust_for_nonresponse(self.weight, self.groups, self.responded)
        if method == "mixed":
            return self._mixed()
        if method == "logistic":
            cells, is_kept = split_cells(self.terms, self.responded, self.weight)
            return _logistic(cells, is_kept, self.weight).step("Nonresponse", cells.cell, self.weight, is_kept)
        cell = self._collapsed() if method == "collapsed" else self._leaves()
        return adjust_for_nonresponse(self.weight, [_numbered(cell)], self.responded)

    @cached_property
    def _crossing(self) -> IntArray:
        return cross(*(group.level for group in self.groups))

    def _counts(self, cell: IntArray) -> tuple[IntArray, IntArray]:
        """Return the number of sampled records, and of respondents, in each cell."""
        is_sampled = self.weight != 0
        return np.bincount(cell, is_sampled), np.bincount(cell, is_sampled & self.responded)

    def _means(self, cell: IntArray, values: FloatArray | BoolArray) -> FloatArray:
        return np.bincount(cell, self.weight * values) / np.maximum(np.bincount(cell, self.weight), 1e-300)

    def _mixed(self) -> WeightingStep:
        """Use the observed rate in the cells that are large enough, and the model's in the others."""
        sampled, respondents = self._counts(self._crossing)
        is_large = ((sampled >= LEAST_CELL) & (respondents >= LEAST_RESPONDENTS))[self._crossing]
        observed = _numbered(cross(np.where(is_large, self._crossing, -1)))
        cells, is_kept = split_cells([observed, *self.terms], self.responded, self.weight)
        in_large = is_large[first_rows(cells.cell), None]
        by_model = _logistic(cells.part(slice(1, None)), is_kept, self.weight)
        # The small cells count as responding in full here, which leaves them to the model.
        by_cell = rake_to_sample(cells.part(slice(1)), is_kept | ~in_large[:, 0], self.weight, NO_RESPONDENTS)

        def solve(weights: FloatArray, first: int) -> FloatArray:
            return np.where(in_large, by_cell.solve(weights, first), by_model.solve(weights, first))

        def linearize(scores: FloatArray, cell: IntArray, before: FloatArray) -> FloatArray:
            large = in_large[cell]
            return by_cell.linearize(scores * large, cell, before) + by_model.linearize(scores * ~large, cell, before)

        gain = np.where(in_large[:, 0], by_cell.gain, by_model.gain)
        return CellAdjustment(gain, solve, linearize).step("Nonresponse", cells.cell, self.weight, is_kept)

    def _collapsed(self) -> IntArray:
        """Join the cells of the crossed predictors, in order of their predicted rate, until each is large enough."""
        cells, is_kept = split_cells(self.terms, self.responded, self.weight)
        predicted = _fitted_rates(cells, is_kept, self.weight)[cells.cell]
        return self._join(self._crossing, predicted, LEAST_COLLAPSED)

    def _leaves(self) -> IntArray:
        """Grow a binary tree. Categories are lined up by their response rate, so that a split can take any group."""
        from sklearn.tree import DecisionTreeClassifier

        columns = [
            self._means(term.level, self.responded)[term.level] if term.amount is None else term.amount
            for term in self.terms
        ]
        x, rows = np.column_stack(columns), np.flatnonzero(self.weight)
        rate = np.average(self.responded, weights=self.weight)
        least_gain = 2 * rate * (1 - rate) * _SIGNIFICANT / len(rows)  # The chi-square test, in Gini impurity.
        tree = DecisionTreeClassifier(min_samples_leaf=LEAST_CELL, min_impurity_decrease=least_gain, random_state=0)
        leaf = tree.fit(x[rows], self.responded[rows], sample_weight=self.weight[rows]).apply(x)
        return self._join(cross(leaf), self.responded, LEAST_CELL)

    def _join(self, cell: IntArray, rate: FloatArray | BoolArray, least: int) -> IntArray:
        """Join cells, in order of their mean rate, until each has `least` records and a few respondents."""
        sampled, respondents = self._counts(cell)
        joined = np.empty(len(sampled), dtype=np.int64)
        number, held, responding = 0, 0.0, 0.0
        for each in np.argsort(self._means(cell, rate), kind="stable").tolist():
            joined[each] = number
            held, responding = held + sampled[each], responding + respondents[each]
            if held >= least and responding >= LEAST_RESPONDENTS:
                number, held, responding = number + 1, 0.0, 0.0
        return np.minimum(joined, max(number - 1, 0))[cell]


def _fitted_rates(cells: CalibrationCells, is_kept: BoolArray, weight: FloatArray) -> FloatArray:
    """Return each cell's rate p in a logistic model. Its likelihood equations Σ d p x = Σ d r x are a calibration."""
    full = cells.sums(weight)[:, None]
    rates = calibration.calibrate(cells, full, cells.x.T @ (full * is_kept[:, None]), _LOGISTIC, 0)
    return rates[:, 0].clip(1e-12, 1 - 1e-15)


def _logistic(cells: CalibrationCells, is_kept: BoolArray, weight: FloatArray) -> CellAdjustment:
    """Return the adjustment that divides the respondents' weights by their fitted rate p.

    A score z becomes r z/p − (r − p) xᵀB, with B = (Σ d p (1 − p) x xᵀ)⁻¹ Σ d r z x (1 − p)/p.
    """
    kept, full = is_kept[:, None], cells.sums(weight)[:, None]
    calibration.check_cells_are_filled(cells, full * kept, cells.x.T @ full, 0, NO_RESPONDENTS)
    rate = _fitted_rates(cells, is_kept, weight)
    if hopeless := int(((rate < _NEVER)[cells.cell] & (weight != 0)).sum()):
        raise DataError(
            f"The response model gives {counted(hopeless, 'record')} no chance to respond, so no respondent can stand "
            "for them.",
            "Leave out predictors that are known for respondents only, or choose the propensity method collapsed.",
        )
    start = np.log(rate / (1 - rate))
    regress = calibration.normal_equations(cells.x, full[:, 0] * _LOGISTIC.slope(rate))

    def solve(weights: FloatArray, first: int) -> FloatArray:
        rates = calibration.calibrate(cells, weights, cells.x.T @ (weights * kept), _LOGISTIC, first, start=start)
        return kept / np.maximum(rates, _NEVER)

    def linearize(scores: FloatArray, cell: IntArray, before: FloatArray) -> FloatArray:
        fitted = cells.x @ regress(cells.x.T @ ((1 - rate)[:, None] * group_sums(cell, scores, len(rate))))
        return scores - (before * (is_kept - rate)[cell])[:, None] * fitted[cell]

    return CellAdjustment(is_kept / rate, solve, linearize)


def _numbered(cell: IntArray) -> Margin:
    return Margin("propensity class", cell, tuple(str(number + 1) for number in range(int(cell.max()) + 1)))
