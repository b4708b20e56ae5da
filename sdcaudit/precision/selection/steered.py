"""Which figures a masking was steered to keep. These flatter it, so they are judged apart from the others."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from sdcaudit.estimation.statistics import Statistic
from sdcaudit.precision.selection.probes import NEARLY_ALL
from sdcaudit.precision.selection.statistics import RANKED

FEWEST_CASES = 20
"""The standard error of a figure with fewer cases would tell where they live, so blind replicates do not keep it."""


@dataclass(frozen=True)
class SteeredColumns:
    """The `columns` whose standard errors a masking kept in the whole sample, and in the levels of its `domains`.

    `blind` replicates keep only functions of totals, and not a quantile or a regression of the same columns.
    """

    columns: Collection[str] = ()
    domains: Mapping[str, Collection[str]] = field(default_factory=dict)
    blind: bool = False

    def nearly_covers(self, statistic: Statistic) -> bool:
        """Whether a probe's subgroup holds nearly everyone, so that it is neither steered nor a fair unsteered test."""
        is_probe = statistic.where is not None
        return self.blind and is_probe and statistic.share > NEARLY_ALL and statistic.columns[0] in self.columns

    def covers(self, statistic: Statistic, domain_column: str | None) -> bool:
        """Whether the masking was steered to keep this statistic's standard error in the levels of a column."""
        where = statistic.where
        if where and (domain_column or where.level is None):
            return False
        subgroup = where.column if where else domain_column
        held = self.columns if subgroup is None else self.domains.get(subgroup.removesuffix(RANKED), ())
        if self.blind:
            return statistic.is_of_totals and all(name in held for name in statistic.columns)
        return any(name in held for name in statistic.columns)
