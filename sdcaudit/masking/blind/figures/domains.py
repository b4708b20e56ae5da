"""The figures of a domain column: the share of each level, and the means and proportions inside it."""

from collections.abc import Iterator, Sequence
from typing import Literal

from sdcaudit.errors import DataError
from sdcaudit.estimation.domains import MAX_LEVELS
from sdcaudit.masking.blind.features.maker import FeatureMaker
from sdcaudit.masking.blind.features.scores import EXACT_CASES, Feature

TableColumn = tuple[FeatureMaker, str]
Kind = Literal["means", "codes"]
"""The means of numbers with the proportions of texts, or the proportions of numeric codes, which matter less."""
KINDS: tuple[Kind, ...] = ("means", "codes")
_FEW_LEVELS = 100
_NEARLY_ALL = 0.995


class DomainFigures:
    """The figures of the `variables` in the levels of the column `name`, where they have at `least` so many cases."""

    def __init__(
        self, name: str, variables: Sequence[TableColumn], tables: Sequence[FeatureMaker], least: int = EXACT_CASES
    ) -> None:
        self.name, self._least = name, least
        found = {table: table.level_items(name) for table in tables if table.has_domain(name)}
        # A column of the same name in another table can be an amount. It then has far more levels.
        most = max(2 * min(map(len, found.values())), _FEW_LEVELS)
        self._levels = {table: levels for table, levels in found.items() if len(levels) <= most}
        if (n_levels := max(map(len, self._levels.values()))) > MAX_LEVELS:
            raise DataError(
                f"Domain column {name} has {n_levels:,} different values; it needs 1 to {MAX_LEVELS:,}.",
                "Name a column of categories, such as a region or an age group.",
            )
        self._variables = [(table, variable) for table, variable in variables if table in self._levels]
        self._scorers = {table: [table.scores_in(level) for level in levels] for table, levels in self._levels.items()}

    def shares(self) -> Iterator[list[Feature]]:
        """Yield, for each table, the shares of the levels."""
        return (table.scores(levels) for table, levels in self._levels.items())

    def estimates(self, kind: Kind) -> Iterator[list[Feature]]:
        """Yield, for each variable, its figures of one kind in all levels."""
        for table, name in self._variables:
            items = table.mean_items(name) if kind == "means" else table.code_items(name)
            yield [feature for scores in self._scorers[table] for feature in self._distinct(scores(items))]

    def _distinct(self, features: list[Feature]) -> list[Feature]:
        """Leave out the figures with few cases, and the second of two categories that make up nearly everyone."""
        common = [each for each in features if each.cases >= self._least]
        is_pair = len(common) == 2 and common[0].item.test == "at" and common[0].centre + common[1].centre > _NEARLY_ALL
        return common[:1] if is_pair else common
