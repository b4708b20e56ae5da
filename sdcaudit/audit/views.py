"""A release as seen through each of its further weights and tables, so that the one pipeline can examine each."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from sdcaudit.arrays import IntArray
from sdcaudit.audit.stage import Run, stage
from sdcaudit.columns import cell_codes
from sdcaudit.errors import DataError, UsageError, listing
from sdcaudit.plan.plan import Plan
from sdcaudit.release.release import Release
from sdcaudit.release.study import Study
from sdcaudit.replication.design_settings import DesignSettings
from sdcaudit.replication.weighting.reweight import own_calibration


class View(NamedTuple):
    """A further weight or table. It `shows_more` if its replicates hold ratios that the main weight's do not."""

    name: str
    study: Study
    release: Release
    shows_more: bool = False


@stage()
def further_views(run: Run, study: Study, release: Release) -> list[View]:
    """Return each extra weight as if it were the main one, and then each linked table."""
    views = []
    for weight, replicates in release.extra.items():
        assert release.replicates is not None
        main, used = release.replicates, replicates.weight > 0
        is_same = replicates.factors is main.factors and bool((main.weight[used] > 0).all())
        seen = replace(release, weight=weight, replicates=replicates, extra={})
        views.append(View(f"weight {weight}", _weighted_by(run, study, weight), seen, shows_more=not is_same))
    return views + [View(f"table {name}", study.linked[name], table) for name, table in release.linked.items()]


@stage()
def _weighted_by(run: Run, study: Study, weight: str) -> Study:
    plan = study.plan
    others = tuple(name for name in (study.weight, *study.extra_weights) if name != weight)
    plan = replace(
        plan,
        design=plan.design.model_copy(update={"weight": weight}),
        release=plan.release.model_copy(update={"extra_weights": others}),
        weighting=own_calibration(plan.weighting),
    )
    weighting = study.weighting and (study.weighting[0], own_calibration(study.weighting[1]))
    return replace(study, plan=plan, weight=weight, weighting=weighting, notes=[])


@stage()
def where_keys_meet(run: Run, main: Study) -> tuple[Study, IntArray | None]:
    """Return the records whose risk counts, and their main rows if they are a linked table's.

    They are those of the first table that holds all the keys, once an outsider has joined the others to it.
    """
    assert main.plan.risk is not None
    wanted = main.plan.risk.columns
    if not main.linked or (main.protection and main.protection.after):
        return main, None
    for table in (main, *main.linked.values()):
        row = table.link.row if table.link else np.arange(len(main.data))
        reached = dict([(main, row), *_single_rows(main, row), (table, np.arange(len(row)))][::-1])
        if all(any(_holds(each, name) for each in reached) for name in wanted):
            if table.link:
                run.note(f"The risk is that of the {len(table.data):,} rows of {table.link.name}.")
            return (_joined(main, table, reached), row if table.link else None) if len(reached) > 1 else (main, None)
    if absent := [name for name in wanted if not any(_holds(each, name) for each in (main, *main.linked.values()))]:
        raise DataError(f"Setting risk: no table has a column named {listing(absent)}.", "Check the spelling.")
    raise UsageError(
        "The keys lie in two linked tables that each have several rows for a record, so no row has them all.",
        "Give the keys of one such table, with any of the main file's.",
    )


def _single_rows(main: Study, row: IntArray) -> Iterator[tuple[Study, IntArray]]:
    """Yield the tables that have at most one row for an id, with that row, or −1, for each of these main rows."""
    for table in main.linked.values():
        assert table.link is not None
        group = cell_codes(main.data, table.link.id)
        if np.bincount(group[table.link.row]).max() == 1:
            own = np.full(group.max() + 1, -1)
            own[group[table.link.row]] = np.arange(len(table.data))
            yield table, own[group[row]]


def _holds(table: Study, name: str) -> bool:
    return name.casefold() in {column.casefold() for column in table.published.columns}


def _joined(main: Study, table: Study, reached: dict[Study, IntArray]) -> Study:
    """Return a table with the variables of all that it reaches. Of two columns of one name, its own comes first."""
    assert main.plan.risk is not None
    wanted = {name.casefold() for name in (table.weight, *main.plan.risk.columns)}
    columns: dict[str, pd.Series] = {}
    hidden = []
    for each, rows in reached.items():
        for name, column in each.published.items():
            if (key := str(name).casefold()) not in columns and (key in wanted or name not in each.not_analysed):
                columns[key] = column.reindex(rows).reset_index(drop=True)
                hidden += [str(name)] * (name in each.withheld)
    data = pd.concat(columns.values(), axis=1)
    plan = Plan(design=DesignSettings(weight=table.weight), risk=main.plan.risk)
    return Study(plan, main.seed, data, data, table.weight, tuple(hidden))
