"""How far a model's fitted counts may be wrong, as judged by the sample's own small cells.

No model is exact, so its fit is checked before it is carried over to the population. If μ is the expected sample count
of a cell seen once, then the cells that a model rates alike must hold Σ E(μ)/2 pairs and Σ E(μ²)/6 triples (Good and
Turing). Errors are drawn from a prior, and resampled with the likelihood of the pairs and triples that were seen.
The priors were chosen on the tuning populations of reports/risk_validation.md.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from sdcaudit.arrays import FloatArray, IntArray

LARGEST_CHECKED = 3
N_PRIOR_DRAWS, N_POSTERIOR_DRAWS = 12_000, 400
# The check is itself approximate, so it counts for no more than this many pairs, however large the file.
MOST_PAIRS = 1_500


@dataclass(frozen=True)
class ErrorPrior:
    """How wrong a fit may be. `faults` multiplies the chance of each gross fault.

    With `lump_chance`, people with the same keys come in lumps, of a log-normal size with this median and σ.
    `unseen` is the standard deviation of an error in the log count that the check cannot see.
    """

    faults: float
    lump_chance: float
    lump_people: tuple[float, float]
    unseen: float


NATIONAL = ErrorPrior(faults=1, lump_chance=0.04, lump_people=(3, 1), unseen=0.07)
# Areas differ in more ways than their margins show, like lives near like, and the sample is clustered within them too.
WITHIN_AREAS = ErrorPrior(faults=3, lump_chance=0.4, lump_people=(7, 0.5), unseen=0.2)


class CellFit(NamedTuple):
    """Per cell: its fitted sample count, that count's relative variance, and its count as predicted without it."""

    mean: FloatArray
    variance: FloatArray
    held_out: FloatArray

    def take(self, cells: IntArray) -> "CellFit":
        return CellFit(*(part[cells] for part in self))


class FitErrors(NamedTuple):
    """Draws of the errors in the fitted counts. Each field is a column with a row per draw.

    `shift` and `tilt` are the intercept and slope of the error in the log counts. `spread` is variance from terms that
    the model lacks. `lump` is the sample count that every occupied cell gains because people with the same keys live
    together, with relative variance `lump_variance`. `housemates` looks the same in the sample but comes from sampling
    whole households, and so says nothing about the people outside it. `other_cells` multiplies the matches that
    missing values bring.
    """

    shift: FloatArray
    tilt: FloatArray
    spread: FloatArray
    lump: FloatArray
    lump_variance: FloatArray
    housemates: FloatArray
    other_cells: FloatArray

    def take(self, draws: IntArray) -> "FitErrors":
        return FitErrors(*(column[draws] for column in self))

    def moments(self, mean: FloatArray, variance: FloatArray, *, in_sample: bool) -> tuple[FloatArray, FloatArray]:
        """Return the mean and relative variance of μ for cells seen once, a row per draw and a column per cell."""
        # Lumps make the fit less certain, so part of them is in its variance already.
        lump = np.maximum(self.lump + self.housemates * in_sample - mean * variance, 0)
        level = mean * np.exp(self.shift + self.tilt * np.log(mean))
        level = level * (1 + self.spread) / (1 + self.spread * level) / (1 + lump)
        scatter = level**2 * (variance + self.spread / (1 + self.spread)) + lump * level + lump**2 * self.lump_variance
        # Given one record, the rate is size-biased, and a size-biased gamma law has a relative variance below 1.
        return level + lump, scatter / (scatter + (level + lump) ** 2)


def posterior_errors(
    fit: CellFit, count: IntArray, typical_weight: float, rng: np.random.Generator, prior: ErrorPrior
) -> FitErrors:
    """Draw errors given how many cells hold one, two and three records."""
    drawn = _prior_errors(prior, typical_weight, rng)
    log_likelihood = _log_likelihood(drawn, fit, count)
    weight = np.exp(log_likelihood - log_likelihood.max())
    likely = drawn.take(rng.choice(N_PRIOR_DRAWS, N_POSTERIOR_DRAWS, p=weight / weight.sum()))
    # Evenly spaced normal scores, so that this error widens the interval and adds no noise to the estimate.
    scores = scipy.special.ndtri((rng.permutation(N_POSTERIOR_DRAWS)[:, None] + 0.5) / N_POSTERIOR_DRAWS)
    return likely._replace(shift=likely.shift + prior.unseen * scores)


def _log_likelihood(errors: FitErrors, fit: CellFit, count: IntArray) -> FloatArray:
    """Return, for each draw, the multinomial log likelihood of the cells of 1, 2 and 3 records.

    Cells are taken in bands of their held-out prediction, each half a unit wide on the log scale.
    """
    small = (count <= LARGEST_CHECKED) & (fit.held_out > 0)  # Records without any key value have no prediction.
    count, (mean, variance, held_out) = count[small], fit.take(np.flatnonzero(small))
    band = (2 * np.log(np.maximum(held_out, 1e-6)) + 28).astype(np.int64)
    seen = np.array([np.bincount(band, count == size) for size in (1, 2, 3)])
    used = seen[0] > 0
    first = np.bincount(band, (count == 1) * mean)[used] / seen[0, used]
    second = np.bincount(band, (count == 1) * mean**2 * (1 + variance))[used] / seen[0, used]
    mean, variance = errors.moments(first, second / first**2 - 1, in_sample=True)
    pairs, triples = mean / 2, mean**2 * (1 + variance) / 6
    total = np.log(pairs) @ seen[1, used] + np.log(triples) @ seen[2, used]
    return (total - np.log1p(pairs + triples) @ seen[:, used].sum(axis=0)) / (1 + seen[1].sum() / MOST_PAIRS)


def _prior_errors(prior: ErrorPrior, typical_weight: float, rng: np.random.Generator) -> FitErrors:
    """Draw errors: mostly those of a model that is nearly right, and now and then a gross fault."""
    n, (median, sigma) = (N_PRIOR_DRAWS, 1), prior.lump_people

    def now_and_then(values: FloatArray) -> FloatArray:
        return values * (rng.random(n) < 0.04 * prior.faults)

    return FitErrors(
        # A little below 0, since the fit has already taken up some of the spread, which raises the mean.
        shift=rng.normal(-0.05, 0.08, n) + now_and_then(rng.normal(0, 0.7, n)),
        tilt=rng.normal(0, 0.02 * prior.faults, n) + now_and_then(rng.normal(0, 0.15, n)),
        spread=rng.exponential(0.03, n) + now_and_then(rng.exponential(0.5, n)),
        lump=rng.lognormal(np.log(median), sigma, n) * (rng.random(n) < prior.lump_chance) / typical_weight,
        lump_variance=rng.random(n),
        housemates=now_and_then(rng.lognormal(np.log(0.01), 1, n)),
        other_cells=rng.lognormal(0, 0.2, n),
    )
