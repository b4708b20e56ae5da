"""The mean replicate factors of the recovered clusters, and how clearly the clusters stand apart."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from sdcaudit.arrays import FloatArray, IntArray, group_means, sample_rows
from sdcaudit.attack.clustering.blind import blind_clusters
from sdcaudit.attack.clustering.geometry import nearest, take_rows
from sdcaudit.attack.clustering.patterns import covering_sample, exact_levels, precise_sample
from sdcaudit.attack.clustering.transform import (
    FEWEST_TO_CENTRE,
    flat_rows,
    has_row_noise,
    relative_variance,
    row_levels,
)
from sdcaudit.attack.ratios import Ratios

# From this many replicates on, rows drawn record by record never look alike by luck.
LUCK_ENDS = 20
# A record is borderline if the next cluster is under so many times as far as its own. Clear clusters have few such.
BORDERLINE, FEW = 1.5, 0.05


@dataclass(frozen=True, eq=False)
class ClusterMeans:
    """Per cluster: its mean `factors` and its number of records."""

    factors: FloatArray
    sizes: IntArray


@dataclass(frozen=True)
class Clarity:
    """How clear the clustering is, judged without the truth.

    `grade` is "exact" (a cluster's rows are equal), "clear", "blurred" (records lie between clusters), "doubtful"
    (so few replicates that unrelated records share rows) or "none" (no structure found). `separation` is the
    typical record's distance to the next cluster over that to its own; None if it sits on its own centre.
    `borderline` is the share of records for which that figure is under 1.5.
    """

    grade: Literal["exact", "clear", "blurred", "doubtful", "none"]
    n_clusters: int = 0
    lone_records: int = 0
    smallest: int = 0
    median_size: float = 0.0
    largest: int = 0
    separation: float | None = None
    borderline: float | None = None


def cluster_means(ratios: Ratios, clusters: IntArray, rng: np.random.Generator) -> ClusterMeans:
    """Average each cluster's ratios, over a bounded sample that misses no cluster."""
    index = covering_sample(clusters, ratios.n_replicates, rng)
    rows, labels = take_rows(ratios.values, index), clusters[index]
    if has_row_noise(rows, labels):  # It would stay in a small cluster's mean. But a flat row has only its level.
        rows = rows / np.where(flat_rows(rows, relative_variance(rows))[:, None], 1, row_levels(rows))
    return ClusterMeans(group_means(labels, rows.astype(np.float64)), np.bincount(clusters))


def assess_clusters(
    ratios: Ratios, clusters: IntArray, rng: np.random.Generator
) -> tuple[ClusterMeans | None, Clarity]:
    """Measure and judge the clusters, unless nearly every record stands alone."""
    sizes = np.bincount(clusters)
    # Some designs have PSUs for part of the sample only, so a few large clusters count, however many stand alone.
    are_alone = np.sum(sizes <= 1) > 0.5 * len(clusters) and sizes[sizes >= 10].sum() < 0.02 * len(clusters)
    if are_alone or np.sum(sizes > 1) < 2:
        return None, Clarity("none")
    units = cluster_means(ratios, clusters, rng)
    return units, _judge(ratios, clusters, units, rng)


def _judge(ratios: Ratios, clusters: IntArray, units: ClusterMeans, rng: np.random.Generator) -> Clarity:
    """Say whether the clusters are real, and how well they are separated."""
    sizes = units.sizes[units.sizes > 1]
    n_lone = len(units.sizes) - len(sizes)
    is_lucky = ratios.n_replicates < LUCK_ENDS and _luck_does_as_well(ratios, rng)
    is_exact = exact_levels(precise_sample(ratios, rng)) is not None
    margins = _margins(ratios, clusters, units, rng)
    separation, borderline = float(np.median(margins)), float(np.mean(margins < BORDERLINE))
    if is_lucky and not is_exact and ratios.n_replicates < FEWEST_TO_CENTRE and separation < 5:
        return Clarity("none")
    return Clarity(
        "doubtful" if is_lucky else "exact" if is_exact else "clear" if borderline < FEW else "blurred",
        n_clusters=len(sizes),
        lone_records=n_lone,
        smallest=int(sizes.min()),
        median_size=float(np.median(sizes)),
        largest=int(sizes.max()),
        separation=None if is_exact else separation,
        borderline=borderline,
    )


def _margins(ratios: Ratios, clusters: IntArray, units: ClusterMeans, rng: np.random.Generator) -> FloatArray:
    """Return sampled records' distances to the next cluster over those to their own, on the log scale."""
    is_real = units.sizes > 1
    index = np.flatnonzero(is_real[clusters])
    index = index[sample_rows(len(index), 1500, rng)]
    own = (np.cumsum(is_real) - 1)[clusters[index]]
    rows, centres = ratios.values[index], units.factors[is_real].astype(np.float32)
    rows = rows * (centres[own].mean(axis=1, keepdims=True) / row_levels(rows))
    rows, centres = np.log(np.maximum(rows, 0.1)), np.log(np.maximum(centres, 0.1))
    return np.sqrt(nearest(rows, centres, skip=own)[1] / np.maximum(((rows - centres[own]) ** 2).sum(axis=1), 1e-12))


def _luck_does_as_well(ratios: Ratios, rng: np.random.Generator) -> bool:
    """Say whether records fall together about as often once each replicate column is shuffled on its own."""
    real = ratios.take(sample_rows(len(ratios.rows), 1000, rng))
    null = replace(real, values=rng.permuted(real.values, axis=0))
    real_pairs, null_pairs = (
        1 + float(sizes @ (sizes - 1)) for sizes in (np.bincount(blind_clusters(each, rng)) for each in (real, null))
    )
    # A jackknife shows itself the other way round: shuffling piles up rows without a zero.
    return 1 / 1.5 < real_pairs / null_pairs < 1.5
