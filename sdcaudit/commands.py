"""Which stages each command asks for, and the `Result` that it makes of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from sdcaudit.audit.assessment import Assessment
from sdcaudit.audit.examination import Examination
from sdcaudit.audit.policy import verdict_headline
from sdcaudit.audit.stage import Run
from sdcaudit.audit.stages.attack import with_remedies
from sdcaudit.audit.stages.contents import areas_in, identifiers_in, inventory_of
from sdcaudit.audit.stages.coverage import measure_coverage
from sdcaudit.audit.stages.hidden_values import protection_of
from sdcaudit.audit.stages.promises import promises_in_files, promises_in_memory
from sdcaudit.audit.stages.release import (
    confidential_study,
    protected_records,
    stored_release,
    weighting_of,
    written_release,
)
from sdcaudit.audit.stages.risk import risk_of
from sdcaudit.audit.stages.series import edition_warnings
from sdcaudit.audit.views import where_keys_meet
from sdcaudit.errors import listing
from sdcaudit.files.output.folder import OutputFolder
from sdcaudit.files.source import Source
from sdcaudit.plan.policy import departures
from sdcaudit.protection.verifying.table import broken_text
from sdcaudit.release.release import Release
from sdcaudit.release.series.kept import kept_of
from sdcaudit.release.study import Study
from sdcaudit.report.result import Result
from sdcaudit.report.summary import masking_headline
from sdcaudit.risk.geography import Geography
from sdcaudit.risk.result import RiskResult
from sdcaudit.seeds import GUESSABLE
from sdcaudit.series.reruns import earlier_run_notes, unfollowed_runs
from sdcaudit.series.stored.folder import MAIN, ReleaseFolder
from sdcaudit.settings import SettingError

_SMALL_SEED = (
    "The seed is small enough to guess. With it, someone who holds the input can undo the masking. "
    "For a real release, leave it out: a fresh one is drawn and kept under confidential/."
)


@dataclass(frozen=True, eq=False, repr=False)
class Commands:
    """A method for each command, on one plan, input and seed. A release that is made is written to `folder`."""

    run: Run
    source: Source
    seed: int
    folder: OutputFolder | None = None
    area_profiles: pd.DataFrame | None = None
    plan_files: Sequence[Path] = ()

    def attack(self) -> Result:
        own = self._examination()
        attack = with_remedies(self.run, own.attack(), True)
        return self._result("attack", attack.headline, own.study, own.release, attack=attack)

    def precision(self) -> Result:
        own = self._examination()
        precision = own.precision(after_attack=False)
        return self._result("precision", str(precision).splitlines()[0], own.study, own.release, precision=precision)

    def risk(self) -> Result:
        """Measure the risk of an existing file, with what its weights give away; or of the keys that a plan leaves."""
        if not self.run.plan.risk:
            raise SettingError("risk.keys", "is missing.", "Name the variables that an intruder may know.")
        if not self.run.plan.existing:
            study = confidential_study(self.run, self.source, self.seed)[0]
            risk = self._risk(study, count_finer=True)
            return self._result("risk", risk.headline, study, None, risk=risk, protection=study.protection)
        own = replace(self._examination(), run=replace(self.run, plan=self.run.plan.without_baseline()))
        attack = with_remedies(self.run, own.attack(), False) if own.release.has_weights else None
        risk = self._risk(own.study, *([own.geography()] if attack else []), count_finer=False)
        return self._result("risk", risk.headline, own.study, own.release, risk=risk, attack=attack)

    def protect(self) -> Result:
        """Recode and suppress the keys, and write the file. Replicate weights that it already has stay as they are."""
        study, secret = confidential_study(self.run, self.source, self.seed, new_weights=False)
        own = Examination(self.run, study, protected_records(self.run, study, secret), secret)
        made = self._made(own, self._unfollowed(study))
        protection = made["protection"]
        headline = f"{protection.headline} {broken_text(made['promises'])}".strip()
        return self._result("protect", headline, study, own.release, made, risk=protection.after)

    def mask(self) -> Result:
        """Make a release, and measure what its masking hides and costs."""
        own = self._examination()
        made = self._made(own, self._unfollowed(own.study))
        attack = with_remedies(self.run, own.attack(), True)
        found = Assessment(attack, own.precision(), further=own.further(), series=own.series())
        bare = own.unmasked()
        before = bare and Assessment(with_remedies(self.run, bare.attack(), False), bare.precision())
        result = self._result("mask", "", own.study, own.release, made, **vars(found), unmasked=before)
        return replace(result, headline=masking_headline(result))

    def audit(self) -> Result:
        """Judge the release by the plan's policy."""
        own, plan = self._examination(), self.run.plan
        runs = [] if plan.existing else self._unfollowed(own.study)
        own = replace(own, doubts=edition_warnings(own.study, own.release, [each.file(MAIN) for each in runs]))
        made = {} if plan.existing else self._made(own, runs)
        found, bare = own.assess(promises=made.get("promises", ())), own.unmasked()
        parts = vars(found) | {"unmasked": bare and bare.assess(advise=False)}
        if plan.risk:
            geographies = [each.geography() for each in (bare, own) if each]
            parts["risk"] = self._risk(own.as_read(), *geographies, count_finer=True)
        if plan.policy.file:
            self.run.notes.insert(0, departures(plan.policy))
        if plan.existing and not plan.existing.design_file and (columns := listing(plan.design.columns)):
            self.run.note(f"The file holds the true design ({columns}). The audit assumes that it is removed.")
        return self._result("audit", verdict_headline(found.checks), own.study, own.release, made, **parts)

    def _examination(self) -> Examination:
        return replace(Examination.of(self.run, self.source, self.seed), area_profiles=self.area_profiles)

    def _risk(self, study: Study, *geographies: Geography, count_finer: bool) -> RiskResult:
        risk = risk_of(self.run, where_keys_meet(self.run, study)[0], count_finer, *geographies)
        return risk.under(self.run.plan.policy.max_match_rate)

    def _unfollowed(self, study: Study) -> list[ReleaseFolder]:
        if self.folder is None:
            return []
        return unfollowed_runs(self.folder.out, self.plan_files, self.run.plan, study.checksums())

    def _made(self, own: Examination, unfollowed: list[ReleaseFolder]) -> dict[str, Any]:
        """Write a release that was made here, if there is a folder, and return the parts of the result on it."""
        run, study = self.run, own.study
        if self.folder:
            path = self.folder.public(f"release.{run.plan.release.format}")
            with run.progress.part(0.15):
                stored = written_release(run, study, own.release, path)
            stored = replace(stored, kept=kept_of(study, own.release, stored))
            run.note(*earlier_run_notes(unfollowed))
            promises = promises_in_files(study, stored, path)
        else:
            stored, promises = stored_release(run, study, own.release), promises_in_memory(run, study)
        if run.plan.seed is not None and run.plan.seed < GUESSABLE:
            run.note(_SMALL_SEED)
        run.note(*stored.notes, *(stored.replicates.notes if stored.replicates else ()))
        for prefix, table in ({"": stored} | {f"In {name}: ": each for name, each in stored.linked.items()}).items():
            run.note(*(prefix + note for note in (table.read_back.notes if table.read_back else ())))
        linked = [f"{name}.{column}" for name, table in study.linked.items() for column in table.withheld]
        return {
            "release": stored,
            "promises": promises,
            "withheld": (*study.withheld, *linked),
            "read_back": tuple(table.read_back for table in (stored, *stored.linked.values()) if table.read_back),
            "protection": protection_of(run, own.as_read()),
            "weighting": weighting_of(run, study),
            "coverage": measure_coverage(run, study, own.release, own.secret),
        }

    def _result(
        self,
        command: str,
        headline: str,
        study: Study,
        release: Release | None,
        made: dict[str, Any] | None = None,
        **parts: Any,
    ) -> Result:
        if release and (made or command == "audit"):
            parts |= {"identifiers": identifiers_in(self.run, study), "areas": areas_in(self.run, study)}
            parts["inventory"] = inventory_of(self.run, study, release)
        steps = release.steps if release else ()
        noted = (self.source, study, self.run, *steps, release and release.supplied)
        notes = [note for part in noted if part for note in part.notes]
        notes += [f"In {name}: {note}" for name, table in study.linked.items() for note in table.notes]
        return Result(
            command=command,
            headline=headline,
            plan=self.run.plan,
            seed=self.seed,
            n_records=self.source.n_records,
            inputs=study.checksums(),
            masking=steps,
            notes=tuple(dict.fromkeys(notes)),
            **parts | (made or {}),
        )
