"""The figures that blind replicates are to steer, and which of them make up the core."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from sdcaudit.masking.blind.domains import Group
from sdcaudit.masking.blind.features import EXACT_CASES, Feature


@dataclass(eq=False)
class SteeredFigures:
    """The `features` to steer. The first `n_tables` are the weight totals, up to `n_fixed` come the control totals,
    and up to `n_means` the listed analyses and the means of the whole sample.

    `core` lists those whose covariances are carried, and `pooled` those of which only the `n_components` leading
    principal components are. Together these fit in `room`, which is `safe` by default. `variables`, `domains` and
    `analyses` name what is steered, and `compared` the domains whose differences are too. `left_out` names the
    variables and analyses that did not fit, and `cut_short` the domains in which not all did. `following` lists the
    shares of the levels of the main table's columns that follow the design.
    """

    features: list[Feature] = field(default_factory=list)
    n_tables: int = 0
    n_fixed: int = 0
    n_means: int = 0
    room: int = 0
    safe: int = 0
    core: list[int] = field(default_factory=list)
    pooled: list[int] = field(default_factory=list)
    n_components: int = 0
    variables: list[str] = field(default_factory=list)
    domains: dict[str, list[str]] = field(default_factory=dict)
    analyses: list[str] = field(default_factory=list)
    following: list[int] = field(default_factory=list)
    compared: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)
    cut_short: list[str] = field(default_factory=list)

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
