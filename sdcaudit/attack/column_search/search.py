"""The search itself: cross the predictors, let two learners try them, and keep the fewest that do as well."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sdcaudit.arrays import FloatArray, IntArray, first_rows
from sdcaudit.attack.column_search.adjusting import adjusted_predictors, cell_candidates
from sdcaudit.attack.column_search.codes import best_crossing, paired_predictors
from sdcaudit.attack.column_search.training import TrainingSet
from sdcaudit.attack.scoring.scores import exposure
from sdcaudit.learning.discriminant import LinearTerm, as_matrix, choose_terms, discriminant, involvement, linear_terms
from sdcaudit.learning.forest import forest_chances
from sdcaudit.learning.mixture import softmax
from sdcaudit.learning.predictors import Predictor, columns_of

FOREST_PREDICTORS = 20
# Each way of ranking the amounts sends this many to be fitted inside PSUs.
MOST_TARGETS = 2
# The predictors that are named reach this share of what all of them do.
NEARLY_AS_WELL = 0.9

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


def search(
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


def narrowed(leak: Prediction, training: TrainingSet, rng: np.random.Generator) -> Prediction:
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
