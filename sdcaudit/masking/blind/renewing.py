"""Noise for a topic file, whose records bring factors that were made for other variables.

Slopes and subgroup means of the new variables are clustered in ways that those factors know nothing of. So the product
noise of a first release is added, and the factors' own noise is scaled to stand in for its signs.
"""

import numpy as np

from sdcaudit.arrays import FloatArray
from sdcaudit.masking.blind.interactions import fit_noise, probes_beyond
from sdcaudit.masking.blind.mixing import rotation
from sdcaudit.masking.blind.steering import Steering
from sdcaudit.masking.job import Job

_SHRINK_RANGE = (0.5, 1.5)


def renew_noise(job: Job, steering: Steering, deviations: FloatArray) -> None:
    """Change the deviations in place, but not the totals of the features that a core would hold."""
    matrix, count = steering.matrix, deviations.shape[1]
    basis = np.hstack([steering.core.fixed, steering.core.rest])
    probes, parts = probes_beyond(steering, basis)
    if not len(probes):
        return
    changes = matrix.totals(lambda block: deviations[block.units])
    root = basis.T @ changes
    noise, moments, size = fit_noise(job, steering, count, basis, root)
    of_signs = matrix.totals(lambda block: noise.signs(block).T)
    fresh, inherited = (((each[probes] - parts.T @ (basis.T @ each)) ** 2).sum(axis=1) for each in (of_signs, changes))
    # A few probes can make the signs too small by chance, and the next file would inherit that.
    least = np.sqrt(min(steering.targets.noise_effect, 1))
    shrink = np.clip(max(size, least) * np.sqrt(np.median(fresh / inherited)), *_SHRINK_RANGE)
    of_noise = size * rotation(count, job.rng)[: noise.width]
    of_features = basis @ ((1 - shrink) * root - basis.T @ (moments - of_signs) @ of_noise)
    deviations *= shrink
    matrix.add_to(deviations, of_features, lambda block: noise.size * noise.products(block).T @ of_noise)
