"""Normal priors for a table of two-way effects, and the choice among them by marginal likelihood.

The covariance of a table is size² × (a kernel on its rows) ⊗ (a kernel on its columns). A kernel either leaves a key's
levels independent, or makes neighbouring values of a numeric key alike.
"""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import scipy

from sdcaudit.arrays import FloatArray

# The standard deviations of the effects, in log odds, among which the marginal likelihood chooses.
PRIOR_SIZES = np.geomspace(0.03, 4, 22, dtype=np.float32)
# The log marginal likelihood that a term must gain to enter the model.
LEAST_EVIDENCE = 0.5
# A kernel takes cubic time to decompose, so a key with more levels gets none.
MAX_SMOOTHED_LEVELS = 300
# From rough to very smooth: the variance of short waves, and of effects that belong to one value alone.
SMOOTH_KERNELS = ((0.3, 0.15), (0.15, 0.01), (0.02, 0.001))
# The lengths of the long and the short waves, as shares of a key's range.
LONG_WAVE, SHORT_WAVE = 0.35, 0.15


@dataclass(frozen=True, eq=False)
class KeyPrior:
    """A kernel on one key's levels, as basis · basisᵀ.

    `basis` has a row per level. Its columns are rotated so that the Fisher information of one record is about diagonal,
    with the entries in `information`. `share` is each level's share of the records. Products with the basis are most
    of a fit's time, so it has single precision.
    """

    basis: Any
    information: FloatArray
    share: FloatArray


@dataclass(frozen=True, eq=False)
class LogitTerm:
    """The effects of one key on another: rows.basis · coefficients · columns.basisᵀ, coefficients ~ N(0, size²)."""

    rows: KeyPrior
    columns: KeyPrior
    size: float
    coefficients: FloatArray

    @classmethod
    def zero(cls, rows: KeyPrior, columns: KeyPrior, size: float = 0.0) -> "LogitTerm":
        return cls(rows, columns, size, np.zeros((len(rows.share), len(columns.share)), dtype=np.float32))

    @property
    def effects(self) -> FloatArray:
        return self.rows.basis @ self.coefficients @ self.columns.basis.T

    def moved(self, change: FloatArray) -> "LogitTerm":
        return LogitTerm(self.rows, self.columns, self.size, self.coefficients + change)

    def gradient(self, residuals: FloatArray) -> FloatArray:
        """Return the log likelihood's gradient in the coefficients, from the table of observed less fitted counts."""
        return self.rows.basis.T @ residuals.astype(np.float32) @ self.columns.basis

    def information(self, n_records: float) -> FloatArray:
        """Return roughly the Fisher information on each coefficient."""
        return np.outer(n_records * self.rows.information, self.columns.information).astype(np.float32)


def key_priors(counts: FloatArray, *, numeric: bool) -> list[KeyPrior]:
    """Return the priors to choose from for a key with these counts per code: independent levels, then smooth ones."""
    share = counts / counts.sum()
    if len(counts) > MAX_SMOOTHED_LEVELS:
        return [KeyPrior(scipy.sparse.eye_array(len(counts), dtype=np.float32, format="csr"), share, share)]
    identity = np.eye(len(counts))
    kernels = [identity]
    if numeric and len(counts) > 4 and share[1:].any():
        # Halfway between ranks and quantiles, so that neither a long tail nor a heap stretches the scale.
        place = (np.linspace(0, 1, len(share) - 1) + (np.cumsum(share[1:]) - share[1:] / 2) / share[1:].sum()) / 2
        distance = np.abs(place[:, None] - place)
        for waves, alone in SMOOTH_KERNELS:
            kernel = identity.copy()  # Missing, the first code, is near no value.
            kernel[1:, 1:] = np.exp(-((distance / LONG_WAVE) ** 2) / 2) + waves * np.exp(-distance / SHORT_WAVE)
            kernels.append(kernel + alone * identity)
    priors = []
    for kernel in kernels:
        root = np.linalg.cholesky(kernel)
        root -= share @ root
        information, rotation = np.linalg.eigh(root.T @ (share[:, None] * root))
        priors.append(KeyPrior((root @ rotation).astype(np.float32), np.maximum(information, 0), share))
    return priors


def best_term(
    residuals: FloatArray, current: LogitTerm, rows: list[KeyPrior], columns: list[KeyPrior], n_records: float
) -> LogitTerm:
    """Return the term with the highest marginal likelihood, in a normal approximation around the current fit.

    `residuals` are the observed less the fitted counts. The term has a size of 0 if no prior has enough evidence.
    """
    effects, column_share = current.effects, columns[0].share
    expected = n_records * np.outer(rows[0].share, column_share)
    without_term = residuals + expected * (effects - (effects @ column_share)[:, None])
    best, best_evidence = LogitTerm.zero(rows[0], columns[0]), LEAST_EVIDENCE
    for row, column in product(rows, columns):
        term = LogitTerm.zero(row, column)
        gradient, information = term.gradient(without_term), term.information(n_records)
        spread = 1 + np.outer(PRIOR_SIZES**2, information)
        evidence = (PRIOR_SIZES**2 * ((1 / spread) @ gradient.ravel() ** 2) - np.log(spread).sum(axis=1)) / 2
        if evidence.max() > best_evidence:
            size, best_evidence = float(PRIOR_SIZES[evidence.argmax()]), evidence.max()
            best = LogitTerm(row, column, size, gradient / (information + size**-2))
    return best
