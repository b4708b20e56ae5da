"""The intruders, set on a release as an outsider would hold it and scored against the study's truth."""

from dataclasses import replace
from functools import reduce
from pathlib import Path

import numpy as np
import pandas as pd

from sdcaudit.arrays import BoolArray, IntArray
from sdcaudit.attack.cache import AttackCache
from sdcaudit.attack.context import AttackContext, EarlierRelease, WeightedTable
from sdcaudit.attack.ratios import read_ratios
from sdcaudit.attack.remedies import Limits
from sdcaudit.attack.result import AttackResult
from sdcaudit.attack.run import run_attack
from sdcaudit.audit.stage import Run, stage
from sdcaudit.audit.stages.series import edition_warnings
from sdcaudit.columns import cell_codes, full_weight
from sdcaudit.columns.meaning import read_meanings
from sdcaudit.design import Design
from sdcaudit.files.replicate_columns import detect_replicate_sets
from sdcaudit.files.source import open_source
from sdcaudit.release.release import Release
from sdcaudit.release.replicates.tables import margins_shown
from sdcaudit.release.study import Study
from sdcaudit.release.truth import doubts_about
from sdcaudit.risk.respondents import find_respondents
from sdcaudit.seeds import stream
from sdcaudit.series.opening import FollowedRelease
from sdcaudit.series.reruns import carried_draws

# With more rows than this for each respondent, the rows are no imputations: the id names a small area.
MOST_COPIES = 25


@stage("attack", "design", "release", "risk", share=0.5)
def attack_release(
    run: Run, study: Study, release: Release, seed: int, most_records: int | None, area_profiles: pd.DataFrame | None
) -> AttackResult:
    """Attack the records that come first in the public file: `most_records` of them, or all."""
    rows, moved = release.order[:most_records], release.moved
    result = run_attack(
        release.ratios_seen(rows, run.progress),
        release.columns_seen(None),
        run.plan.attack,
        stream(seed, "attack"),
        order=rows,
        truth=study.truth and _take(study.truth, rows),
        moved=None if moved is None else moved[rows],
        declared=release.supplied.declared if release.supplied else None,
        area_profiles=area_profiles,
        context=_context(run, study, release, rows),
        progress=run.progress,
    )
    run.note(*study.truth_notes)
    files = [*run.plan.attack.earlier_releases, *(each.file for each in _followed(study))]
    files += study.source.paths[:1] if study.source and release.supplied else ()
    doubts = doubts_about(study.data, release.data, study.labels, run.plan)
    doubts += edition_warnings(study, release, run.plan.attack.earlier_releases)
    return replace(result, doubts=doubts + margins_shown(study, release) + carried_draws(files))


@stage("policy.max_exposure", "policy.max_outsider_exposure", "policy.max_side_channel", share=0.2)
def with_remedies(run: Run, attack: AttackResult, wanted: bool) -> AttackResult:
    """Add the plan lines that close each leak over the policy's limits, if they are `wanted`."""
    policy = run.plan.policy
    limits = Limits(policy.max_exposure, policy.max_outsider_exposure, policy.max_side_channel)
    return attack.with_remedies(limits if wanted else None)


@stage("attack.earlier_releases")
def _earlier_releases(run: Run, study: Study) -> tuple[EarlierRelease, ...]:
    """Read the releases that the plan names, and those of its series that hold some of the same respondents."""
    return (
        *(read_earlier(path, study.weight) for path in run.plan.attack.earlier_releases),
        *(
            replace(read_earlier(each.file, each.weight), name=f"the release in {each.name}", partner=each.partner)
            for each in _followed(study)
        ),
    )


def _followed(study: Study) -> list[FollowedRelease]:
    return [each for each in (study.series.earlier if study.series else ()) if (each.partner >= 0).any()]


@stage("risk")
def _copies(run: Run, study: Study) -> BoolArray | None:
    """Mark the further rows of each respondent, where the file stacks imputations."""
    risk, truth = run.plan.risk, study.truth
    if risk is None or truth is None or len(study.columns_among(risk.columns)) < len(set(risk.columns)):
        return None
    found = find_respondents(study.data, risk)
    if not found.are_copies or len(found.rows) < max(len(study.data) / MOST_COPIES, 4 * truth.n_psus):
        return None
    return ~np.isin(np.arange(len(study.data)), found.rows)


@stage()
def _cache(run: Run, data: pd.DataFrame, seed: int) -> AttackCache:
    """What is learnt from the released columns alone is the same under every masking and steering of one input."""
    return AttackCache(int(stream(seed, "learning").integers(2**62)))


def read_earlier(path: Path, weight: str) -> EarlierRelease:
    """Read an earlier release. Its weight has the same name, or else is taken as the mean of its replicates."""
    source = open_source(path)
    own = next((name for name in source.columns if name.casefold() == weight.casefold()), None)
    sets = detect_replicate_sets(source.columns, own, source=source)
    data = source.read([name for name in source.columns if not any(name in names for names in sets)])
    if not sets:
        return EarlierRelease(path.name, data, None)
    names = sets[0]
    full = full_weight(data, own) if own else reduce(np.add, map(np.abs, source.weight_columns(names))) / len(names)
    ratios = read_ratios(source, full, names)
    return EarlierRelease(path.name, data, ratios, meanings=read_meanings(data, labels=source.labels))


def _context(run: Run, study: Study, release: Release, rows: IntArray) -> AttackContext:
    plan = run.plan
    household = (plan.risk and plan.risk.household) or plan.design.ssu
    renumbered = {name.casefold() for name in plan.release.renumber}
    is_copy, record = _copies(run, study), np.full(len(release.data), -1)
    record[rows] = np.arange(len(rows))
    return AttackContext(
        weight=release.weight,
        input_rows=rows,
        households=cell_codes(study.data, [household])[rows] if household else None,
        is_copy=None if is_copy is None else is_copy[rows],
        renumbered=tuple(name for name in release.data if name.casefold() in renumbered),
        earlier=_earlier_releases(run, study),
        tables=_weighted_tables(study, release, record),
        linked_rows={name: (table.data, record[table.main_row]) for name, table in release.linked.items()},
        core_size=_core_size(release),
        is_supplied=release.supplied is not None,
        cache=_cache(run, study.data, study.seed),
    )


def _core_size(release: Release) -> int | None:
    """Return how many features keep their true covariance. Under a privacy budget none does."""
    details = release.steps[-1].details if release.steps else {}
    return int(details["features"]) if "features" in details and "epsilon" not in details else None


def _weighted_tables(study: Study, release: Release, record: IntArray) -> tuple[WeightedTable, ...]:
    """Return each weight that has replicates, with the columns of its table that analysts take means of."""

    def weighted(name: str, table: Study, data: pd.DataFrame, weight: str, record: IntArray) -> WeightedTable:
        left_out = {column.casefold() for column in (weight, *table.not_analysed)}
        columns = {column: data[column] for column in data if column.casefold() not in left_out}
        return WeightedTable(name, pd.DataFrame(columns, copy=False), full_weight(data, weight), record, table.meanings)

    tables = [weighted(name, study, release.data, name, record) for name in (release.weight, *release.extra)]
    if release.replicates and release.replicates.steered_domains:
        tables[0] = replace(tables[0], domains=release.replicates.steered_domains)
    for name, own in release.linked.items():
        assert own.main_row is not None
        tables.append(
            weighted(f"{own.weight} in {name}", study.linked[name], own.data, own.weight, record[own.main_row])
        )
    return tuple(tables)


def _take(truth: Design, rows: IntArray) -> Design:
    if len(rows) == truth.n_records:
        return replace(truth, stratum=truth.stratum[rows], psu=truth.psu[rows], weight=truth.weight[rows])
    part = Design.from_codes(weight=truth.weight[rows], stratum=truth.stratum[rows], psu=truth.psu[rows])
    return replace(
        part, stratum_labels=truth.stratum_labels[part.stratum_labels], psu_labels=truth.psu_labels[part.psu_labels]
    )
