"""Expectation propagation (Minka 2001) for the equations Z'S·O = Δ.

Z holds the units' weighted features. Row i of S is the contrast vector of unit i's PSU, which is what is wanted. O is
an unknown rotation, and Δ is read from the replicates. Each unit's contrast is approximated by a normal distribution,
the equations tell each unit what the others leave unexplained, and its chance of each PSU follows.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from sdcaudit.arrays import FloatArray, IntArray, group_sums
from sdcaudit.attack.covariance.bases import likeliest_scale, polar
from sdcaudit.attack.covariance.contrasts import Contrasts
from sdcaudit.learning.mixture import ShiftedMeans, size_penalty, softmax

# Each round moves the units this share of the way, since all moving at once would overshoot.
DAMPING, EVIDENCE_DAMPING = 0.3, 0.6
# The equations hold once less than this share of Δ is unexplained.
SOLVED = 0.01
# The variance of an equation's error, as a share of the equation's own. The fit raises it where there is more noise.
LEAST_NOISE = 1e-4
# The first rotation is found from this many units at most.
MOST_ANNEALED = 6000
# The PSUs' shares of the units are shrunk towards equal ones by this much.
SHRINKAGE = 0.5
MOST_REGROUPINGS = 4

Evidence = Callable[[FloatArray], FloatArray]
"""Adds what else is known to the log odds of each PSU, for the units whose PSU is not known."""


@dataclass(frozen=True, eq=False)
class Solution:
    """Each unit's likeliest `psu`, its `chance`, and the `rotation`. `misfit` is the share of Δ left unexplained."""

    psu: IntArray
    chance: FloatArray
    rotation: FloatArray
    misfit: float

    @property
    def is_solved(self) -> bool:
        """Whether the equations hold, which needs no truth to check."""
        return self.misfit < SOLVED


def outsider_solutions(
    basis: FloatArray, changes: FloatArray, contrasts: Contrasts, effort: float, rng: np.random.Generator
) -> Iterator[Solution]:
    """Yield ever further solutions without knowing any unit's PSU. An `effort` of 1 is the longest search."""
    unknown, rounds = np.full(basis.shape[1], -1), int(150 * effort)
    solver = Solver(basis, changes, contrasts, unknown)
    solver.anneal(int(1000 * effort), rng)
    yield (solution := solver.solve(rounds // 3, fit_scale=False))
    if not solution.is_solved:
        yield (solution := solver.solve(rounds, fit_scale=True))
    # Strata of three or more PSUs often settle on the PSUs of several true strata. The units' own clusters mend that.
    for _ in range(MOST_REGROUPINGS if contrasts.sizes.max() > 2 and effort == 1 else 0):
        if solution.is_solved:
            break
        rotation = contrasts.rotation_to(solver.centres(rng))
        solver = Solver(basis, solver.changes, contrasts, unknown, rotation)
        yield (solution := solver.solve(rounds // 4, fit_scale=True))
    # Estimating the PSUs' sizes can make the last rounds unstable, so start once more as if all were equal.
    if effort == 1 and (solution.misfit > SOLVED / 10 or solution.chance.mean() < 0.99):
        solver = Solver(basis, solver.changes, contrasts, unknown, solver.rotation)
        solver.fits_sizes = False
        yield solver.solve(rounds, fit_scale=False)


class Solver:
    """The state of one search. Arrays have a column for each unit whose PSU is not known.

    `basis` is Z', with orthonormal rows, and `changes` is Δ. `known` gives the PSU of some units, and −1 for the rest.
    Where Δ has fewer columns than the design has degrees of freedom, the `rotation` O is a projection too.

    `given` is the part of Z'S that the known units make. `mean` and `variance` are the normal approximation to each
    other unit's contrast. `precision` is what the equations tell of a unit once its own part is taken out (the
    cavity), and `explained` is the whitened Z'S under the approximation.
    """

    def __init__(
        self,
        basis: FloatArray,
        changes: FloatArray,
        contrasts: Contrasts,
        known: IntArray,
        rotation: FloatArray | None = None,
    ) -> None:
        self.changes, self.contrasts, self.known, df = changes, contrasts, known, contrasts.df
        is_known, self.is_projected = known >= 0, changes.shape[1] < df
        self.basis = np.ascontiguousarray(basis[:, ~is_known], dtype=np.float32)
        totals = group_sums(known[is_known], basis.T[is_known], contrasts.n_psus)
        self.given = (contrasts.vectors.T @ totals).T
        self.given_counts = np.bincount(known[is_known], minlength=contrasts.n_psus)
        self.rotation = polar(self.given.T @ changes) if rotation is None else rotation
        self.mean = np.zeros((df, self.basis.shape[1]), dtype=np.float32)
        self.variance = np.full(self.basis.shape[1], 1 / df, dtype=np.float32)
        self.noise, self.fits_sizes = LEAST_NOISE, True
        self._set_shares(self.given_counts + 1.0, np.ones(df))
        self._whiten()

    def anneal(self, steps: int, rng: np.random.Generator) -> None:
        """Find a first rotation by annealed independent component analysis of the units with most leverage."""
        df, vectors = self.contrasts.df, self.contrasts.vectors
        units = np.argsort(-self.precision)[: min(MOST_ANNEALED, 1 + int(0.3 * len(self.precision)))]
        points = (self.whitener @ self.changes).T.astype(np.float32) @ self.white * self.gain
        sizes, axes = np.linalg.eigh((points @ points.T).astype(np.float64))
        sphering = (axes * np.sqrt(sizes.mean() / np.maximum(sizes, 1e-6 * sizes.mean()))) @ axes.T
        points = (sphering @ points[:, units] * np.sqrt(np.minimum(1, 12 / self.precision[units]))).astype(np.float32)
        lengths = (points**2).mean(axis=0)
        rotation = polar(rng.standard_normal(self.rotation.shape))
        for step in range(steps):
            chances = softmax(vectors @ (rotation.astype(np.float32) @ points))
            mean = vectors.T @ chances
            curvature = self.contrasts.squares.T @ (chances @ lengths) - (mean * mean) @ lengths
            pull = mean @ points.T - 0.8 * curvature[:, None] * rotation
            heat = 1.2 * max(0.0, 1 - step / (0.97 * steps)) * np.sqrt(abs(np.vdot(rotation, pull)) / df)
            rotation = polar(pull + heat * rng.standard_normal(rotation.shape))
        self.rotation = rotation

    def solve(self, rounds: int, *, fit_scale: bool, evidence: Evidence | None = None) -> Solution:
        """Update the units and the rotation in turn, until all are sure or nothing moves.

        With `fit_scale`, the size of Δ and the noise in the equations are estimated too.
        """
        certainty = []
        for round_ in range(rounds):
            chances = self._update_units(evidence)
            certainty.append(float(chances.max(axis=0).mean()))
            if certainty[-1] > 0.995 and self._misfit(chances.argmax(axis=0)) < SOLVED / 2:
                break
            if round_ >= 15 and np.ptp(certainty[-12:]) < 0.003 * certainty[-1]:
                break
            has_moved = np.abs(self.variance / self.whitened_variance - 1).mean() > 0.03
            if round_ % 2 and (has_moved or abs(self.noise / self.whitened_noise - 1) > 0.05):
                self._whiten()
            self._update_rotation()
            if fit_scale:
                self._update_scale()
        psu, chance = self.known.copy(), np.ones(len(self.known))
        psu[self.known < 0], chance[self.known < 0] = chances.argmax(axis=0), chances.max(axis=0)
        return Solution(psu, chance, self.rotation, self._misfit(psu[self.known < 0]))

    def centres(self, rng: np.random.Generator) -> FloatArray:
        """Return a centre for each PSU, by k-means on what the equations say of the units."""
        from sklearn.cluster import KMeans

        points = self._field().T @ self.rotation
        lengths = np.maximum(np.linalg.norm(points, axis=1), 1e-12)
        model = KMeans(self.contrasts.n_psus, n_init=3, max_iter=30, random_state=int(rng.integers(2**31)))
        return model.fit(points / lengths[:, None], sample_weight=lengths**2).cluster_centers_

    def _misfit(self, psu: IntArray) -> float:
        """Return the share of Δ that these PSUs leave unexplained, under the best rotation and scale."""
        totals = self.given + (self.contrasts.vectors.T @ group_sums(psu, self.basis.T, self.contrasts.n_psus)).T
        fitted = totals @ polar(totals.T @ self.changes)
        return float(1 - np.vdot(fitted, self.changes) ** 2 / (np.sum(fitted**2) * np.sum(self.changes**2) + 1e-300))

    def _whiten(self) -> None:
        """Whiten the equations by the covariance of what the units' uncertainty and the noise add to them."""
        from scipy.linalg import blas, lapack

        scaled = self.basis * np.sqrt(self.variance)
        covariance = (scaled @ scaled.T).astype(np.float64)
        covariance[np.diag_indices_from(covariance)] += self.noise / self.contrasts.df
        self.whitener = lapack.dtrtri(np.linalg.cholesky(covariance), lower=1)[0]
        self.white = blas.strmm(1.0, self.whitener.astype(np.float32), self.basis.T, side=1, lower=1, trans_a=1).T
        self.leverage = np.einsum("ji,ji->i", self.white, self.white)
        self.gain = 1 / np.maximum(1 - self.variance * self.leverage, np.float32(0.02))
        self.precision = np.maximum(self.leverage * self.gain, np.float32(1e-9))
        self.explained = self.whitener @ self.given + self.white @ self.mean.T
        self.whitened_variance, self.whitened_noise = self.variance.copy(), self.noise

    def _field(self) -> FloatArray:
        """Return what the equations say of each unit's contrast once the other units are allowed for."""
        residual = (self.whitener @ self.changes - self.explained @ self.rotation) @ self.rotation.T
        turn = self.rotation.astype(np.float32)
        own = turn @ (turn.T @ self.mean) if self.is_projected else self.mean
        return (residual.T.astype(np.float32) @ self.white + self.leverage * own) * self.gain

    def _update_units(self, evidence: Evidence | None) -> FloatArray:
        """Return each unit's chance of each PSU, and move its approximation towards the moments of those."""
        contrasts, field = self.contrasts, self._field()
        lengths = contrasts.squares @ ((self.rotation**2).sum(axis=1) / self.spread).astype(np.float32)
        scores = contrasts.vectors @ (field / self.spread[:, None])
        scores += self.log_shares[:, None] - lengths[:, None] * (self.precision / 2)
        chances = softmax(evidence(scores) if evidence else scores)
        mean, counts = contrasts.vectors.T @ chances, chances.sum(axis=1)
        squares = mean * mean
        if self.is_projected:
            settled = ((self.rotation.T.astype(np.float32) @ mean) ** 2).sum(axis=0)
        else:
            settled = (1 / self.spread) @ squares
        variance = np.maximum((lengths @ chances - settled) / self.changes.shape[1], np.float32(1e-6))
        variance = np.minimum(variance, 0.7 / self.precision)
        kept = 1 - variance * self.precision
        self.mean += DAMPING * ((mean - variance * field) / kept - self.mean)
        self.variance += 0.7 * DAMPING * (variance / kept - self.variance)
        if self.fits_sizes:
            self._set_shares(counts + self.given_counts, contrasts.squares.T @ counts - squares.sum(axis=1))
        self.explained = self.whitener @ self.given + self.white @ self.mean.T
        return chances

    def _set_shares(self, counts: FloatArray, open_variance: FloatArray) -> None:
        """Set each PSU's share of the units, and the `spread` that their uncertainty has in each direction."""
        self.log_shares = np.log(counts + SHRINKAGE * counts.mean()).astype(np.float32)
        spread = self.contrasts.by_stratum(np.maximum(open_variance, 1e-9))
        spread = np.ones(len(spread)) if self.is_projected else spread / spread.mean()
        self.spread = ((spread + SHRINKAGE) / (1 + SHRINKAGE)).astype(np.float32)

    def _update_rotation(self) -> None:
        """Fit the rotation to the units' present contrasts, damped towards the last one."""
        pull = (self.explained / self.spread).T @ (self.whitener @ self.changes)
        self.rotation = polar(pull + 0.3 * abs(np.vdot(self.rotation, pull)) / self.contrasts.df * self.rotation)

    def _update_scale(self) -> None:
        """Move the size of Δ, and the noise (MacKay 1992), towards their most likely values."""
        seen = self.whitener @ self.changes
        turned = seen @ self.rotation.T
        size, fit = np.sum(turned**2 / self.spread), np.sum(turned * self.explained / self.spread)
        step = np.sqrt(likeliest_scale(size, fit, seen.size))
        self.changes = self.changes * step
        error = self.whitener.T @ (seen * step - self.explained @ self.rotation)
        excess = np.sum(error**2) / (seen.shape[1] * np.sum(self.whitener**2))
        self.noise = float(np.clip(self.whitened_noise * excess**2, LEAST_NOISE, 1))


class ColumnEvidence:
    """Adds a `model` of the columns to a solver's log odds. Each record of the model lies in one of the `units`.

    The equations show how the PSUs differ in the core. The records that they place show how the PSUs differ in all
    other columns, and that places more records. So the two together can reach far more than either.

    `known` is the PSU of every unit, or −1. One record stands for a household, since its members are alike anyway.
    """

    def __init__(self, model: ShiftedMeans, units: IntArray, known: IntArray, n_psus: int) -> None:
        units, records = np.unique(units, return_index=True)
        self.log_likelihoods = ShiftedMeans(model.features[:, records], model.prior_records).log_likelihoods(n_psus)
        self.is_open = known[units] < 0
        self.places = (np.cumsum(known < 0) - 1)[units[self.is_open]]
        self.chances = (known[units] == np.arange(n_psus)[:, None]).astype(np.float32)

    def __call__(self, scores: FloatArray) -> FloatArray:
        added = self.log_likelihoods(self.chances)[:, self.is_open]
        if self.is_open.all() and self.chances.any():  # An insider knows the PSUs' sizes.
            added += size_penalty(self.chances)
        scores[:, self.places] += added
        self.chances[:, self.is_open] += EVIDENCE_DAMPING * (
            softmax(scores[:, self.places]) - self.chances[:, self.is_open]
        )
        return scores
