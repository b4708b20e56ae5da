"""The runs that examine a file as it stands: attack, precision, risk, and the audit of a release made elsewhere."""

import json
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sdcaudit.attack.ratios import Ratios, ratios_of, read_ratios
from sdcaudit.attack.result import AttackResult
from sdcaudit.attack.run import AttackSettings, run_attack
from sdcaudit.audit.assessment import Assessment, geography_of, judged, matches_under
from sdcaudit.audit.result import Result
from sdcaudit.audit.study import forgotten_stratum, what_to_hide
from sdcaudit.columns import find_column, find_columns, full_weight
from sdcaudit.design import Design, Replicates
from sdcaudit.errors import UsageError, listing
from sdcaudit.files.limits import check_memory
from sdcaudit.files.replicate_columns import detect_replicate_sets, select_replicates
from sdcaudit.files.source import Source
from sdcaudit.plan.plan import Plan
from sdcaudit.plan.sections import ExistingRelease
from sdcaudit.precision.compare import compare_precision
from sdcaudit.precision.result import PrecisionResult
from sdcaudit.precision.yardstick import make_yardstick
from sdcaudit.release.withholding import confidential_columns
from sdcaudit.replication.design_settings import DesignSettings, build_design
from sdcaudit.replication.methods import Replication, make_replicates
from sdcaudit.replication.supplied import Declared, supplied_replicates
from sdcaudit.report.summary import verdict_headline
from sdcaudit.results import Progress
from sdcaudit.risk.assess import assess_risk
from sdcaudit.risk.geography import Geography
from sdcaudit.risk.result import RiskResult
from sdcaudit.seeds import stream


class Examination:
    """One look at a released file. Each part is worked out when it is first asked for, and adds its `notes`."""

    def __init__(self, source: Source, plan: Plan, seed: int, progress: Progress) -> None:
        self.source, self.plan, self.seed, self.progress = source, plan, seed, progress
        self.existing = plan.existing or ExistingRelease()
        self.weight = find_column(source.columns, plan.design.weight)
        self.notes = list(source.notes)
        self.has_codes = bool(self.existing.masked_stratum or self.existing.masked_psu)
        if self.has_codes and self.existing.replicates:
            raise UsageError("Both replicate weights and masked codes are named.", "Examine one of them at a time.")
        self.sets = detect_replicate_sets(source.columns, self.weight, source=source)

    @property
    def has_replicates(self) -> bool:
        return bool(self.existing.replicates or self.sets) and not self.has_codes

    @cached_property
    def replicate_names(self) -> list[str]:
        pattern = self.existing.replicates
        names = select_replicates(self.source.columns, weight=self.weight, pattern=pattern, source=self.source)
        if not pattern:
            self.notes.append(f"The replicate weights were detected from the header: {names[0]} to {names[-1]}.")
        return names

    @cached_property
    def data(self) -> pd.DataFrame:
        """Every column but the replicate weights."""
        self.progress("Reading the data", 0.0)
        weights = {name for names in self.sets for name in names}.union(
            self.replicate_names if self.existing.replicates else ()
        )
        named = find_columns(self.source.columns, [column for _, column in self.plan.named_columns()])
        return self.source.read([name for name in self.source.columns if name in named or name not in weights])

    @cached_property
    def hidden(self) -> list[str]:
        """The columns that are no part of the release, or no variables of it."""
        codes = [name for name in (self.existing.masked_stratum, self.existing.masked_psu) if name]
        header = list(self.data.columns)
        return list({self.weight, *confidential_columns(header, self.plan), *find_columns(header, codes)})

    @cached_property
    def truth(self) -> Design | None:
        truth, notes = what_to_hide(self.data, self.plan.design)
        self.notes += notes
        return truth

    @cached_property
    def masked_design(self) -> Design:
        codes = {"stratum": self.existing.masked_stratum, "psu": self.existing.masked_psu}
        settings = DesignSettings(weight=self.weight, lonely_psu=self.plan.design.lonely_psu, **codes)
        return build_design(self.data, settings)[0]

    @cached_property
    def declared(self) -> Declared:
        """What the user says of the weights, or else what the variance.json beside the file says."""
        said = self.existing.model_dump(include=set(Declared.model_fields), exclude_defaults=True)
        return Declared(**(said if _fixes_scale(Declared(**said)) else self._variance_file() | said))

    @cached_property
    def attack(self) -> AttackResult:
        if self.has_codes:
            # Codes tell an intruder what any exact replicate weights on them would.
            rng = stream(self.seed, "replication")
            return self._attack(ratios_of(make_replicates(self.masked_design, Replication(), rng)), None)
        return self._attack(read_ratios(self.source, self.weight, self.replicate_names, self.progress), self.declared)

    @cached_property
    def geography(self) -> Geography:
        return geography_of("Masked codes" if self.has_codes else "Replicate weights", self.attack, self.truth)

    def precision(self) -> PrecisionResult:
        truth, notes = None, ()
        if self.plan.design.stratum or self.plan.design.psu or self.plan.design.ssu:
            truth, notes = build_design(self.data, self.plan.design)  # type: ignore[assignment]
            self.notes += forgotten_stratum(self.data, self.plan.design, truth)
        masked: Design | Replicates
        if self.has_codes:
            masked = self.masked_design
        elif truth and not self.has_replicates:
            masked = truth
            self.notes.append("No replicate weights or masked codes were found, so the design is set beside itself.")
        else:
            masked = self._supplied()
        secret = confidential_columns(list(self.data.columns), self.plan)
        yardstick = make_yardstick(self.data, self.plan.precision, exclude=self.hidden, secret=secret)
        self.notes += [*notes, *yardstick.notes]
        return compare_precision(
            yardstick.data,
            truth=truth,
            masked=masked,
            statistics=yardstick.statistics,
            domains=yardstick.domains,
            weighting=self.plan.weighting if self.plan.weighting.columns else None,
            progress=self.progress,
        )

    def risk(self) -> RiskResult | None:
        if self.plan.risk is None:
            return None
        geographies = [self.geography] if self.has_replicates or self.has_codes else []
        rng = stream(self.seed, "risk")
        return assess_risk(self.data, self.weight, self.plan.risk, rng, geographies=geographies, progress=self.progress)

    def result(self, command: str, headline: str, **parts: Any) -> Result:
        return Result(
            command=command,
            headline=headline,
            plan=self.plan,
            seed=self.seed,
            n_records=self.source.n_records,
            inputs=self.source.checksums(),
            notes=tuple(self.notes),
            **parts,
        )

    def _attack(self, ratios: Ratios, declared: Declared | None) -> AttackResult:
        crossed = find_columns(self.data.columns, self.plan.attack.cross)
        released = self.data.drop(columns=[name for name in self.hidden if name not in crossed])
        rng = stream(self.seed, "attack")
        return run_attack(
            ratios, released, self.plan.attack, rng, truth=self.truth, declared=declared, progress=self.progress
        )

    def _supplied(self) -> Replicates:
        declared, names = self.declared, self.replicate_names
        if not _fixes_scale(declared) and (found := self.attack.recognition.to_declared()):
            if declared.replication not in (None, found.replication):
                raise UsageError(
                    f"The weights look like {found.replication}, not {declared.replication}, so the scale is unknown.",
                    "Give the published scale.",
                )
            declared = Declared(**found.model_dump(exclude_defaults=True) | declared.model_dump(exclude_defaults=True))
            self.notes.append(
                f"No variance scale was given, so it was read from the weights. {self.attack.recognition} "
                "Check this against the file's documentation."
            )
        elif _fixes_scale(self.existing):
            self.notes += self.attack.recognition.disagreements(declared)
        check_memory(16 * self.source.n_records * len(names), "Estimating with these replicate weights")
        matrix = np.empty((self.source.n_records, len(names)))
        for rows, block in self.source.weight_blocks(names):
            matrix[rows] = block
        replicates = supplied_replicates(full_weight(self.data, self.weight), matrix, declared)
        self.notes += replicates.notes
        return replicates

    def _variance_file(self) -> dict[str, Any]:
        try:
            spec = json.loads(self.source.paths[0].with_name("variance.json").read_text(encoding="utf-8"))
            if (spec["weight"], spec["replicates"]) != (self.weight, self.replicate_names):
                return {}
            said = {key: spec[key] for key in ("scale", "rscales", "center", "df")}
        except (IndexError, OSError, ValueError, KeyError, TypeError):
            return {}
        self.notes.append("The variance scale was taken from the variance.json beside the file.")
        return said


def _fixes_scale(declared: Declared) -> bool:
    needs_more = declared.replication in (None, "fay", "jkn", "mean-bootstrap")
    return not needs_more or any(part is not None for part in (declared.scale, declared.rscales, declared.fay_rho))


def examine_attack(look: Examination) -> Result:
    return look.result("attack", look.attack.headline, attack=look.attack)


def examine_precision(look: Examination) -> Result:
    look.plan = replace(look.plan, attack=AttackSettings(baseline=False))
    precision = look.precision()
    return look.result("precision", str(precision).splitlines()[0], precision=precision)


def examine_risk(look: Examination) -> Result:
    look.plan = replace(look.plan, attack=AttackSettings(baseline=False))
    risk = look.risk()
    assert risk is not None
    return look.result("risk", risk.headline, risk=risk, attack=look.attack if look.has_replicates else None)


def audit_existing(look: Examination) -> Result:
    """Judge a release made elsewhere. Without the true design, the checks that need it come out as review."""
    attack, risk = look.attack, look.risk()
    try:
        precision = look.precision()
    except UsageError as error:
        if look.has_codes or _fixes_scale(look.declared) or attack.recognition.scale is not None:
            raise
        precision = None
        look.notes.append(f"Precision was not measured. {error.cause} {error.remedy}")
    if (columns := look.plan.design.columns) and not look.existing.design_file:
        look.notes.append(f"The file holds the true design ({listing(columns)}). The audit assumes that it is removed.")
    matches = matches_under(look.geography, risk.fit if risk else None)
    checks = judged(Assessment(attack, precision), look.plan, matches).checks
    parts = {"attack": attack, "precision": precision, "risk": risk, "matches": matches, "checks": checks}
    return look.result("audit", verdict_headline(checks), **parts)
