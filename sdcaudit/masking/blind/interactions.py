"""Noise whose design effect depends on the statistic.

What a subgroup mean or a slope has beyond the core is mostly a product of two variables. If these have the intraclass
correlations ρ₁ and ρ₂, their product has about ρ₁ρ₂. So each column of noise is a random sign plus a multiple of the
product of two random sums of core features, in which a direction counts by √ρ. The ρ are read from what is
published anyway. The design adds two numbers: the sizes of the signs and of the products.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sdcaudit.arrays import FloatArray, IntArray
from sdcaudit.masking.blind.factors import Noise, UnitBlocks
from sdcaudit.masking.blind.features import Feature, Units
from sdcaudit.masking.blind.targets import Targets

_NEGLIGIBLE = 0.05
_INDEPENDENT_PROBES, _MISFIT, _DOUBT = 40, 0.2, 0.3
_WILD = 1.5
"""A probe that is off by more, such as a mean inside one PSU, which has no variance, counts as off by this much."""
_OF_SIGNS = np.geomspace(0.05, 4.0, 181)
_OF_PRODUCTS = np.r_[0, np.geomspace(0.02, 20, 31)]


@dataclass(frozen=True, eq=False)
class ProductNoise(Noise):
    """The noise of `signs`, plus `size` times the product of two sums of `features`, given by the rows of `sums`."""

    signs: Noise
    width: int
    units: Units
    features: Sequence[Feature]
    sums: FloatArray
    size: float = 0.0

    def fill(self, units: slice, out: FloatArray) -> None:
        """Write a row for each column of noise and a column for each unit."""
        self.signs.fill(units, out)
        if self.size:
            out += self.size * self.products(self.units.values(self.features, units, out.dtype))

    def products(self, values: FloatArray) -> FloatArray:
        """Return the products, from the values of the features."""
        sums = self.sums.astype(values.dtype) @ values
        shortening = 1 / np.maximum(np.mean(sums**2, axis=0), 1)  # Or rare values would swamp the products.
        return sums[: self.width] * sums[self.width :] * (shortening / self.width**0.5)


@dataclass(frozen=True, eq=False)
class FittedNoise:
    """The `noise` E, its `moments` Xᵀ W E, and the `size` by which it enters the replicates."""

    noise: ProductNoise
    moments: FloatArray
    size: float


def fit_noise(
    records: UnitBlocks,
    targets: Targets,
    moments: tuple[FloatArray, FloatArray],
    basis: FloatArray,
    root: FloatArray,
    rng: np.random.Generator,
) -> FittedNoise:
    """Size the signs and the products so that the probes get their variances as nearly as may be.

    `moments` are those of the records, and `root` is the published root of the covariance of the `basis`.
    Without probes, the signs get the targets' `noise_effect`, and the products the size that theory gives.
    """
    (gram, of_signs), signs = moments, records.noise
    unclustered = float(np.mean((basis.T @ of_signs) ** 2)) * signs.width
    directions, excess = _clustered_directions(targets, gram, basis, root / np.sqrt(unclustered), rng)
    used = np.flatnonzero(directions.any(axis=1))
    directions = directions[used] * np.sqrt(excess / (excess.sum() or 1))
    sums = rng.choice([-1.0, 1.0], (2 * signs.width, len(excess))) @ directions.T
    noise = ProductNoise(signs, signs.width, records.units, [records.features[place] for place in used.tolist()], sums)

    matters = targets.psu_size > 1 and excess.max(initial=0) ** 2 > _NEGLIGIBLE * targets.psu_size
    of_products = _product_moments(records, noise, used) if matters else np.zeros_like(of_signs)
    probes = np.arange(len(targets.choice.features), len(gram))
    parts = basis.T @ gram[:, probes]
    is_new = (parts**2).sum(axis=0) < 0.99 * np.diag(gram)[probes]
    is_new &= np.diag(targets.covariance)[probes] > 0
    probes, parts = probes[is_new], parts[:, is_new]
    if len(probes):
        beyond = [((each[probes] - parts.T @ (basis.T @ each)) ** 2).sum(axis=1) for each in (of_signs, of_products)]
        true, core = np.diag(targets.covariance)[probes], ((parts.T @ root) ** 2).sum(axis=1)
        effects = _best_effects(targets, true, core, *beyond)
    else:
        effects = targets.noise_effect, matters * unclustered * excess.sum() ** 2 / (2 * targets.psu_size)
    relative = float(np.sqrt(effects[1] / effects[0]))
    return FittedNoise(replace(noise, size=relative), of_signs + relative * of_products, float(np.sqrt(effects[0])))


def _clustered_directions(
    targets: Targets, gram: FloatArray, basis: FloatArray, root: FloatArray, rng: np.random.Generator
) -> tuple[FloatArray, FloatArray]:
    """Return sums of features, a column each, and their design effects less 1, which are ρ × the size of a PSU.

    The levels of a column that follows the design have ρ = 1, and take the place of what the core has of them.
    """
    turn, lengths, _ = np.linalg.svd(root, full_matrices=False)
    directions, excess = basis @ turn, np.maximum(lengths**2 - 1, 0)
    directions *= np.sign(rng.standard_normal(len(gram)) @ directions)  # An SVD leaves their signs to rounding.
    if not (places := targets.choice.following):
        return directions, excess
    directions[places] -= np.linalg.pinv(gram[np.ix_(places, places)], 1e-5) @ gram[places] @ directions
    levels = np.zeros((len(gram), len(places)))
    levels[places, range(len(places))] = [targets.features[place].centre ** -0.5 for place in places]
    return np.hstack([directions, levels]), np.r_[excess, np.full(len(places), max(targets.psu_size - 1, 0))]


def _product_moments(records: UnitBlocks, noise: ProductNoise, used: IntArray) -> FloatArray:
    units, found = records.units, np.zeros((len(records.features), noise.width))
    for rows in units.blocks(len(records.features) + 3 * noise.width):
        records.progress("Measuring the noise", rows.start / units.count)
        values = units.values(records.features, rows, records.dtype)
        found += values @ (noise.products(values[used]) * units.mass[rows].astype(records.dtype)).T
    return found


def _best_effects(
    targets: Targets, true: FloatArray, core: FloatArray, signs: FloatArray, products: FloatArray
) -> tuple[float, float]:
    """Return a and b, from grids, for which core + a·signs + b·products is closest to `true` in logarithms.

    A few probes with few degrees of freedom say little, so a is drawn towards the targets' `noise_effect`.
    """
    of_products = _OF_PRODUCTS / np.mean(products / signs) if products.any() else np.zeros(1)
    found = core + _OF_SIGNS[:, None, None] * signs + of_products[:, None] * products
    evidence = min(len(np.unique(true)), _INDEPENDENT_PROBES) / (2 / targets.df + _MISFIT**2)
    loss = evidence * np.minimum(np.log(found / true) ** 2, _WILD**2).mean(axis=2)
    loss += (np.log(_OF_SIGNS[:, None] / targets.noise_effect) / _DOUBT) ** 2
    # Products can stand in for signs in the probes, but not in a small subgroup, whose standard error would then be too
    # small. So the signs keep the size of an unclustered sample, unless they would be smaller without any products.
    loss[min(targets.noise_effect, _OF_SIGNS[loss[:, 0].argmin()]) > _OF_SIGNS] = np.inf
    row, column = np.unravel_index(loss.argmin(), loss.shape)
    return float(_OF_SIGNS[row]), float(of_products[column])
