"""Choosing what a release keeps for those that follow it."""

from typing import Any

import numpy as np
import pandas as pd

from sdcaudit.columns import find_columns
from sdcaudit.release.companions import companion_names
from sdcaudit.release.release import Release
from sdcaudit.release.study import Study
from sdcaudit.series.folder import MAIN
from sdcaudit.series.keeping import (
    BLUR,
    FACTOR_ROW,
    FILLED,
    MAIN_ROW,
    MASKED_PSU,
    MASKED_STRATUM,
    Kept,
    design_values,
    kept_table,
)

MOST_FACTORS = 20_000_000
"""More factors than these belong to single records, and are read back from the public file instead."""


def kept_of(study: Study, made: Release, stored: Release) -> Kept | None:
    """Return what to keep of a release, given it as `made` and as `stored`. One without replicates keeps nothing."""
    if not made.replicates:
        return None
    more: dict[str, dict[str, Any]] = {name: {} for name in (MAIN, *study.linked)}
    for (name, weight), table in zip(companion_names(study), made.tables, strict=True):
        if table.unblurred is not None:
            more[name][BLUR + weight] = np.divide(
                table.weight, table.unblurred, out=np.ones(len(table.weight)), where=table.weight > 0
            )
    key, factors = made.key(), None
    if made.unweighted and key[MASKED_PSU].notna().all():
        more[MAIN] |= {name: key[name].array for name in (MASKED_STRATUM, MASKED_PSU)}
        if made.unweighted.factors.size <= MOST_FACTORS:
            factors = pd.DataFrame(made.unweighted.factors, columns=made.replicate_names)
            more[MAIN][FACTOR_ROW] = made.unweighted.unit
    protected = _protected(study, made)
    if study.protection:
        for name in study.protection.unfilled.columns.intersection(protected):
            if (was_filled := study.protection.unfilled[name].isna() & study.published[name].notna()).any():
                more[MAIN][FILLED + name] = was_filled.to_numpy()

    hidden = {*study.withheld, *made.changed, *protected, *find_columns(study.data.columns, study.plan.series.id)}
    values = design_values(study.data.columns, study.plan)
    tables = {MAIN: kept_table(study.data, made.order, values=values, hidden=sorted(hidden), more=more[MAIN])}
    for name, table in made.linked.items():
        own, main_row = study.linked[name], {MAIN_ROW: key["release_row"].to_numpy()[table.main_row]}
        tables[name] = kept_table(
            own.data, table.order, values=(), hidden=sorted(table.changed), more=more[name] | main_row
        )
    names = {
        name: {own: theirs for own, theirs in table.read_back.names.items() if own != theirs}
        for name, table in {MAIN: stored, **stored.linked}.items()
        if table.read_back
    }
    follows = [each.release.folder for each in study.series.earlier] if study.series else []
    return Kept(tables, protected, names, factors, follows)


def _protected(study: Study, made: Release) -> list[str]:
    """Return the released columns that protection changed or added, but for the weights and the ids."""
    if not study.protection:
        return []
    changed = [name for name, cells in study.protection.changed.items() if cells.any()]
    others = {*made.changed, *made.replicate_sets}
    return [
        name for name in dict.fromkeys([*changed, *study.protection.added]) if name in made.data and name not in others
    ]
