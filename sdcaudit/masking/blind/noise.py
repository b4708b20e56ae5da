"""Step 3: the noise that gives the statistics that are not steered a design effect of their own.

What a subgroup mean or a slope has beyond the core is mostly a product of two variables. If these have the intraclass
correlations ρ₁ and ρ₂, their product has about ρ₁ρ₂. So each column of noise is a random sign plus a multiple of the
product of two random sums of core features, in which a direction counts by √ρ. The ρ are read from what is
published anyway. The design adds two numbers: the sizes of the signs and of the products.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from sdcaudit.arrays import FloatArray
from sdcaudit.masking.blind.core import loadings
from sdcaudit.masking.blind.features.matrix import FeatureBlock
from sdcaudit.masking.blind.steering import Steering
from sdcaudit.masking.blind.targets import Targets
from sdcaudit.masking.job import Job

NOISE_WIDTH = 64
"""The fewest columns of noise, where the replicates allow. They are the df of what is not steered."""
_NEGLIGIBLE = 0.05
"""Products are left out if none would add this much to a design effect."""
# The fit of the two sizes. Spreads are those of logarithms of variances.
_OF_SIGNS = np.geomspace(0.05, 4.0, 181)
_OF_PRODUCTS = np.r_[0, np.geomspace(0.02, 20, 31)]
_INDEPENDENT_PROBES = 40
"""The probes share variables, so together they count as no more than this many."""
_MODEL_SPREAD, _PRIOR_SPREAD = 0.2, 0.3
_WILD = 1.5
"""A probe that is off by more, such as a mean inside one PSU, which has no variance, counts as off by this much."""


@dataclass(frozen=True, eq=False)
class UnitNoise:
    """E, with `width` columns. Each is a random sign, held in `bits`, plus `product_size` times a product of two sums.

    The columns of `sums` give the coefficients of the features in the first sums, and then in the second ones.
    The methods return a row for each unit of a block.
    """

    width: int
    bits: NDArray[np.uint8]
    sums: FloatArray
    product_size: float = 0.0

    def signs(self, block: FeatureBlock) -> FloatArray:
        """Return ±1/√width."""
        signs = np.unpackbits(self.bits[:, block.units], axis=0, count=self.width).astype(block.values.dtype)
        signs -= 0.5
        signs *= 2 / self.width**0.5
        return signs.T

    def products(self, block: FeatureBlock) -> FloatArray:
        sums = block.times(self.sums)
        products = sums[:, : self.width] * sums[:, self.width :]
        # Long sums are shortened, or rare values would swamp the products.
        products /= np.maximum(np.vecdot(sums, sums) / sums.shape[1], 1)[:, None] * self.width**0.5
        return products

    def values(self, block: FeatureBlock) -> FloatArray:
        return self.signs(block) + self.product_size * self.products(block) if self.product_size else self.signs(block)


class Probes:
    """The `places` of the probes that a `basis` does not all but give, and their `slopes` on it, a column each."""

    def __init__(self, steering: Steering, basis: FloatArray) -> None:
        places = np.arange(steering.steered.stop, len(steering.gram))
        slopes = loadings(steering.gram, basis)[:, places]
        is_new = (slopes**2).sum(axis=0) < 0.99 * np.diag(steering.gram)[places]
        is_new &= steering.targets.variances[places] > 0
        self.basis, self.places, self.slopes = basis, places[is_new], slopes[:, is_new]

    def residual_variances(self, changes: FloatArray) -> FloatArray:
        """Return the variances of the probes' residuals from the basis, given the `changes` of all features."""
        return ((changes[self.places] - self.slopes.T @ (self.basis.T @ changes)) ** 2).sum(axis=1)


def fit_noise(
    job: Job, steering: Steering, count: int, basis: FloatArray, root: FloatArray
) -> tuple[UnitNoise, FloatArray, float]:
    """Draw noise E for the replicates that the core leaves of `count`. Return it, Xᵀ W E, and the size to give it.

    The signs and the products are sized so that the probes get their variances as nearly as may be. `root` is the
    published root of the covariance of the `basis`. Without probes, the signs get the targets' `noise_effect`, and
    the products the size that theory gives.
    """
    targets, matrix, unclustered = steering.targets, steering.matrix, steering.core.unclustered
    width = max(count - 1 - targets.rank, min(count - 1, NOISE_WIDTH))
    bits = job.rng.integers(256, size=(-(-width // 8), matrix.units.count), dtype=np.uint8)
    directions, excess = _clustered_directions(targets, steering.gram, basis, root / np.sqrt(unclustered), job.rng)
    directions *= np.sqrt(excess / (excess.sum() or 1))
    noise = UnitNoise(width, bits, directions @ job.rng.choice([-1.0, 1.0], (2 * width, len(excess))).T)

    has_products = targets.psu_size > 1 and excess.max(initial=0) ** 2 > _NEGLIGIBLE * targets.psu_size
    kinds = (noise.signs, noise.products) if has_products else (noise.signs,)
    totals = matrix.totals(lambda block: np.hstack([kind(block) for kind in kinds]), job.progress)
    of_signs, of_products = totals[:, :width], totals[:, -width:] * has_products
    if len((probes := Probes(steering, basis)).places):
        true, of_core = targets.variances[probes.places], ((probes.slopes.T @ root) ** 2).sum(axis=1)
        effects = _best_effects(targets, true, of_core, *map(probes.residual_variances, (of_signs, of_products)))
    else:
        effects = targets.noise_effect, has_products * unclustered * excess.sum() ** 2 / (2 * targets.psu_size)
    relative = float(np.sqrt(effects[1] / effects[0]))
    return replace(noise, product_size=relative), of_signs + relative * of_products, float(np.sqrt(effects[0]))


def _clustered_directions(
    targets: Targets, gram: FloatArray, basis: FloatArray, root: FloatArray, rng: np.random.Generator
) -> tuple[FloatArray, FloatArray]:
    """Return sums of features, a column each, and their design effects less 1, which are ρ × the size of a PSU.

    The levels of a column that follows the design have ρ = 1, and take the place of what the core has of them.
    """
    turn, lengths, _ = np.linalg.svd(root, full_matrices=False)
    directions, excess = basis @ turn, np.maximum(lengths**2 - 1, 0)
    directions *= np.sign(rng.standard_normal(len(gram)) @ directions)  # An SVD leaves their signs to rounding.
    if not (places := targets.figures.level_shares):
        return directions, excess
    directions[places] -= np.linalg.pinv(gram[np.ix_(places, places)], 1e-5) @ gram[places] @ directions
    levels = np.zeros((len(gram), len(places)))
    levels[places, range(len(places))] = [targets.figures.features[place].centre ** -0.5 for place in places]
    return np.hstack([directions, levels]), np.r_[excess, np.full(len(places), max(targets.psu_size - 1, 0))]


def _best_effects(
    targets: Targets, true: FloatArray, core: FloatArray, signs: FloatArray, products: FloatArray
) -> tuple[float, float]:
    """Return a and b, from grids, for which core + a·signs + b·products is closest to `true` in logarithms.

    A few probes with few degrees of freedom say little, so a is drawn towards the targets' `noise_effect`.
    """
    of_products = _OF_PRODUCTS / np.mean(products / signs) if products.any() else np.zeros(1)
    found = core + _OF_SIGNS[:, None, None] * signs + of_products[:, None] * products
    evidence = min(len(np.unique(true)), _INDEPENDENT_PROBES) / (2 / targets.df + _MODEL_SPREAD**2)
    loss = evidence * np.minimum(np.log(found / true) ** 2, _WILD**2).mean(axis=2)
    loss += (np.log(_OF_SIGNS[:, None] / targets.noise_effect) / _PRIOR_SPREAD) ** 2
    # Products can stand in for signs in the probes, but not in a small subgroup, whose standard error would then be too
    # small. So the signs keep the size of an unclustered sample, unless they would be smaller without any products.
    loss[min(targets.noise_effect, _OF_SIGNS[loss[:, 0].argmin()]) > _OF_SIGNS] = np.inf
    row, column = np.unravel_index(loss.argmin(), loss.shape)
    return float(_OF_SIGNS[row]), float(of_products[column])
