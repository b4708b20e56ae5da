"""The result of any command, as users get it."""

from dataclasses import dataclass, field, fields
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import pandas as pd

from sdcaudit.attack.result import AttackResult
from sdcaudit.audit.assessment import RANK, Assessment, Status
from sdcaudit.audit.policy import verdict_of
from sdcaudit.files.read_back import ReadBack
from sdcaudit.masking.result import MaskingResult
from sdcaudit.plan.plan import Plan
from sdcaudit.precision.coverage import CoverageResult
from sdcaudit.protection.result import ProtectionResult
from sdcaudit.release.contents.inventory import Inventory
from sdcaudit.release.release import Release
from sdcaudit.replication.weighting.summary import WeightingResult
from sdcaudit.report.summary import summary_lines
from sdcaudit.results import jsonable
from sdcaudit.risk.result import RiskResult
from sdcaudit.tuning.frontier import Frontier
from sdcaudit.version import __version__, library_versions

FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Assessment):
    """Everything that a run found. A part that the command does not produce is None or empty.

    `headline` answers in one sentence. `unmasked` holds the figures of the release without its masking. `inputs` and
    `outputs` give the SHA-256 of the files read and of the public files, and `files` lists all that were written.
    """

    command: str
    headline: str
    plan: Plan
    seed: int
    n_records: int
    inputs: dict[str, str]
    outputs: dict[str, str] = field(default_factory=dict)
    masking: tuple[MaskingResult, ...] = ()
    withheld: tuple[str, ...] = ()
    attack: AttackResult | None = None  # type: ignore[assignment]
    inventory: Inventory | None = None
    risk: RiskResult | None = None
    protection: ProtectionResult | None = None
    weighting: WeightingResult | None = None
    coverage: CoverageResult | None = None
    read_back: tuple[ReadBack, ...] = ()
    unmasked: Assessment | None = None
    frontier: Frontier | None = None
    notes: tuple[str, ...] = ()
    created: str = field(default_factory=lambda: datetime.now(UTC).isoformat(timespec="seconds"))
    release: Release | None = None
    files: tuple[Path, ...] = ()

    @property
    def verdict(self) -> Status | None:
        """pass, review or fail, for the commands that judge by a policy. Only pass meets it."""
        if not self.checks:
            return None
        # The checks of a tuned plan are those of one draw, and a masking has to pass in all of them.
        tuned = [self.frontier.verdict] if self.frontier and self.command == "tune" else []
        return max([verdict_of(self.checks), *tuned], key=RANK.__getitem__)

    def all_notes(self) -> tuple[str, ...]:
        """Return the notes of the run and of each of its parts, without repeats."""
        parts = (self, self.attack, self.precision, self.protection, self.weighting, self.risk)
        return tuple(dict.fromkeys(note for part in parts if part for note in part.notes))

    def to_dict(self) -> dict[str, Any]:
        """Return the content of result.json. It holds the seed, so it is confidential."""
        parts = {entry.name: getattr(self, entry.name) for entry in fields(self)}
        for name in ("plan", "release", "files"):
            del parts[name]
        head = {"format_version": FORMAT_VERSION, "sdcaudit_version": __version__, "libraries": library_versions()}
        head |= {"verdict": self.verdict, "command": self.command, "headline": self.headline}
        source = {"input_sha256": next(iter(self.inputs.values()), None), "settings": self.plan.in_full().to_dict()}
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
        return "\n".join(summary_lines(self))

    __repr__ = __str__
