"""Contrast vectors: the variance of a total is the squared length of Σ (a PSU's total) × (its vector)."""

from typing import Any

import numpy as np

from sdcaudit.arrays import FloatArray, IntArray
from sdcaudit.attack.clustering.geometry import unit_rows
from sdcaudit.attack.covariance.bases import polar

# Up to this many directions, a dense product is faster than a sparse one.
MOST_DENSE = 64


class Contrasts:
    """The contrast vector of each PSU, given each PSU's `stratum`, as the rows of `vectors`.

    The n PSUs of a stratum are the corners of a regular simplex in n − 1 directions of its own, at distance 1 from 0.
    A PSU that is alone in its stratum lies at 0. There are `df` directions in all.
    """

    def __init__(self, stratum: IntArray) -> None:
        from scipy import linalg, sparse

        self.stratum, self.sizes = stratum, np.bincount(stratum)
        corners = [linalg.helmert(n).T * np.sqrt(n / (n - 1)) if n > 1 else np.zeros((n, 0)) for n in self.sizes]
        vectors = sparse.csr_array(sparse.block_diag(corners), dtype=np.float32)
        vectors = vectors[np.argsort(np.argsort(stratum, kind="stable"))]
        self.n_psus, self.df = vectors.shape
        self.vectors: Any = vectors.toarray() if self.df <= MOST_DENSE else vectors
        self.stratum_of_direction = np.repeat(np.arange(len(self.sizes)), np.maximum(self.sizes - 1, 0))
        self.squares = self.vectors * self.vectors

    def of_units(self, psu: IntArray) -> FloatArray:
        """Return each unit's vector, or 0 where its PSU is −1."""
        return (self.vectors @ np.eye(self.df, dtype=np.float32))[psu] * (psu >= 0)[:, None]

    def by_stratum(self, values: FloatArray) -> FloatArray:
        """Average a value of each direction over the directions of its stratum."""
        stratum = self.stratum_of_direction
        return np.bincount(stratum, values)[stratum] / np.bincount(stratum)[stratum]

    def rotation_to(self, centres: FloatArray) -> FloatArray:
        """Return the rotation that lays the vectors on these `centres`, which come in any order.

        The smallest strata choose first, and each takes the centres that come nearest to summing to 0.
        """
        free = unit_rows(centres)
        placed = np.zeros((self.n_psus, centres.shape[1]))
        for stratum in np.argsort(self.sizes, kind="stable"):
            if (size := self.sizes[stratum]) < 2:
                continue
            cosines, members = free @ free.T, np.eye(len(free))
            for _ in range(size - 1):
                members[np.arange(len(free)), (members @ cosines + 1e6 * members).argmin(axis=1)] = 1
            is_taken = members[((members @ cosines) * members).sum(axis=1).argmin()] > 0
            placed[self.stratum == stratum], free = free[is_taken], free[~is_taken]
        return polar(self.vectors.T @ placed)
