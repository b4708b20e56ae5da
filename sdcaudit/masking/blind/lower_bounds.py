"""What stands in for a variance that would tell too much: a rounded design effect, or for a difference a floor."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence

import numpy as np

from sdcaudit.arrays import FloatArray
from sdcaudit.masking.blind.features.scores import Feature
from sdcaudit.masking.blind.figures.steered import SteeredFigures

EFFECT_STEP = 1.5
"""A rounded design effect is a power of this, so that the standard error is within about 10%."""
LEAST_RATIO = 0.88
"""The floor of a difference's standard error is at least this share of the true one."""
USUAL_FLOOR, USUAL_FLOOR_IF_ROUNDED = 0.85, 0.95
"""The usual floor of a difference's variance, as a share of what it would be if the two means were independent."""
_FLOOR_STEP = 1.25
_LEAST_EFFECT = 0.1


def rounded_effects(figures: SteeredFigures, effects: FloatArray) -> FloatArray:
    """Return the power of `EFFECT_STEP` that stands for the design effect of each coarse feature, and 1 for the rest.

    A rare figure gets 1 too, and a pool its mean. But a bounded figure must not fall short. Its design effect is taken
    relative to that of the same item in the whole sample, and its pool gets the largest of these, or one step under
    the mean of all such figures of its domain column if that is more.
    """
    features, steps = figures.features, np.zeros(len(effects))

    def in_steps(effect: FloatArray) -> FloatArray:
        return np.round(np.log(effect) / np.log(EFFECT_STEP))

    def grouped(key: Callable[[Feature], Hashable | None], places: Sequence[int]) -> list[list[int]]:
        groups = defaultdict(list)
        for place in places:
            groups[key(features[place]) or place].append(place)
        return list(groups.values())

    coarse = {place for place, each in enumerate(features) if each.is_coarse and not each.is_rare}
    for pool in grouped(lambda each: each.pool, sorted(coarse.difference(figures.bounded))):
        steps[pool] = in_steps(np.maximum(effects[pool].mean(), _LEAST_EFFECT))

    bounded = sorted(coarse.intersection(figures.bounded))
    in_whole_sample = {
        (each.table, each.item): max(effects[place], 1)
        for place, each in enumerate(features)
        if each.domain is None and each.is_mean and not each.is_coarse
    }
    steps[bounded] = in_steps(
        np.array([in_whole_sample.get((features[j].table, features[j].item), 1) for j in bounded])
    )
    relative = effects / EFFECT_STEP**steps
    for column in grouped(lambda each: each.domain and (each.table, each.domain.column), bounded):
        relative[column] = np.maximum(relative[column], relative[column].mean() / EFFECT_STEP)
    for pool in grouped(lambda each: each.pool, bounded):
        steps[pool] += in_steps(relative[pool].max())
    return EFFECT_STEP**steps


def floors(true: FloatArray, usual: FloatArray) -> FloatArray:
    """Return the floors of the variances of differences: the `usual` ones, raised in steps where far too small.

    The usual floor follows from the variances of the two means, so a floor seldom tells anything new.
    """
    excess = np.divide(LEAST_RATIO**2 * true, usual, out=np.ones_like(usual), where=usual > 0)
    return usual * _FLOOR_STEP ** np.ceil(np.log(np.maximum(excess, 1)) / np.log(_FLOOR_STEP))
