"""Run every intruder that applies, and headline the strongest."""

from collections.abc import Callable, Sequence, Sized
from dataclasses import replace

import numpy as np
import pandas as pd

from sdcaudit.arrays import BoolArray, IntArray
from sdcaudit.attack.best_groups import best_groups
from sdcaudit.attack.case import Case
from sdcaudit.attack.context import AttackContext
from sdcaudit.attack.findings import Finding
from sdcaudit.attack.intruders import (
    amount_ratios,
    crossing,
    earlier_releases,
    grouping,
    learning,
    naming,
    profiles,
    shared_values,
    side_channels,
    small_domains,
    solving,
    sort_order,
    sorting,
    stripping,
    unswapping,
    weight_ratios,
)
from sdcaudit.attack.picture import draw_picture
from sdcaudit.attack.ratios import Ratios
from sdcaudit.attack.rerunning import Reruns
from sdcaudit.attack.result import AttackResult
from sdcaudit.attack.scoring.summary import (
    BEYOND_THE_COLUMNS,
    greatest_exposure,
    headline,
    psu_exposure,
    strongest_finding,
    strongest_of,
)
from sdcaudit.attack.settings import AttackSettings
from sdcaudit.columns import find_columns
from sdcaudit.design import Design
from sdcaudit.errors import DataError
from sdcaudit.replication.supplied import Declared
from sdcaudit.results import Progress, no_progress

INTRUDERS: tuple[Callable[[Case], Finding | None], ...] = (
    grouping.blind_clustering,
    grouping.exact_patterns,
    grouping.baseline,
    grouping.calibration,
    grouping.strata,
    sort_order.sort_order,
    crossing.crossing,
    sorting.sorting,
    grouping.informed,
    unswapping.unswapping,
    naming.naming_areas,
    side_channels.full_weight,
    weight_ratios.weight_ratios,
    side_channels.row_order,
    side_channels.running_ids,
    crossing.released_columns,
    shared_values.shared_values,
    amount_ratios.amount_ratios,
    *learning.INTRUDERS,
    profiles.profiles,
    earlier_releases.earlier_release,
    earlier_releases.earlier_learning,
    *stripping.INTRUDERS,
    *solving.INTRUDERS,
    small_domains.small_domains,
)
"""Every intruder, the simplest first. One that returns None is left out of the findings."""


def run_attack(
    ratios: Ratios,
    released: pd.DataFrame,
    settings: AttackSettings,
    rng: np.random.Generator,
    *,
    order: IntArray | None = None,
    truth: Design | None = None,
    moved: BoolArray | None = None,
    declared: Declared | None = None,
    area_profiles: pd.DataFrame | None = None,
    context: AttackContext | None = None,
    progress: Progress = no_progress,
) -> AttackResult:
    """Find out what an outsider could learn of the design from a file's weights and its `released` columns.

    `released`, `truth` and `moved` have a row per record, in the order of the release, unless `order` says which
    rows of `released` those are. The truth scores the intruders and never changes what is recovered. `area_profiles`
    adds the intruder that names the synthetic population's areas.
    """
    ratios = replace(ratios, scale=declared.scale) if declared and declared.scale else ratios
    _check_lengths(ratios, released if order is None else order, truth, moved)
    crossed_with = find_columns(released.columns, settings.cross)
    case = Case.of(ratios, released, settings, rng, context or AttackContext(), truth, order, progress)
    case = replace(case, moved=moved, area_profiles=area_profiles)
    recovery = case.recovery
    progress("Running the intruders", 0.0)
    findings, by_name = [], {}
    for done, intruder in enumerate(INTRUDERS, start=1):
        if (finding := intruder(case)) is not None:
            findings.append(finding)
            by_name[finding.intruder] = intruder
        progress("Running the intruders", done / len(INTRUDERS))

    strongest = strongest_of(findings, *BEYOND_THE_COLUMNS)
    by_psu = psu_exposure(findings, truth, case.ratios.rows)
    n_true_psus = None if truth is None else case.whole_scorer.n_psus
    recovered = {
        "psu": crossing.refine(recovery.clusters, *map(case.whole.cells_of, crossed_with)),
        "stratum": recovery.stratum,
    }
    groups = best_groups(case, findings)
    case.keep_only(crossing.cross_columns, learning.learn_columns)  # Reruns need these.
    return AttackResult(
        headline=headline(findings, recovery, n_true_psus),
        exposure=strongest.exposure,
        replicate_exposure=strongest_of(findings, "replicates").exposure,
        side_channel_exposure=strongest_of(findings, "side channel").exposure,
        outsider_exposure=greatest_exposure(each for each in findings if not each.worst_case),
        insider_exposure=greatest_exposure(findings),
        strongest=strongest,
        findings=tuple(findings),
        clarity=recovery.clarity,
        recognition=recovery.recognition,
        n_records=ratios.n_records,
        n_zero_weights=ratios.n_records - len(ratios.rows),
        n_replicates=ratios.n_replicates,
        n_strata=recovery.strata.count,
        n_true_psus=n_true_psus,
        columns=case.shared(crossing.cross_columns).ranking,
        psu_exposure=by_psu,
        most_exposed_psu=float(by_psu["exposure"].max()) if len(by_psu) else None,
        surest_tenth=_surest_tenth(case, findings),
        notes=ratios.notes + _sample_note(case) + recovery.recognition.disagreements(declared),
        recovered=pd.DataFrame({name: _from_one(ratios.by_record(codes)) for name, codes in recovered.items()}),
        best_groups=ratios.by_record(groups),
        picture=draw_picture(case.ratios, case.clusters, recovery.stratum[case.index], rng),
        reruns=Reruns(case, findings, by_name, int(rng.integers(2**62))),
    )


def _check_lengths(ratios: Ratios, released: Sized, truth: Design | None, moved: BoolArray | None) -> None:
    parts = {"released columns": released, "truth": None if truth is None else truth.psu, "moved flags": moved}
    for name, part in parts.items():
        if part is not None and len(part) != ratios.n_records:
            raise DataError(
                f"The weights have {ratios.n_records:,} records, and the {name} {len(part):,}.",
                "Give a row per record, in the order of the release.",
            )


def _sample_note(case: Case) -> tuple[str, ...]:
    n_sampled, n_records = len(case.index), len(case.context.respondents_among(case.whole.ratios.rows))
    note = f"Clusters and strata are recovered for all records; the other intruders ran on {n_sampled:,} at random."
    return (note,) if n_sampled < n_records else ()


def _surest_tenth(case: Case, findings: Sequence[Finding]) -> float | None:
    """Return the most that an outsider places among the tenth of records that it is surest of."""
    outsiders = [each for each in findings if not each.worst_case]
    shares = [each.figures["surest_tenth"] for each in outsiders if "surest_tenth" in each.figures]
    strongest = strongest_finding([each for each in outsiders if each.groups is not None])
    if strongest is not None and strongest.groups is not None:
        shares.append(case.scorer.surest_tenth(strongest.groups, case.rng))
    return max(shares, default=None)


def _from_one(codes: IntArray) -> pd.arrays.IntegerArray:
    """Number the codes from 1, with null for −1."""
    return pd.arrays.IntegerArray(codes + 1, codes < 0)
