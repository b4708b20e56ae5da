"""The equations of several releases of one sample as one system. Each release has a rotation of its own to undo."""

from collections.abc import Sequence

import numpy as np

from sdcaudit.arrays import FloatArray
from sdcaudit.attack.covariance.bases import likeliest_scale, polar, whitening
from sdcaudit.attack.covariance.core import Equations

# What a release adds to the others must be this large, or the noise in the equations would swamp it.
LEAST_ADDED = 0.15
# The variance of an equation's error, as a share of the equation's own.
NOISE = 3e-4
SWEEPS = 30


def join(parts: Sequence[Equations], told: FloatArray | None = None) -> Equations:
    """Join equations whose bases have the same units as columns.

    The rotations and scales are those under which the joint Δ is likeliest. Features that two releases share fix
    them exactly, and features that are merely correlated do so roughly. An insider adds the contrast vectors that it
    is `told`: a row for each unit, which is 0 where the PSU is not known.
    """
    if len(parts) == 1:
        return parts[0]
    basis = np.vstack([part.basis for part in parts])
    width = max(part.changes.shape[1] for part in parts) if told is None else told.shape[1]
    ends = np.cumsum([len(part.basis) for part in parts])
    blocks = [slice(end - len(part.basis), end) for end, part in zip(ends, parts, strict=True)]
    products = (basis @ basis.T).astype(np.float64)
    unknown = basis if told is None else basis[:, ~told.any(axis=1)]
    covariance = products if told is None else (unknown @ unknown.T).astype(np.float64)
    precision = np.linalg.inv(covariance + NOISE * np.eye(len(basis))) * width
    given = np.zeros((len(basis), width)) if told is None else basis @ told
    changes = given.copy()
    if told is None:  # An outsider takes the first release's rotation as it is, and turns the others to fit.
        changes[blocks[0], : parts[0].changes.shape[1]] = parts[0].changes
    for sweep in range(SWEEPS):
        for number, (part, block) in enumerate(zip(parts, blocks, strict=True)):
            if told is None and not number:
                continue
            others = changes - given
            others[block] = -given[block]
            pull = -part.changes.T @ (precision[block] @ others)
            rotation = polar(pull)
            size, fit = np.vdot(part.changes, precision[block, block] @ part.changes), np.vdot(rotation, pull)
            scale = likeliest_scale(float(size), float(fit), part.changes.size) if sweep else 1.0
            changes[block] = scale * part.changes @ rotation
    mixing = whitening(products, LEAST_ADDED).T
    return Equations(mixing.astype(np.float32) @ basis, mixing @ changes)
