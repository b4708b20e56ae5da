"""The pipeline: a release is made or read, then examined. Each command is a stretch of it."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from sdcaudit.audit.assessment import Assessment
from sdcaudit.audit.examination import Examination
from sdcaudit.audit.outcome import Outcome
from sdcaudit.audit.policy import verdict_headline
from sdcaudit.audit.stages.covering import measure_coverage
from sdcaudit.audit.stages.identifying import risk_of
from sdcaudit.audit.stages.reading_back import protection_of
from sdcaudit.audit.views import where_keys_meet
from sdcaudit.columns import full_weight
from sdcaudit.errors import DataError, SdcauditError, listing
from sdcaudit.files.source import Source
from sdcaudit.plan.plan import Plan
from sdcaudit.protection.result import ProtectionResult
from sdcaudit.release.companions import point_out_spare_weights
from sdcaudit.release.making import build_release
from sdcaudit.release.preparing import prepare_study
from sdcaudit.release.publishing import publish
from sdcaudit.release.reading import read_release
from sdcaudit.release.release import Release
from sdcaudit.release.shuffling import shuffle_records
from sdcaudit.release.study import Study
from sdcaudit.replication.weighting.summary import WeightingResult, summarise_weighting
from sdcaudit.results import Progress

# The unmasked file is only there for comparison, so a large one is attacked on a sample of this many weights.
_UNMASKED_WEIGHTS = 20_000_000
_COUNT_IS_FREE: tuple[str, ...] = ("bootstrap", "mean-bootstrap", "sdr", "delete-a-group", "random-groups", "fpbb")
_COUNT_IS_FREE += ("generalised-bootstrap", "generalised-fay")


@dataclass(eq=False)
class Run:
    """A plan on its input, with a method for each command. A release that is made is written to `target`."""

    source: Source
    plan: Plan
    seed: int
    progress: Progress
    target: Path | None = None
    area_profiles: pd.DataFrame | None = None
    stored: Release | None = None

    def attack(self) -> Outcome:
        return self._outcome("attack", self.look.attack.headline, attack=self.look.attack)

    def precision(self) -> Outcome:
        return self._outcome("precision", str(self.look.precision).splitlines()[0], precision=self.look.precision)

    def risk(self) -> Outcome:
        self.plan = self.plan.without_baseline()
        look, has_weights = self.look, self.look.release.has_weights
        risk = risk_of(look.study, [look.geography] if has_weights else [], self.progress)
        return self._outcome("risk", risk.headline, risk=risk, attack=look.attack if has_weights else None)

    def protect(self) -> Outcome:
        """Recode and suppress the keys, and write the file. Replicate weights that it already has stay as they are."""
        study = prepare_study(self.source, self.plan, self.seed, self.progress, new_weights=False)
        self.look = self.published(study, shuffle_records(study, self.seed))
        study.notes.append("protect does not mask the design: use mask or audit for that.")
        assert self.protection is not None
        return self._outcome("protect", self.protection.headline, risk=self.protection.after)

    def mask(self) -> Outcome:
        """Make a release, and measure what its masking hides and costs."""
        look, bare = self.look, self.unmasked
        before = bare and Assessment(bare.attack, bare.precision)
        outcome = self._outcome(
            "mask", "", attack=look.attack, precision=look.precision, further=look.further, unmasked=before
        )
        return replace(outcome, headline=outcome.masking_headline())

    def audit(self) -> Outcome:
        """Judge the release by the plan's policy. One that was written is attacked as it lies on disk."""
        look, bare, existing = self.look, self.unmasked, self.plan.existing
        look.label = "Masked weights" if bare else look.label
        found = look.judged
        risk = None
        if self.plan.risk:
            geographies = [each.geography for each in (bare, look) if each]
            risk = risk_of(where_keys_meet(look.as_read)[0], geographies, self.progress)
        if existing and not existing.design_file and (columns := listing(self.plan.design.columns)):
            look.study.notes.append(
                f"The file holds the true design ({columns}). The audit assumes that it is removed."
            )
        before = bare and bare.judged
        parts = {name: part for name, part in vars(found).items() if name != "readings"}
        return self._outcome("audit", verdict_headline(found.checks), **parts, risk=risk, unmasked=before)

    @cached_property
    def look(self) -> Examination:
        if self.plan.existing:
            study, release = read_release(self.source, self.plan, self.seed, self.progress)
            label = "Masked codes" if release.codes else "Replicate weights"
            return Examination(study, release, self.plan, self.seed, self.progress, label)
        study = prepare_study(self.source, self.plan, self.seed, self.progress)
        return self.published(study, build_release(study, self.plan, self.seed, self.progress))

    @cached_property
    def protection(self) -> ProtectionResult | None:
        return protection_of(self.look.as_read, self.progress)

    @cached_property
    def unmasked(self) -> Examination | None:
        """The release that the plan would make without its masking, if it has any."""
        if all(step.method == "none" for step in self.plan.masking):
            return None
        plan, study = replace(self.plan.without_baseline(), masking=()), self.look.study
        if plan.replication.method not in _COUNT_IS_FREE:  # The masked design's count need not fit the true one.
            plan = replace(plan, replication=plan.replication.model_copy(update={"replicates": None}))
        try:
            release = build_release(study, plan, self.seed, self.progress)
        except SdcauditError as error:  # Its own words may name true strata, and notes go into the report.
            kind = "data" if isinstance(error, DataError) else "settings"
            study.notes.append(
                f"There are no figures before masking, since the {kind} allow no replicate weights of this kind for "
                "the true design; mask with method none to see why."
            )
            return None
        most = max(20_000, _UNMASKED_WEIGHTS // len(release.replicate_names))
        return replace(self.look, release=release, plan=plan, label="Unmasked weights", most_records=most)

    def published(self, study: Study, release: Release) -> Examination:
        """Write a release, if there is a target, and return it ready to be examined."""
        if release.replicates:
            point_out_spare_weights(study)
        self.stored = publish(release, self.source, study, self.target, self.progress)
        tables = {name: self._published_table(study.linked[name], table) for name, table in release.linked.items()}
        self.stored = replace(self.stored, linked=tables)
        return Examination(study, release, self.plan, self.seed, self.progress, area_profiles=self.area_profiles)

    def _published_table(self, study: Study, release: Release) -> Release:
        assert study.link is not None and study.source is not None
        target = self.target and self.target.with_stem(study.link.name)
        return publish(release, study.source, study, target, self.progress)

    def _weighting(self) -> WeightingResult | None:
        study = self.look.study
        if not (self.stored and self.plan.weighting.columns):
            return None
        before = full_weight(study.data, study.weight)
        return summarise_weighting(before, *study.for_weighting(self.plan), withheld=study.withheld)

    def _outcome(self, command: str, headline: str, **parts: Any) -> Outcome:
        study, release = self.look.study, self.look.release
        coverage = measure_coverage(study, release, self.plan, self.seed, self.progress)
        noted = (self.source, study, *release.steps, release.supplied, self.stored and release.replicates)
        notes = [note for part in noted if part for note in part.notes]
        tables = [self.stored, *self.stored.linked.values()] if self.stored else []
        inputs, withheld = self.source.checksums(), list(study.withheld)
        for name, table in study.linked.items():
            assert table.source is not None
            notes += [f"In {name}: {note}" for note in table.notes]
            inputs |= table.source.checksums()
            withheld += [f"{name}.{column}" for column in table.withheld]
        return Outcome(
            command=command,
            headline=headline,
            plan=self.plan,
            seed=self.seed,
            n_records=self.source.n_records,
            inputs=inputs,
            masking=release.steps,
            withheld=tuple(withheld) if self.stored else (),
            protection=self.protection,
            coverage=coverage,
            read_back=tuple(table.read_back for table in tables if table.read_back),
            weighting=self._weighting(),
            notes=tuple(dict.fromkeys(notes)),
            release=self.stored,
            **parts,
        )
