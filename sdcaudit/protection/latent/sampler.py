"""The Gibbs sampler of Manrique-Vallier and Reiter (2014) for a truncated mixture of independent categorical variables.

Class k has the share π_k, from a stick-breaking prior, and level l the chance λ_kl in it. The sample is taken to be the
possible part of a larger one, and each sweep draws the counts of the impossible part anew.

Codes have a row per variable. Values count from 1, −1 is to be drawn, and 0 is a blank that stays: the model takes it
for a level, which no draw takes.
"""

from collections.abc import Iterator

import numpy as np
import scipy

from sdcaudit.arrays import BoolArray, FloatArray, IntArray, row_blocks
from sdcaudit.protection.latent.zeros import StructuralZeros
from sdcaudit.results import Progress, no_progress
from sdcaudit.risk.cells import distinct_cells

N_CLASSES = 50
# Imagined records of each class in the prior of one variable. The paper has one per level, which blurs small classes.
PRIOR_RECORDS = 0.5
# Sweeps before the first draw, and between draws.
BURN_IN, SPACING = 400, 20
# A larger file starts from a chain on this many of its records, and then needs few sweeps of its own.
WARM_RECORDS, LEAST_BURN_IN, LEAST_SPACING = 5_000, 20, 5
# Tries at drawing all of a record's free values at once, before they are drawn one by one.
JOINT_TRIES = 3


class LatentClasses:
    """The model's parameters: `shares` π, `chances` λ with a row per level, and the concentration α."""

    def __init__(self, zeros: StructuralZeros, rng: np.random.Generator) -> None:
        self.zeros, self.rng, self.sizes = zeros, rng, np.diff(zeros.starts)
        self.prior = np.repeat(PRIOR_RECORDS / (self.sizes - 1), self.sizes)[:, None]
        self.shares, self.concentration = np.full(N_CLASSES, 1 / N_CLASSES), 1.0
        self.chances = self._normalised(rng.gamma(4, size=(zeros.starts[-1], N_CLASSES)))
        # Per variable, the different sets of levels among the boxes, and each box's set.
        self.sets = [np.unique(zeros.disjoint[:, span], axis=0, return_inverse=True) for span in zeros.spans]

    def update(self, counts: IntArray) -> None:
        """Draw the parameters given the possible records' counts by level and class."""
        if len(self.zeros.boxes):
            counts = counts + self._impossible_counts(int(counts[self.zeros.spans[0]].sum()))
        self.chances = self._normalised(self.rng.gamma(self.prior + counts) + 1e-12)
        members = counts[self.zeros.spans[0]].sum(axis=0)
        later = members.sum() - np.cumsum(members)
        breaks = np.clip(self.rng.beta(1 + members[:-1], self.concentration + later[:-1]), 1e-12, 1 - 1e-12)
        left = np.append(0, np.cumsum(np.log1p(-breaks)))
        self.shares = np.maximum(np.append(breaks, 1) * np.exp(left), 1e-300)
        self.concentration = self.rng.gamma(0.25 + N_CLASSES - 1) / (0.25 - left[-1])

    def _impossible_counts(self, n_records: int) -> IntArray:
        """Draw the records that the model would have made, and lost as impossible, on its way to `n_records`."""
        within = [
            sets[:, :, None] * self.chances[span] for (sets, _), span in zip(self.sets, self.zeros.spans, strict=True)
        ]
        masses = [each.sum(axis=1) for each in within]
        chance = self.shares * np.prod(
            [mass[of.ravel()] for mass, (_, of) in zip(masses, self.sets, strict=True)], axis=0
        )
        n_lost = self.rng.negative_binomial(n_records, max(1 - chance.sum(), 1e-6))
        lost = self.rng.multinomial(n_lost, chance.ravel() / chance.sum()).reshape(chance.shape)
        counts = []
        for each, mass, (sets, of) in zip(within, masses, self.sets, strict=True):
            by_set = (of.ravel() == np.arange(len(sets))[:, None]) @ lost
            counts.append(self.rng.multinomial(by_set, (each / mass[:, None]).transpose(0, 2, 1)).sum(axis=0).T)
        return np.vstack(counts)

    def _normalised(self, values: FloatArray) -> FloatArray:
        return values / np.repeat(np.add.reduceat(values, self.zeros.starts[:-1]), self.sizes, axis=0)


class PossibleRecords:
    """Possible records: their `levels`, of which the `free` ones are drawn anew in each sweep."""

    def __init__(self, levels: IntArray, free: BoolArray, classes: LatentClasses) -> None:
        self.levels, self.free, self.classes, self.zeros, self.rng = levels, free, classes, classes.zeros, classes.rng
        # A free value is known only to be no blank. The rows after the levels' own stand for that.
        self.shown = np.where(free, self.zeros.starts[-1] + np.arange(len(free))[:, None], levels)

    def sweep(self) -> None:
        """Draw every record's class and free values, and then the parameters."""
        chances, starts = self.classes.chances, self.zeros.starts
        logs = np.log(np.vstack([chances, np.maximum(1 - chances[starts[:-1]], 1e-12)]))
        logs[self.zeros.spans[0]] += np.log(self.classes.shares)
        logs[starts[-1]] += np.log(self.classes.shares)
        logs, cumulated = logs.astype(np.float32), np.cumsum(chances.T)
        counts = np.zeros(chances.size, dtype=np.int64)
        for block in row_blocks(self.levels.shape[1], 20 * N_CLASSES):
            member = self._draw(self.levels[:, block], self.free[:, block], self.shown[:, block], logs, cumulated)
            counts += np.bincount((self.levels[:, block] * N_CLASSES + member).ravel(), minlength=chances.size)
        self.classes.update(counts.reshape(chances.shape))

    def _draw(
        self, levels: IntArray, free: BoolArray, shown: IntArray, logs: FloatArray, cumulated: FloatArray
    ) -> IntArray:
        """Draw classes and free values together, and reject what is impossible. Return the classes.

        A joint draw can cross between combinations that no single change joins. Records whose tries all fail
        change one value at a time instead, as in the paper.
        """
        starts, odds = self.zeros.starts, _class_odds(shown, logs)
        member, rows = np.empty(len(odds), dtype=np.int64), np.arange(len(odds))
        for attempt in range(JOINT_TRIES):
            member[rows] = _pick(odds[rows] if attempt else odds, self.rng)
            proposed, (variable, record) = levels[:, rows], np.nonzero(free[:, rows])
            offset = member[rows[record]] * starts[-1]
            blank, last = offset + starts[variable], offset + starts[variable + 1] - 1
            height = cumulated[blank] + (cumulated[last] - cumulated[blank]) * self.rng.random(len(record))
            proposed[variable, record] = np.clip(np.searchsorted(cumulated, height), blank + 1, last) - offset
            possible = ~self.zeros.hold(proposed)
            levels[:, rows[possible]] = proposed[:, possible]
            rows = rows[~possible]
            if not len(rows):
                return member
        member[rows] = _pick(_class_odds(levels[:, rows], logs), self.rng)
        for number, span in enumerate(self.zeros.spans):
            if len(own := rows[free[number, rows]]):
                odds = self.classes.chances[span, member[own]].T * ~self.zeros.forbid(levels[:, own], number)
                levels[number, own] = span.start + 1 + _pick(np.cumsum(odds[:, 1:], axis=1), self.rng)
        return member


def _class_odds(levels: IntArray, logs: FloatArray) -> FloatArray:
    """Return each record's odds of the classes, cumulated."""
    n_variables, n_records = levels.shape
    parts = (np.ones(levels.size, dtype=np.float32), levels.T.ravel(), np.arange(n_records + 1) * n_variables)
    odds = scipy.sparse.csr_array(parts, (n_records, len(logs))) @ logs
    odds -= odds.max(axis=1, keepdims=True)
    return np.exp(np.maximum(odds, -60, out=odds), out=odds) @ np.tri(N_CLASSES, dtype=np.float32).T


def _pick(cumulated: FloatArray, rng: np.random.Generator) -> IntArray:
    """Draw a column for each row. One whose odds are 0 is never drawn."""
    height = (1 - rng.random((len(cumulated), 1), dtype=np.float32)) * cumulated[:, -1:]
    return (cumulated >= height).argmax(axis=1)


def possible_start(codes: IntArray, zeros: StructuralZeros) -> tuple[IntArray, BoolArray]:
    """Return levels that complete each record to a possible one, and which records have such a completion."""
    levels = np.where(codes < 0, 1, codes) + zeros.starts[:-1, None]
    possible = ~zeros.hold(levels)
    rows = np.flatnonzero(~possible & (codes[zeros.bound] < 0).any(axis=0))
    if len(rows):
        pattern, patterns = distinct_cells(codes[zeros.bound][:, rows] + 1)
        found = np.zeros_like(patterns)
        for number, shown in enumerate(patterns.T - 1):
            box = np.ones(zeros.starts[-1], dtype=bool)
            for variable, code in zip(zeros.bound, shown, strict=True):
                own = np.arange(len(box[zeros.spans[variable]]))
                box[zeros.spans[variable]] = own > 0 if code < 0 else own == code
            piece = next(zeros.outside(box, zeros.boxes), box)
            found[:, number] = [zeros.starts[each] + piece[zeros.spans[each]].argmax() for each in zeros.bound]
        levels[np.ix_(np.array(zeros.bound), rows)] = found[:, pattern]
    return levels, ~zeros.hold(levels)


def draw_codes(
    codes: IntArray, zeros: StructuralZeros, n_draws: int, rng: np.random.Generator, progress: Progress = no_progress
) -> Iterator[IntArray]:
    """Yield completed codes. A record that no values can make possible keeps its −1s, and stays out of the model."""
    levels, possible = possible_start(codes, zeros)
    levels, free, classes = levels[:, possible], codes[:, possible] < 0, LatentClasses(zeros, rng)
    n_records = levels.shape[1]
    records, part = PossibleRecords(levels, free, classes), min(WARM_RECORDS / max(n_records, 1), 1)
    chains = [records] * max(round(BURN_IN * part), LEAST_BURN_IN)
    if part < 1:
        some = rng.choice(n_records, WARM_RECORDS, replace=False)
        chains = [PossibleRecords(levels[:, some], free[:, some], classes)] * BURN_IN + chains
    spacing = max(round(SPACING * part), LEAST_SPACING)
    kept = len(chains) - 1 + spacing * np.arange(n_draws)
    for number, chain in enumerate(chains + [records] * (spacing * (n_draws - 1))):
        progress("Drawing from the latent-class model", number / kept[-1])
        if free.any():
            chain.sweep()
        if number in kept:
            drawn = codes.copy()
            drawn[:, possible] = records.levels - zeros.starts[:-1, None]
            yield drawn
