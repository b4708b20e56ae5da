"""From noisy design effects to a covariance. All of it works on what the mechanism returned, so it spends nothing."""

from dataclasses import dataclass

import numpy as np

from sdcaudit.arrays import FloatArray

_LOG_EFFECTS = np.linspace(np.log(0.01), np.log(2000), 1200)
# The logarithms of one survey's design effects are taken as normal, with one of these means and spreads.
_CENTRES, _SPREADS = np.linspace(-2.5, 4, 40), np.geomspace(0.1, 1.6, 9)
_USUAL_CENTRE, _CENTRE_SPREAD = np.log(1.6), 0.7
_SCATTER = 0.5
"""The standard deviation of the true design effects of the probes."""
_CLUSTERED = 2.0
_SWEEPS = 8


@dataclass(frozen=True, eq=False)
class ShrunkEffects:
    """Design effects, with the standard deviations of their logarithms. The last is that of a figure not measured."""

    values: FloatArray
    log_errors: FloatArray


def shrunk_effects(found: FloatArray, noise: FloatArray) -> ShrunkEffects:
    """Shrink design effects that were measured with normal noise towards each other, by hierarchical Bayes."""
    centre, spread = (each.ravel() for each in np.meshgrid(_CENTRES, _SPREADS))
    priors = np.exp(-0.5 * ((_LOG_EFFECTS - centre[:, None]) / spread[:, None]) ** 2) + 1e-6
    priors /= priors.sum(axis=1, keepdims=True)
    misfit = ((found[:, None] - np.exp(_LOG_EFFECTS)) / noise[:, None]) ** 2
    likelihoods = np.exp(-0.5 * (misfit - misfit.min(axis=1, keepdims=True)))
    likelihoods = np.vstack([likelihoods, np.ones(len(_LOG_EFFECTS))])
    evidence = likelihoods @ priors.T
    support = np.log(evidence).sum(axis=0) - 0.5 * ((centre - _USUAL_CENTRE) / _CENTRE_SPREAD) ** 2
    support = np.exp(support - support.max())
    posterior = likelihoods * ((support / support.sum() / evidence) @ priors)
    means = posterior @ _LOG_EFFECTS
    return ShrunkEffects(np.exp(means), np.sqrt(np.maximum(posterior @ _LOG_EFFECTS**2 - means**2, 0)))


def common_effect(found: FloatArray, noise: FloatArray) -> float:
    """Return the mean of some noisy design effects, each weighted by its precision, drawn towards 1.

    One above `_CLUSTERED` is capped, since the products in the replicates' noise stand for it.
    """
    precision = np.r_[1 / (noise**2 + _SCATTER**2), 2 / _SCATTER**2]
    return max(0.1, float(np.average(np.r_[np.minimum(found, _CLUSTERED), 1], weights=precision)))


def with_variances(covariance: FloatArray, wanted: dict[int, float]) -> FloatArray:
    """Give some features their variances, and leave the others' regressions on them as they are.

    This is iterative proportional fitting. Where collinear features conflict, the first in `wanted` prevails.
    """
    if not (places := list(wanted)):
        return covariance
    start = covariance[np.ix_(places, places)]
    part = start.copy()
    for _ in range(_SWEEPS):
        for row in reversed(range(len(places))):
            part += (wanted[places[row]] - part[row, row]) * np.outer(part[row], part[row]) / part[row, row] ** 2
    size = np.sqrt(np.diag(start))
    slopes = (covariance[:, places] / size) @ np.linalg.pinv(start / size / size[:, None], 1e-9, hermitian=True) / size
    return covariance + slopes @ (part - start) @ slopes.T
