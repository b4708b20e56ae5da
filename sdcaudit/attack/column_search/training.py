"""What a learner is given: predictors of the columns, and the PSUs of half the households."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from sdcaudit.arrays import IntArray, cross, first_rows, rank_within
from sdcaudit.attack.column_search.parts import Pairs, agreement, hidden_parts, text_parts
from sdcaudit.attack.scoring.scorer import Scorer, typical_size
from sdcaudit.attack.scoring.scores import LARGER_THAN_A_HOUSEHOLD
from sdcaudit.learning.predictors import Predictor, fields_of

BANDS = 8
MOST_PAIRS = MOST_TESTED = 6000
# The table of tested records by PSUs is held whole.
MOST_SCORES = 4_000_000


@dataclass(frozen=True, eq=False)
class TrainingSet:
    """The `scorer` of all the records, the rows whose PSU is `known`, and the rows that are `tested`.

    `pairs` are known rows of one PSU and two households. A predictor is judged by how alike they are in it.
    """

    scorer: Scorer
    known: IntArray
    tested: IntArray
    pairs: Pairs

    @property
    def known_psu(self) -> IntArray:
        return self.scorer.psu[self.known]

    @property
    def tested_scorer(self) -> Scorer:
        return self.scorer.take(self.tested)

    @cached_property
    def sizes(self) -> IntArray:
        """The number of known records in each PSU."""
        return np.bincount(self.known_psu, minlength=self.scorer.n_psus)

    def predictors(self, name: str, column: pd.Series) -> list[Predictor]:
        """Return the predictors of a column that are not constant."""
        fields = [field for field in fields_of(name, column) if field.n_levels > 1]
        parts = [part for field in fields for part in hidden_parts(field, self.pairs)]
        return [*fields, *parts, *text_parts(name, column, self.pairs)]

    def strength(self, predictor: Predictor) -> float:
        """Return how alike the records of one PSU are in a predictor, from 0 to 1: by value, by band or by rank.

        It is 0 where luck would do as much.
        """
        first, second = self.pairs
        ranks = predictor.ranks - np.float32(0.5)
        by_rank = float(ranks[first] @ ranks[second]) / max(1e-9, float(ranks[first] @ ranks[first]))
        forms = (predictor.codes, np.floor(ranks * BANDS)) if predictor.n_levels > BANDS else (predictor.codes,)
        by_value = max(agreement(codes[first], codes[second]) for codes in forms)
        return min(1.0, max(by_value, by_rank if by_rank * np.sqrt(len(first)) > 3 else 0.0))


def draw_training_set(
    data: pd.DataFrame, scorer: Scorer, households: IntArray | None, rng: np.random.Generator
) -> TrainingSet:
    """Halve each PSU by household, since a learner that has seen one member knows the others, and no area by that."""
    psu = scorer.psu
    if households is None or typical_size(households := cross(psu, households)) >= typical_size(psu) / 3:
        households = _likely_households(data, psu)
    leaders = first_rows(households)
    turn = rank_within(psu[leaders], rng.random(len(leaders)))
    is_known = (turn % 2 == 0)[households]
    known, others = np.flatnonzero(is_known), rng.permutation(np.flatnonzero(~is_known))
    tested = others[: min(MOST_TESTED, MOST_SCORES // scorer.n_psus)]
    return TrainingSet(scorer, known, tested, _pairs(known, psu, households, rng))


def _pairs(rows: IntArray, psu: IntArray, households: IntArray, rng: np.random.Generator) -> Pairs:
    """Pair the neighbours in a random order of each PSU, and in up to three such orders if the rows are few."""
    rounds = int(np.clip(MOST_PAIRS // len(rows), 1, 3))
    order = np.concatenate([rows[np.lexsort((rng.random(len(rows)), psu[rows]))] for _ in range(rounds)])
    first, second = order[:-1], order[1:]
    chosen = rng.permutation(np.flatnonzero((psu[first] == psu[second]) & (households[first] != households[second])))
    return first[chosen[:MOST_PAIRS]], second[chosen[:MOST_PAIRS]]


def are_households(groups: IntArray, psu: IntArray) -> bool:
    """Say whether these groups are small enough to be households."""
    return typical_size(groups) < min(LARGER_THAN_A_HOUSEHOLD, typical_size(psu) / 3)


def _likely_households(data: pd.DataFrame, psu: IntArray) -> IntArray:
    """Return the small groups inside PSUs that some column marks best, as a household's id, weight or income does.

    A column is judged by the share of a value's other holders that lie in a holder's own PSU. It must reach a tenth.
    """
    best = 0.1
    households: IntArray = np.arange(len(psu))
    for _, column in data.items():
        try:
            codes, values = pd.factorize(column)
        except TypeError:  # Lists and other nested values mark nothing.
            continue
        if len(values) > len(psu) / 20:
            codes = np.where(codes < 0, len(values) + np.arange(len(psu)), codes)
            cells = cross(codes, psu)
            in_cell, in_all = np.bincount(cells)[cells], np.bincount(codes)[codes]
            share = float(np.mean((in_cell - 1) / np.maximum(in_all - 1, 1)))
            if share > best and are_households(cells, psu):
                is_small = in_cell < 2 * LARGER_THAN_A_HOUSEHOLD
                best, households = share, cross(np.where(is_small, cells, len(psu) + np.arange(len(psu))))
    return households
