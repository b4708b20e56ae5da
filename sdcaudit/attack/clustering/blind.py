"""Blind clustering: the intruder is told neither the replication method nor the number of PSUs."""

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray, cross, first_rows, group_means, sample_rows
from sdcaudit.attack.clustering.geometry import in_blocks, take_rows
from sdcaudit.attack.clustering.growing import SEED_POINTS, RowsToCluster, grow_clusters
from sdcaudit.attack.clustering.merging import Cloud, MergeRule, leader_clusters, merge_until_stable
from sdcaudit.attack.clustering.patterns import (
    covering_sample,
    equal_zeros,
    exact_levels,
    level_coder,
    number_patterns,
    precise_sample,
    zeros_are_structural,
)
from sdcaudit.attack.clustering.transform import (
    FEWEST_TO_CENTRE,
    WIDEST_RADIUS,
    choose_transform,
    flat_rows,
    has_row_noise,
    relative_variance,
    row_levels,
)
from sdcaudit.attack.clustering.triples import part_triples
from sdcaudit.attack.ratios import Ratios
from sdcaudit.results import Progress, no_progress

# With this many replicates, two PSUs of a bootstrap or a half-sample design hardly ever share their zeros.
ZEROS_SUFFICE = 40
# Beyond this many clusters, only those that round to the very same halves are joined.
MOST_TO_MERGE = 10_000


def blind_clusters(ratios: Ratios, rng: np.random.Generator, progress: Progress = no_progress) -> IntArray:
    """Return a cluster for each row of ratios, numbered from 0. A record that is like no other stands alone."""
    sample = precise_sample(ratios, rng)
    everyone = np.arange(len(ratios.rows))
    levels = exact_levels(sample)
    if levels is not None and ratios.step(everyone).max() < np.diff(levels).min(initial=np.inf) / 2:
        return _merge_multiples(ratios, number_patterns(ratios.values, level_coder(levels), rng), levels, rng)
    if not zeros_are_structural(sample):
        return _cluster(ratios, everyone, sample, rng, progress)

    # No reweighting or noise moves a zero, so records with different zeros are never one PSU.
    zeros = equal_zeros(ratios, rng)
    is_jackknife = ratios.n_replicates >= FEWEST_TO_CENTRE and np.mean(sample == 0) < 0.15
    if not is_jackknife and ratios.n_replicates < ZEROS_SUFFICE:
        return cross(zeros, _cluster(ratios, everyone, sample, rng, progress))
    never_dropped = np.flatnonzero((ratios.values[first_rows(zeros)] != 0).all(axis=1)[zeros])
    if len(never_dropped):
        sample = precise_sample(ratios.take(never_dropped[sample_rows(len(never_dropped), 3000, rng)]), rng)
        rest = _cluster(ratios, never_dropped, sample, rng, progress, has_dropped_peers=is_jackknife)
        zeros[never_dropped] = zeros.max() + 1 + rest
    return part_triples(ratios.values, pd.factorize(zeros)[0])


def _merge_multiples(ratios: Ratios, patterns: IntArray, levels: FloatArray, rng: np.random.Generator) -> IntArray:
    """Join exact patterns that are multiples of one another: cells that were adjusted alike in every replicate."""
    if ratios.n_replicates < 2 * FEWEST_TO_CENTRE or len(levels) <= 3:
        return patterns
    rows = levels[level_coder(levels)(ratios.values[first_rows(patterns)])]
    shapes = rows / np.maximum(np.abs(rows).max(axis=1, keepdims=True), 1e-6)
    shape_levels = exact_levels(shapes[sample_rows(len(shapes), 3000, rng)])
    if shape_levels is None:
        return patterns
    is_constant = np.ptp(rows, axis=1) == 0
    merged = number_patterns(shapes, level_coder(shape_levels), rng)
    return cross(merged, np.where(is_constant, np.rint(2 * rows[:, 0]).astype(np.int64).clip(0), -1))[patterns]


def _cluster(
    ratios: Ratios,
    rows: IntArray,
    sample: FloatArray,
    rng: np.random.Generator,
    progress: Progress,
    *,
    has_dropped_peers: bool = False,
) -> IntArray:
    """Cluster the given rows by their direction. Rows without one are told apart by their level."""
    transform = choose_transform(sample, has_dropped_peers=has_dropped_peers)
    labels: IntArray = np.zeros(len(rows), dtype=np.int64)
    is_flat = np.zeros(len(rows), dtype=bool)
    if parts_by_level := transform.centred and transform.shape != "sparse":
        variance = relative_variance(sample)
        is_flat = in_blocks(lambda block: flat_rows(block, variance), ratios.values)[rows]
    if len(varied := rows[~is_flat]):
        if transform.shape == "continuous":
            # Clustered as records, thousands of households would each be found by a search of the whole file.
            patterns = cross(ratios.distinct_rows[varied]) if len(varied) > SEED_POINTS else np.arange(len(varied))
            counts = np.ones(patterns.max() + 1)
        else:
            patterns = cross(number_patterns(ratios.values, transform.codes, rng)[varied])
            counts = np.bincount(patterns).astype(float)
        items = RowsToCluster(ratios, transform, varied[first_rows(patterns)], counts)
        labels[~is_flat] = grow_clusters(items, rng, progress)[patterns]
    if parts_by_level:
        labels[is_flat] = labels.max() + 1
        labels = _split_flat_clusters(ratios, rows, cross(labels), sample, rng)
    labels = cross(labels)
    return _merge_by_halves(ratios, rows, labels, rng)[labels] if transform.is_bimodal else labels


def _merge_by_halves(ratios: Ratios, rows: IntArray, labels: IntArray, rng: np.random.Generator) -> IntArray:
    """Join the clusters that agree once rounded to up or down, which outlasts even a heavy calibration."""
    index = covering_sample(labels, ratios.n_replicates, rng)
    block = ratios.values[rows[index]]
    if has_row_noise(block, labels[index]):
        block = block / row_levels(block)
    halves = Cloud.exact(np.sign(group_means(labels[index], block) - 1), np.bincount(labels))
    if len(halves) > MOST_TO_MERGE:
        return number_patterns(halves.points, np.sign, rng)
    return leader_clusters(halves, MergeRule(0, WIDEST_RADIUS, ratios.n_replicates).among(len(halves)))


def _split_flat_clusters(
    ratios: Ratios, rows: IntArray, labels: IntArray, sample: FloatArray, rng: np.random.Generator
) -> IntArray:
    """Part the units that are always up, always down and always 1, which centring makes alike, by their level."""
    variance = relative_variance(sample)
    varied = sample[~flat_rows(sample, variance)]
    index = np.flatnonzero(np.bincount(labels)[labels] > 1)
    if not len(varied) or not len(index):
        return labels
    usual_range = float(np.ptp(np.quantile(_log_levels(varied), [0.005, 0.995])))
    index = index[covering_sample(cross(labels[index]), ratios.n_replicates, rng)]
    codes, shared = pd.factorize(labels[index], sort=True)
    for cluster in shared[flat_rows(group_means(codes, take_rows(ratios.values, rows[index])), 2 * variance)]:
        members = np.flatnonzero(labels == cluster)
        labels[members] = labels.max() + 1 + _split_levels(_log_levels(ratios.values[rows[members]]), usual_range)
    return labels


def _log_levels(block: FloatArray) -> FloatArray:
    return np.log(np.maximum(block.mean(axis=1), 1e-3))


def _split_levels(levels: FloatArray, usual_range: float) -> IntArray:
    """Cut at a wide gap near the middle, for as long as the levels span more than those of one PSU do."""
    if np.ptp(levels) <= 1.2 * usual_range + 0.2:
        return np.zeros(len(levels), dtype=np.int64)
    ordered = np.sort(levels)
    middles = (ordered[1:] + ordered[:-1]) / 2
    centrality = np.minimum(middles - ordered[0], ordered[-1] - middles)
    is_high = levels > ordered[np.argmax(np.diff(ordered) * centrality**2)]
    labels = np.empty(len(levels), dtype=np.int64)
    labels[~is_high] = _split_levels(levels[~is_high], usual_range)
    labels[is_high] = labels[~is_high].max() + 1 + _split_levels(levels[is_high], usual_range)
    return labels


def rough_clusters(ratios: Ratios, rng: np.random.Generator) -> IntArray:
    """Cluster a small file boldly, so that clusters span the calibration cells even if some span PSUs too."""
    transform = choose_transform(precise_sample(ratios, rng))
    everyone = np.arange(len(ratios.rows))
    cloud = RowsToCluster(ratios, transform, everyone, np.ones(len(everyone))).cloud(everyone)
    return merge_until_stable(cloud, everyone, MergeRule(transform.size, transform.radius))[0]
