"""What is held back, because many exact numbers about few units can be solved for who shares a PSU.

A variance is one linear equation in the c(c − 1)/2 unknowns "these two units share a PSU". If the units all lie in
one stratum of two PSUs, it is even the square of one linear equation in c unknown signs. A feature of the core tells
such a linear equation for each degree of freedom.
"""

import math
from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from sdcaudit.arrays import BoolArray, IntArray, cross, first_rows, nests
from sdcaudit.design import Design
from sdcaudit.estimation.variance import nominal_df
from sdcaudit.masking.blind.features.matrix import FactorUnits
from sdcaudit.masking.blind.features.scores import EXACT_CASES, Feature, FeatureColumn, Item
from sdcaudit.masking.blind.figures.clustered_columns import spaced_rows
from sdcaudit.masking.blind.figures.steered import SteeredFigures
from sdcaudit.masking.tables import ReleasedTable

SMALL_PSU = 0.05
"""The core is limited by the size of a small PSU: one with this share of the PSUs below it."""
PAIRS_PER_FIGURE = 50
"""A set of units gets one exact variance for this many of its pairs."""
UNITS_PER_FIGURE = 8
"""It also gets at most one for this many units and each degree of freedom of their PSUs."""
FEW_CONTRASTS = 2
ROUNDED_PER_FIGURE = 3
"""A rounded design effect tells about 2 bits, and a standard error to 1% about 6."""
_SMALL_GROUP_DF, _IN_SMALL_GROUPS = 3, 0.25
"""The strata count as shown if columns put this share of the records into groups of strata with so few df."""
_GLANCE = 2_000


def safe_core(design: Design, units: IntArray, *, strata_known: bool = False) -> int:
    """Return the largest core whose covariance cannot be solved for the PSUs. `units` has one record of each unit.

    A core of k features tells about k × min(k, df) numbers. Intruders fail while these are fewer than m × df, where m
    counts the units in a PSU. If the release shows the strata, each can be solved by itself, and a third as many
    features are safe. The limit is rounded down to a multiple of 5, so that it does not tell m.
    """
    sizes = np.bincount(design.psu[units], minlength=design.n_psus)[design.fraction[design.psu_stratum] < 1]
    small = float(np.quantile(sizes[sizes > 0], SMALL_PSU, method="lower")) if sizes.any() else 0.0
    limit = int(small / 3 if strata_known else max(small, np.sqrt(small * nominal_df(design))))
    return limit - limit % 5 if limit > 5 else limit


def shows_strata(design: Design, table: ReleasedTable) -> bool:
    """Whether the released columns that are constant within strata leave many records in small groups of strata."""
    rows = spaced_rows(design.n_records)
    stratum = cross(design.stratum[rows])
    glance = spaced_rows(len(stratum), _GLANCE)
    group: IntArray = np.zeros_like(stratum)
    for name in filter(table.is_released, map(str, table.data.columns)):
        with suppress(TypeError):  # Lists and other nested values.
            values = table.prepared[name].array[rows]
            if nests(stratum[glance], values[glance].factorize()[0]) and nests(stratum, codes := values.factorize()[0]):
                group = cross(group, codes)
    leaders = first_rows(stratum)
    df = np.bincount(group[leaders], design.psus_per_stratum[design.stratum[rows][leaders]] - 1)
    return bool(group.any() and np.mean(df[group] <= _SMALL_GROUP_DF) > _IN_SMALL_GROUPS)


def allowed_in_core(features: list[Feature], places: list[int], rank: int) -> list[int]:
    """Keep the features whose covariances, of this `rank`, rest on too many units to be solved for.

    That leaves out rare categories, and the levels of a domain with fewer units than their features × `rank`. A rare
    category is also what the other levels of its column leave. So the smallest of those is left out with it, and the
    next too if the column is a number, whose value may be in the core.
    """
    kept = {place: features[place] for place in places if features[place].cases >= max(EXACT_CASES, rank)}
    cases = defaultdict(list)
    for feature in kept.values():
        cases[feature.domain].append(feature.cases)
    small = {domain for domain, counts in cases.items() if domain and max(counts) < len(counts) * rank}
    kept = {place: feature for place, feature in kept.items() if feature.domain not in small}
    levels = defaultdict(list)
    for place, feature in kept.items():
        if feature.item.test == "at":
            levels[feature.item.column, feature.domain].append((feature.centre, place))
    for (column, _), shares in levels.items():
        if sum(share for share, _ in shares) < 1 - 1e-9:
            for _, place in sorted(shares)[: 1 if column.is_coded else 2]:
                del kept[place]
    return list(kept)


class _Support(NamedTuple):
    """The units that a figure rests on: how many, a sum that tells them from other sets, and the df of their PSUs."""

    n_units: int
    checksum: int
    df: int

    @property
    def most_variances(self) -> float:
        """How many exact variances these units can bear, those of differences included."""
        return self.n_units * (self.n_units - 1) / 2 / PAIRS_PER_FIGURE

    def most_features(self, design_df: int) -> float:
        """Return how many features on these units can have their own variances."""
        most = min(self.most_variances, self.n_units * self.df / UNITS_PER_FIGURE)
        # More would fix which of the core's directions belong to these strata, and the core could then be solved.
        return min(most, self.df * design_df / 2) if self.df <= FEW_CONTRASTS and 2 * self.df < design_df else most


def pool_crowded(figures: SteeredFigures, design: Design, units: FactorUnits) -> None:
    """Limit the figures that rest on the same few units, as in a small domain or a block of filtered questions.

    The first keep their own variances. The others share rounded design effects, and leave the core. An exact
    difference that is one too many becomes a floor, or is dropped.
    """
    features, supports, design_df = figures.features, _supports(figures, design, units), nominal_df(design)
    is_bounded, bounded = set(figures.bounded), defaultdict(list)
    for place in figures.bounded:
        bounded[supports[place]].append(place)
    taken: Counter[_Support] = Counter()
    for place in range(figures.n_fixed, len(features)):
        support = supports[place]
        if place not in is_bounded:
            taken[support] += not features[place].is_rare
            if taken[support] > support.most_features(design_df):
                features[place] = replace(features[place], pool=support)
        elif places := bounded.pop(support, None):
            _round_bounded(figures, places, support.most_features(design_df) - taken[support], max(supports).n_units)
            taken[support] += len(places)

    exact, figures.differences = figures.differences, []
    for pair in exact:
        taken[support := min(supports[place] for place in pair)] += 1
        if taken[support] <= support.most_variances and not any(features[place].is_coarse for place in pair):
            figures.differences.append(pair)
        elif pair[0] in is_bounded:
            figures.floors.append(pair)
    figures.core = [place for place in figures.core if features[place].pool is None]
    figures.reduced = [place for place in figures.reduced if features[place].pool is None]


def _round_bounded(figures: SteeredFigures, places: list[int], room: float, n_units: int) -> None:
    """Round the bounded figures of one set of units, so that they tell no more than `room` exact ones.

    As few are rounded as that takes. If they are still too many for their units, or the file has more bounded figures
    than its `n_units`, several share each design effect.
    """
    room_in_file = min(room, figures.exact_share * len(places))
    n_exact = max(0, int((ROUNDED_PER_FIGURE * room_in_file - len(places)) / (ROUNDED_PER_FIGURE - 1)))
    pool_size = math.ceil(max(len(places) / max(ROUNDED_PER_FIGURE * room, 1), len(figures.bounded) / n_units))
    for number, place in enumerate(places[n_exact:], start=n_exact):
        figures.features[place] = replace(figures.features[place], pool=(places[0], number // pool_size))


def _supports(figures: SteeredFigures, design: Design, units: FactorUnits) -> list[_Support]:
    """Return the units that each feature rests on: those of its domain or its columns, whichever are fewer."""

    def of_rows(number: int, is_inside: BoolArray) -> _Support:
        table = figures.tables[number].table
        is_inside = is_inside & (table.weight > 0)
        held = np.flatnonzero(units.among(number, is_inside))
        has_psu = np.bincount(table.of_main(design.psu)[is_inside], minlength=design.n_psus) > 0
        contrasts = np.minimum(np.bincount(design.psu_stratum, has_psu), np.maximum(design.psus_per_stratum - 1, 1))
        return _Support(len(held), int(np.sum(held, dtype=np.int64)), int(contrasts.sum()))

    whole = [of_rows(maker.number, maker.table.weight > 0) for maker in figures.tables]

    @cache
    def support(table: int, source: Item | FeatureColumn) -> _Support:
        if isinstance(source, Item):
            is_inside = source.holds()
        else:  # The score of a listed analysis has no name, and is 0 outside its subgroup.
            is_inside = Item(source, "present").holds() if source.name else source.values != 0
        return whole[table] if is_inside.all() else of_rows(table, is_inside)

    def of_feature(feature: Feature) -> _Support:
        sources = (feature.domain, feature.item.column, feature.predictor and feature.predictor.item.column)
        return min(support(feature.table, source) for source in sources if source)

    return list(map(of_feature, figures.features))
