"""The search itself: cross the predictors, let two learners try them, and name the fewest that do as well."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray, first_rows
from sdcaudit.attack.column_search.adjusting import adjusted_predictors, cell_candidates
from sdcaudit.attack.column_search.codes import best_crossing, paired_predictors
from sdcaudit.attack.column_search.training import TrainingSet, draw_training_set
from sdcaudit.attack.findings import Finding, Intruder
from sdcaudit.attack.scoring.scorer import Scorer
from sdcaudit.attack.scoring.scores import exposure
from sdcaudit.errors import listing
from sdcaudit.learning.discriminant import LinearTerm, as_matrix, choose_terms, discriminant, involvement, linear_terms
from sdcaudit.learning.forest import forest_chances
from sdcaudit.learning.mixture import softmax
from sdcaudit.learning.predictors import Predictor, columns_of

FOREST_PREDICTORS = 20
# Each way of ranking the amounts sends this many to be fitted inside PSUs.
MOST_TARGETS = 2
# The predictors that are named reach this share of what all of them do.
NEARLY_AS_WELL = 0.9
# Above this exposure, it is worth finding the fewest columns that do as well as all.
CLEAR_LEAK = 0.5
# A learner is reported only if it does this much better than the crossing, which is the plainer account.
LEAST_LEAD = 0.02

ADVICE = "No masking of the replicate weights changes this. Drop, renumber or coarsen a column, or blur the weight."
JOINT_CODES = Intruder("joint_codes", "Columns read together", "released columns", ADVICE)
LEARNING = Intruder("learning", "Learning from the columns", "released columns", ADVICE, worst_case=True)

Learner = Callable[[list[Predictor]], tuple[FloatArray, FloatArray]]
"""Returns each tested record's chance of each PSU, and each predictor's importance."""


@dataclass(frozen=True, eq=False)
class Prediction:
    """How the `predictors` group the records, and the exposure.

    The groups of a `learner` are its guesses for the tested records alone, from their `chances` of each PSU.
    """

    predictors: list[Predictor]
    groups: IntArray
    exposure: float
    learner: Learner | None = None
    chances: FloatArray | None = None

    @property
    def columns(self) -> tuple[str, ...]:
        return columns_of(self.predictors)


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
    crossing, learner = _predictions(training, [each for some in predictors.values() for each in some], weight, rng)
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
    learner = _narrowed(learner, training, rng) if is_leak else replace(learner, predictors=learner.predictors[:3])
    used = listing(dict.fromkeys(each.text for each in learner.predictors), most=6)
    how = f"An insider who knows the PSU of half the households, and learns {'' if is_leak else 'chiefly '}from {used},"
    return ColumnFindings(crossed, finding(LEARNING, learner, how))


def _predictions(
    training: TrainingSet, predictors: list[Predictor], weight: str, rng: np.random.Generator
) -> tuple[Prediction, Prediction]:
    """Return the best crossing of the predictors, and the outcome of the better learner."""
    strength = {each: training.strength(each) for each in (*predictors, *paired_predictors(training, predictors))}
    predictors = sorted(strength, key=lambda predictor: -strength[predictor])
    crossed, groups = best_crossing(training.scorer, predictors)
    crossing = Prediction(crossed, groups, training.scorer.exposure(groups, rng))

    known, psu, n_psus = training.known, training.known_psu, len(training.sizes)
    terms = choose_terms(predictors, known, psu)
    for adjusted in _adjusted(training, predictors, terms, weight):
        strength[adjusted] = training.strength(adjusted)
        terms += linear_terms(adjusted)

    def forest(predictors: list[Predictor]) -> tuple[FloatArray, FloatArray]:
        values = np.column_stack([each.ranks for each in predictors])
        return forest_chances(values[known], psu, values[training.tested], n_psus, rng)

    def linear(predictors: list[Predictor]) -> tuple[FloatArray, FloatArray]:
        used = [term for term in terms if term.predictor in predictors]
        values = as_matrix(used, known)
        log_odds = discriminant(values, psu, n_psus)(as_matrix(used, training.tested))
        importance = {predictor: -np.log(1.001 - strength[predictor]) for predictor in predictors}
        for term, level in zip(used, involvement(values, psu, n_psus), strict=True):
            importance[term.predictor] = max(importance[term.predictor], level)
        return softmax(log_odds.astype(np.float32), axis=1), np.array(list(importance.values()))

    outcomes = []
    if any(strength.values()):  # Otherwise a tree has no first split to make.
        strongest = sorted(strength, key=lambda each: -strength[each] - (each in crossed))[:FOREST_PREDICTORS]
        outcomes.append(_learn(forest, strongest, training, rng))
    if terms:
        outcomes.append(_learn(linear, list(dict.fromkeys(term.predictor for term in terms)), training, rng))
    return crossing, max(outcomes, key=lambda each: each.exposure, default=crossing)


def _narrowed(leak: Prediction, training: TrainingSet, rng: np.random.Generator) -> Prediction:
    """Keep the fewest of a learner's most important predictors that do nearly as well as all of them."""
    for count in (1, 2, 3, 4, 6, 9, 14, 24, 48):
        if leak.learner and count < len(leak.predictors):
            fewer = _learn(leak.learner, leak.predictors[:count], training, rng)
            if fewer.exposure >= NEARLY_AS_WELL * leak.exposure:
                return fewer if fewer.exposure > leak.exposure else replace(leak, predictors=fewer.predictors)
    return leak


def _learn(
    learner: Learner, predictors: list[Predictor], training: TrainingSet, rng: np.random.Generator
) -> Prediction:
    """Guess each tested record's PSU, inside its own stratum if that is public. Rank the predictors by importance."""
    chances, importance = learner(predictors)
    if (stratum := training.scorer.public) is not None:
        chances = (chances + 1e-30) * (stratum[first_rows(training.scorer.psu)] == stratum[training.tested, None])
        chances /= chances.sum(axis=1, keepdims=True)
    guesses, ranked = chances.argmax(axis=1), [predictors[place] for place in np.argsort(-importance, kind="stable")]
    return Prediction(ranked, guesses, exposure(*training.tested_scorer.share_right(guesses, rng)), learner, chances)


def _adjusted(
    training: TrainingSet, predictors: list[Predictor], terms: list[LinearTerm], weight: str
) -> list[Predictor]:
    """Undo the adjustments of the weight, and of the amounts that others predict best once the PSU is known."""
    amounts = [term for term in terms if term.form != "level" and term.predictor.is_amount]
    weights = [term for predictor in predictors if predictor.text == weight for term in linear_terms(predictor)]
    targets = [term for term in weights if term.form == "log"]
    by_chance = 2 * len(training.sizes) / len(training.known)
    for form in ("value", "log"):  # Together, a value and its logarithm would predict each other, and hide the rest.
        if some := [each for each in amounts if each.form == form]:
            alone = np.array([training.strength(each.predictor) for each in some])
            together = involvement(as_matrix(some, training.known), training.known_psu, len(training.sizes))
            # An amount that gives the PSU already has nothing to undo, and a short scale is no adjusted amount.
            is_worth_it = (alone < 0.9999) & np.array([each.predictor.n_levels > 20 for each in some])
            for ranking, least in ((together * is_worth_it, by_chance + 0.02), (alone * is_worth_it, 0.1)):
                targets += [some[place] for place in np.argsort(-ranking)[:MOST_TARGETS] if ranking[place] > least]
    cells, distinct = cell_candidates(predictors), {(each.predictor, each.form): each for each in targets}.values()
    psu, known = training.scorer.psu, training.known
    return [each for target in distinct for each in adjusted_predictors(target, amounts, cells, psu, known)]
