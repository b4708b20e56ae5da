"""The intruders, set on a release as an outsider would hold it and scored against the study's truth."""

from dataclasses import replace

import pandas as pd

from sdcaudit.arrays import IntArray
from sdcaudit.attack.result import AttackResult
from sdcaudit.attack.run import run_attack
from sdcaudit.design import Design
from sdcaudit.plan.plan import Plan
from sdcaudit.release.release import Release
from sdcaudit.release.study import Study
from sdcaudit.results import Progress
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
    return run_attack(
        *release.as_seen(rows, progress),
        plan.attack,
        stream(seed, "attack"),
        truth=study.truth and _take(study.truth, rows),
        moved=None if moved is None else moved[rows],
        declared=release.supplied.declared if release.supplied else None,
        area_profiles=area_profiles,
        progress=progress,
    )


def _take(truth: Design, rows: IntArray) -> Design:
    if len(rows) == truth.n_records:
        return replace(truth, stratum=truth.stratum[rows], psu=truth.psu[rows], weight=truth.weight[rows])
    part = Design.from_codes(weight=truth.weight[rows], stratum=truth.stratum[rows], psu=truth.psu[rows])
    return replace(
        part, stratum_labels=truth.stratum_labels[part.stratum_labels], psu_labels=truth.psu_labels[part.psu_labels]
    )
