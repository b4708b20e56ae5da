"""Probes: statistics of the kind that analysts add, drawn at random. They are not steered, but size the noise."""

from collections.abc import Iterator

import numpy as np

from sdcaudit.masking.blind.features.scores import EXACT_CASES, Feature, Item, slope_scores
from sdcaudit.masking.blind.figures.priorities import quick_figures
from sdcaudit.masking.blind.figures.steered import SteeredFigures

FEWEST_PROBES, MOST_PROBES = 96, 256
_LARGE_SUBGROUP = 5 * EXACT_CASES


def subgroup_means(figures: SteeredFigures, rng: np.random.Generator) -> list[Feature]:
    """Return the features of means of the main table's variables in subgroups."""
    found = (figures.tables[0].scores_in(subgroup)([mean.item]) for mean, subgroup in _drawn(figures, rng))
    return [probe for probes in found for probe in probes if not probe.is_coarse]


def subgroup_differences(figures: SteeredFigures, rng: np.random.Generator) -> Iterator[Feature]:
    """Yield the features of differences between a large subgroup's mean and that of the others."""
    for mean, subgroup in _drawn(figures, rng):
        if subgroup.column is not mean.item.column:
            probes = slope_scores([mean], subgroup, figures.tables[0].table.weight)
            yield from (probe for probe in probes if probe.cases >= _LARGE_SUBGROUP)


def _drawn(figures: SteeredFigures, rng: np.random.Generator) -> Iterator[tuple[Feature, Item]]:
    """Yield a mean and a subgroup: a category of a variable, or those at or below its mean."""
    means = [each for each in figures.features[figures.n_fixed :] if each.table == 0 and each.domain is None]
    means = [each for each in means if each.variable and not (each.is_coarse or each.is_total or each.predictor)]
    affordable = min(len(figures.features) // 4, quick_figures(len(figures.tables[0].data)) // 8)
    count = int(np.clip(affordable, FEWEST_PROBES, MOST_PROBES))
    for outcome, other in rng.integers(len(means), size=(count, 2)) if means else ():
        item = means[other].item
        yield means[outcome], Item(item.column, "up to", means[other].centre) if item.test == "value" else item
