"""What a release keeps under confidential/ for the releases that follow it."""

from typing import Any

import numpy as np
import pandas as pd

from sdcaudit.columns import find_columns
from sdcaudit.release.release import Release
from sdcaudit.release.replicates.tables import weight_names, withheld_margins
from sdcaudit.release.study import Study
from sdcaudit.series.stored.folder import MAIN
from sdcaudit.series.stored.kept import (
    BLUR,
    FACTOR_ROW,
    FILLED,
    MAIN_ROW,
    MASKED_PSU,
    MASKED_STRATUM,
    KeptTables,
    design_values,
    kept_table,
)

MOST_FACTORS = 20_000_000
"""More factors than these belong to single records, and are read back from the public file instead."""


def kept_of(study: Study, made: Release, stored: Release) -> KeptTables | None:
    """Return what to keep of a release, given it as `made` and as `stored`. One without replicates keeps nothing."""
    if not made.replicates:
        return None
    studies, releases, key = {MAIN: study, **study.linked}, {MAIN: made, **made.linked}, made.key()
    more: dict[str, dict[str, Any]] = {name: {} for name in studies}
    for name, table in made.linked.items():
        more[name][MAIN_ROW] = key["release_row"].to_numpy()[table.main_row]
    for (name, weight), each in zip(weight_names(study), made.tables, strict=True):
        if each.unblurred is not None:
            ones = np.ones(len(each.weight))
            more[name][BLUR + weight] = np.divide(each.weight, each.unblurred, out=ones, where=each.weight > 0)
    factors = None
    if made.unweighted and key[MASKED_PSU].notna().all():
        more[MAIN] |= {name: key[name].array for name in (MASKED_STRATUM, MASKED_PSU)}
        if made.unweighted.factors.size <= MOST_FACTORS:
            factors = pd.DataFrame(made.unweighted.factors, columns=made.replicate_names)
            more[MAIN][FACTOR_ROW] = made.unweighted.unit

    protected = {name: _protected(own, releases[name]) for name, own in studies.items()}
    tables = {name: _table(own, releases[name], protected[name], more[name]) for name, own in studies.items()}
    names = {
        name: {own: theirs for own, theirs in table.read_back.names.items() if own != theirs}
        for name, table in {MAIN: stored, **stored.linked}.items()
        if table.read_back
    }
    follows = [each.release.folder for each in study.series.earlier] if study.series else []
    return KeptTables(tables, protected, names, factors, follows)


def _table(study: Study, made: Release, protected: list[str], more: dict[str, Any]) -> pd.DataFrame:
    filled = {}
    for name, before in study.protection.unfilled.items() if study.protection else ():
        if name in protected and (was_filled := before.isna() & study.published[name].notna()).any():
            filled[FILLED + name] = was_filled.to_numpy()
    hidden = {*study.withheld, *made.changed, *protected, *find_columns(study.data.columns, study.plan.series.id)}
    values = withheld_margins(study) if study.link else design_values(study.data.columns, study.plan)
    return kept_table(study.data, made.order, values=values, hidden=sorted(hidden), more=more | filled)


def _protected(study: Study, made: Release) -> list[str]:
    """Return the released columns that protection changed or added, but for the weights and the ids."""
    if not study.protection:
        return []
    changed = [name for name, cells in study.protection.changed.items() if cells.any()]
    others = {*made.changed, *made.replicate_sets}
    return [
        name for name in dict.fromkeys([*changed, *study.protection.added]) if name in made.data and name not in others
    ]
