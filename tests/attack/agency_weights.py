"""Replicate weights as other agencies make them, written apart from sdcaudit's own so that the attack meets strangers.

The attack's tests and its validation scripts share these generators.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import hadamard

from sdcaudit.attack.ratios import Ratios, ratios_of
from sdcaudit.design import Design, Replicates


@dataclass(frozen=True)
class AgencyFile:
    """Per record: the true stratum and PSU, the full weight, and a row of replicate weights."""

    stratum: np.ndarray
    psu: np.ndarray
    weight: np.ndarray
    replicates: np.ndarray

    @property
    def truth(self) -> Design:
        return Design.from_codes(weight=self.weight, stratum=self.stratum, psu=self.psu)

    @property
    def ratios(self) -> Ratios:
        n, n_replicates = self.replicates.shape
        ones = np.ones(n)
        return ratios_of(
            Replicates(self.weight, ones, self.replicates, np.arange(n), 1.0, np.ones(n_replicates), 1, "")
        )

    def times(self, factors: np.ndarray | float) -> "AgencyFile":
        return replace(self, replicates=self.replicates * factors)

    def take(self, rows: np.ndarray) -> "AgencyFile":
        return AgencyFile(self.stratum[rows], self.psu[rows], self.weight[rows], self.replicates[rows])

    def with_factors_of(self, rows: np.ndarray) -> "AgencyFile":
        """Give each record the factors of another, as a swap does."""
        return replace(self, replicates=self.replicates[rows] * (self.weight / self.weight[rows])[:, None])

    def with_weight(self, weight: np.ndarray) -> "AgencyFile":
        """Give the records other full weights, and keep their factors."""
        return replace(self, weight=weight, replicates=self.replicates / self.weight[:, None] * weight[:, None])

    def scaled(self, factor: float) -> "AgencyFile":
        return replace(self.times(factor), weight=self.weight * factor)

    def rounded(self) -> "AgencyFile":
        return replace(self, weight=np.maximum(1, np.rint(self.weight)), replicates=np.rint(self.replicates))

    def with_noise(self, delta: float, rng: np.random.Generator, *, per: str) -> "AgencyFile":
        """Multiply by 1 + U(−delta, delta), drawn per "record" or per "cell" of the matrix."""
        shape = self.replicates.shape if per == "cell" else (len(self.weight), 1)
        return self.times(1 + rng.uniform(-delta, delta, shape))

    def with_cell_effects(self, cells: np.ndarray, spread: float, rng: np.random.Generator) -> "AgencyFile":
        """Adjust each weighting cell by its own factor in each replicate."""
        return self.times(rng.lognormal(0, spread, (cells.max() + 1, self.replicates.shape[1]))[cells])

    def reweighted(self, spread: float, rng: np.random.Generator) -> "AgencyFile":
        """Adjust in 12 cells that cut across the PSUs, and in 3 cells inside each PSU."""
        across, inside = rng.integers(0, 12, len(self.psu)), 3 * self.psu + rng.integers(0, 3, len(self.psu))
        return self.with_cell_effects(across, spread, rng).with_cell_effects(inside, spread, rng)

    def raked(self, margins: list[np.ndarray], *, rounds: int = 8) -> "AgencyFile":
        """Rake every replicate to the full sample's margins."""
        replicates = self.replicates.copy()
        for _ in range(rounds):
            for cells in margins:
                totals = np.stack([np.bincount(cells, weights=column) for column in replicates.T], axis=1)
                replicates *= (np.bincount(cells, weights=self.weight)[:, None] / np.maximum(totals, 1e-9))[cells]
        return replace(self, replicates=replicates)


def draw_file(
    factors: np.ndarray,
    psu_stratum: np.ndarray,
    rng: np.random.Generator,
    *,
    sizes: tuple[int, int] = (40, 160),
    typical_weight: float = 2000.0,
) -> AgencyFile:
    """Give each PSU a number of records between `sizes`, evenly on the log scale, in random order."""
    counts = np.rint(np.exp(rng.uniform(*np.log(sizes), len(factors)))).astype(int)
    psu = rng.permutation(np.repeat(np.arange(len(factors)), counts))
    weight = typical_weight * rng.lognormal(0, 0.6, len(psu))
    return AgencyFile(psu_stratum[psu], psu, weight, weight[:, None] * factors[psu])


def strata_of(sizes: list[int]) -> np.ndarray:
    """Return each PSU's stratum, given each stratum's number of PSUs."""
    return np.repeat(np.arange(len(sizes)), sizes)


def paley(order: int) -> np.ndarray:
    """Return a Hadamard matrix with a first row of ones, of an order that is a power of 2 or one above a prime."""
    if order & (order - 1) == 0:
        return hadamard(order)
    prime = order - 1
    character = -np.ones(prime, dtype=int)
    character[np.arange(1, prime) ** 2 % prime] = 1
    matrix = np.ones((order, order), dtype=int)
    matrix[1:, 1:] = character[np.subtract.outer(np.arange(prime), np.arange(prime)) % prime]
    assert (matrix @ matrix.T == order * np.eye(order)).all()
    return matrix


def half_samples(signs: np.ndarray, rho: float) -> np.ndarray:
    """Return Fay's factors for two PSUs a stratum, given a row of signs per stratum."""
    return 1 + (1 - rho) * np.stack([signs, -signs], axis=1).reshape(-1, signs.shape[1])


def jackknife(psu_stratum: np.ndarray) -> np.ndarray:
    """Drop each PSU in turn, and weight up the rest of its stratum."""
    size = np.bincount(psu_stratum)[psu_stratum]
    factors = np.where(psu_stratum[:, None] == psu_stratum, size / (size - 1), 1.0)
    np.fill_diagonal(factors, 0)
    return factors


def paired_jackknife_with_triples(n_strata: int) -> np.ndarray:
    """Give every fifth stratum a third PSU, whose second replicate it shares with another stratum."""
    rows = []
    for stratum in range(n_strata):
        factors = np.ones((2 if stratum % 5 else 3, n_strata))
        factors[:, stratum] = [2, 0] if stratum % 5 else [1.5, 1.5, 0]
        if stratum % 5 == 0:
            factors[:, (stratum + 7) % n_strata] = [1.5, 0, 1.5]
        rows.append(factors)
    return np.vstack(rows)


def paired_jackknife(n_strata: int, *, departure: float = 1.0) -> np.ndarray:
    """In each stratum's one replicate, move `departure` of the weight from one PSU to the other."""
    return half_samples(np.eye(n_strata), 1 - departure)


def bootstrap(psu_stratum: np.ndarray, n_replicates: int, rng: np.random.Generator, *, averaged: int = 1) -> np.ndarray:
    """Draw all but one of each stratum's PSUs with replacement (Rao and Wu), averaging over several draws (Yung)."""
    parts = [
        rng.multinomial((size - 1) * averaged, np.full(size, 1 / size), n_replicates).T * size / (size - 1) / averaged
        for size in np.bincount(psu_stratum)
    ]
    return np.concatenate(parts)


def successive_differences(n_units: int, matrix: np.ndarray) -> np.ndarray:
    """Give units in sort order their factors under Ash's row assignment RA1."""
    order, pairs = len(matrix), []
    while len(pairs) < n_units:
        for gap in range(1, order):
            unused = set(range(order))
            while unused:
                row = min(unused)
                while row in unused:
                    unused.remove(row)
                    pairs.append((row, (row + gap) % order))
                    row = (row + gap) % order
    first, second = np.array(pairs[:n_units]).T
    return 1 + 2**-1.5 * (matrix[first] - matrix[second])
