"""Synthetic populations by the finite population Bayesian bootstrap. See Dong, Elliott and Raghunathan (2014)."""

from dataclasses import replace

import numpy as np

from sdcaudit.arrays import FloatArray, IntArray, row_blocks
from sdcaudit.design import Replicates
from sdcaudit.errors import DataError
from sdcaudit.replication.schemes.scheme import check_size

_LEAST_MEAN_WEIGHT = 2
_NOTE = (
    "Each replicate is a synthetic population of the size that the weights sum to. That size is taken as known, so "
    "the standard error of a total is that of a mean times the size."
)


def populate(replicates: Replicates, draws: int, rng: np.random.Generator) -> Replicates:
    """Fill a population from each replicate with a weighted Pólya urn. A record's weight becomes its count there.

    The variance is 1 + 1/L times that of the L replicates, about their mean. The urn adds 1/`draws` of the variance of
    an unclustered sample. Records whose weight never varies, as under certainty, keep it.
    """
    count = replicates.n_replicates
    check_size(len(replicates.unit), count, "Ask for fewer populations, or choose bootstrap.")
    rows = np.flatnonzero((replicates.factors != 1).any(axis=1)[replicates.unit] & (replicates.base != 0))
    base, unit = replicates.base[rows], replicates.unit[rows]
    if base.mean() < _LEAST_MEAN_WEIGHT:
        raise DataError(
            f"The weights average {base.mean():.3g}, so they leave no unsampled population to fill.",
            "Scale them to sum to the population's size, or choose bootstrap.",
        )
    # Replicates that vary less than samples do have a large scale, which would magnify the urn's noise.
    draws *= max(1, round(replicates.scale * replicates.rscales.sum()))
    size = round(base.sum())
    factors = np.ones((len(replicates.unit), count))
    for columns in row_blocks(count, len(rows)):
        weights = replicates.factors[:, columns][unit].T * base
        counts = [whole_counts(_urn(weight, size, draws, rng), size, rng) for weight in weights]
        factors[rows, columns] = np.transpose(counts) / base[:, None]
    return replace(
        replicates,
        factors=factors,
        unit=np.arange(len(factors)),
        scale=replicates.scale * (1 + 1 / count),
        df=min(replicates.df, count - 1),
        method="fpbb",
        center="mean",
        notes=(*replicates.notes, _NOTE),
    )


def whole_counts(expected: FloatArray, size: int, rng: np.random.Generator) -> IntArray:
    """Round numbers up or down at random, in proportion, to counts that sum to `size`: a systematic sample."""
    order = rng.permutation(len(expected))  # Neighbours' rounding errors cancel, which would show the order.
    reached = np.cumsum(expected[order])
    counts = np.empty(len(expected), dtype=np.int64)
    counts[order] = np.diff(np.minimum(np.floor(reached / reached[-1] * size + rng.random()), size), prepend=0)
    return counts


def _urn(weight: FloatArray, size: int, draws: int, rng: np.random.Generator) -> FloatArray:
    """Return the mean count of each record in pooled draws of the urn, which are one Dirichlet-multinomial draw."""
    if not weight.any():
        raise DataError("A bootstrap sample holds no record with weight.", "Drop the PSUs that have no weight.")
    weight = weight * (size / weight.sum())
    unseen = np.maximum(weight - 1, 0)
    shares = rng.standard_gamma(unseen * (draws * len(weight) / unseen.sum()))
    return weight - unseen + rng.multinomial(round(draws * unseen.sum()), shares / shares.sum()) / draws
