"""Undoing calibration before clustering.

After raking, log ratio = log factor + a term that is linear in the calibration variables, with its own coefficients in
each replicate. The variables are released, so an outsider fits that term inside rough clusters, removes it, clusters
again, and repeats. It cannot be fitted without clusters: calibration makes the ratios average 1 in every margin.
"""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray
from sdcaudit.attack.clustering.blind import blind_clusters, rough_clusters
from sdcaudit.attack.clustering.geometry import mean_rows, sum_rows
from sdcaudit.attack.clustering.patterns import sample_rows, small_blocks
from sdcaudit.attack.findings import AttackedRecords
from sdcaudit.attack.ratios import Ratios
from sdcaudit.attack.scoring.scores import Overlap
from sdcaudit.columns import cell_codes

FIT_VALUES = 400_000
MOST_TERMS = 10
MOST_CELLS = 300
MOST_ROUNDS = 4
SMALLEST_RATIO = 0.01


@dataclass(frozen=True, eq=False)
class RakingTerm:
    """A margin: its released columns, and each record's cell in them. A numeric column has its `values` instead."""

    columns: tuple[str, ...]
    cells: IntArray | None = None
    values: FloatArray | None = None

    def design(self, rows: IntArray | slice) -> FloatArray:
        if self.cells is None:
            assert self.values is not None
            return self.values[rows, None].astype(np.float32)
        return np.eye(int(self.cells.max()) + 1, dtype=np.float32)[self.cells[rows]]


@dataclass(frozen=True, eq=False)
class CalibrationRemoved:
    """The `clusters` found once the `terms` are removed, which had `explained` that share of the scatter in them."""

    clusters: IntArray
    terms: tuple[RakingTerm, ...]
    explained: float

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(name for term in self.terms for name in term.columns))


def undo_calibration(attacked: AttackedRecords) -> CalibrationRemoved | None:
    """Cluster the records with calibration removed, or return None if no released column accounts for any."""
    index = sample_rows(len(attacked.clusters), max(2000, FIT_VALUES // attacked.ratios.n_replicates), attacked.rng)
    sample = attacked.ratios.take(index)
    candidates = _candidates(attacked)
    clusters = rough_clusters(sample, attacked.rng)
    for _ in range(MOST_ROUNDS):
        terms = _choose_terms(_residuals(sample.values, clusters), clusters, candidates, index)
        if not terms:
            return None
        effects, explained = _fit(sample.values, clusters, _design(terms, index))
        before, clusters = clusters, blind_clusters(_remove(sample, terms, effects, index), attacked.rng)
        if Overlap(clusters, before).pair_scores()[0] > 0.999:
            break
    if explained < 0.3:
        return None
    if len(index) < len(attacked.clusters):
        clusters = blind_clusters(
            _remove(attacked.ratios, terms, effects, np.arange(len(attacked.clusters))), attacked.rng
        )
    return CalibrationRemoved(clusters, terms, explained)


def extend(undoing: CalibrationRemoved, attacked: AttackedRecords, index: IntArray, whole: AttackedRecords) -> IntArray:
    """Cluster a whole file as `undoing` did the `attacked` sample, its rows `index`. Copies the ratios once."""
    data = whole.columns_of(whole.ratios.rows, undoing.columns)
    terms = tuple(
        replace(term, values=_standardised(data[term.columns[0]]))
        if term.cells is None
        else replace(term, cells=cell_codes(data, term.columns))
        for term in undoing.terms
    )
    effects, _ = _fit(attacked.ratios.values, undoing.clusters, _design(terms, index))
    return blind_clusters(_remove(whole.ratios, terms, effects, np.arange(len(data))), attacked.rng)


def _candidates(attacked: AttackedRecords) -> list[RakingTerm]:
    numbers = attacked.released.select_dtypes("number", exclude="timedelta")
    linear = [
        RakingTerm((str(name),), values=_standardised(numbers[name]))
        for name in numbers
        if name not in attacked.categories
    ]
    return [RakingTerm((name,), pd.factorize(codes)[0]) for name, codes in attacked.categories.items()] + linear


def _standardised(column: pd.Series) -> FloatArray:
    values = column.to_numpy(dtype=np.float64, na_value=np.nan)
    is_known = np.abs(values) < 1e100
    if not is_known.any():
        return np.zeros(len(values))
    return np.where(is_known, values - values[is_known].mean(), 0) / (values[is_known].std() or 1)


def _design(terms: tuple[RakingTerm, ...], rows: IntArray) -> FloatArray:
    return np.concatenate([term.design(rows) for term in terms], axis=1)


def _within(values: FloatArray, clusters: IntArray) -> FloatArray:
    return values - mean_rows(values, clusters)[clusters]


def _residuals(values: FloatArray, clusters: IntArray) -> FloatArray:
    """Return log ratios less their cluster's mean. Zero and negative weights have no logarithm, and count as 0."""
    is_usable = (values > SMALLEST_RATIO).astype(np.float32)
    logs = np.log(np.maximum(values, SMALLEST_RATIO)) * is_usable
    return (logs - (sum_rows(logs, clusters) / np.maximum(1, sum_rows(is_usable, clusters)))[clusters]) * is_usable


def _regress(design: FloatArray, outcome: FloatArray) -> FloatArray:
    # The small ridge leaves at 0 the effect of a cell that clusters do not cut across.
    products = (design.T @ design).astype(np.float64)
    return np.linalg.solve(products + 0.05 * np.eye(len(products)), design.T @ outcome).astype(np.float32)


def _fit(values: FloatArray, clusters: IntArray, design: FloatArray) -> tuple[FloatArray, float]:
    """Return the effects, and the share of the scatter inside clusters that they account for beyond chance."""
    residuals, design = _residuals(values, clusters), _within(design, clusters)
    effects = _regress(design, residuals)
    left = np.sum((residuals - design @ effects) ** 2) / max(1e-12, float(np.sum(residuals**2)))
    freedom = len(clusters) - clusters.max() - 1
    return effects, float(1 - left * freedom / max(1, freedom - design.shape[1]))


def _choose_terms(
    residuals: FloatArray, clusters: IntArray, candidates: list[RakingTerm], rows: IntArray
) -> tuple[RakingTerm, ...]:
    """Add the margin that accounts for most, while one accounts for far more than chance."""
    chosen: tuple[RakingTerm, ...] = ()
    total, left = float(np.sum(residuals**2)), residuals
    freedom = max(1, len(clusters) - int(clusters.max()) - 1)
    while candidates and len(chosen) < MOST_TERMS:
        per_parameter = float(np.sum(left**2)) / freedom
        gains = np.array([_gain(term, left, rows, per_parameter) for term in candidates])
        if gains.max() <= 0.005 * total + 1e-6:
            break
        chosen += (candidates[int(gains.argmax())],)
        # Only terms that showed some promise are tried again, with the crossings of those chosen (poststrata).
        candidates = [term for term, gain in zip(candidates, gains, strict=True) if 0.001 * total < gain < gains.max()]
        candidates += _crossings(chosen)
        design = _within(_design(chosen, rows), clusters)
        left = residuals - design @ _regress(design, residuals)
    return chosen


def _gain(term: RakingTerm, residuals: FloatArray, rows: IntArray, per_parameter: float) -> float:
    if term.cells is None:
        values = term.design(rows)[:, 0]
        return float(np.sum((values @ residuals) ** 2) / max(1e-9, float(values @ values))) - 5 * per_parameter
    cells = pd.factorize(term.cells[rows])[0]
    sizes = np.bincount(cells)
    return float(np.sum(sum_rows(residuals, cells) ** 2 / sizes[:, None])) - 2 * len(sizes) * per_parameter


def _crossings(chosen: tuple[RakingTerm, ...]) -> list[RakingTerm]:
    """Return the latest term crossed with each earlier one."""
    crossings = []
    for earlier, latest in combinations(chosen, 2):
        if latest is chosen[-1] and earlier.cells is not None and latest.cells is not None:
            cells = pd.factorize(earlier.cells * (latest.cells.max() + 1) + latest.cells)[0]
            if latest.cells.max() < cells.max() < MOST_CELLS:
                crossings.append(RakingTerm(tuple(dict.fromkeys(earlier.columns + latest.columns)), cells))
    return crossings


def _remove(ratios: Ratios, terms: tuple[RakingTerm, ...], effects: FloatArray, rows: IntArray) -> Ratios:
    values = np.empty_like(ratios.values)
    for part in small_blocks(len(values), max(effects.shape)):
        values[part] = ratios.values[part] * np.exp(-np.clip(_design(terms, rows[part]) @ effects, -5, 5))
    return replace(ratios, values=values)
