"""The findings of a search of the released columns, and its rerun on changed columns."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from sdcaudit.arrays import IntArray
from sdcaudit.attack.cache import AttackCache
from sdcaudit.attack.column_search.search import Prediction, narrowed, search
from sdcaudit.attack.column_search.training import TrainingSet, draw_training_set
from sdcaudit.attack.findings import Finding, Intruder
from sdcaudit.attack.scoring.scorer import Scorer
from sdcaudit.errors import listing
from sdcaudit.learning.predictors import Predictor

# Above this exposure, it is worth finding the fewest columns that do as well as all.
CLEAR_LEAK = 0.5
# A learner is reported only if it does this much better than the crossing, which is the plainer account.
LEAST_LEAD = 0.02

ADVICE = "No masking of the replicate weights changes this. Drop, renumber or coarsen a column, or blur the weight."
JOINT_CODES = Intruder("joint_codes", "Columns read together", "released columns", ADVICE)
LEARNING = Intruder("learning", "Learning from the columns", "released columns", ADVICE, worst_case=True)

ColumnLearners = AttackCache


class ColumnFindings(NamedTuple):
    """The findings of the outsider who crosses columns, and of the insider who learns from them."""

    joint_codes: Finding
    learning: Finding


@dataclass(frozen=True, eq=False)
class ColumnSearch:
    """A finished search of the `data`, which holds the column `weight`, with the `predictors` of each column."""

    data: pd.DataFrame
    weight: str
    training: TrainingSet
    predictors: dict[str, list[Predictor]]
    crossing: Prediction
    best_learner: Prediction
    findings: ColumnFindings

    def rerun(self, data: pd.DataFrame, rng: np.random.Generator) -> ColumnFindings:
        """Search a changed copy of the data. A column that is unchanged keeps its predictors."""
        kept = {name: self.predictors[name] for name, column in data.items() if column.equals(self.data[name])}
        return _search(data, self.weight, self.training, kept, rng).findings


def search_columns(
    data: pd.DataFrame, weight: str, scorer: Scorer, households: IntArray | None, rng: np.random.Generator
) -> ColumnSearch:
    """Look for any function of the columns that gives the PSU, with half the households to learn from."""
    return _search(data, weight, draw_training_set(data, scorer, households, rng), {}, rng)


def _search(
    data: pd.DataFrame, weight: str, training: TrainingSet, kept: dict[str, list[Predictor]], rng: np.random.Generator
) -> ColumnSearch:
    predictors = {name: kept.get(name) or training.predictors(name, column) for name, column in data.items()}
    with threadpool_limits(1):  # The matrices are small, and threads would only wait for each other.
        crossing, learner = search(training, [each for some in predictors.values() for each in some], weight, rng)
    findings = _findings(crossing, learner, training, rng)
    return ColumnSearch(data, weight, training, predictors, crossing, learner, findings)


def _findings(
    crossing: Prediction, learner: Prediction, training: TrainingSet, rng: np.random.Generator
) -> ColumnFindings:
    def finding(intruder: Intruder, prediction: Prediction, how: str) -> Finding:
        if prediction.chances is None:
            scorer, confidence = training.scorer, None
            scored = scorer.score(prediction.groups, rng)
        else:
            scorer, confidence = training.tested_scorer, prediction.chances.max(axis=1)
            scored = scorer.score_guesses(prediction.groups, rng)
        surest = scorer.surest_tenth(prediction.groups, rng, confidence)
        return intruder.scored(scored, f"{how} {scored}.", prediction.columns, surest_tenth=surest)

    texts = [each.text for each in crossing.predictors]
    how = f"Crossing {listing(texts, most=8)}" if len(texts) > 1 else f"Grouping by {listing(texts) or 'nothing'}"
    crossed = finding(JOINT_CODES, crossing, how)
    if learner.exposure <= crossing.exposure + LEAST_LEAD:
        return ColumnFindings(crossed, LEARNING.adopts(crossed))
    is_leak = learner.exposure > CLEAR_LEAK
    learner = narrowed(learner, training, rng) if is_leak else replace(learner, predictors=learner.predictors[:3])
    used = listing(dict.fromkeys(each.text for each in learner.predictors), most=6)
    how = f"An insider who knows the PSU of half the households, and learns {'' if is_leak else 'chiefly '}from {used},"
    return ColumnFindings(crossed, finding(LEARNING, learner, how))
