"""Which figures a masking was steered to keep. These flatter it, so they are judged apart from the others."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from sdcaudit.estimation.domains import Domain
from sdcaudit.estimation.statistics import Statistic


@dataclass(frozen=True)
class Steering:
    """The `columns` steered in the whole sample, and those steered inside the levels of each of the `domains`.

    Without `domains`, the columns count as steered in every domain. Under `blind` replicates, only functions of
    totals do: a quantile or a regression of steered columns is as unplanned as any.
    """

    columns: Collection[str] = ()
    domains: Mapping[str, Collection[str]] | None = None
    blind: bool = False

    def covers(self, statistic: Statistic, domain: Domain) -> bool:
        if statistic.where and (domain.column or statistic.where.level is None or self.domains is None):
            return False
        subgroup = statistic.where.column if statistic.where else domain.column
        held = self.columns if subgroup is None or self.domains is None else self.domains.get(subgroup, ())
        if self.blind:
            return bool(statistic.program) and not statistic.parts and all(name in held for name in statistic.columns)
        return any(name in held for name in statistic.columns)
