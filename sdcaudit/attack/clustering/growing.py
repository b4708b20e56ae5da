"""Clustering in linear time: cluster a sample, give each row the nearest centre, and repeat for rows that fit none."""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray, sample_rows
from sdcaudit.attack.clustering.geometry import k_means, nearest, small_blocks, take_rows
from sdcaudit.attack.clustering.merging import (
    FALSE_MERGES,
    WELL_APART,
    Cloud,
    MergeRule,
    absorb_fragments,
    assign,
    leader_clusters,
    merge_until_stable,
    spacing,
)
from sdcaudit.attack.clustering.transform import FEWEST_TO_CENTRE, WIDEST_RADIUS, RatioTransform
from sdcaudit.attack.ratios import Ratios
from sdcaudit.results import Progress

# Each pass clusters this many points, in quadratic time.
SEED_POINTS, MOST_PASSES = 2500, 40
# So many other points are tried on the new centres. A true member lies within this share of the distance allowed.
PROBE_POINTS = 20_000
WELL_INSIDE = 0.7


@dataclass(frozen=True)
class RowsToCluster:
    """What is clustered: a row of `ratios` for each record, or for each pattern with its number of records."""

    ratios: Ratios
    transform: RatioTransform
    rows: IntArray
    counts: FloatArray

    def cloud(self, index: IntArray) -> Cloud:
        rows = self.rows[index]
        points = self.transform.points(take_rows(self.ratios.values, rows))
        return Cloud(points, self.counts[index], self.transform.rounding_error(self.ratios.step(rows), points.shape[1]))


def grow_clusters(items: RowsToCluster, rng: np.random.Generator, progress: Progress) -> IntArray:
    """Return a label for each item. Items that are left when the search ends stand alone."""
    labels = np.full(len(items.rows), -1)
    left = np.arange(len(items.rows))
    found: list[Cloud] = []
    while len(left) and len(found) < MOST_PASSES:
        n_found = sum(map(len, found))
        seeds = _seeds(items, left, rng)
        cloud = items.cloud(seeds)
        if not found:
            seed_labels, rule = _first_clusters(cloud, items.transform, rng)
        else:  # These seeds are the misfits of earlier passes, and would overstate the noise.
            seed_labels = merge_until_stable(cloud, np.arange(len(cloud)), replace(rule, n_elsewhere=n_found))[0]
        found.append(cloud.centres(seed_labels))
        labels[seeds] = n_found + seed_labels
        left = left[labels[left] < 0]
        if not len(left) or not _worth_assigning(items, left, found[-1], rule, rng):
            break
        for part in small_blocks(len(left), items.ratios.n_replicates):
            fitted = assign(items.cloud(left[part]), found[-1], rule)
            labels[left[part]] = np.where(fitted < 0, -1, n_found + fitted)
            progress("Clustering", 1 - (len(left) - part.start) / len(labels))
        left = left[labels[left] < 0]

    done, centres = np.flatnonzero(labels >= 0), reduce(Cloud.join, found)
    merged = _reconcile(centres, np.bincount(labels[done], weights=items.counts[done]), items.transform, rule)
    if np.mean(labels >= len(found[0])) > 0.05:  # Some items will have settled before their own centre was found.
        for part in small_blocks(len(done), items.ratios.n_replicates):
            labels[done[part]] = nearest(items.cloud(done[part]).points, centres.points)[0]
    labels[done] = merged[labels[done]]
    labels[left] = labels.max() + 1 + np.arange(len(left))
    return labels


def _seeds(items: RowsToCluster, left: IntArray, rng: np.random.Generator) -> IntArray:
    """Choose the items to cluster next: the commonest patterns, or else records at random."""
    priority = items.counts[left] + rng.random(len(left))
    most = min(len(left), SEED_POINTS)
    return left[np.sort(np.argpartition(-priority, most - 1)[:most])]


def _first_clusters(cloud: Cloud, transform: RatioTransform, rng: np.random.Generator) -> tuple[IntArray, MergeRule]:
    """Cluster the first sample, and return the labels with the rule that made them, its noise as measured."""
    n_dimensions = cloud.points.shape[1] - transform.centred
    can_centre = n_dimensions >= FEWEST_TO_CENTRE - 1
    start: IntArray = np.arange(len(cloud))
    noise = 0.0
    if transform.shape == "continuous" and transform.radius == WIDEST_RADIUS and can_centre and len(cloud) >= 100:
        start, noise = _noisy_start(cloud, rng)
    # A jackknife's directions are not random, so chance cannot bring two of them close.
    cautious = MergeRule(
        transform.size, transform.radius, None if transform.shape == "sparse" else n_dimensions, noise=noise
    )
    labels, measured = merge_until_stable(cloud, start, cautious)
    began_coarse = start.max() < len(cloud) - 1
    if began_coarse and (labels.max() > 0.8 * start.max() or spacing(cloud.centres(labels)) < WELL_APART / 2):
        # The starting clusters did not resolve: there are more PSUs than that, or none.
        labels, measured = merge_until_stable(cloud, np.arange(len(cloud)), replace(cautious, noise=0.0))
    if can_centre and measured.radius < transform.radius:
        # With few replicates, caution leaves cells apart. Joining them is right if what results stands well apart.
        joined, bold = merge_until_stable(cloud, labels, replace(measured, n_dimensions=None))
        if joined.max() < 0.8 * labels.max() and spacing(cloud.centres(joined)) > WELL_APART:
            return joined, bold
    return labels, measured


def _noisy_start(cloud: Cloud, rng: np.random.Generator) -> tuple[IntArray, float]:
    """Return starting clusters and a first guess at the noise, if rows are more alike than with shuffled columns."""
    alone, probe = np.arange(len(cloud)), sample_rows(len(cloud), 300, rng)
    null_points = rng.permuted(cloud.points, axis=0)
    # Centred rows have one dimension fewer, and the shuffled ones must have the same handicap at the same length.
    null_points -= null_points.mean(axis=1, keepdims=True)
    null_points *= np.sqrt(cloud.points.var(axis=0).sum() / max(1e-12, float(null_points.var(axis=0).sum())))
    real, null = (np.median(nearest(each[probe], each, skip=probe)[1]) for each in (cloud.points, null_points))
    if real < 0.4 * null:
        return alone, float(real) / 2
    # Noise hides a record's nearest neighbours long before it hides the mean of many.
    (labels, scatter), (_, null_scatter) = (
        nearest(each, k_means(each, len(cloud) // 12, rng)) for each in (cloud.points, null_points)
    )
    is_clustered = scatter.mean() < 0.95 * null_scatter.mean()
    return (pd.factorize(labels)[0], float(scatter.mean())) if is_clustered else (alone, 0.0)


def _worth_assigning(
    items: RowsToCluster, left: IntArray, centres: Cloud, rule: MergeRule, rng: np.random.Generator
) -> bool:
    """Say whether the centres draw in other items. If not, the items are unlike each other, and the search ends.

    Among millions, a few fit some centre by chance. But those only just fit, and true members lie well inside.
    """
    if len(centres) < SEED_POINTS / 2:
        return True
    probe = items.cloud(left[sample_rows(len(left), PROBE_POINTS, rng)])
    index, distance = nearest(probe.points, centres.points)
    limits = rule.limits(probe, centres, index)
    fitting, well_inside = (float(np.mean(distance <= share * limits)) for share in (1, WELL_INSIDE))
    return (fitting if fitting > FALSE_MERGES else well_inside) * len(left) > 0.05 * min(len(centres), len(left))


def _reconcile(centres: Cloud, counts: np.ndarray, transform: RatioTransform, rule: MergeRule) -> IntArray:
    """Merge the clusters that different passes made of one PSU."""
    merged = leader_clusters(centres, rule.among(len(centres)))
    centres = replace(centres.centres(merged), counts=np.bincount(merged, weights=counts).astype(np.float64))
    # Among few scattered factors, a small PSU may well lie near a large one.
    is_orderly = (
        transform.is_bimodal or transform.shape != "continuous" or centres.points.shape[1] >= 2 * FEWEST_TO_CENTRE
    )
    return absorb_fragments(centres, transform.size)[merged] if is_orderly and transform.centred else merged
