"""The one way from a release, made or read, to its verdict."""

from dataclasses import dataclass, replace

import pandas as pd

from sdcaudit.attack.result import AttackResult
from sdcaudit.audit.assessment import Assessment, WeightFigures
from sdcaudit.audit.policy import judge, worst_of
from sdcaudit.audit.stage import Run
from sdcaudit.audit.stages.attack import attack_release, with_remedies
from sdcaudit.audit.stages.contents import areas_in, identifiers_in
from sdcaudit.audit.stages.hidden_values import predict_hidden_values
from sdcaudit.audit.stages.precision import price_release
from sdcaudit.audit.stages.promises import promises_in_memory
from sdcaudit.audit.stages.release import confidential_study, existing_release, masked_release
from sdcaudit.audit.stages.risk import geography_of, matches_under
from sdcaudit.audit.stages.series import assess_series
from sdcaudit.audit.stages.stacking import attack_stacked
from sdcaudit.audit.views import further_views, where_keys_meet
from sdcaudit.errors import DataError, SdcauditError, UsageError
from sdcaudit.files.source import Source
from sdcaudit.plan.series import SeriesSettings
from sdcaudit.precision.result import PrecisionResult
from sdcaudit.protection.verifying.table import Promise
from sdcaudit.release.release import Release
from sdcaudit.release.study import Study
from sdcaudit.release.supplied import fixes_scale
from sdcaudit.risk.geography import Geography, GeographyRisk
from sdcaudit.series.result import SeriesResult

# The unmasked file is only there for comparison, so a large one is attacked on a sample of this many weights.
_UNMASKED_WEIGHTS = 20_000_000
_COUNT_IS_FREE: tuple[str, ...] = ("bootstrap", "mean-bootstrap", "sdr", "delete-a-group", "random-groups", "fpbb")
_COUNT_IS_FREE += ("generalised-bootstrap", "generalised-fay")


@dataclass(frozen=True, eq=False, repr=False)
class Examination:
    """Which stages a release goes through. It keeps nothing itself, and a command pays only for what it asks.

    `secret` is what the release drew from. `label` names the release in the table of risks. The intruders get its
    first `most_records`, or all of them. `doubts` are dangers that the command found outside the plan.
    """

    run: Run
    study: Study
    release: Release
    secret: int
    label: str = "Replicate weights"
    most_records: int | None = None
    area_profiles: pd.DataFrame | None = None
    doubts: tuple[str, ...] = ()

    @classmethod
    def of(cls, run: Run, source: Source, seed: int) -> "Examination":
        """Make the release that the plan describes, or read the existing one."""
        if run.plan.existing:
            study, release = existing_release(run, source, seed)
            return cls(run, study, release, seed, "Masked codes" if release.codes else "Replicate weights")
        study, secret = confidential_study(run, source, seed)
        label = "Masked weights" if run.plan.is_masked else "Replicate weights"
        return cls(run, study, masked_release(run, study, secret), secret, label)

    def attack(self) -> AttackResult:
        found = attack_release(self.run, self.study, self.release, self.secret, self.most_records, self.area_profiles)
        return replace(found, doubts=found.doubts + self.doubts) if self.doubts else found

    def precision(self, *, after_attack: bool = True) -> PrecisionResult:
        """The attack tells the method of supplied weights. Without one, that is worked out if it is needed."""
        recognition = self.attack().recognition if after_attack and self.release.supplied else None
        return price_release(self.run, self.study, self.release, self.secret, recognition)

    def geography(self) -> Geography:
        """Return what the intruders recovered, for the records whose risk counts."""
        return geography_of(self.run, self.label, self.study, self.release, self.attack())

    def as_read(self) -> Study:
        """Return the study with what an intruder predicts of its protected values, which its risk then counts."""
        return predict_hidden_values(self.run, self.study, self.release)

    def series(self) -> SeriesResult | None:
        """Return the releases that this one follows, with the precision of pooled means and of changes."""
        return assess_series(self.run, self.study, self.release) if self.run.plan.series.follows else None

    def further(self) -> tuple[WeightFigures, ...]:
        """Return the figures of each extra weight and linked table."""
        found = []
        for name, own, shows_more in self._views():
            n_records = int((own.release.data[own.release.weight] > 0).sum())
            exposure = own.attack().judged_exposure if shows_more else None
            found.append(WeightFigures(name, n_records, own.precision(), exposure))
            if own.study.link:  # Those of an extra weight would repeat the main weight's.
                self.run.note(*(f"In {own.study.link.name}: {note}" for note in own.run.notes))
        return tuple(found)

    def assess(self, *, advise: bool = True, promises: tuple[Promise, ...] | None = None) -> Assessment:
        """Return every figure with the policy's checks, and if asked to `advise`, with the remedies for leaks.

        `promises` are those that a written release was held to.
        """
        plan, protection = self.run.plan, self.as_read().protection
        advise = advise and not plan.existing  # No line of a plan changes a file that was made elsewhere.
        found = Assessment(
            attack=with_remedies(self.run, self.attack(), advise),
            precision=self._precision_if_possible(),
            matches=self._matches(self),
            further=self.further(),
            identifiers=identifiers_in(self.run, self.study),
            areas=areas_in(self.run, self.study),
            readings=protection.readings if protection else (),
            series=self.series(),
            promises=promises_in_memory(self.run, self.study) if promises is None else promises,
            linkage=protection.linkage[1] if protection and protection.linkage else None,
        )
        others = {}
        for name, own, shows_more in self._views():
            seen = found
            if shows_more:
                seen = replace(found, attack=with_remedies(own.run, own.attack(), advise), matches=self._matches(own))
            others[name] = judge(replace(seen, precision=own.precision()), plan)
        if plan.series.follows and (stacked := attack_stacked(self.run, self.study, self.release, self.secret)):
            others["the years stacked"] = judge(replace(found, attack=stacked), plan)
        return replace(found, checks=worst_of(judge(found, plan), others))

    def unmasked(self) -> "Examination | None":
        """Return the release that the plan would make without its masking, if it has any."""
        if not self.run.plan.is_masked:
            return None
        plan = replace(self.run.plan.without_baseline(), masking=(), series=SeriesSettings())
        if plan.replication.method not in _COUNT_IS_FREE:  # The masked design's count need not fit the true one.
            plan = replace(plan, replication=plan.replication.model_copy(update={"replicates": None}))
        run = replace(self.run, plan=plan, notes=[])
        try:
            release = masked_release(run, self.study, self.secret)
        except SdcauditError as error:  # Its own words may name true strata, and notes go into the report.
            kind = "data" if isinstance(error, DataError) else "settings"
            self.run.note(
                f"There are no figures before masking, since the {kind} allow no replicate weights of this kind for "
                "the true design; mask with method none to see why."
            )
            return None
        most = max(20_000, _UNMASKED_WEIGHTS // len(release.replicate_names))
        return replace(self, run=run, release=release, label="Unmasked weights", most_records=most, doubts=())

    def _views(self) -> list[tuple[str, "Examination", bool]]:
        return [
            (name, replace(self, run=replace(self.run, notes=[]), study=study, release=release), shows_more)
            for name, study, release, shows_more in further_views(self.run, self.study, self.release)
        ]

    def _matches(self, view: "Examination") -> GeographyRisk | None:
        if not self.run.plan.risk:
            return None
        matches = matches_under(self.run, where_keys_meet(self.run, self.as_read())[0], view.geography())
        return matches.under(self.run.plan.policy.max_match_rate)

    def _precision_if_possible(self) -> PrecisionResult | None:
        try:
            return self.precision()
        except UsageError as error:
            supplied = self.release.supplied
            if not supplied or fixes_scale(supplied.declared) or self.attack().recognition.scale is not None:
                raise
            self.run.note(f"Precision was not measured. {error.cause} {error.remedy}")
            return None
