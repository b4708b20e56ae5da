"""The search itself: make views, let three learners try them, and keep the fewest views that do as well."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray
from sdcaudit.attack.learning import discriminant
from sdcaudit.attack.learning.adjusting import adjusted_views, cell_candidates
from sdcaudit.attack.learning.codes import best_crossing, paired_views
from sdcaudit.attack.learning.discriminant import Feature, as_matrix, features_of
from sdcaudit.attack.learning.forest import forest_chances
from sdcaudit.attack.learning.lesson import Lesson, softmax
from sdcaudit.attack.learning.views import View
from sdcaudit.attack.scoring.judge import Judge
from sdcaudit.attack.scoring.scores import exposure

FOREST_VIEWS = 20
MOST_TARGETS = 2
# The views that are named reach this share of what all of them do.
NEARLY_AS_WELL = 0.9

Learner = Callable[[Lesson, list[View], np.random.Generator], tuple[FloatArray, FloatArray]]
"""Returns each tested record's chance of each PSU, and each view's importance."""


@dataclass(frozen=True, eq=False)
class Leak:
    """How the `views` group the `rows`, and the exposure that this gives. A learner adds its `chances` of each PSU."""

    views: list[View]
    rows: IntArray
    groups: IntArray
    exposure: float
    learner: Learner | None = None
    chances: FloatArray | None = None

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for view in self.views for name in view.columns))


def search(
    lesson: Lesson, views: list[View], weight: str, judge: Judge, rng: np.random.Generator
) -> tuple[Leak, list[Leak]]:
    """Return the best crossing of the views, and the outcome of each learner with its views ranked by importance."""
    strength = {view: lesson.strength(view) for view in views}
    strength |= {view: lesson.strength(view) for view in paired_views(lesson, views)}
    views = sorted(strength, key=lambda view: -strength[view])
    crossed, groups = best_crossing(lesson, views, judge.public)
    code = Leak(crossed, np.arange(len(groups)), groups, judge.exposure(groups, rng))

    features = discriminant.shortlist(views, lesson.known, lesson.psu[lesson.known])
    adjusted = _adjusted(lesson, views, features, weight)
    strength |= {view: lesson.strength(view) for view in adjusted}
    for_forest = sorted(strength, key=lambda view: -strength[view] - (view in crossed))[:FOREST_VIEWS]
    if not any(strength.values()):  # A tree has no first split to make.
        for_forest = []
    features += [feature for view in adjusted for feature in features_of(view)]

    def linear(lesson: Lesson, views: list[View], _: np.random.Generator) -> tuple[FloatArray, FloatArray]:
        used = [feature for feature in features if feature.view in views]
        known, psu, n_psus = as_matrix(used, lesson.known), lesson.psu[lesson.known], len(lesson.sizes)
        scores = discriminant.discriminant_scores(known, psu, as_matrix(used, lesson.tested), n_psus)
        importance = {view: -np.log(1.001 - strength[view]) for view in views}
        for feature, level in zip(used, discriminant.involvement(known, psu, n_psus), strict=True):
            importance[feature.view] = max(importance[feature.view], level)
        return softmax(scores.astype(np.float32)), np.array(list(importance.values()))

    for_linear = list(dict.fromkeys(feature.view for feature in features))
    learners: list[tuple[Learner, list[View]]] = [(forest_chances, for_forest), (linear, for_linear)]
    return code, [_learn(learner, lesson, some, judge, rng) for learner, some in learners if some]


def narrowed(leak: Leak, lesson: Lesson, judge: Judge, rng: np.random.Generator) -> Leak:
    """Keep the fewest of a learner's most important views that do nearly as well as all of them."""
    for count in (1, 2, 3, 4, 6, 9, 14, 24, 48):
        if leak.learner and count < len(leak.views):
            fewer = _learn(leak.learner, lesson, leak.views[:count], judge, rng)
            if fewer.exposure >= NEARLY_AS_WELL * leak.exposure:
                return fewer if fewer.exposure > leak.exposure else replace(leak, views=fewer.views)
    return leak


def _learn(learner: Learner, lesson: Lesson, views: list[View], judge: Judge, rng: np.random.Generator) -> Leak:
    chances, importance = learner(lesson, views, rng)
    if judge.public is not None:
        stratum_of = pd.Series(judge.public).groupby(lesson.psu).first().to_numpy()
        chances = (chances + 1e-30) * (stratum_of == judge.public[lesson.tested, None])
        chances /= chances.sum(axis=1, keepdims=True)
    groups, ranked = chances.argmax(axis=1), [views[place] for place in np.argsort(-importance, kind="stable")]
    reached = exposure(*judge.take(lesson.tested).named(groups, rng))
    return Leak(ranked, lesson.tested, groups, reached, learner, chances)


def _adjusted(lesson: Lesson, views: list[View], features: list[Feature], weight: str) -> list[View]:
    """Undo the adjustments of the weight, and of the amounts that others predict best once the PSU is known."""
    amounts = [feature for feature in features if feature.form != "level" and feature.view.is_amount]
    targets = [each for view in views if view.text == weight for each in features_of(view) if each.form == "log"]
    by_chance = 2 * len(lesson.sizes) / len(lesson.known)
    for form in ("value", "log"):  # Together, a value and its logarithm would predict each other, and hide the rest.
        if some := [each for each in amounts if each.form == form]:
            known, alone = as_matrix(some, lesson.known), np.array([lesson.strength(each.view) for each in some])
            levels = discriminant.involvement(known, lesson.psu[lesson.known], len(lesson.sizes))
            is_open = (alone < 0.9999) & np.array([each.view.n_levels > 20 for each in some])
            for ranking, least in ((levels * is_open, by_chance + 0.02), (alone * is_open, 0.1)):
                targets += [some[place] for place in np.argsort(-ranking)[:MOST_TARGETS] if ranking[place] > least]
    cells = cell_candidates(views)
    distinct = {(target.view, target.form): target for target in targets}
    return [view for target in distinct.values() for view in adjusted_views(target, amounts, cells, lesson)]
