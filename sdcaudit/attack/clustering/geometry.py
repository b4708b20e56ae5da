"""Points, their means and their nearest centres, by matrix products in blocks.

scikit-learn has all of this, but importing it takes longer than the whole attack on a small file.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray
from sdcaudit.learning.discriminant import softmax
from sdcaudit.threads import in_threads

LLOYD_ROUNDS = 10
# While the centres are still far from their places, this many points for each are enough to move them.
POINTS_PER_CENTRE = 12
# A centre that moves past the mean of its points gets to its place in fewer rounds.
OVERSHOOT = 1.8
MIXTURE_ROUNDS = 8
LEAST_VARIANCE = 1e-3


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
        weights = (self.counts * (np.bincount(labels) / counts)[labels]).astype(np.float32)
        error = np.bincount(labels, weights=self.error * self.counts) / counts
        return Cloud(mean_rows(self.points * weights[:, None], labels).astype(np.float32, copy=False), counts, error)


def small_blocks(n_rows: int, n_columns: int) -> Iterator[slice]:
    """Cut rows into runs that stay in the processor's cache through several passes."""
    step = max(64, 300_000 // max(1, n_columns))
    return (slice(start, start + step) for start in range(0, n_rows, step))


def in_blocks(work: Callable[[FloatArray], np.ndarray], values: FloatArray) -> np.ndarray:
    """Return `work(values)` for work that takes each row by itself, in little memory and on several cores."""
    return np.concatenate(in_threads(lambda rows: work(values[rows]), small_blocks(*values.shape), len(values) // 4))


def take_rows(values: FloatArray, rows: IntArray) -> FloatArray:
    """Return `values[rows]` the quickest way, which is without a copy where the rows run on."""
    if len(rows) and (np.diff(rows) == 1).all():
        return values[rows[0] : rows[-1] + 1]
    if values.flags.f_contiguous:
        return np.ascontiguousarray(values.T.take(rows, axis=1).T)
    return values.take(rows, axis=0) if values.flags.c_contiguous else values[rows]


def mean_rows(values: FloatArray, labels: IntArray) -> FloatArray:
    """Average rows within labels 0, 1, ... without gaps, keeping their precision."""
    from scipy import sparse  # Slow to import, and short commands never get here.

    means = sparse.csc_array((np.ones(len(labels), dtype=values.dtype), labels, np.arange(len(labels) + 1))) @ values
    means /= np.bincount(labels)[:, None].astype(values.dtype)
    return means


def squared_lengths(points: FloatArray) -> FloatArray:
    return np.einsum("ij,ij->i", points, points)


def nearest(points: FloatArray, centres: FloatArray, *, skip: IntArray | None = None) -> tuple[IntArray, FloatArray]:
    """Return each point's nearest centre, other than its entry in `skip`, and the squared distance to it."""
    index, distance = np.empty(len(points), dtype=np.int64), squared_lengths(points)
    half_lengths = squared_lengths(centres) / 2
    for rows in small_blocks(len(points), min(len(centres), 1000)):
        closeness = points[rows] @ centres.T
        closeness -= half_lengths
        each = np.arange(len(closeness))
        if skip is not None:
            closeness[each, skip[rows]] = -np.inf
        index[rows] = closeness.argmax(axis=1)
        distance[rows] -= 2 * closeness[each, index[rows]]
    return index, np.maximum(distance, 0)


def k_means(points: FloatArray, n_clusters: int, rng: np.random.Generator) -> FloatArray:
    """Return the centres that Lloyd's algorithm reaches from random points. Only its last rounds use all the points."""
    points = points[rng.permutation(len(points))]
    centres = points[:n_clusters]
    for rounds_left in range(LLOYD_ROUNDS - 1, -1, -1):
        some = points[: max(len(points) >> rounds_left // 2, POINTS_PER_CENTRE * n_clusters)]
        labels, used = pd.factorize(nearest(some, centres)[0])
        stride = OVERSHOOT if 0 < rounds_left < LLOYD_ROUNDS - 1 else 1
        centres = centres[used] + stride * (mean_rows(some, labels) - centres[used])
    return centres


def normal_mixture(sample: FloatArray, start: IntArray, points: FloatArray) -> IntArray:
    """Fit normal classes with their own covariances to a sample, by EM, and return each point's likeliest class.

    `start` gives the sample's first classes. The points must be of about unit length.
    """
    n_columns = sample.shape[1]

    def products(block: FloatArray) -> FloatArray:
        """A normal's log density is linear in these: 1, the coordinates, and their products."""
        block = np.c_[block, np.ones(len(block), dtype=block.dtype)]
        return np.einsum("ij,ik->ijk", block, block).reshape(len(block), -1)

    known, chances = products(sample), np.eye(start.max() + 1, dtype=sample.dtype)[start]
    ridge = np.diag(np.r_[np.full(n_columns, LEAST_VARIANCE), 0])
    for _ in range(MIXTURE_ROUNDS):
        sizes = chances.sum(axis=0, dtype=np.float64)
        moments = (chances.T @ known / sizes[:, None]).reshape(-1, *ridge.shape) + ridge
        # The inverse of a class's moments gives 1 + the Mahalanobis distance, and their determinant its covariance's.
        slopes = -0.5 * np.linalg.inv(moments).reshape(len(sizes), -1)
        slopes[:, -1] += np.log(sizes) - 0.5 * np.linalg.slogdet(moments)[1]
        slopes = slopes.T.astype(sample.dtype)
        chances = softmax(known @ slopes)
    blocks = small_blocks(len(points), len(slopes))
    return np.concatenate([(products(points[rows]) @ slopes).argmax(axis=1) for rows in blocks])
