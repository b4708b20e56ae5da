"""A limit on the figures that rest on the same few units, as in a small domain or a block of filtered questions.

Each variance is a linear equation in the c(c − 1)/2 unknowns "these two units share a PSU". With many equations for
few units, regression finds the pairs.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from sdcaudit.masking.blind.choice import Choice
from sdcaudit.masking.blind.features import Column, Feature, Item
from sdcaudit.masking.blind.items import Items

PAIRS_PER_FIGURE = 50


def pool_crowded(choice: Choice, tables: Sequence[Items]) -> None:
    """Let the first figures on any set of units keep their own variances. The others share one design effect."""

    @cache
    def units_of(table: int, source: Item | Column) -> tuple[int, int]:
        """Return the number of units in a domain or with a value, and a sum that tells one set from another."""
        if isinstance(source, Item):
            inside = source.holds()
        else:  # The score of a listed analysis has no name, and is 0 outside its subgroup.
            inside = Item(source, "present").holds() if source.name else source.values != 0
        units = tables[table].units_among(inside)
        return len(units), int(np.sum(units, dtype=np.int64))

    def rests_on(feature: Feature) -> tuple[int, int]:
        own = min(units_of(feature.table, source) for source in (feature.domain, feature.item.column) if source)
        return min(own, rests_on(feature.minus)) if feature.minus else own

    taken: Counter[tuple[int, int]] = Counter()
    for place, feature in enumerate(choice.features[choice.n_fixed :], start=choice.n_fixed):
        count, _ = key = rests_on(feature)
        taken[key] += not feature.is_rare
        if taken[key] > count * (count - 1) / 2 / PAIRS_PER_FIGURE:
            choice.features[place] = replace(feature, pool=(*key, feature.minus is not None))
    choice.core = [place for place in choice.core if choice.features[place].pool is None]
    choice.pooled = [place for place in choice.pooled if choice.features[place].pool is None]
