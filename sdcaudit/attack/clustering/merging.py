"""Clustering without a cluster count: points belong together if they point the same way.

Any replicates that estimate a variance give two PSUs departures from 1 that are about orthogonal, or opposed.
Reweighting cells and noise only tilt a PSU's direction. So the rule is the relative distance
‖a − b‖² / (‖a‖² + ‖b‖²), which is near 0 inside a PSU and near 1 or more between two, whatever the method.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray, group_means, group_sums
from sdcaudit.attack.clustering.geometry import nearest, squared_lengths, unit_rows

# The share of clusters that may be joined because their factors happen to be alike, as in a short bootstrap.
FALSE_MERGES = 0.002
# Centres spaced this widely are whole PSUs. Cells, and arbitrary pieces of a cloud, lie closer.
WELL_APART = 0.55
# Single precision leaves equal points about this far apart.
LEAST_RADIUS = 2e-6
MOST_ROUNDS = 12
LEADER_BLOCK = 512


@dataclass(frozen=True)
class Cloud:
    """Points, each standing for `counts` records, with the squared `error` that rounding leaves in it."""

    points: FloatArray
    counts: FloatArray
    error: FloatArray

    @classmethod
    def exact(cls, points: FloatArray, counts: IntArray) -> "Cloud":
        return cls(points, counts.astype(np.float64), np.zeros(len(counts)))

    def __len__(self) -> int:
        return len(self.points)

    def take(self, index: IntArray | slice) -> "Cloud":
        return Cloud(self.points[index], self.counts[index], self.error[index])

    def join(self, other: "Cloud") -> "Cloud":
        return Cloud(np.r_[self.points, other.points], np.r_[self.counts, other.counts], np.r_[self.error, other.error])

    def centres(self, labels: IntArray) -> "Cloud":
        """Return the mean of each cluster, for labels 0, 1, ... without gaps."""
        points, error = (group_means(labels, each, weight=self.counts) for each in (self.points, self.error))
        return Cloud(points.astype(np.float32, copy=False), group_sums(labels, self.counts, len(error)), error)


@dataclass(frozen=True)
class MergeRule:
    """Says how far apart two points of one PSU may lie.

    `size` is the squared length of an ordinary point, and `noise` the squared distance of an ordinary record from
    its centre. `radius` is the greatest relative distance, and `tolerance` the multiple of the noise, that is allowed.
    The radius is `widest`, or less if chance could bring two PSUs that close in `n_dimensions`.
    """

    size: float
    widest: float
    n_dimensions: int | None = None
    n_elsewhere: int = 0
    radius: float = 0.0
    noise: float = 0.0
    tolerance: float = 1.0

    def among(self, n_clusters: int) -> "MergeRule":
        """Set the radius for so many clusters, beside the `n_elsewhere` that were found before."""
        if self.n_dimensions is None:
            return replace(self, radius=self.widest)
        return replace(self, radius=min(self.widest, chance_radius(self.n_elsewhere + n_clusters, self.n_dimensions)))

    def allowances(self, cloud: Cloud) -> tuple[FloatArray, FloatArray]:
        """Return what each point adds to the squared distance allowed by direction, and to that allowed by noise."""
        lengths, blur = squared_lengths(cloud.points), (self.noise + cloud.error) / cloud.counts
        by_direction = max(self.radius, LEAST_RADIUS) * np.maximum(lengths, 0.25 * self.size) + 1e-9
        # Halves of one round cloud lie a few standard deviations apart in one coordinate, however large they are.
        by_noise = self.tolerance * blur + 4 * self.noise / cloud.points.shape[1]
        # However heavy the noise, two points must share half their signal, or small PSUs would join any large one.
        signal = lengths - blur
        by_noise = np.minimum(by_noise, lengths - np.where(signal > 0.1 * self.size, signal / 2, -0.05 * self.size))
        return by_direction.astype(np.float32), by_noise.astype(np.float32)

    def limits(self, first: Cloud, second: Cloud, match: IntArray) -> FloatArray:
        """Return the squared distance allowed between each point of `first` and its match in `second`."""
        (direction, noise), (other_direction, other_noise) = self.allowances(first), self.allowances(second.take(match))
        return np.maximum(direction + other_direction, noise + other_noise)


def chance_radius(n_clusters: int, n_dimensions: int) -> float:
    """Return the relative distance within which two of so many random directions seldom fall.

    That distance is 1 − their cosine, and half of it follows a beta distribution with both shapes (d − 1) / 2.
    """
    from scipy.special import betaincinv

    shape = (max(n_dimensions, 2) - 1) / 2
    return float(2 * betaincinv(shape, shape, 2 * FALSE_MERGES / n_clusters))


def assign(cloud: Cloud, centres: Cloud, rule: MergeRule) -> IntArray:
    """Return each point's nearest centre, or −1 if even that is too far."""
    index, distance = nearest(cloud.points, centres.points)
    return np.where(distance <= rule.limits(cloud, centres, index), index, -1)


def leader_clusters(cloud: Cloud, rule: MergeRule) -> IntArray:
    """Hartigan's leader algorithm, the most precise point first: each joins the nearest leader, or becomes one."""
    order = np.argsort((cloud.error + 1e-3 * rule.size + 1e-12) / cloud.counts, kind="stable")
    leaders = np.empty(0, dtype=np.int64)
    labels = np.full(len(cloud), -1)
    for start in range(0, len(order), LEADER_BLOCK):
        block = order[start : start + LEADER_BLOCK]
        if len(leaders):
            labels[block] = assign(cloud.take(block), cloud.take(leaders), rule)
            block = block[labels[block] < 0]
        if len(block):
            new, followed = _leaders_among(cloud.take(block), rule)
            labels[block] = len(leaders) + followed
            leaders = np.r_[leaders, block[new]]
    return labels


def _leaders_among(cloud: Cloud, rule: MergeRule) -> tuple[IntArray, IntArray]:
    """Return the points that lead, and for each point the place of its leader among them."""
    lengths = squared_lengths(cloud.points)
    distance = -2 * cloud.points @ cloud.points.T
    distance += lengths
    distance += lengths[:, None]
    direction, noise = rule.allowances(cloud)
    is_near = (distance <= direction[:, None] + direction) | (distance <= noise[:, None] + noise)
    np.fill_diagonal(is_near, False)
    is_leader = np.ones(len(cloud), dtype=bool)
    for point in np.flatnonzero(is_near.any(axis=1)):
        if is_leader[point]:
            is_leader[point:] &= ~is_near[point, point:]
    followed = np.arange(len(cloud))
    followed[~is_leader] = np.where(is_near[~is_leader] & is_leader, distance[~is_leader], np.inf).argmin(axis=1)
    return np.flatnonzero(is_leader), (np.cumsum(is_leader) - 1)[followed]


def merge_until_stable(cloud: Cloud, labels: IntArray, rule: MergeRule) -> tuple[IntArray, MergeRule]:
    """Merge near clusters, move points to their nearest centre and measure the noise, until nothing changes."""
    centres = cloud.centres(labels)
    # A squared distance in d dimensions has a relative standard deviation of √(2 / d). Five of those are allowed.
    tolerance = 1 + 5 * np.sqrt(2 / cloud.points.shape[1])
    for round_ in range(MOST_ROUNDS):
        n_before = len(centres)
        rule = rule.among(n_before)
        merged = leader_clusters(centres, rule)
        centres, index = centres.centres(merged), merged[labels]
        is_shared = np.bincount(index)[index] > 1  # A point alone is its own centre, and none is nearer.
        shared = cloud.take(np.flatnonzero(is_shared))
        index[is_shared] = assign(shared, centres, rule) if round_ else nearest(shared.points, centres.points)[0]
        labels = pd.factorize(np.where(index < 0, -1 - np.arange(len(cloud)), index))[0]
        centres = cloud.centres(labels)
        distance = squared_lengths(cloud.points - centres.points[labels])
        members = np.bincount(labels)[labels]
        if (is_measured := members >= 4).any():
            residuals = (distance * members / np.maximum(1, members - 1) - cloud.error)[is_measured]
            noise = _weighted_median(residuals, cloud.counts[is_measured])
            rule = replace(rule, noise=max(0.0, noise), tolerance=tolerance)
        if len(centres) == n_before and (round_ or not is_shared.any()):
            break
    return labels, rule


def _directions(centres: Cloud) -> FloatArray:
    """Scale the points so that the squared distance between two is 1 − their cosine."""
    return unit_rows(centres.points) * 0.5**0.5


def spacing(centres: Cloud) -> float:
    """Return the distance, as 1 − cosine, that nine records in ten have from their centre to the next one."""
    if len(centres) < 2:
        return 0.0
    points = _directions(centres)
    gaps = nearest(points, points, skip=np.arange(len(points)))[1]
    return float(np.quantile(gaps, 0.1, weights=centres.counts, method="inverted_cdf"))


def absorb_fragments(centres: Cloud, size: float) -> IntArray:
    """Join each small cluster to a much larger one that is far nearer to it than large ones are to each other."""
    target = np.arange(len(centres))
    usual_size = _weighted_median(centres.counts, centres.counts)
    is_large = centres.counts >= max(5, usual_size / 10)
    if 1 < is_large.sum() < len(centres):
        large, small, points = np.flatnonzero(is_large), np.flatnonzero(~is_large), _directions(centres)
        index, gap = nearest(points[small], points[large])
        joins = (gap < 0.5 * spacing(centres.take(large))) & (3 * centres.counts[small] <= centres.counts[large[index]])
        joins &= squared_lengths(centres.points[small]) > 0.2 * size  # A short point has no direction to speak of.
        target[small[joins]] = large[index[joins]]
    return target


def _weighted_median(values: FloatArray, weights: FloatArray) -> float:
    return float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))
