"""The figures of a domain column: the means in each of its levels."""

from collections.abc import Iterator, Sequence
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
_FEW_LEVELS = 100


class DomainFigures:
    """The figures of the `variables` of each table, inside the levels of the column `name`, with `least` cases."""

    def __init__(
        self, name: str, variables: Sequence[tuple[Items, str]], tables: Sequence[Items], least: int = EXACT_CASES
    ) -> None:
        self._least = least
        found = {table: table.levels(name) for table in tables if table.has_domain(name)}
        # Another table can have an amount of the same name.
        most = max(2 * min(map(len, found.values())), _FEW_LEVELS)
        self._levels = {table: levels for table, levels in found.items() if len(levels) <= most}
        self._variables = [(table, variable) for table, variable in variables if table in self._levels]
        self.n_levels = max(map(len, self._levels.values()))
        if self.n_levels > MAX_LEVELS:
            raise DataError(
                f"Domain column {name} has {self.n_levels:,} different values; it needs 1 to {MAX_LEVELS:,}.",
                "Name a column of categories, such as a region or an age group.",
            )
        self._scorers = {table: [table.scores_in(level) for level in levels] for table, levels in self._levels.items()}

    def shares(self) -> Iterator[Group]:
        return (("", table.scores(levels)) for table, levels in self._levels.items())

    def estimates(self, part: Part) -> Iterator[Group]:
        """Yield each variable with its means or proportions in all levels."""
        for table, name in self._variables:
            items = table.of_mean(name) if part == "means" else table.codes(name)
            yield name, [feature for scores in self._scorers[table] for feature in self._distinct(scores(items))]

    def _distinct(self, features: list[Feature]) -> list[Feature]:
        """Leave out the figures with few cases, and the second of two categories that make up nearly everyone."""
        common = [each for each in features if each.cases >= self._least]
        is_pair = len(common) == 2 and common[0].item.test == "at" and common[0].centre + common[1].centre > 0.995
        return common[:1] if is_pair else common
