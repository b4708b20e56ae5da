"""What the audit found out about a series."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from sdcaudit.errors import counted
from sdcaudit.results import NOT_IN_JSON

POOLED, CHANGE = "pooled mean", "change"


@dataclass(frozen=True)
class Member:
    """One release of a series. `shared_records` and `shared_psus` count what it has in common with the newest.

    Under blind replicates, `core_share` is the number of variables whose whole covariance the release keeps, over the
    number that is safe. `epsilon` is its privacy budget, if any. An earlier release has a main `file` and `weight`.
    """

    name: str
    created: str | None
    verdict: str | None
    checksum: str | None
    n_records: int
    shared_records: int
    shared_psus: int
    core_share: float | None
    epsilon: float | None
    weight: str | None = None
    file: Path | None = field(default=None, metadata=NOT_IN_JSON)


@dataclass(frozen=True, eq=False, repr=False)
class SeriesResult:
    """The `releases` of a series, the new one last, and the precision of what analysts estimate from several.

    `table` has a row for each pooled mean and each change, with its true standard error and that of the replicates.
    `summary` has a row for each kind of estimate. `id` names the columns on which respondents were linked, and
    `epsilon` is the budget that the releases have spent together on a respondent, if each of them has one.
    `doubts` names what joining the releases may give away that no intruder measures.
    `numeric_variables` are those that every release has, under their names in the public files.
    """

    releases: tuple[Member, ...]
    id: tuple[str, ...]
    records_seen: int
    summary: pd.DataFrame
    epsilon: float | None
    table: pd.DataFrame = field(metadata=NOT_IN_JSON)
    doubts: tuple[str, ...] = ()
    numeric_variables: tuple[str, ...] = field(default=(), metadata=NOT_IN_JSON)

    @property
    def allowance_used(self) -> float | None:
        """The largest core that any record is in, as a share of the safe size. A record is in one core only."""
        return max((each.core_share for each in self.releases if each.core_share is not None), default=None)

    @property
    def pools(self) -> bool:
        """Whether the new replicates were fitted to the earlier ones, which a privacy budget does not allow."""
        return self.releases[-1].epsilon is None

    def se_error(self, estimate: str) -> float | None:
        """Return the root mean square of the relative errors in the standard errors of one kind of estimate."""
        errors = self.table.loc[self.table["estimate"] == estimate, "se_ratio"].to_numpy(dtype=np.float64) - 1
        return float(np.sqrt(np.mean(errors**2))) if len(errors) else None

    def releases_frame(self) -> pd.DataFrame:
        """Return a row for each release."""
        frame = pd.DataFrame(map(vars, self.releases))
        return frame.assign(made=frame["created"].str[:10], checksum=frame["checksum"].str[:12])

    def to_frame(self) -> pd.DataFrame:
        return self.table.copy()

    def __str__(self) -> str:
        errors = [f"{error:.1%} for {kind}s" for kind in (POOLED, CHANGE) if (error := self.se_error(kind)) is not None]
        priced = f" Standard errors typically differ from the true design's by {' and '.join(errors)}."
        if not self.pools:
            priced = " Under a privacy budget it cannot be pooled with them."
        return (
            f"This release follows {counted(len(self.releases) - 1, 'other')}, with {self.records_seen:,} of its "
            f"{counted(self.releases[-1].n_records, 'record')} seen before.{priced if errors or not self.pools else ''}"
        )

    __repr__ = __str__
