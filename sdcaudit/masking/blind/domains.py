"""The figures of a domain column: the means in each of its levels, and the differences between levels."""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Literal

from sdcaudit.errors import DataError
from sdcaudit.estimation.domains import MAX_LEVELS
from sdcaudit.masking.blind.features import EXACT_CASES, Feature
from sdcaudit.masking.blind.items import Items

Group = tuple[str, list[Feature]]
"""Features that are steered all or none, and the variable that they belong to, or ""."""

Part = Literal["means", "codes"]
"""The means of numbers with the proportions of texts, or the proportions of numeric codes."""
PARTS: tuple[Part, ...] = ("means", "codes")


class DomainFigures:
    """The figures of the `variables` of each table, inside the levels of the column `name`."""

    def __init__(self, name: str, variables: Sequence[tuple[Items, str]], tables: Sequence[Items]) -> None:
        self._variables = [(table, variable) for table, variable in variables if table.has_domain(name)]
        self._levels = {table: table.levels(name) for table in tables if table.has_domain(name)}
        self.n_levels = max(map(len, self._levels.values()))
        if self.n_levels > MAX_LEVELS:
            raise DataError(
                f"Domain column {name} has {self.n_levels:,} different values; it needs 1 to {MAX_LEVELS:,}.",
                "Name a column of categories, such as a region or an age group.",
            )
        self._known: dict[tuple[Items, str, Part], list[list[Feature]]] = {}
        self._scorers = {table: [table.scores_in(level) for level in levels] for table, levels in self._levels.items()}

    def shares(self) -> Iterator[Group]:
        return (("", table.scores(levels)) for table, levels in self._levels.items())

    def estimates(self, part: Part) -> Iterator[Group]:
        """Yield each variable with its means or proportions in all levels."""
        for table, name in self._variables:
            yield name, [feature for features in self._by_item(table, name, part) for feature in features]

    def differences(self, part: Part) -> Iterator[Group]:
        """Yield each variable with the differences between its means or proportions in any two levels."""
        for table, name in self._variables:
            pairs = (pair for features in self._by_item(table, name, part) for pair in combinations(features, 2))
            yield name, [first.less(second) for first, second in pairs]

    def _by_item(self, table: Items, name: str, part: Part) -> list[list[Feature]]:
        """Return the features of each item of a variable."""
        if (table, name, part) not in self._known:
            items = table.of_mean(name) if part == "means" else table.codes(name)
            found = [feature for scores in self._scorers[table] for feature in _distinct(scores(items))]
            self._known[table, name, part] = [[each for each in found if each.item is item] for item in items]
        return self._known[table, name, part]


def _distinct(features: list[Feature]) -> list[Feature]:
    """Leave out the figures with few cases, and the second of two levels that make up nearly everyone."""
    common = [each for each in features if each.cases >= EXACT_CASES]
    is_pair = len(common) == 2 and common[0].item.test == "at" and common[0].centre + common[1].centre > 0.995
    return common[:1] if is_pair else common
