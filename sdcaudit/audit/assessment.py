"""What a release gives away and what it costs: the attack, the precision, and the risk that the weights add."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray
from sdcaudit.attack.ratios import Ratios, ratios_of, read_ratios
from sdcaudit.attack.result import AttackResult
from sdcaudit.attack.run import AttackSettings, run_attack
from sdcaudit.audit.policy import Check, judge
from sdcaudit.audit.study import Study
from sdcaudit.design import Design
from sdcaudit.files.source import Source
from sdcaudit.plan.plan import Plan
from sdcaudit.precision.compare import compare_precision
from sdcaudit.precision.result import PrecisionResult
from sdcaudit.release.release import Release, build_release
from sdcaudit.results import Progress
from sdcaudit.risk.assess import assess_risk
from sdcaudit.risk.geography import Geography, GeographyRisk, RiskFit, geography_risk
from sdcaudit.risk.result import RiskResult
from sdcaudit.seeds import stream

# The unmasked file is only there for comparison, so a large one is attacked on a sample of this many weights.
_UNMASKED_WEIGHTS = 20_000_000


@dataclass(frozen=True, eq=False)
class Assessment:
    """One release's figures. `matches` is the re-identification risk with the areas that its weights give away."""

    attack: AttackResult
    precision: PrecisionResult | None
    matches: GeographyRisk | None = None
    checks: tuple[Check, ...] = ()


def assess_release(
    study: Study,
    release: Release,
    plan: Plan,
    seed: int,
    progress: Progress,
    *,
    written: Source | None = None,
    rows: IntArray | None = None,
    area_profiles: pd.DataFrame | None = None,
) -> Assessment:
    """Attack a release, from its `written` file if there is one, and compare its precision with the true design's.

    `rows` limits the attack to these rows of the input.
    """
    assert release.replicates is not None
    rows = release.order if rows is None else rows
    ratios, released = _as_published(release, rows, written, progress)
    moved = release.moved
    attack = run_attack(
        ratios,
        released,
        plan.attack,
        stream(seed, "attack"),
        truth=study.truth and _take(study.truth, rows),
        moved=None if moved is None else moved[rows],
        area_profiles=area_profiles,
        progress=progress,
    )
    precision = compare_precision(
        study.yardstick.data,
        truth=study.design,
        masked=release.replicates,
        statistics=study.yardstick.statistics,
        domains=study.yardstick.domains,
        steered={name for step in release.steps for name in step.steered},
        weighting=plan.weighting if plan.weighting.columns else None,
        progress=progress,
    )
    return Assessment(attack, precision)


def assess_unmasked(
    study: Study, plan: Plan, seed: int, progress: Progress, area_profiles: pd.DataFrame | None
) -> tuple[Assessment, Geography]:
    """Assess the release that the plan would make without its masking."""
    bare = replace(plan, masking=(), attack=AttackSettings(cross=plan.attack.cross, baseline=False))
    if plan.replication.method not in ("bootstrap", "mean-bootstrap", "sdr", "delete-a-group", "random-groups"):
        # For the other methods the count follows from the design, so the masked one need not fit the true one.
        bare = replace(bare, replication=plan.replication.model_copy(update={"replicates": None}))
    release = build_release(study, bare, seed, progress)
    rows = release.order[: max(20_000, _UNMASKED_WEIGHTS // len(release.replicate_names))]
    assessment = assess_release(study, release, bare, seed, progress, rows=rows, area_profiles=area_profiles)
    if len(rows) < len(release.order) and study.truth:
        return assessment, Geography("Unmasked weights", study.truth.psu, study.truth.psu)
    return assessment, geography_of("Unmasked weights", assessment.attack, study.truth, release.order)


def geography_of(label: str, attack: AttackResult, truth: Design | None, order: IntArray | None = None) -> Geography:
    """Return the intruder's best grouping in the input's order, given the `order` of the file that it attacked."""
    cluster = attack.best_groups
    if order is not None:
        cluster = np.full(len(order), -1)
        cluster[order[: len(attack.best_groups)]] = attack.best_groups
    return Geography(label, cluster, truth.psu if truth else None)


def risk_of_study(
    study: Study, plan: Plan, seed: int, geographies: list[Geography], progress: Progress
) -> RiskResult | None:
    """Return the re-identification risk of the values that would be published, or None without keys."""
    if plan.risk is None:
        return None
    rng = stream(seed, "risk")
    return assess_risk(study.published, study.weight, plan.risk, rng, geographies=geographies, progress=progress)


def matches_under(geography: Geography, fit: RiskFit | None, *, at_least: float = 0.0) -> GeographyRisk | None:
    """Return the risk under one geography, but never under `at_least` expected matches."""
    if fit is None:
        return None
    risk = geography_risk(fit, geography)
    return replace(risk, expected_matches=max(risk.expected_matches, at_least), high=max(risk.high, at_least))


def judged(assessment: Assessment, plan: Plan, matches: GeographyRisk | None) -> Assessment:
    """Add the risk, and the policy's checks."""
    checks = judge(plan.policy, assessment.attack, assessment.precision, matches)
    return replace(assessment, matches=matches, checks=checks)


def _as_published(
    release: Release, rows: IntArray, written: Source | None, progress: Progress
) -> tuple[Ratios, pd.DataFrame]:
    """Return what an outsider holds: the ratios of the weights, and the other columns, in the public order."""
    if written is None:
        assert release.replicates is not None
        released = release.data.drop(columns=release.weight).take(rows).reset_index(drop=True)
        return ratios_of(release.replicates, rows), released
    # A file format may have shortened some names.
    released = written.read(written.columns[: release.data.shape[1]]).set_axis(release.data.columns, axis=1)
    ratios = read_ratios(written, release.weight, release.replicate_names, progress)
    return ratios, released.drop(columns=release.weight)


def _take(truth: Design, rows: IntArray) -> Design:
    weight: FloatArray = truth.weight[rows]
    if len(rows) == truth.n_records:
        return replace(truth, stratum=truth.stratum[rows], psu=truth.psu[rows], weight=weight)
    part = Design.from_codes(weight=weight, stratum=truth.stratum[rows], psu=truth.psu[rows])
    return replace(
        part, stratum_labels=truth.stratum_labels[part.stratum_labels], psu_labels=truth.psu_labels[part.psu_labels]
    )
