"""The result of any command, as users get it."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import pandas as pd

from sdcaudit.audit.assessment import Status
from sdcaudit.audit.outcome import Outcome
from sdcaudit.audit.policy import verdict_of
from sdcaudit.report.summary import summary_lines
from sdcaudit.results import jsonable
from sdcaudit.tuning.frontier import Frontier
from sdcaudit.version import __version__

FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Outcome):
    """Everything that a run found, with the `frontier` of a tuning and the `files` that were written."""

    frontier: Frontier | None = None
    files: tuple[Path, ...] = ()

    @property
    def verdict(self) -> Status | None:
        """pass, review or fail, for the commands that judge by a policy. Only pass meets it."""
        if not self.checks:
            return None
        # The checks of a tuned plan are those of one draw, and a masking has to pass in all of them.
        return self.frontier.chosen.verdict if self.frontier and self.command == "tune" else verdict_of(self.checks)

    def to_dict(self) -> dict[str, Any]:
        """Return the content of result.json. It holds the seed, so it is confidential."""
        parts = {entry.name: getattr(self, entry.name) for entry in fields(self)}
        for name in ("plan", "release", "files"):
            del parts[name]
        head = {"format_version": FORMAT_VERSION, "sdcaudit_version": __version__, "verdict": self.verdict}
        source = {"input_sha256": next(iter(self.inputs.values()), None), "settings": self.plan.to_dict()}
        return jsonable(head | parts | source)

    def to_frame(self) -> pd.DataFrame:
        """Return the command's main table: the checks, or a row per intruder, statistic, estimator or masking."""
        tables = {
            "attack": self.attack,
            "mask": self.precision,
            "precision": self.precision,
            "risk": self.risk,
            "protect": self.protection,
            "tune": self.frontier,
        }
        part = tables.get(self.command)
        return part.to_frame() if part else pd.DataFrame(jsonable(self.checks))

    def __str__(self) -> str:
        return "\n".join(summary_lines(self, self.frontier))

    __repr__ = __str__
