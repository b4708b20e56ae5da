"""Points, their means and their nearest centres, by matrix products in blocks.

scikit-learn has all of this, but importing it takes longer than clustering a million records.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray, row_blocks

LLOYD_ROUNDS = 10


@dataclass(frozen=True)
class Cloud:
    """Points, each standing for `counts` records, with the squared `error` that rounding leaves in it."""

    points: FloatArray
    counts: FloatArray
    error: FloatArray

    def __len__(self) -> int:
        return len(self.points)

    def take(self, index: IntArray | slice) -> "Cloud":
        return Cloud(self.points[index], self.counts[index], self.error[index])

    def join(self, other: "Cloud") -> "Cloud":
        return Cloud(np.r_[self.points, other.points], np.r_[self.counts, other.counts], np.r_[self.error, other.error])

    def centres(self, labels: IntArray) -> "Cloud":
        """Return the mean of each cluster, for labels 0, 1, ... without gaps."""
        counts = np.bincount(labels, weights=self.counts).astype(np.float64)
        points = sum_rows(self.points * self.counts[:, None].astype(np.float32), labels) / counts[:, None]
        error = np.bincount(labels, weights=self.error * self.counts) / counts
        return Cloud(points.astype(np.float32), counts, error)


def sum_rows(values: FloatArray, labels: IntArray) -> FloatArray:
    """Sum rows within labels 0, 1, ... without gaps. Unlike `group_sums`, it needs no SciPy."""
    order = np.argsort(labels, kind="stable")
    return np.add.reduceat(values[order], np.flatnonzero(np.r_[True, np.diff(labels[order]) > 0]), axis=0)


def mean_rows(values: FloatArray, labels: IntArray) -> FloatArray:
    """Average rows within labels 0, 1, ... without gaps, keeping their precision."""
    return sum_rows(values, labels) / np.bincount(labels).astype(values.dtype)[:, None]


def squared_lengths(points: FloatArray) -> FloatArray:
    return np.einsum("ij,ij->i", points, points)


def nearest(points: FloatArray, centres: FloatArray, *, skip: IntArray | None = None) -> tuple[IntArray, FloatArray]:
    """Return each point's nearest centre, other than its entry in `skip`, and the squared distance to it."""
    index, distance = np.empty(len(points), dtype=np.int64), squared_lengths(points)
    half_lengths = squared_lengths(centres) / 2
    for rows in row_blocks(len(points), 4 * len(centres)):
        closeness = points[rows] @ centres.T
        closeness -= half_lengths
        each = np.arange(len(closeness))
        if skip is not None:
            closeness[each, skip[rows]] = -np.inf
        index[rows] = closeness.argmax(axis=1)
        distance[rows] -= 2 * closeness[each, index[rows]]
    return index, np.maximum(distance, 0)


def k_means(points: FloatArray, n_clusters: int, rng: np.random.Generator) -> tuple[IntArray, float]:
    """Return Lloyd's clusters from random starting points, and the mean squared distance to their centres."""
    centres = points[rng.choice(len(points), n_clusters, replace=False)]
    for _ in range(LLOYD_ROUNDS):
        index, distance = nearest(points, centres)
        labels = pd.factorize(index)[0]
        centres = mean_rows(points, labels)
    return labels, float(distance.mean())
