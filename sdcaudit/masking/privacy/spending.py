"""Which figures a privacy budget can afford, the most important first."""

from dataclasses import replace

import numpy as np

from sdcaudit.arrays import FloatArray, IntArray
from sdcaudit.masking.blind.features.scores import Feature
from sdcaudit.masking.blind.figures.steered import SteeredFigures

MOST_NOISE = 0.45
"""Means are measured while the noise in their standard errors is below the error of one design effect for all."""
LESSER_SHARE = 0.06
"""The means in domains and the proportions of numeric codes get this much budget for each 1 that the means get."""
MOST_MEASURED = 600
_SIZE_OF_TOTALS = 0.5
_MOST_LESSER_NOISE = 0.2
"""The lesser figures are measured while the noise in their standard errors is below this."""
_NEGLIGIBLE_NOISE = 0.01
"""Budget that would only take the noise of the means below this goes to the lesser figures."""


def spend(figures: SteeredFigures, per_figure: float, asked: int | None) -> tuple[IntArray, FloatArray]:
    """Return the places of the features to measure, and the size that each has among them.

    A feature takes a share of the budget by the square of its size. Each of size 1 adds `per_figure` to the squared
    relative noise in the standard errors of all of that size. The whole sample's means come first. The lesser figures
    follow, at a smaller size: the means in named domains, then the proportions of codes. If a number of features was
    `asked` for, all have size 1.
    """
    places = [*range(figures.n_tables), *_measurable(figures)]
    places.sort(key=lambda place: place >= figures.n_means and figures.features[place].domain is None)
    most = min(MOST_MEASURED, figures.n_tables + (asked or max(1, int(MOST_NOISE**2 / per_figure))))
    n_first = min(most, sum(place < figures.n_means for place in places))
    spare = max(LESSER_SHARE * n_first, _NEGLIGIBLE_NOISE**2 / per_figure - n_first)
    useful = most if asked else int(_MOST_LESSER_NOISE**2 / per_figure * spare / (n_first + spare))
    n_lesser = min(useful, min(most, len(places)) - n_first)
    lesser = 1 if asked else min(1, np.sqrt(spare / max(n_lesser, 1)))
    sizes = np.repeat([1.0, lesser], [n_first, n_lesser])
    sizes[: figures.n_tables] = _SIZE_OF_TOTALS
    return np.array(places[: n_first + n_lesser]), sizes


def cut_to(figures: SteeredFigures, measured: IntArray) -> SteeredFigures:
    """Keep the whole sample's features and those that are `measured`, and name only the measured as steered."""
    of_all = (place for place, each in enumerate(figures.features) if each.domain is None and each.item.test != "up to")
    features = figures.features[: max([*of_all, *measured]) + 1]
    skipped = sorted(set(_measurable(figures)).difference(measured.tolist()))
    means = {_names(figures.features[place])[1] for place in skipped if place < figures.n_means}
    inside = {_names(figures.features[place]) for place in skipped}
    domains = {name: [each for each in held if (name, each) not in inside] for name, held in figures.domains.items()}
    return replace(
        figures,
        features=features,
        core=[place for place in figures.core if place < len(features) and features[place].domain is None],
        variables=[name for name in figures.variables if name not in means],
        domains={name: held for name, held in domains.items() if held},
        differences=[],
        compared=[],
        analyses=[] if None in means else figures.analyses,
        left_out=figures.left_out + [name for name in figures.variables if name in means],
        cut_short=[name for name, held in domains.items() if len(held) < len(figures.domains[name])],
    )


def _measurable(figures: SteeredFigures) -> list[int]:
    """Return the means and proportions that rest on enough units to differ from an unclustered sample's."""
    free = enumerate(figures.features[figures.n_fixed :], start=figures.n_fixed)
    return [place for place, each in free if each.is_mean and not each.is_coarse]


def _names(feature: Feature) -> tuple[str | None, str | None]:
    """Return the names of a feature's domain column and variable. The score of a listed analysis has neither."""
    return feature.domain.column.name if feature.domain else None, feature.variable
