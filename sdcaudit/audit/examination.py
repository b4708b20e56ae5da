"""The one way from a release, made or read, to its verdict."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sdcaudit.attack.recovery.recognition import Recognition
from sdcaudit.attack.result import AttackResult
from sdcaudit.attack.run import recognise_method
from sdcaudit.audit.assessment import Assessment, Further
from sdcaudit.audit.policy import judge, worst_of
from sdcaudit.audit.stages.attacking import attack_release
from sdcaudit.audit.stages.identifying import geography_of, matches_under
from sdcaudit.audit.stages.pricing import price_release
from sdcaudit.audit.stages.reading_back import read_back
from sdcaudit.audit.views import View, further_views, where_keys_meet
from sdcaudit.errors import UsageError
from sdcaudit.plan.plan import Plan
from sdcaudit.precision.result import PrecisionResult
from sdcaudit.release.release import Release
from sdcaudit.release.study import Study
from sdcaudit.release.supplied import fixes_scale
from sdcaudit.results import Progress, no_progress
from sdcaudit.risk.geography import Geography, GeographyRisk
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
        """What the intruders recovered, for the records whose risk counts."""
        found, row = geography_of(self.label, self.study, self.release, self.attack), where_keys_meet(self.study)[1]
        per_record: dict[str, Any] = {name: part for name, part in vars(found).items() if isinstance(part, np.ndarray)}
        return found if row is None else replace(found, **{name: part[row] for name, part in per_record.items()})

    @cached_property
    def as_read(self) -> Study:
        """The study with what an intruder reads back of its protected values, which its risk then counts."""
        return read_back(self.study, self.release, self.progress)

    @cached_property
    def further(self) -> tuple[Further, ...]:
        """The figures of each extra weight and linked table."""
        return tuple(
            Further(view.name, int((view.release.data[view.release.weight] > 0).sum()), look.precision, exposure)
            for view, look in self._views
            for exposure in [look.attack.judged_exposure if view.shows_more else None]
        )

    @cached_property
    def judged(self) -> Assessment:
        """Every figure with the policy's checks. Those that lack the true design or the scale come out as review."""
        found = Assessment(self.attack, self._precision_if_possible(), self._matches(self), further=self.further)
        found = replace(found, readings=self.as_read.protection.readings if self.as_read.protection else ())
        others = {}
        for view, look in self._views:
            seen = replace(found, attack=look.attack, matches=self._matches(look)) if view.shows_more else found
            others[view.name] = judge(replace(seen, precision=look.precision), self.plan)
        return replace(found, checks=worst_of(judge(found, self.plan), others))

    @cached_property
    def _views(self) -> list[tuple[View, "Examination"]]:
        views = further_views(self.study, self.release)
        return [(view, replace(self, study=view.study, release=view.release)) for view in views]

    def _matches(self, look: "Examination") -> GeographyRisk | None:
        if not self.plan.risk:
            return None
        return matches_under(where_keys_meet(self.as_read)[0], look.geography, self.progress)

    def _precision_if_possible(self) -> PrecisionResult | None:
        try:
            return self.precision
        except UsageError as error:
            supplied = self.release.supplied
            if not supplied or fixes_scale(supplied.declared) or self.recognition.scale is not None:
                raise
            self.study.notes.append(f"Precision was not measured. {error.cause} {error.remedy}")
            return None
