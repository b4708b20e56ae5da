"""Run every intruder that applies, and headline the strongest."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from pydantic import Field

from sdcaudit.arrays import BoolArray, IntArray
from sdcaudit.attack.clustering.patterns import sample_rows
from sdcaudit.attack.findings import Finding, Scene
from sdcaudit.attack.intruders import grouping, side_channels
from sdcaudit.attack.intruders.crossing import cross_columns, refine
from sdcaudit.attack.intruders.naming import naming_areas
from sdcaudit.attack.intruders.sort_order import sort_order
from sdcaudit.attack.intruders.sorting import sorted_runs, sorting
from sdcaudit.attack.intruders.unswapping import unswapping
from sdcaudit.attack.picture import draw_picture
from sdcaudit.attack.ratios import Ratios
from sdcaudit.attack.recovery.calibration import calibration_finding
from sdcaudit.attack.recovery.design import recover_design
from sdcaudit.attack.recovery.recognition import Recognition
from sdcaudit.attack.recovery.strata import strata_finding
from sdcaudit.attack.result import AttackResult
from sdcaudit.attack.scoring.summary import headline, psu_exposure, strongest_of
from sdcaudit.columns import cell_codes, find_columns, level_codes
from sdcaudit.design import Design
from sdcaudit.errors import DataError
from sdcaudit.replication.supplied import Declared
from sdcaudit.results import Progress, no_progress
from sdcaudit.settings import ColumnList, Settings

SCENE_RECORDS = 50_000


class AttackSettings(Settings):
    """How the intruders are run."""

    naming_columns = ("cross",)

    cross: ColumnList = Field(default=(), description="Released columns to split the recovered clusters by.")
    baseline: bool = Field(default=True, description="Also run the slow hierarchical clustering of Lu (2004).")


def run_attack(
    ratios: Ratios,
    released: pd.DataFrame,
    settings: AttackSettings,
    rng: np.random.Generator,
    *,
    truth: Design | None = None,
    moved: BoolArray | None = None,
    declared: Declared | None = None,
    area_profiles: pd.DataFrame | None = None,
    progress: Progress = no_progress,
) -> AttackResult:
    """Find out what an outsider could learn of the design from a file's weights and its `released` columns.

    `released`, `truth` and `moved` have a row per record, in the order of the release. The truth scores the intruders
    and never changes what is recovered. `area_profiles` adds the intruder that names the synthetic population's areas.
    """
    _check_lengths(ratios, released, truth, moved)
    rows = ratios.rows
    named = {name: cell_codes(released, [name])[rows] for name in find_columns(released.columns, settings.cross)}
    index = sample_rows(len(rows), SCENE_RECORDS, rng)
    whole = Scene(ratios, released, np.full(len(rows), -1), None, rng)
    recovery = recover_design(whole, index, progress)

    psu = None if truth is None else pd.factorize(truth.psu[rows], sort=True)[0]
    whole = replace(whole, clusters=recovery.clusters, psu=psu)
    scene = whole.sample(index)
    true_unit = None if truth is None else truth.psu[rows[index]]
    progress("Running the intruders", 0.0)
    crossing = cross_columns(scene, {name: codes[index] for name, codes in named.items()})
    best_cells = [cell_codes(released, [name])[rows] for name in crossing.best]
    best_groups = refine(recovery.clusters, *best_cells)
    sorted_inside, sorted_by = sorting(scene, [codes[index] for codes in best_cells])
    if sorted_inside.status == "found":
        column = pd.Series(ratios.weight) if sorted_by is None else released[sorted_by].iloc[rows]
        best_groups = sorted_runs(whole, best_groups, level_codes(column)[0])
    intruders: list[Callable[[], Finding | None]] = [
        lambda: replace(grouping.blind_clustering(whole, recovery.clarity), groups=scene.clusters),
        lambda: grouping.exact_patterns(scene),
        lambda: grouping.baseline(scene, n_records=len(rows), is_wanted=settings.baseline),
        lambda: calibration_finding(scene, recovery.undoing, recovery.plain[index]),
        lambda: strata_finding(recovery.strata, recovery.stratum, None if truth is None else truth.stratum[rows]),
        lambda: sort_order(scene, is_sdr=recovery.recognition.method == "sdr", true_unit=true_unit),
        lambda: crossing.crossed,
        lambda: sorted_inside,
        lambda: grouping.informed(scene),
        lambda: unswapping(scene, None if moved is None else np.asarray(moved, dtype=bool)[rows[index]]),
        lambda: naming_areas(scene, area_profiles, truth) if area_profiles is not None else None,
        lambda: side_channels.full_weight(scene),
        lambda: side_channels.row_order(scene),
        lambda: side_channels.running_ids(scene),
        lambda: crossing.alone,
    ]
    findings = []
    for done, intruder in enumerate(intruders, start=1):
        if (finding := intruder()) is not None:
            findings.append(finding)
        progress("Running the intruders", done / len(intruders))

    strongest = strongest_of(findings, "replicates", "side channel")
    n_true_psus = None if psu is None else int(psu.max()) + 1
    recovered = {"psu": refine(recovery.clusters, *named.values()), "stratum": recovery.stratum}
    return AttackResult(
        headline=headline(findings, recovery, n_true_psus),
        exposure=strongest.exposure,
        replicate_exposure=strongest_of(findings, "replicates").exposure,
        side_channel_exposure=strongest_of(findings, "side channel").exposure,
        strongest=strongest,
        findings=tuple(findings),
        clarity=recovery.clarity,
        recognition=recovery.recognition,
        n_records=ratios.n_records,
        n_zero_weights=ratios.n_records - len(rows),
        n_replicates=ratios.n_replicates,
        n_strata=recovery.strata.count,
        n_true_psus=n_true_psus,
        columns=crossing.ranking,
        psu_exposure=psu_exposure(findings, truth, scene.ratios.rows),
        notes=ratios.notes + _sample_note(len(index), len(rows)) + recovery.recognition.disagreements(declared),
        recovered=pd.DataFrame({name: _from_one(_for_all(ratios, codes)) for name, codes in recovered.items()}),
        best_groups=_for_all(ratios, best_groups),
        picture=draw_picture(scene.ratios, scene.clusters, recovery.stratum[index], rng),
    )


def recognise_method(
    ratios: Ratios, released: pd.DataFrame, rng: np.random.Generator, progress: Progress
) -> Recognition:
    """Tell the replication method as `run_attack` would, without running the intruders."""
    whole = Scene(ratios, released, np.full(len(ratios.rows), -1), None, rng)
    return recover_design(whole, sample_rows(len(ratios.rows), SCENE_RECORDS, rng), progress).recognition


def _check_lengths(ratios: Ratios, released: pd.DataFrame, truth: Design | None, moved: BoolArray | None) -> None:
    parts = {"released columns": released, "truth": None if truth is None else truth.psu, "moved flags": moved}
    for name, part in parts.items():
        if part is not None and len(part) != ratios.n_records:
            raise DataError(
                f"The weights have {ratios.n_records:,} records, and the {name} {len(part):,}.",
                "Give a row per record, in the order of the release.",
            )


def _sample_note(n_sampled: int, n_records: int) -> tuple[str, ...]:
    note = f"Clusters and strata are recovered for all records; the other intruders ran on {n_sampled:,} at random."
    return (note,) if n_sampled < n_records else ()


def _for_all(ratios: Ratios, codes: IntArray) -> IntArray:
    """Put back the records without a full weight, as unknown."""
    everyone = np.full(ratios.n_records, -1)
    everyone[ratios.rows] = codes
    return everyone


def _from_one(codes: IntArray) -> pd.arrays.IntegerArray:
    return pd.arrays.IntegerArray(codes + 1, codes < 0)
