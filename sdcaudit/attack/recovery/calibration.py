"""Undoing calibration before clustering.

After raking, log ratio = log factor + a term that is linear in the calibration variables, with its own coefficients in
each replicate. The variables are released, so an outsider fits that term inside rough clusters, removes it, clusters
again, and repeats. It cannot be fitted without clusters: calibration makes the ratios average 1 in every margin.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray, cross, group_means, group_sums, sample_rows
from sdcaudit.attack.clustering.blind import blind_clusters, rough_clusters
from sdcaudit.attack.clustering.geometry import small_blocks
from sdcaudit.attack.ratios import Ratios
from sdcaudit.attack.records import CodedColumns, PublicFile
from sdcaudit.attack.scoring.scores import Overlap
from sdcaudit.columns import cell_codes
from sdcaudit.learning.predictors import finite_numbers, standardised

# The fit uses about this many ratios.
FIT_VALUES = 400_000
MOST_TERMS = 10
MOST_CELLS = 300
MOST_ROUNDS = 4
SMALLEST_RATIO = 0.01
# Calibration is believed if it accounts for this share of the scatter inside clusters.
LEAST_EXPLAINED = 0.3


@dataclass(frozen=True, eq=False)
class RakingTerm:
    """A margin: its released `columns`, and each record's cell in them as an integer, or its standardised amount."""

    columns: tuple[str, ...]
    values: np.ndarray

    @property
    def is_categorical(self) -> bool:
        return self.values.dtype.kind != "f"

    def read_from(self, data: pd.DataFrame) -> "RakingTerm":
        """Return the same margin for other records."""
        if self.is_categorical:
            return replace(self, values=cell_codes(data, self.columns))
        return replace(self, values=standardised(finite_numbers(data[self.columns[0]])))

    def design(self, rows: IntArray | slice) -> FloatArray:
        """Return the term's columns of the design matrix."""
        if self.is_categorical:
            return np.eye(int(self.values.max()) + 1, dtype=np.float32)[self.values[rows]]
        return self.values[rows, None].astype(np.float32)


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

    def extended(self, whole: PublicFile, rows: IntArray, rng: np.random.Generator) -> "CalibrationRemoved":
        """Remove the same terms from more rows of the whole file, and cluster those. Copies their ratios once."""
        if len(rows) == len(self.rows):
            return self
        data = whole.columns_of(whole.ratios.rows[rows], self.columns)
        terms = tuple(term.read_from(data) for term in self.terms)
        effects, _ = _fit(whole.ratios.values[self.rows], self.clusters, _design(terms, rows.searchsorted(self.rows)))
        clusters = blind_clusters(_remove(whole.ratios.take(rows), terms, effects), rng)
        return CalibrationRemoved(rows, clusters, terms, self.explained)


def undo_calibration(whole: PublicFile, index: IntArray, rng: np.random.Generator) -> CalibrationRemoved | None:
    """Cluster the rows `index` with calibration removed, or return None if no released column accounts for any."""
    rows = index[sample_rows(len(index), max(2000, FIT_VALUES // whole.ratios.n_replicates), rng)]
    ratios = whole.ratios.take(rows)
    clusters = rough_clusters(ratios, rng)
    if clusters.max() + 1 == len(clusters):
        return None
    candidates, values = _candidates(CodedColumns(whole.columns_of(ratios.rows))), ratios.values
    for _ in range(MOST_ROUNDS):
        if not (terms := _choose_terms(_residuals(values, clusters), clusters, candidates)):
            return None
        effects, explained = _fit(values, clusters, _design(terms))
        before, clusters = clusters, blind_clusters(_remove(ratios, terms, effects), rng)
        if Overlap(clusters, before).pair_scores()[0] > 0.999:
            break
    if explained < LEAST_EXPLAINED:
        return None
    return CalibrationRemoved(rows, clusters, terms, explained).extended(whole, index, rng)


def _candidates(columns: CodedColumns) -> list[RakingTerm]:
    amounts = [name for name in columns.numeric if name not in columns.categories]
    return [
        *(RakingTerm((name,), cross(codes)) for name, codes in columns.categories.items()),
        *(RakingTerm((name,), standardised(finite_numbers(columns.released[name]))) for name in amounts),
    ]


def _design(terms: tuple[RakingTerm, ...], rows: IntArray | slice = slice(None)) -> FloatArray:
    return np.concatenate([term.design(rows) for term in terms], axis=1)


def _within(values: FloatArray, clusters: IntArray) -> FloatArray:
    return values - group_means(clusters, values)[clusters]


def _residuals(values: FloatArray, clusters: IntArray) -> FloatArray:
    """Return log ratios less their cluster's mean. Zero and negative weights have no logarithm, and count as 0."""
    is_usable = (values > SMALLEST_RATIO).astype(np.float32)
    logs = np.log(np.maximum(values, SMALLEST_RATIO)) * is_usable
    means = group_means(clusters, logs) / np.maximum(group_means(clusters, is_usable), 1e-9)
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
    if not term.is_categorical:
        spread = max(1e-9, float(term.values @ term.values))
        return float(np.sum((term.values[rows] @ residuals) ** 2) / spread) - 5 * per_parameter
    sizes = np.bincount(term.values)
    sums = group_sums(term.values[rows], residuals, len(sizes))
    return float(np.sum(sums**2 / sizes[:, None])) - 2 * len(sizes) * per_parameter


def _crossings(chosen: tuple[RakingTerm, ...]) -> list[RakingTerm]:
    """Return the latest term crossed with each earlier one."""
    crossings, latest = [], chosen[-1]
    for earlier in chosen[:-1]:
        if earlier.is_categorical and latest.is_categorical:
            cells = cross(earlier.values, latest.values)
            if latest.values.max() < cells.max() < MOST_CELLS:
                crossings.append(RakingTerm(tuple(dict.fromkeys(earlier.columns + latest.columns)), cells))
    return crossings


def _remove(ratios: Ratios, terms: tuple[RakingTerm, ...], effects: FloatArray) -> Ratios:
    """Divide the ratios by the fitted calibration factors."""
    values = np.empty_like(ratios.values)
    for part in small_blocks(len(values), max(effects.shape)):
        values[part] = ratios.values[part] * np.exp(-np.clip(_design(terms, part) @ effects, -5, 5))
    return replace(ratios, values=values)
