"""What a stretch of the pipeline found."""

from dataclasses import dataclass, field
from datetime import UTC, datetime

from sdcaudit.attack.findings import percent
from sdcaudit.attack.result import AttackResult
from sdcaudit.audit.assessment import Assessment, Check, Further
from sdcaudit.files.read_back import ReadBack
from sdcaudit.masking.result import MaskingResult
from sdcaudit.plan.plan import Plan
from sdcaudit.precision.coverage import CoverageResult
from sdcaudit.precision.result import PrecisionResult
from sdcaudit.protection.protect import ProtectionResult
from sdcaudit.release.release import Release
from sdcaudit.replication.weighting.summary import WeightingResult
from sdcaudit.risk.geography import GeographyRisk
from sdcaudit.risk.result import RiskResult


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Outcome:
    """Every figure of a run. A part that the command does not produce is None or empty.

    `headline` answers in one sentence. `attack`, `precision`, `matches` and `checks` describe the release, and
    `unmasked` holds the same four for the release without its masking. `further` holds those of each extra
    weight and linked table. `inputs` and `outputs` give the SHA-256 of
    the files read and of the public files.
    """

    command: str
    headline: str
    plan: Plan
    seed: int
    n_records: int
    inputs: dict[str, str]
    outputs: dict[str, str] = field(default_factory=dict)
    checks: tuple[Check, ...] = ()
    masking: tuple[MaskingResult, ...] = ()
    withheld: tuple[str, ...] = ()
    attack: AttackResult | None = None
    precision: PrecisionResult | None = None
    risk: RiskResult | None = None
    matches: GeographyRisk | None = None
    protection: ProtectionResult | None = None
    further: tuple[Further, ...] = ()
    weighting: WeightingResult | None = None
    coverage: CoverageResult | None = None
    read_back: tuple[ReadBack, ...] = ()
    unmasked: Assessment | None = None
    notes: tuple[str, ...] = ()
    created: str = field(default_factory=lambda: datetime.now(UTC).isoformat(timespec="seconds"))
    release: Release | None = None

    def all_notes(self) -> tuple[str, ...]:
        """Return the notes of the run and of each of its parts, without repeats."""
        parts = (self, self.attack, self.precision, self.protection, self.weighting, self.risk)
        return tuple(dict.fromkeys(note for part in parts if part for note in part.notes))

    def masking_headline(self) -> str:
        """Say in one sentence what a masking hid and what it cost."""
        assert self.attack is not None and self.precision is not None
        after, error = self.attack.judged_exposure, self.precision.judged_error
        before = self.unmasked.attack.judged_exposure if self.unmasked else None
        if after is None:
            hid = "The release has no strata or PSUs to hide"
        elif all(step.method == "none" for step in self.masking):
            hid = f"The release is not masked: the strongest intruder's exposure is {percent(after)}"
        else:
            start = "" if before is None else f", against {percent(before)} unmasked"
            hid = f"After masking, the strongest intruder's exposure is {percent(after)}{start}"
        cost = "" if error is None else f", and standard errors typically differ from the true design's by {error:.1%}"
        return f"{hid}{cost}."
