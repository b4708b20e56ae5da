"""Which figures a masking was steered to keep. These flatter it, so they are judged apart from the others."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from sdcaudit.estimation.domains import Domain
from sdcaudit.estimation.statistics import Statistic
from sdcaudit.precision.probes import NEARLY_ALL


@dataclass(frozen=True)
class Steering:
    """The `columns` steered in the whole sample, and those steered inside the levels of each of the `domains`.

    Without `domains`, the columns count as steered in every domain. Under `blind` replicates, only functions of
    totals do: a quantile or a regression of steered columns is as unplanned as any. A probe of nearly
    everyone then counts as its variable does.
    """

    columns: Collection[str] = ()
    domains: Mapping[str, Collection[str]] | None = None
    blind: bool = False

    def covers(self, statistic: Statistic, domain: Domain) -> bool:
        where = None if self.blind and statistic.share > NEARLY_ALL else statistic.where
        if where and (domain.column or where.level is None or self.domains is None):
            return False
        subgroup = where.column if where else domain.column
        held = self.columns if subgroup is None or self.domains is None else self.domains.get(subgroup, ())
        if self.blind:
            return bool(statistic.program) and not statistic.parts and all(name in held for name in statistic.columns)
        return any(name in held for name in statistic.columns)
