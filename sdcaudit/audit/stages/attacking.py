"""The intruders, set on a release as an outsider would hold it and scored against the study's truth."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from sdcaudit.arrays import IntArray
from sdcaudit.attack.context import Context, EarlierRelease, Limits
from sdcaudit.attack.ratios import ratios_from
from sdcaudit.attack.result import AttackResult
from sdcaudit.attack.run import run_attack
from sdcaudit.columns import cell_codes, full_weight
from sdcaudit.design import Design
from sdcaudit.files.replicate_columns import detect_replicate_sets
from sdcaudit.files.source import open_source
from sdcaudit.plan.plan import Plan
from sdcaudit.release.release import Release
from sdcaudit.release.study import Study
from sdcaudit.release.truth import doubts_about
from sdcaudit.results import Progress, no_progress
from sdcaudit.seeds import stream


def attack_release(
    study: Study,
    release: Release,
    plan: Plan,
    seed: int,
    progress: Progress,
    rows: IntArray,
    area_profiles: pd.DataFrame | None,
) -> AttackResult:
    """Attack the records that come first in the public file, which are these `rows` of the input."""
    moved = release.moved
    result = run_attack(
        release.ratios_seen(rows, progress),
        release.columns_seen(None),
        plan.attack,
        stream(seed, "attack"),
        order=rows,
        truth=study.truth and _take(study.truth, rows),
        moved=None if moved is None else moved[rows],
        declared=release.supplied.declared if release.supplied else None,
        area_profiles=area_profiles,
        context=_context(study, release, plan, rows),
        progress=progress,
    )
    doubts = study.once("doubts", lambda: doubts_about(study.data, release.data, study.labels, plan))
    return replace(result, doubts=doubts)


def _read_earlier(path: Path, weight: str) -> EarlierRelease:
    """Read an earlier release. Its weight has the same name, or else is taken as the mean of its replicates."""
    source = open_source(path)
    own = next((name for name in source.columns if name.casefold() == weight.casefold()), None)
    sets = detect_replicate_sets(source.columns, own, source=source)
    data = source.read([name for name in source.columns if not any(name in names for names in sets)])
    if not sets:
        return EarlierRelease(path.name, data, None)
    means = np.concatenate([np.abs(block).mean(axis=1) for _, block in source.weight_blocks(sets[0])])
    full = full_weight(data, own) if own else means
    return EarlierRelease(path.name, data, ratios_from(full, source.weight_blocks(sets[0]), sets[0], no_progress))


def _context(study: Study, release: Release, plan: Plan, rows: IntArray) -> Context:
    household = (plan.risk and plan.risk.household) or plan.design.ssu
    households = study.once("households", lambda: cell_codes(study.data, [household])) if household else None
    renumbered = {name.casefold() for name in plan.release.renumber}
    return Context(
        weight=release.weight,
        input_rows=rows,
        households=None if households is None else households[rows],
        renumbered=tuple(name for name in release.data if name.casefold() in renumbered),
        earlier=study.once(
            "earlier", lambda: tuple(_read_earlier(p, study.weight) for p in plan.attack.earlier_releases)
        ),
        limits=Limits(plan.policy.max_exposure, plan.policy.max_outsider_exposure, plan.policy.max_side_channel),
        seed=int(stream(study.seed, "learning").integers(2**62)),
        once=study.once,
    )


def _take(truth: Design, rows: IntArray) -> Design:
    if len(rows) == truth.n_records:
        return replace(truth, stratum=truth.stratum[rows], psu=truth.psu[rows], weight=truth.weight[rows])
    part = Design.from_codes(weight=truth.weight[rows], stratum=truth.stratum[rows], psu=truth.psu[rows])
    return replace(
        part, stratum_labels=truth.stratum_labels[part.stratum_labels], psu_labels=truth.psu_labels[part.psu_labels]
    )
