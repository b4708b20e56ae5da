"""The figures of one release, and the checks that they pass or fail."""

from dataclasses import dataclass, field
from typing import Any, Literal

from sdcaudit.attack.result import AttackResult
from sdcaudit.precision.result import PrecisionResult
from sdcaudit.protection.prediction.predictability import Predictability
from sdcaudit.protection.verifying.table import Promise
from sdcaudit.release.contents.areas import Areas
from sdcaudit.release.contents.identifiers import ReleasedIdentifiers
from sdcaudit.risk.geography import GeographyRisk
from sdcaudit.series.result import SeriesResult

Status = Literal["pass", "review", "fail"]
RANK: dict[Status, int] = {"pass": 0, "review": 1, "fail": 2}
"""The higher, the worse."""


@dataclass(frozen=True)
class Check:
    """One threshold of the policy. `value` is None if the check could not run. The verdict ignores a `waived` check.

    Where it does not pass, `remedies` holds plan lines that may mend it, least loss first, for `Plan.amended`.
    """

    name: str
    title: str
    status: Status
    value: float | None
    limit: float
    reason: str
    waived: bool
    is_minimum: bool = False
    remedies: tuple[dict[str, Any], ...] = field(default=(), hash=False)
    is_share: bool = True

    @property
    def strain(self) -> float:
        """How much of the limit is used: over 1 fails."""
        if self.value is None:
            return 0.0
        used, allowed = (self.limit, self.value) if self.is_minimum else (self.value, self.limit)
        return used / max(allowed, 1e-9)

    def __str__(self) -> str:
        return f"{self.status.upper():6} {self.title}{' (waived)' if self.waived else ''}. {self.reason}"


@dataclass(frozen=True, eq=False)
class WeightFigures:
    """The figures of an extra weight or a linked table. `exposure` is None where it shows intruders nothing new."""

    name: str
    n_records: int
    precision: PrecisionResult
    exposure: float | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Assessment:
    """One release's figures. `matches` is the re-identification risk with the areas that its weights give away."""

    attack: AttackResult
    precision: PrecisionResult | None = None
    matches: GeographyRisk | None = None
    checks: tuple[Check, ...] = ()
    further: tuple[WeightFigures, ...] = ()
    readings: tuple[Predictability, ...] = ()
    identifiers: ReleasedIdentifiers | None = None
    areas: tuple[Areas, ...] = ()
    series: SeriesResult | None = None
    promises: tuple[Promise, ...] = ()
    linkage: float | None = None
