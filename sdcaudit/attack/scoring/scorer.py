"""Scoring a grouping of records against the truth, and against what chance and public knowledge would give."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray, cross
from sdcaudit.attack.scoring.scores import LARGER_THAN_A_HOUSEHOLD, Overlap, Scores, exposure, share_placed, shuffled


@dataclass(frozen=True, eq=False)
class Scorer:
    """Each record's true `psu`, and its stratum if that is `public`. Intruders and chance then both know the strata."""

    psu: IntArray
    public: IntArray | None = None

    def take(self, rows: IntArray) -> "Scorer":
        return Scorer(self.psu[rows], None if self.public is None else self.public[rows])

    def overlap(self, groups: IntArray) -> Overlap:
        """Set the groups against the PSUs. Public strata split them, and pool the fragments in each stratum."""
        if self.public is not None:
            parts = cross(self.public, groups)
            least = min(LARGER_THAN_A_HOUSEHOLD, np.median(np.bincount(self.psu)[self.psu]) / 4)
            groups = cross(self.public, np.where(np.bincount(parts)[parts] >= least, groups, -1))
        return Overlap(groups, self.psu)

    def dealt(self, groups: IntArray, rng: np.random.Generator, within: IntArray | None = None) -> IntArray:
        """Deal the labels out at random, inside the public strata and the cells `within`."""
        cells = [codes for codes in (self.public, within) if codes is not None]
        return shuffled(groups, rng, cross(*cells) if len(cells) > 1 else next(iter(cells), None))

    def exposure(self, groups: IntArray, rng: np.random.Generator, within: IntArray | None = None) -> float:
        return exposure(self.placed(groups), self.placed(self.dealt(groups, rng, within)))

    def placed(self, groups: IntArray) -> float:
        return share_placed(groups, self.psu) if self.public is None else self.overlap(groups).placed()

    def chance(self, groups: IntArray, rng: np.random.Generator, within: IntArray | None = None) -> Scores:
        """Score groups of the same sizes drawn at random."""
        n_draws = int(np.clip(5000 // len(self.psu), 1, 10))
        draws = [self.overlap(self.dealt(groups, rng, within)) for _ in range(n_draws)]
        placed, *pairs = np.mean([(each.placed(), *each.pair_scores()) for each in draws], axis=0).tolist()
        return Scores(placed, draws[0].error_rate(), *pairs)

    def named(self, guesses: IntArray, rng: np.random.Generator) -> tuple[float, float]:
        """Return the share of records whose PSU is guessed rightly, and that by chance."""
        return float(np.mean(guesses == self.psu)), float(np.mean(self.dealt(guesses, rng) == self.psu))

    def surest_tenth(self, groups: IntArray, rng: np.random.Generator, sureness: FloatArray | None = None) -> float:
        """Return the share placed among the tenth of records that the intruder is surest of.

        Without its `sureness`, those are the records of the purest groups. Half the records rank the groups and the
        other half are counted, so that luck does not pass for purity.
        """
        credit = self.overlap(groups).credit()
        if sureness is None:
            labels, ranks = pd.factorize(groups)[0], rng.random(len(groups)) < 0.5
            purity = np.bincount(labels, credit * ranks) / (np.bincount(labels, ranks) + 1)
            credit, sureness = credit[~ranks], purity[labels[~ranks]]
        surest = np.lexsort((rng.random(len(credit)), -sureness))[: 1 + len(credit) // 10]
        return float(credit[surest].mean()) if len(credit) else 0.0
