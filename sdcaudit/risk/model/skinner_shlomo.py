"""The log-linear estimates of Skinner and Shlomo (2008), on the dense key table, to set beside the recommended one."""

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from sdcaudit.arrays import FloatArray, IntArray, group_sums

MAX_DENSE_CELLS = 1_500_000
FITTING_CYCLES = 3


@dataclass(frozen=True)
class DenseFit:
    """τ1 and τ2 under one model, and its bias statistic, which is above 0 when the model is too simple."""

    population_uniques: float
    expected_matches: float
    bias: float


def forward_search(codes: IntArray, weight: FloatArray) -> tuple[DenseFit, DenseFit] | None:
    """Return the fits with main effects and with the selected two-way terms, or None if the table is too large.

    The pair of keys that fits worst enters next, until the bias statistic falls to 0. Of the last two models, the one
    with the statistic nearer 0 is selected.
    """
    codes = codes - codes.min(axis=1, keepdims=True)
    codes = codes[codes.any(axis=1)] if codes.any() else codes[:1]
    shape = tuple(int(size) + 1 for size in codes.max(axis=1))
    if math.prod(shape) > MAX_DENSE_CELLS:
        return None
    cell = np.ravel_multi_index(tuple(codes), shape)
    count = np.bincount(cell, minlength=math.prod(shape))
    total = group_sums(cell, weight, len(count))
    fraction = np.divide(count, total, out=np.full(len(count), len(weight) / weight.sum()), where=count > 0)
    terms: list[tuple[int, ...]] = [(key,) for key in range(len(shape))]
    pairs: list[tuple[int, ...]] = list(combinations(range(len(shape)), 2))
    observed = {term: _margin(total.reshape(shape), term) for term in terms + pairs}
    fitted = np.ones(shape)
    fits: list[DenseFit] = []
    while True:
        for term in terms * (FITTING_CYCLES if fits else 1):
            fitted *= observed[term] / np.maximum(_margin(fitted, term), 1e-300)
        fits.append(_measure(fitted.ravel(), count, fraction))
        if fits[-1].bias <= 0 or not pairs:
            return fits[0], min(fits[-2:], key=lambda fit: abs(fit.bias))
        terms.append(max(pairs, key=lambda pair: _deviance_per_parameter(observed[pair], _margin(fitted, pair))))
        pairs.remove(terms[-1])


def _margin(table: FloatArray, term: tuple[int, ...]) -> FloatArray:
    sums = np.einsum(table, list(range(table.ndim)), list(term))  # type: ignore[arg-type]
    return sums.reshape([size if key in term else 1 for key, size in enumerate(table.shape)])


def _deviance_per_parameter(observed: FloatArray, fitted: FloatArray) -> float:
    seen = observed > 0
    n_parameters = math.prod(max(size - 1, 1) for size in observed.shape)
    return float(observed[seen] @ np.log(observed[seen] / fitted[seen])) / n_parameters


def _measure(population: FloatArray, count: IntArray, fraction: FloatArray) -> DenseFit:
    possible = (population > 1e-3) | (count > 0)  # An empty cell adds about its squared rate.
    rate, f = population[possible], count[possible]
    mu = rate * fraction[possible]
    v = np.maximum(rate - mu, 1e-12)
    r = -np.expm1(-v) / v
    a = np.exp(-mu) * r - np.exp(-rate)
    b = (a - np.exp(-rate) * v / 2) / mu
    bias = (a * (f - mu) + b * ((f - mu) ** 2 - f)).sum() / np.sqrt((a**2 * mu + 2 * b**2 * mu**2).sum() + 1e-300)
    return DenseFit(float(np.exp(-v[f == 1]).sum()), float(r[f == 1].sum()), float(bias))
