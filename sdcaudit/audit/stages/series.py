"""The releases that a new one follows, and what pooling them gives analysts."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sdcaudit.audit.stage import Run, stage
from sdcaudit.columns import columns_among, find_columns
from sdcaudit.masking.job import Job
from sdcaudit.masking.privacy.budget import epsilon_of, mu_of
from sdcaudit.masking.step import MaskingStep
from sdcaudit.release.release import Release
from sdcaudit.release.series.earlier import previous_releases
from sdcaudit.release.study import Study
from sdcaudit.results import Progress
from sdcaudit.series.joining import joining_warnings
from sdcaudit.series.opening import FollowedRelease, Series
from sdcaudit.series.pooling import COLUMNS, compare_pooled_errors, summarise_pooled_errors
from sdcaudit.series.reruns import corrected_editions
from sdcaudit.series.result import Member, SeriesResult

THIS_RELEASE = "this release"


@stage(share=0.1)
def assess_series(run: Run, study: Study, release: Release) -> SeriesResult:
    """List the releases of the series, and compare the standard errors of pooled means and changes with the truth."""
    series, n = study.series, len(study.data)
    assert series is not None
    details = release.steps[-1].details
    own = Member(THIS_RELEASE, None, None, None, n, n, study.design.n_psus, *_core_share_and_epsilon(details, None))
    members = (*(_member(each, details.get("safe_features")) for each in series.earlier), own)
    table = pd.DataFrame(columns=COLUMNS) if own.epsilon else _pooled_errors(study, series, release, run.progress)
    return SeriesResult(
        releases=members,
        id=tuple(series.id),
        records_seen=int(series.is_seen.sum()),
        summary=summarise_pooled_errors(table),
        epsilon=_total_epsilon(members, is_linked_by_id=bool(series.id)),
        table=table,
        doubts=joining_warnings(series, [(own.name, own.data, _variables(own), own.main_row) for own in study.tables]),
        numeric_variables=_numeric_variables(study, series, table),
    )


def edition_warnings(study: Study, release: Release, files: Sequence[Path]) -> tuple[str, ...]:
    """Warn of those public `files` of which the release is a corrected edition that does not follow them."""
    is_blind = release.steps and release.replicates and release.replicates.is_blind
    if not files or not is_blind or release.steps[-1].details.get("epsilon"):
        return ()
    followed = {each.file.resolve() for each in study.series.earlier} if study.series else set()
    true = {own.name: own.data[own.data.columns.intersection([own.weight, *_variables(own)])] for own in study.tables}
    drawn = study.columns_among(study.plan.protection.perturbed if study.plan.protection else ())
    released = release.data[[name for name in true[study.name] if name not in drawn]]
    return corrected_editions(true, released, [file for file in files if file.resolve() not in followed])


def _variables(table: Study) -> pd.DataFrame:
    """Return a table's released values, without its weights and ids."""
    return table.published.drop(columns=list(table.not_analysed), errors="ignore")


def _pooled_errors(study: Study, series: Series, release: Release, progress: Progress) -> pd.DataFrame:
    owners = [study] * (1 + len(study.extra_weights)) + list(study.linked.values())
    wanted = [
        (
            title,
            columns_among(own.data.columns, own.plan.precision.variables),
            find_columns(own.data.columns, own.plan.precision.domains),
        )
        for title, own in zip([study.weight, *study.extra_weights, *study.linked], owners, strict=True)
    ]
    tables = [replace(table, data=own.published) for table, own in zip(release.tables, owners, strict=True)]
    job = Job(study.design, study.published, MaskingStep(), np.random.default_rng(0), progress=progress, tables=tables)
    sets = [release.replicates, *release.extra.values(), *(each.replicates for each in release.linked.values())]
    job, names = replace(job, earlier=previous_releases(study, series)), [each.name for each in series.earlier]
    return compare_pooled_errors(job, [each for each in sets if each], wanted, names)


def _numeric_variables(study: Study, series: Series, table: pd.DataFrame) -> tuple[str, ...]:
    """Return the compared variables that are numbers without missing-value codes, and are in every public file."""
    names = table.loc[table["weight"] == study.weight, "variable"].unique()
    numeric = [name for name in names if study.published[name].dtype.kind in "iuf"]
    shared = [name for name in numeric if all(name in each.release.main.source.columns for each in series.earlier)]
    meanings = [study.meanings, *(next(iter(each.release.companions.values())).meanings for each in series.earlier)]
    return tuple(name for name in shared if not any(m and name in m and m[name].missing_codes for m in meanings))


def _member(earlier: FollowedRelease, safe: int | None) -> Member:
    folder = earlier.folder
    steps = folder.result.get("masking") or [{}]
    return Member(
        earlier.name,
        folder.result["created"],
        folder.result["verdict"],
        folder.checksum,
        earlier.release.design.n_records,
        earlier.n_shared,
        int((earlier.psu_numbers < earlier.n_present).sum()),
        *_core_share_and_epsilon(steps[-1].get("details", {}), safe),
        earlier.weight,
        earlier.file,
    )


def _core_share_and_epsilon(details: Mapping[str, Any], safe: int | None) -> tuple[float | None, float | None]:
    """Read these from a masking's details. Where no share is stored, the core is set against the `safe` size."""
    share = details["features"] / safe if safe and "features" in details else None
    return details.get("core_share", share), details.get("epsilon")


def _total_epsilon(members: Sequence[Member], *, is_linked_by_id: bool) -> float | None:
    """Compose the budgets of the releases that share a respondent with the new one. Without an id, any of them may.

    Under Gaussian differential privacy, the parameters μ add in squares.
    """
    budgets = [each.epsilon for each in members if each.shared_records or not is_linked_by_id]
    return epsilon_of(math.hypot(*(mu_of(each) for each in budgets if each))) if all(budgets) else None
