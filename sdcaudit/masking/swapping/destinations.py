"""Choosing where the movers of a balanced swap go, by exchanging destinations while that lowers a loss.

With V_v the variance of statistic v under the masked design, and Δ_p the change in PSU p's total of the scores:

    loss = Σ_v hold_v (V_v − true V_v)² + Σ_v balance_v · variance of Δ_v + Σ_v level_v Σ_h n_h mean_h(Δ_v)²

The first term holds the steered variances. The others hold each PSU where it was, and with it every statistic
that the scores predict.
"""

from dataclasses import dataclass

import numpy as np

from sdcaudit.arrays import FloatArray, IntArray, group_sums
from sdcaudit.results import Progress, no_progress

LEVEL_SHARE = 0.05
"""The usual weight of the third term, as a share of that of the second."""
FINAL_HOLD = 40.0
"""The first term's weight rises by this factor towards the end, when the other terms have settled."""
BATCH, TRIED = 256, 32
"""Each round prices all exchanges among so many movers roughly, and then the best of them exactly."""
LEAST_ROUNDS, MOVERS_PER_ROUND = 300, 12
PATIENCE = 5
"""The search ends after this many rounds for each cell in which no exchange was made."""


@dataclass(frozen=True, eq=False)
class MoverScores:
    """Weighted scores, a column per statistic: a row per mover in `movers`, and per PSU in `totals`.

    `hold`, `balance` and `level` weigh each column in the three terms of the loss.
    """

    movers: FloatArray
    totals: FloatArray
    hold: FloatArray
    balance: FloatArray
    level: FloatArray


@dataclass(frozen=True, eq=False)
class PsuTerms:
    """Per PSU: its `stratum`, its `coefficient` (1 − f) n / (n − 1), its `cell`, and its `cap` on one source."""

    stratum: IntArray
    coefficient: FloatArray
    cell: IntArray
    cap: IntArray


class Placement:
    """The movers' present destinations, with the running sums that price an exchange in O(statistics).

    `flow` counts the movers from each PSU to each other. `change` is Δ, `mean_change` its mean in each stratum,
    and `excess` is V − true V. `true_deviation` is a PSU's true total less its stratum's mean.
    """

    def __init__(self, scores: MoverScores, psus: PsuTerms, home: IntArray, destination: IntArray) -> None:
        self.scores, self.psus, self.home, self.destination = scores, psus, home, destination.copy()
        self.hold = scores.hold
        n_psus = len(psus.stratum)
        self.size = np.bincount(psus.stratum)
        self.flow = np.zeros((n_psus, n_psus), dtype=np.int32)
        np.add.at(self.flow, (home, destination), 1)
        self.change = group_sums(destination, scores.movers, n_psus) - group_sums(home, scores.movers, n_psus)
        self.mean_change = self._stratum_means(self.change)
        self.true_deviation = scores.totals - self._stratum_means(scores.totals)[psus.stratum]
        deviation = self.true_deviation + self.change - self.mean_change[psus.stratum]
        self.excess = psus.coefficient @ (deviation**2 - self.true_deviation**2)
        self.leverage = np.mean((psus.coefficient[:, None] * self.true_deviation) ** 2, axis=0)

    def _stratum_means(self, values: FloatArray) -> FloatArray:
        return group_sums(self.psus.stratum, values, len(self.size)) / self.size[:, None]

    def promising(self, batch: IntArray) -> list[tuple[int, int]]:
        """Return the exchanges in a batch of movers that a quadratic model of the loss ranks best."""
        z, home, at = self.scores.movers[batch], self.home[batch], self.destination[batch]
        balance = self.scores.balance
        used, row = np.unique(at, return_inverse=True)
        mean_change = self.mean_change[self.psus.stratum[used]]
        drift = self.change[used] - mean_change
        pull = 2 * self.hold * self.excess
        slope = self.psus.coefficient[used, None] * (pull * (self.true_deviation[used] + drift) + balance * drift)
        slope = 2 * (slope + self.scores.level * mean_change)
        curvature = 2 * np.maximum(balance + pull, 0) + 8 * self.hold * self.leverage
        product = (slope.astype(np.float32)[row] - curvature.astype(np.float32) * z) @ z.T
        product -= product.diagonal().copy()[:, None]
        full = (self.flow[np.ix_(home, used)] >= self.psus.cap[used]) | (home[:, None] == used)
        product[full[:, row].T & (home[:, None] != home) | (row[:, None] == row)] = np.inf
        cost = product + product.T
        partner = cost.argmin(axis=1)
        least = cost[np.arange(len(batch)), partner]
        best = np.argsort(least)[: min(TRIED, int(np.sum(least < 0)))]
        return list(zip(batch[best].tolist(), batch[partner[best]].tolist(), strict=True))

    def exchange_if_better(self, a: int, b: int) -> bool:
        """Exchange two movers' destinations if the rules allow it and the loss falls."""
        i, j, p, q = self.home[a], self.home[b], self.destination[a], self.destination[b]
        cap = self.psus.cap
        if p == q or i == q or j == p or (i != j and (self.flow[i, q] >= cap[q] or self.flow[j, p] >= cap[p])):
            return False
        g, h = self.psus.stratum[p], self.psus.stratum[q]
        c, d = self.psus.coefficient[p], self.psus.coefficient[q]
        shift = (self.scores.movers[b] - self.scores.movers[a]).astype(np.float64)
        mean_curvature = 0 if g == h else 1 / self.size[g] + 1 / self.size[h]
        curvature = c + d if g == h else c * (1 - 1 / self.size[g]) + d * (1 - 1 / self.size[h])
        drift = c * (self.change[p] - self.mean_change[g]) - d * (self.change[q] - self.mean_change[h])
        imbalance = shift * (2 * drift + curvature * shift)
        excess = imbalance + 2 * shift * (c * self.true_deviation[p] - d * self.true_deviation[q])
        lift = shift * (2 * (self.mean_change[g] - self.mean_change[h]) + mean_curvature * shift)
        loss = self.hold @ (excess * (2 * self.excess + excess)) + self.scores.balance @ imbalance
        if loss + self.scores.level @ lift >= 0:
            return False
        self.excess += excess
        self.change[p] += shift
        self.change[q] -= shift
        self.mean_change[g] += shift / self.size[g]
        self.mean_change[h] -= shift / self.size[h]
        self.destination[a], self.destination[b] = q, p
        self.flow[i, p] -= 1
        self.flow[j, q] -= 1
        self.flow[i, q] += 1
        self.flow[j, p] += 1
        return True


def improve_destinations(
    scores: MoverScores,
    psus: PsuTerms,
    home: IntArray,
    destination: IntArray,
    rng: np.random.Generator,
    progress: Progress = no_progress,
) -> IntArray:
    """Return better destinations. Like those given, they fill the same places, respect the caps, and avoid home."""
    placement = Placement(scores, psus, home, destination)
    # Movers with large scores matter most, and are looked at more often.
    attention = np.einsum("mv,mv,v->m", scores.movers, scores.movers, scores.balance) ** 0.25 + 1e-12
    cells = [np.flatnonzero(psus.cell[home] == cell) for cell in np.unique(psus.cell[home])]
    running = [np.cumsum(attention[members]) for members in cells]
    shares = [len(members) / len(home) for members in cells]
    rounds, idle = max(LEAST_ROUNDS, len(home) // MOVERS_PER_ROUND, 10 * len(cells)), 0
    for done, cell in enumerate(rng.choice(len(cells), rounds, p=shares)):
        placement.hold = scores.hold * FINAL_HOLD ** ((done / rounds) ** 3)
        batch = cells[cell]
        if len(batch) > BATCH:
            batch = batch[np.unique(np.searchsorted(running[cell], running[cell][-1] * rng.random(BATCH)))]
        made = [placement.exchange_if_better(a, b) for a, b in placement.promising(batch)]
        idle = 0 if any(made) else idle + 1
        if idle == PATIENCE * len(cells):
            break
        progress("Steering the swap", done / rounds)
    return placement.destination
