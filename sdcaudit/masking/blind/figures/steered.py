"""The list of the figures that blind replicates are to steer."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import combinations

from sdcaudit.masking.blind.features.maker import FeatureMaker
from sdcaudit.masking.blind.features.scores import Feature

Pair = tuple[int, int]


@dataclass(eq=False)
class SteeredFigures:
    """The features that get their variances. A *place* is a position in `features`.

    First come the totals of the weights, one for each table. The control totals follow up to `n_fixed`, and the listed
    analyses and the means of the whole sample up to `n_means`.
    """

    tables: list[FeatureMaker]
    features: list[Feature]
    n_fixed: int
    safe_core: int
    """How many features the core may have by default, beside the fixed ones."""
    n_means: int = 0
    core: list[int] = field(default_factory=list)
    """The places of the features that get their covariances too."""
    reduced: list[int] = field(default_factory=list)
    """Those of which only the `n_components` leading principal components enter the core."""
    n_components: int = 0
    level_shares: list[int] = field(default_factory=list)
    """The places of the shares of the levels of the main table's columns that follow the design."""
    bounded: list[int] = field(default_factory=list)
    """The places of the means in the levels of such columns. Their variances are exact, or else bounded from below."""
    exact_share: float = 1.0
    """The share of the bounded figures that the file can carry exactly."""
    differences: list[Pair] = field(default_factory=list)
    """The pairs of means whose difference gets its variance."""
    floors: list[Pair] = field(default_factory=list)
    """The pairs of bounded means whose difference gets a lower bound."""

    # The same by name, for the report.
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
    withheld: list[str] = field(default_factory=list)
    """The columns that were named, but are not released."""

    @property
    def n_tables(self) -> int:
        return len(self.tables)

    @property
    def core_size(self) -> int:
        """The dimension of the core, without the fixed features."""
        return len(self.core) + self.n_components

    @property
    def members(self) -> list[int]:
        """The places of all features that have a part in the core."""
        return [*range(self.n_fixed), *self.core, *self.reduced]

    def add(self, groups: Iterable[list[Feature]], most: int) -> tuple[list[int], bool]:
        """Add whole groups until one would make over `most` features. Return the new places, and whether all fit."""
        start, all_fit = len(self.features), True
        for group in groups:
            if group and len(self.features) + len(group) > most:
                all_fit = False
                break
            self.features += group
        return list(range(start, len(self.features))), all_fit

    def pairs(self, places: Iterable[int]) -> list[Pair]:
        """Return the pairs among these means that are of one item, in two levels of a column."""
        alike = defaultdict(list)
        for place in places:
            if (feature := self.features[place]).domain:
                alike[feature.table, feature.item, feature.domain.column].append(place)
        return [pair for members in alike.values() for pair in combinations(members, 2)]
