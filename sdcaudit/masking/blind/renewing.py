"""Noise for a topic file, whose records bring factors that were made for other variables.

Slopes and subgroup means of the new variables are clustered in ways that those factors know nothing of. So the product
noise of a first release is added, and the factors' own noise is scaled to stand in for its signs.
"""

from dataclasses import replace

import numpy as np

from sdcaudit.arrays import FloatArray
from sdcaudit.masking.blind.core import core_bases
from sdcaudit.masking.blind.factors import UnitBlocks
from sdcaudit.masking.blind.interactions import fit_noise
from sdcaudit.masking.blind.mixing import rotation
from sdcaudit.masking.blind.targets import Targets

_SHRINK_RANGE = (0.5, 1.5)


def renew_noise(
    records: UnitBlocks,
    moments: tuple[FloatArray, FloatArray],
    targets: Targets,
    deviations: FloatArray,
    rng: np.random.Generator,
) -> None:
    """Change the deviations in place, but not the totals of the features that a core would hold.

    The `records` have all the features of the `targets`, and fresh signs. `moments` are theirs.
    """
    (gram, of_signs), changes = moments, records.changes(deviations)
    basis, probes = np.hstack(core_bases(gram, targets.choice)), slice(len(targets.choice.features), None)
    parts, root = basis.T @ gram[:, probes], basis.T @ changes
    fresh, inherited = (((each[probes] - parts.T @ (basis.T @ each)) ** 2).sum(axis=1) for each in (of_signs, changes))
    if not (is_new := (parts**2).sum(axis=0) < 0.99 * np.diag(gram)[probes]).any():
        return
    fitted = fit_noise(records, targets, moments, basis, root, rng)
    # A few probes can make the signs too small by chance, and the next file would inherit that.
    size = max(fitted.size, np.sqrt(min(targets.noise_effect, 1)))
    shrink = np.clip(size * np.sqrt(np.median(fresh[is_new] / inherited[is_new])), *_SHRINK_RANGE)
    of_noise = fitted.size * rotation(deviations.shape[1], rng)[: records.noise.width]
    of_features = basis @ ((1 - shrink) * root - basis.T @ (fitted.moments - of_signs) @ of_noise)
    deviations *= shrink
    deviations += replace(records, noise=fitted.noise).deviations(np.vstack([of_features, of_noise]))
    deviations -= replace(records, features=[]).deviations(of_noise)
