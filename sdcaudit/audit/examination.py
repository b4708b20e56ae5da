"""The one way from a release, made or read, to its verdict."""

from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd

from sdcaudit.attack.recovery.recognition import Recognition
from sdcaudit.attack.result import AttackResult
from sdcaudit.attack.run import recognise_method
from sdcaudit.audit.assessment import Assessment
from sdcaudit.audit.policy import judge
from sdcaudit.audit.stages.attacking import attack_release
from sdcaudit.audit.stages.identifying import geography_of, matches_under
from sdcaudit.audit.stages.pricing import price_release
from sdcaudit.errors import UsageError
from sdcaudit.plan.plan import Plan
from sdcaudit.precision.result import PrecisionResult
from sdcaudit.release.release import Release
from sdcaudit.release.study import Study
from sdcaudit.release.supplied import fixes_scale
from sdcaudit.results import Progress, no_progress
from sdcaudit.risk.geography import Geography
from sdcaudit.seeds import stream


@dataclass(eq=False, repr=False)
class Examination:
    """One look at a release. Each part is worked out when first asked for, so a command pays for what it reports.

    `label` names the release in the table of risks. The intruders get its first `most_records`, or all of them.
    """

    study: Study
    release: Release
    plan: Plan
    seed: int
    progress: Progress = no_progress
    label: str = "Replicate weights"
    most_records: int | None = None
    area_profiles: pd.DataFrame | None = None

    @cached_property
    def attack(self) -> AttackResult:
        rows = self.release.order[: self.most_records]
        return attack_release(self.study, self.release, self.plan, self.seed, self.progress, rows, self.area_profiles)

    @cached_property
    def recognition(self) -> Recognition:
        if "attack" in vars(self):
            return self.attack.recognition
        seen = self.release.as_seen(self.release.order, self.progress)
        return recognise_method(*seen, stream(self.seed, "attack"), self.progress)

    @cached_property
    def precision(self) -> PrecisionResult:
        return price_release(self.study, self.release, lambda: self.recognition, self.progress)

    @cached_property
    def geography(self) -> Geography:
        return geography_of(self.label, self.study, self.release, self.attack)

    @cached_property
    def judged(self) -> Assessment:
        """Every figure with the policy's checks. Those that lack the true design or the scale come out as review."""
        attack = self.attack
        matches = matches_under(self.study, self.geography, self.progress) if self.plan.risk else None
        found = Assessment(attack, self._precision_if_possible(), matches)
        return replace(found, checks=judge(found, self.plan))

    def _precision_if_possible(self) -> PrecisionResult | None:
        try:
            return self.precision
        except UsageError as error:
            supplied = self.release.supplied
            if not supplied or fixes_scale(supplied.declared) or self.recognition.scale is not None:
                raise
            self.study.notes.append(f"Precision was not measured. {error.cause} {error.remedy}")
            return None
