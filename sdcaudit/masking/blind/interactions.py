"""Noise whose design effect depends on the statistic.

What a subgroup mean or a slope has beyond the core is mostly a product of two variables. If these have the intraclass
correlations ρ₁ and ρ₂, their product has about ρ₁ρ₂. So each column of noise is a random sign plus a multiple of the
product of two random sums of core features, in which a direction counts by √ρ. The ρ are read from what is
published anyway. The design adds two numbers: the sizes of the signs and of the products.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from sdcaudit.arrays import FloatArray, IntArray
from sdcaudit.masking.blind.core import loadings
from sdcaudit.masking.blind.steering import Steering, Targets
from sdcaudit.masking.blind.units import Block
from sdcaudit.masking.job import Job

NOISE_WIDTH = 64
_NEGLIGIBLE = 0.05
_INDEPENDENT_PROBES, _MISFIT, _DOUBT = 40, 0.2, 0.3
_WILD = 1.5
"""A probe that is off by more, such as a mean inside one PSU, which has no variance, counts as off by this much."""
_OF_SIGNS = np.geomspace(0.05, 4.0, 181)
_OF_PRODUCTS = np.r_[0, np.geomspace(0.02, 20, 31)]


@dataclass(frozen=True, eq=False)
class Noise:
    """E, with `width` columns. Each is a random sign, held in `bits`, plus `size` times the product of two sums.

    The rows of `sums` give the coefficients of the features in the first sums, and then in the second ones.
    """

    width: int
    bits: NDArray[np.uint8]
    sums: FloatArray
    size: float = 0.0

    def signs(self, block: Block) -> FloatArray:
        """Return ±1/√width, with a row for each column of noise and a column for each unit."""
        signs = np.unpackbits(self.bits[:, block.units], axis=0, count=self.width).astype(block.values.dtype)
        signs -= 0.5
        signs *= 2 / self.width**0.5
        return signs

    def products(self, block: Block) -> FloatArray:
        used = np.flatnonzero(self.sums[:, block.places].any(axis=0))
        sums = self.sums[:, block.places[used]].astype(block.values.dtype) @ block.values[used]
        products = sums[: self.width] * sums[self.width :]
        # Long sums are shortened, or rare values would swamp the products.
        products /= np.maximum(np.einsum("ki,ki->i", sums, sums) / len(sums), 1) * self.width**0.5
        return products

    def values(self, block: Block) -> FloatArray:
        return self.signs(block) + self.size * self.products(block) if self.size else self.signs(block)


def fit_noise(
    job: Job, steering: Steering, count: int, basis: FloatArray, root: FloatArray
) -> tuple[Noise, FloatArray, float]:
    """Draw noise for the replicates that the core leaves of `count`. Return it, Xᵀ W E, and the size to give it.

    The signs and the products are sized so that the probes get their variances as nearly as may be. `root` is the
    published root of the covariance of the `basis`. Without probes, the signs get the targets' `noise_effect`, and
    the products the size that theory gives.
    """
    targets, gram, matrix, unclustered = steering.targets, steering.gram, steering.matrix, steering.core.unclustered
    width = max(count - 1 - targets.rank, min(count - 1, NOISE_WIDTH))
    bits = job.rng.integers(256, size=(-(-width // 8), matrix.units.count), dtype=np.uint8)
    directions, excess = _clustered_directions(targets, gram, basis, root / np.sqrt(unclustered), job.rng)
    directions *= np.sqrt(excess / (excess.sum() or 1))
    noise = Noise(width, bits, job.rng.choice([-1.0, 1.0], (2 * width, len(excess))) @ directions.T)

    matters = targets.psu_size > 1 and excess.max(initial=0) ** 2 > _NEGLIGIBLE * targets.psu_size
    kinds = (noise.signs, noise.products) if matters else (noise.signs,)
    moments = matrix.totals(lambda block: np.vstack([kind(block) for kind in kinds]).T, job.progress)
    of_signs, of_products = moments[:, :width], moments[:, -width:] * matters
    probes, parts = probes_beyond(steering, basis)
    if len(probes):
        beyond = [((each[probes] - parts.T @ (basis.T @ each)) ** 2).sum(axis=1) for each in (of_signs, of_products)]
        effects = _best_effects(targets, targets.variances[probes], ((parts.T @ root) ** 2).sum(axis=1), *beyond)
    else:
        effects = targets.noise_effect, matters * unclustered * excess.sum() ** 2 / (2 * targets.psu_size)
    relative = float(np.sqrt(effects[1] / effects[0]))
    return replace(noise, size=relative), of_signs + relative * of_products, float(np.sqrt(effects[0]))


def probes_beyond(steering: Steering, basis: FloatArray) -> tuple[IntArray, FloatArray]:
    """Return the places of the probes that a basis does not all but give, and their regressions on it."""
    probes = np.arange(len(steering.targets.choice.features), len(steering.gram))
    parts = loadings(steering.gram, basis)[:, probes]
    is_new = (parts**2).sum(axis=0) < 0.99 * np.diag(steering.gram)[probes]
    is_new &= steering.targets.variances[probes] > 0
    return probes[is_new], parts[:, is_new]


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
    levels[places, range(len(places))] = [targets.choice.features[place].centre ** -0.5 for place in places]
    return np.hstack([directions, levels]), np.r_[excess, np.full(len(places), max(targets.psu_size - 1, 0))]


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
