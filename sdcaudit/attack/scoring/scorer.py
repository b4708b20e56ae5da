"""Scoring a grouping of records against the truth, and against what chance and public knowledge would give."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray, cross
from sdcaudit.attack.scoring.scores import (
    LARGER_THAN_A_HOUSEHOLD,
    Overlap,
    Scores,
    exposure,
    full_credit_size,
    share_placed,
    shuffled,
)
from sdcaudit.errors import percent

# In a small file the scores of chance are averaged over several shuffles, until about this many records were scored.
CHANCE_RECORDS, MOST_SHUFFLES = 5000, 10


@dataclass(frozen=True)
class Scored:
    """The `scores` of a grouping, and those of `chance`. It has the `groups` if they cover all the attacked records."""

    scores: Scores
    chance: Scores
    groups: IntArray | None = None

    @property
    def exposure(self) -> float:
        return exposure(self.scores.placed, self.chance.placed)

    def __str__(self) -> str:
        placed, by_chance = percent(self.scores.placed), percent(self.chance.placed)
        return f"places {placed} of records in their true PSU, against {by_chance} by chance"


@dataclass(frozen=True, eq=False)
class Scorer:
    """Each record's true `psu`, and its stratum if that is `public`. Intruders and chance then both know the strata.

    Chance is the same labels shuffled among the records: inside the public strata, and inside any cells `within`.
    """

    psu: IntArray
    public: IntArray | None = None

    @property
    def n_psus(self) -> int:
        return int(self.psu.max()) + 1

    @cached_property
    def run_length(self) -> int:
        """The fewest records that earn full credit as a group. Longer runs along a sort would straddle more borders."""
        return int(full_credit_size(typical_size(self.psu)))

    def take(self, rows: IntArray) -> "Scorer":
        """Keep some records, and the numbers of their PSUs."""
        return Scorer(self.psu[rows], None if self.public is None else self.public[rows])

    def sample(self, rows: IntArray) -> "Scorer":
        """Keep some records, and number their PSUs afresh, without gaps."""
        return replace(self.take(rows), psu=cross(self.psu[rows]))

    def overlap(self, groups: IntArray) -> Overlap:
        """Set the groups against the PSUs. Public strata split them, and pool the fragments in each stratum."""
        if self.public is not None:
            parts = cross(self.public, groups)
            least = min(LARGER_THAN_A_HOUSEHOLD, typical_size(self.psu) / 4)
            groups = cross(self.public, np.where(np.bincount(parts)[parts] >= least, groups, -1))
        return Overlap(groups, self.psu)

    def shuffled(self, groups: IntArray, rng: np.random.Generator, within: IntArray | None = None) -> IntArray:
        cells = [codes for codes in (self.public, within) if codes is not None]
        return shuffled(groups, rng, cross(*cells) if cells else None)

    def placed(self, groups: IntArray) -> float:
        return share_placed(groups, self.psu) if self.public is None else self.overlap(groups).placed()

    def exposure(self, groups: IntArray, rng: np.random.Generator, within: IntArray | None = None) -> float:
        """Return the exposure alone, from one shuffle. It is quick, and serves to choose among groupings."""
        return exposure(self.placed(groups), self.placed(self.shuffled(groups, rng, within)))

    def score(self, groups: IntArray, rng: np.random.Generator, within: IntArray | None = None) -> Scored:
        """Return all the scores of the groups, and those of chance."""
        n_shuffles = int(np.clip(CHANCE_RECORDS // len(self.psu), 1, MOST_SHUFFLES))
        draws = [self.overlap(self.shuffled(groups, rng, within)) for _ in range(n_shuffles)]
        placed, *pairs = np.mean([(each.placed(), *each.pair_scores()) for each in draws], axis=0).tolist()
        return Scored(self.overlap(groups).scores(), Scores(placed, draws[0].error_rate(), *pairs))

    def score_against(self, groups: IntArray, by_chance: IntArray) -> Scored:
        """Score the groups against another grouping, where shuffled labels would be too weak a stand-in for chance."""
        return Scored(self.overlap(groups).scores(), self.overlap(by_chance).scores())

    def score_guesses(self, guesses: IntArray, rng: np.random.Generator) -> Scored:
        """Score guesses of the PSU itself. A record is placed only if its own guess is right."""
        scored, (right, by_chance) = self.score(guesses, rng), self.share_right(guesses, rng)
        return Scored(replace(scored.scores, placed=right), replace(scored.chance, placed=by_chance))

    def share_right(self, guesses: IntArray, rng: np.random.Generator) -> tuple[float, float]:
        """Return the share of records whose PSU is guessed rightly, and that by chance."""
        return float(np.mean(guesses == self.psu)), float(np.mean(self.shuffled(guesses, rng) == self.psu))

    def surest_tenth(self, groups: IntArray, rng: np.random.Generator, confidence: FloatArray | None = None) -> float:
        """Return the share placed among the tenth of records in which the intruder has most `confidence`.

        Without that, they are the records of the purest groups. Half the records rank the groups and the other half
        are counted, so that luck does not pass for purity.
        """
        credit = self.overlap(groups).credit()
        if confidence is None:
            labels, is_ranking = pd.factorize(groups)[0], rng.random(len(groups)) < 0.5
            purity = np.bincount(labels, credit * is_ranking) / (np.bincount(labels, is_ranking) + 1)
            credit, confidence = credit[~is_ranking], purity[labels[~is_ranking]]
        surest = np.lexsort((rng.random(len(credit)), -confidence))[: 1 + len(credit) // 10]
        return float(credit[surest].mean()) if len(credit) else 0.0


def typical_size(groups: IntArray) -> float:
    """Return the median, over the records, of the size of a record's group."""
    return float(np.median(np.bincount(groups)[groups]))
