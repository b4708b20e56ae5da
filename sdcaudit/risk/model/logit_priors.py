"""Normal priors for a table of two-way effects, and the choice among them by marginal likelihood."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import scipy

from sdcaudit.arrays import FloatArray

PRIOR_SIZES = np.geomspace(0.03, 4, 22)
# The log marginal likelihood that a term must gain to enter the model.
LEAST_EVIDENCE = 0.5
MAX_SMOOTHED_LEVELS = 300
# From rough to very smooth: the variance of short waves, and of effects that belong to one value alone.
SMOOTH_KERNELS = ((0.3, 0.15), (0.15, 0.01), (0.02, 0.001))


@dataclass(frozen=True, eq=False)
class Axis:
    """Directions in which a key's effects vary, scaled to the prior and turned so that the data inform them apart.

    `basis` has a row per level, and `share` is each level's share of the records. `information` is what one record
    tells about each direction.
    """

    basis: Any
    information: FloatArray
    share: FloatArray


@dataclass(frozen=True, eq=False)
class KeyInteraction:
    """The effects of one key on another: rows.basis · coefficients · columns.basisᵀ, coefficients ~ N(0, size²)."""

    rows: Axis
    columns: Axis
    size: float
    coefficients: FloatArray

    @classmethod
    def flat(cls, rows: Axis, columns: Axis, size: float = 0.0) -> "KeyInteraction":
        return cls(rows, columns, size, np.zeros((len(rows.share), len(columns.share))))

    @property
    def effects(self) -> FloatArray:
        return self.rows.basis @ self.coefficients @ self.columns.basis.T

    def moved(self, change: FloatArray) -> "KeyInteraction":
        return KeyInteraction(self.rows, self.columns, self.size, self.coefficients + change)

    def posterior_deviation(self, n: float) -> FloatArray:
        """Return roughly the standard deviation of each coefficient, given `n` records."""
        return self.size / np.sqrt(n * np.outer(self.rows.information, self.columns.information) * self.size**2 + 1)


def key_axes(counts: FloatArray, *, numeric: bool) -> list[Axis]:
    """Return the priors to choose from for a key with these counts per code: free and, for numbers, smooth ones."""
    share = counts / counts.sum()
    if len(counts) > MAX_SMOOTHED_LEVELS:
        return [Axis(scipy.sparse.eye_array(len(counts), format="csr"), share, share)]
    kernels = [np.eye(len(counts))]
    if numeric and len(counts) > 4 and share[1:].any():
        # Halfway between ranks and quantiles, so that neither a long tail nor a heap stretches the scale.
        place = (np.linspace(0, 1, len(share) - 1) + (np.cumsum(share[1:]) - share[1:] / 2) / share[1:].sum()) / 2
        distance = np.abs(place[:, None] - place)
        for waves, alone in SMOOTH_KERNELS:
            kernel = np.eye(len(counts))  # Missing, the first code, is near no value.
            kernel[1:, 1:] = np.exp(-((distance / 0.35) ** 2) / 2) + waves * np.exp(-distance / 0.15)
            kernels.append(kernel + alone * np.eye(len(counts)))
    axes = []
    for kernel in kernels:
        root = np.linalg.cholesky(kernel)
        root -= share @ root
        information, turn = np.linalg.eigh(root.T @ (share[:, None] * root))
        axes.append(Axis(root @ turn, np.maximum(information, 0), share))
    return axes


def best_term(
    score: FloatArray, current: KeyInteraction, rows: list[Axis], columns: list[Axis], n: float
) -> KeyInteraction:
    """Return the term whose prior best explains the data, in a normal approximation around the current fit.

    `score` is observed less fitted counts. The term is flat, with a size of 0, if no prior has enough evidence.
    """
    effects, column_share = current.effects, columns[0].share
    signal = score + n * np.outer(rows[0].share, column_share) * (effects - (effects @ column_share)[:, None])
    best, best_evidence = KeyInteraction.flat(rows[0], columns[0]), LEAST_EVIDENCE
    for row, column in product(rows, columns):
        turned = row.basis.T @ signal @ column.basis
        information = n * np.outer(row.information, column.information)
        spread = 1 + np.outer(PRIOR_SIZES**2, information)
        evidence = (PRIOR_SIZES**2 * ((1 / spread) @ turned.ravel() ** 2) - np.log(spread).sum(axis=1)) / 2
        if evidence.max() > best_evidence:
            size, best_evidence = PRIOR_SIZES[evidence.argmax()], evidence.max()
            best = KeyInteraction(row, column, size, size**2 * turned / (1 + information * size**2))
    return best
