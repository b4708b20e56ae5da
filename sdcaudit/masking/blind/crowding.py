"""A limit on the figures that rest on the same few units, as in a small domain or a block of filtered questions.

Each variance is a linear equation in the c(c − 1)/2 unknowns "these two units share a PSU". With many equations for
few units, regression finds the pairs. If they all lie in one stratum of two PSUs, a variance is even the square of one
linear equation in c unknown signs.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from sdcaudit.design import Design
from sdcaudit.estimation.variance import nominal_df
from sdcaudit.masking.blind.choice import SteeredFigures
from sdcaudit.masking.blind.features import Feature, FeatureColumn, Item
from sdcaudit.masking.blind.items import Items

PAIRS_PER_FIGURE = 50
UNITS_PER_FIGURE = 8
FEW_CONTRASTS = 2


class _Support(NamedTuple):
    """A set of units: how many, a sum that tells it from other sets, and the degrees of freedom of its PSUs."""

    n_units: int
    checksum: int
    df: int


def pool_crowded(choice: SteeredFigures, tables: Sequence[Items], design: Design) -> None:
    """Let the first figures on any set of units keep their own variances. The others share one design effect."""

    @cache
    def support(table: int, source: Item | FeatureColumn) -> _Support:
        if isinstance(source, Item):
            inside = source.holds()
        else:  # The score of a listed analysis has no name, and is 0 outside its subgroup.
            inside = Item(source, "present").holds() if source.name else source.values != 0
        units, own = tables[table].units_among(inside), tables[table].table
        is_held = np.bincount(own.of_main(design.psu)[inside & (own.weight > 0)], minlength=design.n_psus) > 0
        contrasts = np.minimum(np.bincount(design.psu_stratum, is_held), np.maximum(design.psus_per_stratum - 1, 1))
        return _Support(len(units), int(np.sum(units, dtype=np.int64)), int(contrasts.sum()))

    def rests_on(feature: Feature) -> _Support:
        own = min(support(feature.table, source) for source in (feature.domain, feature.item.column) if source)
        return min(own, rests_on(feature.minus)) if feature.minus else own

    all_df = nominal_df(design)
    taken: Counter[_Support] = Counter()
    pooled: set[tuple[Item, Item | None]] = set()
    for place, feature in enumerate(choice.features[choice.n_fixed :], start=choice.n_fixed):
        count, _, df = key = rests_on(feature)
        taken[key] += not feature.is_rare
        is_crowded = taken[key] > count * (count - 1) / 2 / PAIRS_PER_FIGURE
        if feature.minus:
            is_crowded |= any((each.item, each.domain) in pooled for each in (feature, feature.minus))
        else:
            is_crowded |= taken[key] > count * df / UNITS_PER_FIGURE
            # More would fix which of the core's directions belong to these strata, and the core could then be solved.
            is_crowded |= df <= FEW_CONTRASTS and 2 * df < all_df and taken[key] > df * all_df / 2
            pooled.update([(feature.item, feature.domain)] * is_crowded)
        if is_crowded:
            choice.features[place] = replace(feature, pool=(key, feature.minus is not None))
    choice.core = [place for place in choice.core if choice.features[place].pool is None]
    choice.pooled = [place for place in choice.pooled if choice.features[place].pool is None]
