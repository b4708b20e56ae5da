"""The releases that a new one follows, and what pooling them gives analysts."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sdcaudit.audit.stage import Run, stage
from sdcaudit.columns import find_columns
from sdcaudit.estimation.domains import WHOLE_SAMPLE
from sdcaudit.masking.job import Job
from sdcaudit.masking.step import MaskingStep
from sdcaudit.release.following import previous_releases
from sdcaudit.release.release import Release
from sdcaudit.release.study import Study
from sdcaudit.series.opening import Earlier
from sdcaudit.series.pricing import price_series
from sdcaudit.series.result import Member, SeriesResult

THIS_RELEASE = "this release"


@stage(share=0.1)
def assess_series(run: Run, study: Study, release: Release) -> SeriesResult:
    """List the releases of the series, and compare the standard errors of pooled means and changes with the truth."""
    series = study.series
    assert series is not None and release.replicates is not None
    owners = [study] * (1 + len(study.extra_weights)) + list(study.linked.values())
    titles = [study.weight, *study.extra_weights, *study.linked]
    wanted = [
        (title, _variables(own), find_columns(own.data.columns, own.plan.precision.domains))
        for title, own in zip(titles, owners, strict=True)
    ]
    tables = [replace(table, data=own.published) for table, own in zip(release.tables, owners, strict=True)]
    earlier = previous_releases(study, series)
    job = Job(
        study.design,
        study.published,
        MaskingStep(),
        np.random.default_rng(0),
        progress=run.progress,
        tables=tables,
        earlier=earlier,
    )
    sets = [release.replicates, *release.extra.values(), *(each.replicates for each in release.linked.values())]
    table = price_series(job, [each for each in sets if each], wanted, [each.name for each in series.earlier])

    n, details = len(study.data), release.steps[-1].details
    own = Member(THIS_RELEASE, None, None, None, n, n, study.design.n_psus, *_spent(details))
    members = (*map(_member, series.earlier), own)
    return SeriesResult(
        members, tuple(series.id), int(series.is_seen.sum()), _summary(table), None, table, _numeric(study, table)
    )


def _variables(study: Study) -> list[str]:
    """Return the columns that the plan's statistics name as they are. With none, every usable column counts."""
    header = {str(name).casefold(): str(name) for name in study.data.columns}
    return [header[name.casefold()] for name in study.plan.precision.variables if name.casefold() in header]


def _numeric(study: Study, table: pd.DataFrame) -> tuple[str, ...]:
    """Return the priced variables that are numbers, and have the same name in every earlier public file."""
    assert study.series is not None
    headers = [each.release.main.source.columns for each in study.series.earlier]
    names = table.loc[table["weight"] == study.weight, "variable"].unique()
    return tuple(
        name for name in names if study.published[name].dtype.kind in "iuf" and all(name in each for each in headers)
    )


def _member(earlier: Earlier) -> Member:
    folder = earlier.release.folder
    steps = folder.result.get("masking") or [{}]
    return Member(
        earlier.name,
        folder.result["created"],
        folder.result["verdict"],
        folder.checksum,
        earlier.release.design.n_records,
        int((earlier.partner >= 0).sum()),
        int((earlier.psu_numbers < earlier.n_present).sum()),
        *_spent(steps[-1].get("details", {})),
        earlier.weight,
        earlier.file,
    )


def _spent(details: Mapping[str, Any]) -> tuple[float | None, float | None]:
    return details.get("core_share"), details.get("epsilon")


def _summary(table: pd.DataFrame) -> pd.DataFrame:
    where = np.where(table["domain"] == WHOLE_SAMPLE, "whole sample", "domains")
    groups = table.assign(where=where).groupby(["estimate", "where"], sort=False)["se_ratio"]
    errors = groups.agg(
        figures="size", se_error=lambda ratios: np.sqrt(np.mean((ratios - 1) ** 2)), least="min", most="max"
    )
    return errors.reset_index()
