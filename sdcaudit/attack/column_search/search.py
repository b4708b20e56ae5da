"""The search itself: make predictors, let three learners try them, and keep the fewest predictors that do as well."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray
from sdcaudit.attack.column_search.adjusting import adjusted_predictors, cell_candidates
from sdcaudit.attack.column_search.codes import best_crossing, paired_predictors
from sdcaudit.attack.column_search.training import TrainingSet
from sdcaudit.attack.scoring.scorer import Scorer
from sdcaudit.attack.scoring.scores import exposure
from sdcaudit.learning import discriminant
from sdcaudit.learning.discriminant import LinearTerm, as_matrix, linear_terms, softmax
from sdcaudit.learning.forest import forest_chances
from sdcaudit.learning.predictors import Predictor

FOREST_PREDICTORS = 20
MOST_TARGETS = 2
# The predictors that are named reach this share of what all of them do.
NEARLY_AS_WELL = 0.9

Learner = Callable[[TrainingSet, list[Predictor], np.random.Generator], tuple[FloatArray, FloatArray]]
"""Returns each tested record's chance of each PSU, and each predictor's importance."""


@dataclass(frozen=True, eq=False)
class Prediction:
    """How the `predictors` group the `rows`, and the exposure. A learner adds its `chances` of each PSU."""

    predictors: list[Predictor]
    rows: IntArray
    groups: IntArray
    exposure: float
    learner: Learner | None = None
    chances: FloatArray | None = None

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for predictor in self.predictors for name in predictor.columns))


def search(
    training: TrainingSet, predictors: list[Predictor], weight: str, scorer: Scorer, rng: np.random.Generator
) -> tuple[Prediction, list[Prediction]]:
    """Return the best crossing of the predictors, and the outcome of each learner."""
    strength = {predictor: training.strength(predictor) for predictor in predictors}
    strength |= {predictor: training.strength(predictor) for predictor in paired_predictors(training, predictors)}
    predictors = sorted(strength, key=lambda predictor: -strength[predictor])
    crossed, groups = best_crossing(training, predictors, scorer.public)
    code = Prediction(crossed, np.arange(len(groups)), groups, scorer.exposure(groups, rng))

    features = discriminant.shortlist(predictors, training.known, training.psu[training.known])
    adjusted = _adjusted(training, predictors, features, weight)
    strength |= {predictor: training.strength(predictor) for predictor in adjusted}
    for_forest = sorted(strength, key=lambda each: -strength[each] - (each in crossed))[:FOREST_PREDICTORS]
    if not any(strength.values()):  # A tree has no first split to make.
        for_forest = []
    features += [feature for predictor in adjusted for feature in linear_terms(predictor)]

    def linear(
        training: TrainingSet, predictors: list[Predictor], _: np.random.Generator
    ) -> tuple[FloatArray, FloatArray]:
        used = [feature for feature in features if feature.predictor in predictors]
        known, psu, n_psus = as_matrix(used, training.known), training.psu[training.known], len(training.sizes)
        scores = discriminant.discriminant(known, psu, n_psus)(as_matrix(used, training.tested))
        importance = {predictor: -np.log(1.001 - strength[predictor]) for predictor in predictors}
        for feature, level in zip(used, discriminant.involvement(known, psu, n_psus), strict=True):
            importance[feature.predictor] = max(importance[feature.predictor], level)
        return softmax(scores.astype(np.float32)), np.array(list(importance.values()))

    for_linear = list(dict.fromkeys(feature.predictor for feature in features))
    learners: list[tuple[Learner, list[Predictor]]] = [(_forest, for_forest), (linear, for_linear)]
    return code, [_learn(learner, training, some, scorer, rng) for learner, some in learners if some]


def narrowed(leak: Prediction, training: TrainingSet, scorer: Scorer, rng: np.random.Generator) -> Prediction:
    """Keep the fewest of a learner's most important predictors that do nearly as well as all of them."""
    for count in (1, 2, 3, 4, 6, 9, 14, 24, 48):
        if leak.learner and count < len(leak.predictors):
            fewer = _learn(leak.learner, training, leak.predictors[:count], scorer, rng)
            if fewer.exposure >= NEARLY_AS_WELL * leak.exposure:
                return fewer if fewer.exposure > leak.exposure else replace(leak, predictors=fewer.predictors)
    return leak


def _forest(
    training: TrainingSet, predictors: list[Predictor], rng: np.random.Generator
) -> tuple[FloatArray, FloatArray]:
    values, known = np.column_stack([each.ranks for each in predictors]), training.known
    return forest_chances(values[known], training.psu[known], values[training.tested], len(training.sizes), rng)


def _learn(
    learner: Learner, training: TrainingSet, predictors: list[Predictor], scorer: Scorer, rng: np.random.Generator
) -> Prediction:
    chances, importance = learner(training, predictors, rng)
    if scorer.public is not None:
        stratum_of = pd.Series(scorer.public).groupby(training.psu).first().to_numpy()
        chances = (chances + 1e-30) * (stratum_of == scorer.public[training.tested, None])
        chances /= chances.sum(axis=1, keepdims=True)
    groups, ranked = chances.argmax(axis=1), [predictors[place] for place in np.argsort(-importance, kind="stable")]
    reached = exposure(*scorer.take(training.tested).named(groups, rng))
    return Prediction(ranked, training.tested, groups, reached, learner, chances)


def _adjusted(
    training: TrainingSet, predictors: list[Predictor], features: list[LinearTerm], weight: str
) -> list[Predictor]:
    """Undo the adjustments of the weight, and of the amounts that others predict best once the PSU is known."""
    amounts = [feature for feature in features if feature.form != "level" and feature.predictor.is_amount]
    weights = [term for predictor in predictors if predictor.text == weight for term in linear_terms(predictor)]
    targets = [term for term in weights if term.form == "log"]
    by_chance = 2 * len(training.sizes) / len(training.known)
    for form in ("value", "log"):  # Together, a value and its logarithm would predict each other, and hide the rest.
        if some := [each for each in amounts if each.form == form]:
            known = as_matrix(some, training.known)
            alone = np.array([training.strength(each.predictor) for each in some])
            levels = discriminant.involvement(known, training.psu[training.known], len(training.sizes))
            is_open = (alone < 0.9999) & np.array([each.predictor.n_levels > 20 for each in some])
            for ranking, least in ((levels * is_open, by_chance + 0.02), (alone * is_open, 0.1)):
                targets += [some[place] for place in np.argsort(-ranking)[:MOST_TARGETS] if ranking[place] > least]
    cells = cell_candidates(predictors)
    distinct = {(target.predictor, target.form): target for target in targets}
    return [
        predictor for target in distinct.values() for predictor in adjusted_predictors(target, amounts, cells, training)
    ]
