"""Undoing calibration before clustering.

After raking, log ratio = log factor + a term that is linear in the calibration variables, with its own coefficients in
each replicate. The variables are released, so an outsider fits that term inside rough clusters, removes it, clusters
again, and repeats. It cannot be fitted without clusters: calibration makes the ratios average 1 in every margin.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray, cross, group_sums
from sdcaudit.attack.clustering.blind import blind_clusters, rough_clusters
from sdcaudit.attack.clustering.geometry import mean_rows, small_blocks
from sdcaudit.attack.clustering.patterns import sample_rows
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
    """The `clusters` of some `rows` once the `terms` are removed, which had `explained` that share of their scatter."""

    rows: IntArray
    clusters: IntArray
    terms: tuple[RakingTerm, ...]
    explained: float

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(name for term in self.terms for name in term.columns))

    def extended(self, whole: AttackedRecords, rows: IntArray) -> "CalibrationRemoved":
        """Remove the same terms from more rows of the whole file, and cluster those. Copies their ratios once."""
        if len(rows) == len(self.rows):
            return self
        data = whole.columns_of(whole.ratios.rows[rows], self.columns)
        terms = tuple(
            replace(term, values=_standardised(data[term.columns[0]]))
            if term.cells is None
            else replace(term, cells=cell_codes(data, term.columns))
            for term in self.terms
        )
        effects, _ = _fit(whole.ratios.values[self.rows], self.clusters, _design(terms, rows.searchsorted(self.rows)))
        clusters = blind_clusters(_remove(whole.ratios.take(rows), terms, effects), whole.rng)
        return CalibrationRemoved(rows, clusters, terms, self.explained)


def undo_calibration(whole: AttackedRecords, index: IntArray) -> CalibrationRemoved | None:
    """Cluster the rows `index` with calibration removed, or return None if no released column accounts for any."""
    rows = index[sample_rows(len(index), max(2000, FIT_VALUES // whole.ratios.n_replicates), whole.rng)]
    sample = whole.sample(rows)
    clusters = rough_clusters(sample.ratios, whole.rng)
    if clusters.max() + 1 == len(clusters):
        return None
    candidates, values = _candidates(sample), sample.ratios.values
    for _ in range(MOST_ROUNDS):
        if not (terms := _choose_terms(_residuals(values, clusters), clusters, candidates)):
            return None
        effects, explained = _fit(values, clusters, _design(terms))
        before, clusters = clusters, blind_clusters(_remove(sample.ratios, terms, effects), whole.rng)
        if Overlap(clusters, before).pair_scores()[0] > 0.999:
            break
    return CalibrationRemoved(rows, clusters, terms, explained).extended(whole, index) if explained >= 0.3 else None


def _candidates(attacked: AttackedRecords) -> list[RakingTerm]:
    numbers = attacked.released.select_dtypes("number", exclude="timedelta")
    linear = [
        RakingTerm((str(name),), values=_standardised(numbers[name]))
        for name in numbers
        if name not in attacked.categories
    ]
    return [RakingTerm((name,), cross(codes)) for name, codes in attacked.categories.items()] + linear


def _standardised(column: pd.Series) -> FloatArray:
    values = column.to_numpy(dtype=np.float64, na_value=np.nan)
    is_known = np.abs(values) < 1e100
    if not is_known.any():
        return np.zeros(len(values))
    return np.where(is_known, values - values[is_known].mean(), 0) / (values[is_known].std() or 1)


def _design(terms: tuple[RakingTerm, ...], rows: IntArray | slice = slice(None)) -> FloatArray:
    return np.concatenate([term.design(rows) for term in terms], axis=1)


def _within(values: FloatArray, clusters: IntArray) -> FloatArray:
    return values - mean_rows(values, clusters)[clusters]


def _residuals(values: FloatArray, clusters: IntArray) -> FloatArray:
    """Return log ratios less their cluster's mean. Zero and negative weights have no logarithm, and count as 0."""
    is_usable = (values > SMALLEST_RATIO).astype(np.float32)
    logs = np.log(np.maximum(values, SMALLEST_RATIO)) * is_usable
    means = mean_rows(logs, clusters) / np.maximum(mean_rows(is_usable, clusters), 1e-9)
    return (logs - means[clusters]) * is_usable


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


def _choose_terms(residuals: FloatArray, clusters: IntArray, candidates: list[RakingTerm]) -> tuple[RakingTerm, ...]:
    """Add the margin that accounts for most, while one accounts for far more than chance."""
    chosen: tuple[RakingTerm, ...] = ()
    total, left = float(np.sum(residuals**2)), residuals
    rows = np.flatnonzero(np.bincount(clusters)[clusters] > 1)  # A record alone has no residual.
    freedom = max(1, len(clusters) - int(clusters.max()) - 1)
    while candidates and len(chosen) < MOST_TERMS:
        per_parameter = float(np.sum(left**2)) / freedom
        shared = left[rows].astype(np.float64)
        gains = np.array([_gain(term, shared, rows, per_parameter) for term in candidates])
        if gains.max() <= 0.005 * total + 1e-6:
            break
        chosen += (candidates[int(gains.argmax())],)
        # Only terms that showed some promise are tried again, with the crossings of those chosen (poststrata).
        candidates = [term for term, gain in zip(candidates, gains, strict=True) if 0.001 * total < gain < gains.max()]
        candidates += _crossings(chosen)
        design = _within(_design(chosen), clusters)
        left = residuals - design @ _regress(design, residuals)
    return chosen


def _gain(term: RakingTerm, residuals: FloatArray, rows: IntArray, per_parameter: float) -> float:
    """Return the sum of squares that a term accounts for, less a charge for its parameters. Only `rows` have any."""
    if term.values is not None:
        spread = max(1e-9, float(term.values @ term.values))
        return float(np.sum((term.values[rows] @ residuals) ** 2) / spread) - 5 * per_parameter
    assert term.cells is not None
    sizes = np.bincount(term.cells)
    sums = group_sums(term.cells[rows], residuals, len(sizes))
    return float(np.sum(sums**2 / sizes[:, None])) - 2 * len(sizes) * per_parameter


def _crossings(chosen: tuple[RakingTerm, ...]) -> list[RakingTerm]:
    """Return the latest term crossed with each earlier one."""
    crossings, latest = [], chosen[-1]
    for earlier in chosen[:-1]:
        if earlier.cells is not None and latest.cells is not None:
            cells = cross(earlier.cells, latest.cells)
            if latest.cells.max() < cells.max() < MOST_CELLS:
                crossings.append(RakingTerm(tuple(dict.fromkeys(earlier.columns + latest.columns)), cells))
    return crossings


def _remove(ratios: Ratios, terms: tuple[RakingTerm, ...], effects: FloatArray) -> Ratios:
    values = np.empty_like(ratios.values)
    for part in small_blocks(len(values), max(effects.shape)):
        values[part] = ratios.values[part] * np.exp(-np.clip(_design(terms, part) @ effects, -5, 5))
    return replace(ratios, values=values)
