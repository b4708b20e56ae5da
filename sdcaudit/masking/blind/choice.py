"""The figures that blind replicates are to steer, and which of them make up the core."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import combinations

from sdcaudit.masking.blind.domains import Group
from sdcaudit.masking.blind.features import EXACT_CASES, Feature
from sdcaudit.masking.blind.items import Items

Pair = tuple[int, int]


@dataclass(eq=False)
class SteeredFigures:
    """The features to steer in some tables. A number stands for the feature in that place."""

    tables: list[Items]
    features: list[Feature]
    """First the totals of the weights, then up to `n_fixed` the control totals, and up to `n_means` the listed
    analyses and the means of the whole sample."""
    n_fixed: int
    room: int
    """How many features the core may have."""
    safe: int
    """How many it may have by default."""
    n_means: int = 0
    core: list[int] = field(default_factory=list)
    """The features whose covariances are carried."""
    pooled: list[int] = field(default_factory=list)
    """Those of which only the `n_components` leading principal components enter the core."""
    n_components: int = 0
    following: list[int] = field(default_factory=list)
    """The shares of the levels of the main table's columns that follow the design."""
    bounded: list[int] = field(default_factory=list)
    """The means in the levels of such columns. Even if not exact, their variances are never much too small."""
    allowance: float = 1.0
    """The file can carry only this share of the bounded figures exactly."""
    differences: list[Pair] = field(default_factory=list)
    """The pairs of means whose difference gets its variance."""
    floors: list[Pair] = field(default_factory=list)
    """The pairs of bounded means whose difference gets at least about its variance."""
    variables: list[str] = field(default_factory=list)
    domains: dict[str, list[str]] = field(default_factory=dict)
    """The variables that are steered in each level of a column."""
    analyses: list[str] = field(default_factory=list)
    compared: list[str] = field(default_factory=list)
    """The domain columns whose differences are all steered, exactly or by a floor."""
    left_out: list[str] = field(default_factory=list)
    """The variables and analyses that did not fit."""
    cut_short: list[str] = field(default_factory=list)
    """The domain columns in which not all variables fit."""
    hidden: list[str] = field(default_factory=list)
    """The columns that were named, but are not released."""

    @property
    def n_tables(self) -> int:
        return len(self.tables)

    @property
    def members(self) -> list[int]:
        """The features that have a part in the core."""
        return [*range(self.n_fixed), *self.core, *self.pooled]

    def add(self, groups: Iterable[Group], most: int) -> tuple[list[int], list[str], bool]:
        """Take groups until one does not fit. Return the features' places, the groups' names, and whether all fit."""
        start, names, all_fit = len(self.features), [], True
        for name, group in groups:
            if group and len(self.features) + len(group) > most:
                all_fit = False
                break
            self.features += group
            names += [name] * (name != "" and is_steerable(group))
        return list(range(start, len(self.features))), list(dict.fromkeys(names)), all_fit

    def pairs(self, places: Iterable[int]) -> list[Pair]:
        """Return the pairs among these means that are of one item, in two levels of a column."""
        alike: dict[object, list[int]] = {}
        for place in places:
            if (feature := self.features[place]).domain:
                alike.setdefault((feature.table, feature.item, feature.domain.column), []).append(place)
        return [pair for members in alike.values() for pair in combinations(members, 2)]


def fit_for_core(features: list[Feature], places: list[int], rank: int) -> list[int]:
    """Keep the features whose covariances, of this `rank`, rest on too many units to be solved for.

    That leaves out rare categories, and the levels of a domain with fewer units than their features × `rank`. A rare
    category is also what the other levels of its column leave. So the smallest of those is left out with it, and the
    next too if the column is a number, whose value may be in the core.
    """
    places = [place for place in places if features[place].cases >= max(EXACT_CASES, rank)]
    inside: dict[object, list[int]] = {}
    for place in places:
        inside.setdefault(features[place].domain, []).append(features[place].cases)
    small = {domain for domain, cases in inside.items() if domain and max(cases) < len(cases) * rank}
    places = [place for place in places if features[place].domain not in small]
    levels: dict[tuple[object, object], list[int]] = {}
    for place in (place for place in places if features[place].item.test == "at"):
        levels.setdefault((features[place].item.column, features[place].domain), []).append(place)
    dropped = set()
    for group in levels.values():
        if sum(features[place].centre for place in group) < 1 - 1e-9:
            by_size = sorted(group, key=lambda place: features[place].centre)
            dropped.update(by_size[: 1 if features[group[0]].item.column.is_coded else 2])
    return [place for place in places if place not in dropped]


def is_steerable(group: list[Feature]) -> bool:
    return not all(feature.is_rare for feature in group)
