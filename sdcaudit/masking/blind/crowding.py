"""A limit on the figures that rest on the same few units, as in a small domain or a block of filtered questions.

Each variance is a linear equation in the c(c − 1)/2 unknowns "these two units share a PSU". With many equations for
few units, regression finds the pairs. If they all lie in one stratum of two PSUs, a variance is even the square of one
linear equation in c unknown signs.
"""

import math
from collections import Counter
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from sdcaudit.arrays import BoolArray
from sdcaudit.design import Design
from sdcaudit.estimation.variance import nominal_df
from sdcaudit.masking.blind.choice import SteeredFigures
from sdcaudit.masking.blind.features import Feature, FeatureColumn, Item

PAIRS_PER_FIGURE = 50
UNITS_PER_FIGURE = 8
FEW_CONTRASTS = 2
ROUNDED_PER_FIGURE = 3
"""A rounded design effect tells about 2 bits, and a standard error to 1% about 6."""


class _Support(NamedTuple):
    """A set of units: how many, a sum that tells it from other sets, and the degrees of freedom of its PSUs."""

    n_units: int
    checksum: int
    df: int

    @property
    def most_variances(self) -> float:
        return self.n_units * (self.n_units - 1) / 2 / PAIRS_PER_FIGURE

    def most_figures(self, all_df: int) -> float:
        """Return how many features on these units can have their own variances, in a design with `all_df`."""
        most = min(self.most_variances, self.n_units * self.df / UNITS_PER_FIGURE)
        # More would fix which of the core's directions belong to these strata, and the core could then be solved.
        return min(most, self.df * all_df / 2) if self.df <= FEW_CONTRASTS and 2 * self.df < all_df else most


def pool_crowded(choice: SteeredFigures, design: Design) -> None:
    """Let the first figures on any set of units keep their own variances. The others share design effects."""
    supports, all_df = _supports(choice, design), nominal_df(design)
    bounded: dict[_Support, list[int]] = {}
    for place in choice.bounded:
        bounded.setdefault(supports[place], []).append(place)
    taken: Counter[_Support] = Counter()
    is_bounded = set(choice.bounded)
    for place in range(choice.n_fixed, len(choice.features)):
        feature, support = choice.features[place], supports[place]
        if place not in is_bounded:
            taken[support] += not feature.is_rare
            if taken[support] > support.most_figures(all_df):
                choice.features[place] = replace(feature, pool=support)
        elif places := bounded.pop(support, None):
            _ration(choice, places, support.most_figures(all_df) - taken[support], max(supports).n_units)
            taken[support] += len(places)

    exact, choice.differences = choice.differences, []
    for pair in exact:
        taken[support := min(supports[place] for place in pair)] += 1
        if taken[support] <= support.most_variances and not any(choice.features[place].is_coarse for place in pair):
            choice.differences.append(pair)
        elif pair[0] in is_bounded:
            choice.floors.append(pair)
    choice.core = [place for place in choice.core if choice.features[place].pool is None]
    choice.pooled = [place for place in choice.pooled if choice.features[place].pool is None]


def _ration(choice: SteeredFigures, places: list[int], room: float, n_units: int) -> None:
    """Round some bounded figures, so that they tell no more than their units have `room` for, or the file allows.

    As few are rounded as that takes. If they are still too many for their units, or the file has more bounded figures
    than `n_units`, several share each design effect.
    """
    told = min(room, choice.allowance * len(places))
    n_exact = max(0, int((ROUNDED_PER_FIGURE * told - len(places)) / (ROUNDED_PER_FIGURE - 1)))
    size = math.ceil(max(len(places) / max(ROUNDED_PER_FIGURE * room, 1), len(choice.bounded) / n_units))
    for number in range(n_exact, len(places)):
        choice.features[places[number]] = replace(choice.features[places[number]], pool=(places[0], number // size))


def _supports(choice: SteeredFigures, design: Design) -> list[_Support]:
    """Return the units that each feature rests on: those of its domain or its columns, whichever are fewer."""

    def of_rows(number: int, inside: BoolArray) -> _Support:
        units, own = choice.tables[number].units_among(inside), choice.tables[number].table
        is_held = np.bincount(own.of_main(design.psu)[inside & (own.weight > 0)], minlength=design.n_psus) > 0
        contrasts = np.minimum(np.bincount(design.psu_stratum, is_held), np.maximum(design.psus_per_stratum - 1, 1))
        return _Support(len(units), int(np.sum(units, dtype=np.int64)), int(contrasts.sum()))

    whole = [of_rows(table.number, table.table.weight > 0) for table in choice.tables]

    @cache
    def support(table: int, source: Item | FeatureColumn) -> _Support:
        if isinstance(source, Item):
            inside = source.holds()
        else:  # The score of a listed analysis has no name, and is 0 outside its subgroup.
            inside = Item(source, "present").holds() if source.name else source.values != 0
        return whole[table] if inside.all() else of_rows(table, inside)

    def sources(feature: Feature) -> list[Item | FeatureColumn]:
        found = (feature.domain, feature.item.column, feature.predictor and feature.predictor.item.column)
        return [source for source in found if source]

    return [min(support(feature.table, source) for source in sources(feature)) for feature in choice.features]
