"""From a model's fitted counts to each record's twins: the people outside the sample who share its key values.

No model is exact, so its fit is checked against the sample before it is carried over to the population. If μ is the
expected sample count of a cell seen once, then the cells that a model rates alike must hold Σ E(μ)/2 pairs and
Σ E(μ²)/6 triples (Good and Turing). Draws of the ways in which a model can be wrong are weighted by that check.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from sdcaudit.arrays import FloatArray, IntArray, group_sums

LARGEST_CHECKED = 3
N_PRIOR_DRAWS, N_POSTERIOR_DRAWS = 12_000, 400
# The check is itself approximate, so it counts for no more than this many pairs, however large the file.
MOST_PAIRS = 1_500


@dataclass(frozen=True)
class MisfitPrior:
    """How wrong a fit may be. `faults` multiplies the chance of each gross fault.

    With `lump_chance`, people with the same keys come in lumps, of a log-normal size with this median and σ.
    `unseen` is the error in the log count that the check cannot see.
    """

    faults: float
    lump_chance: float
    lump_people: tuple[float, float]
    unseen: float


NATIONAL = MisfitPrior(faults=1, lump_chance=0.04, lump_people=(3, 1), unseen=0.07)
# Areas differ in more ways than their margins show, like lives near like, and the sample is clustered within them too.
WITHIN_AREAS = MisfitPrior(faults=3, lump_chance=0.4, lump_people=(7, 0.5), unseen=0.2)


@dataclass(frozen=True, eq=False)
class CellFit:
    """Per cell: its fitted sample count, that count's relative variance, and its count as predicted without it."""

    mean: FloatArray
    variance: FloatArray
    held_out: FloatArray

    def take(self, cells: IntArray) -> "CellFit":
        return CellFit(self.mean[cells], self.variance[cells], self.held_out[cells])


@dataclass(frozen=True, eq=False)
class Twins:
    """Negative-binomial numbers of twins: Poisson, with a gamma rate of this mean and relative variance."""

    mean: FloatArray
    variance: FloatArray

    def chance_of_none(self) -> FloatArray:
        """Return P(no twins), which is e^−v when the rate v is certain."""
        return np.exp(-np.log1p(self.mean * self.variance) / self.variance)

    def match_chance(self) -> FloatArray:
        """Return E(1/F) for F = 1 + twins, which is (1 − e^−v)/v when the rate v is certain."""
        odds = np.maximum(self.mean * self.variance, 1e-12)
        shape = np.maximum(1 / self.variance - 1, 1e-9)
        return -np.expm1(-shape * np.log1p(odds)) / (shape * odds)


@dataclass(frozen=True, eq=False)
class Misfits:
    """Ways in which the fitted counts may be wrong. Each field is a column of draws.

    `shift` and `tilt` move the log counts. `spread` is variance from terms that the model lacks. `lump` is the
    sample count that every occupied cell gets because people with the same keys live together, with relative variance
    `lump_variance`. `companions` looks the same in the sample but comes from sampling whole households, and so says
    nothing about the people outside it. `elsewhere` multiplies the matches that missing values bring.
    """

    shift: FloatArray
    tilt: FloatArray
    spread: FloatArray
    lump: FloatArray
    lump_variance: FloatArray
    companions: FloatArray
    elsewhere: FloatArray

    def take(self, draws: IntArray) -> "Misfits":
        return Misfits(**{name: column[draws] for name, column in vars(self).items()})

    def moments(self, mean: FloatArray, variance: FloatArray, *, in_sample: bool) -> tuple[FloatArray, FloatArray]:
        """Return the mean and relative variance of μ for cells seen once, a row per draw and a column per cell."""
        # Lumps make the fit less certain, so part of them is in its variance already.
        lump = np.maximum(self.lump + self.companions * in_sample - mean * variance, 0)
        level = mean * np.exp(self.shift + self.tilt * np.log(mean))
        level = level * (1 + self.spread) / (1 + self.spread * level) / (1 + lump)
        scatter = level**2 * (variance + self.spread / (1 + self.spread)) + lump * level + lump**2 * self.lump_variance
        # Given one record, the rate is size-biased, and a size-biased gamma law has a relative variance below 1.
        return level + lump, scatter / (scatter + (level + lump) ** 2)


def likely_misfits(
    fit: CellFit, count: IntArray, typical_weight: float, rng: np.random.Generator, prior: MisfitPrior = NATIONAL
) -> Misfits:
    """Draw misfits given how many cells hold one, two and three records."""
    drawn = _drawn_from(prior, typical_weight, rng)
    small = (count <= LARGEST_CHECKED) & (fit.held_out > 0)  # Records without any key value have no prediction.
    band = (2 * np.log(np.maximum(fit.held_out[small], 1e-6)) + 28).astype(np.int64)
    tally = np.array([np.bincount(band, count[small] == size) for size in (1, 2, 3)]).reshape(3, -1)
    once, used = count[small] == 1, tally[0] > 0
    log_weight = np.zeros(N_PRIOR_DRAWS)
    if used.any():
        mean, variance = fit.mean[small], fit.variance[small]
        first = np.bincount(band, once * mean)[used] / tally[0, used]
        second = np.bincount(band, once * mean**2 * (1 + variance))[used] / tally[0, used]
        mean, variance = drawn.moments(first, second / first**2 - 1, in_sample=True)
        pairs, triples = mean / 2, mean**2 * (1 + variance) / 6
        log_weight = np.log(pairs) @ tally[1, used] + np.log(triples) @ tally[2, used]
        log_weight -= np.log1p(pairs + triples) @ tally[:, used].sum(axis=0)
        log_weight /= 1 + tally[1].sum() / MOST_PAIRS
    weight = np.exp(log_weight - log_weight.max())
    likely = drawn.take(rng.choice(N_PRIOR_DRAWS, N_POSTERIOR_DRAWS, p=weight / weight.sum()))
    # Evenly spaced normal scores, so that this error widens the interval and adds no noise to the estimate.
    scores = scipy.special.ndtri((rng.permutation(N_POSTERIOR_DRAWS)[:, None] + 0.5) / N_POSTERIOR_DRAWS)
    return replace(likely, shift=likely.shift + prior.unseen * scores)


def _drawn_from(prior: MisfitPrior, typical_weight: float, rng: np.random.Generator) -> Misfits:
    """Draw misfits: mostly those of a model that is nearly right, and now and then a gross fault."""
    n, (median, sigma) = (N_PRIOR_DRAWS, 1), prior.lump_people

    def now_and_then(values: FloatArray) -> FloatArray:
        return values * (rng.random(n) < 0.04 * prior.faults)

    return Misfits(
        # A little below 0, since the fit has already taken up some of the spread, which raises the mean.
        shift=rng.normal(-0.05, 0.08, n) + now_and_then(rng.normal(0, 0.7, n)),
        tilt=rng.normal(0, 0.02 * prior.faults, n) + now_and_then(rng.normal(0, 0.15, n)),
        spread=rng.exponential(0.03, n) + now_and_then(rng.exponential(0.5, n)),
        lump=rng.lognormal(np.log(median), sigma, n) * (rng.random(n) < prior.lump_chance) / typical_weight,
        lump_variance=rng.random(n),
        companions=now_and_then(rng.lognormal(np.log(0.01), 1, n)),
        elsewhere=rng.lognormal(0, 0.2, n),
    )


def people_per_record(cells: IntArray, cell: IntArray, weight: FloatArray) -> tuple[FloatArray, float]:
    """Return the mean weight that each cell would show in a large sample, and the relative variance of that guess.

    One record's weight says little about its cell's sampling fraction, unless the keys settle the weight. So weights
    are fitted by main effects of the keys, and a cell's own residual counts as far as records of one cell agree.
    `cells` has the cells' codes, a row per key, and `cell` is each record's.
    """
    count = np.bincount(cell).astype(np.float64)
    fitted = np.full(len(count), weight.mean())
    if np.ptp(weight) < 1e-9 * weight.mean():
        return fitted, 0.0
    mean = np.bincount(cell, weight) / count
    within = np.bincount(cell, (weight - mean[cell]) ** 2)

    def residuals() -> tuple[FloatArray, FloatArray]:
        """Return each cell's sum of weight / fitted − 1, and the sum of the squares."""
        residual = mean / fitted - 1
        return count * residual, within / fitted**2 + count * residual**2

    for row in [*cells.astype(np.intp)] * 3:
        size, sums, squares = (group_sums(row, part, 0) for part in (count, *residuals()))
        fitted *= (1 + _trust(size, sums, squares) * sums / np.maximum(size, 1))[row]
    sums, squares = residuals()
    trust = _trust(count, sums, squares)
    variance = max(squares.sum() / len(weight) - (sums.sum() / len(weight)) ** 2, 0)
    return fitted * (1 + trust * sums / count), float(trust.min() * (1 - trust.min()) * variance)


def _trust(size: FloatArray, sums: FloatArray, squares: FloatArray) -> FloatArray:
    """Return the shrinkage factor of each group's mean residual, from the residuals' correlation within groups."""
    shared = size > 1
    products = ((sums**2 - squares)[shared] / (size[shared] - 1)).sum()
    correlation = float(np.clip(products / (squares[shared].sum() + 1e-12), 0, 0.999))
    return size * correlation / (1 + (size - 1) * correlation)
