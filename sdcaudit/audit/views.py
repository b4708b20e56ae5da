"""A release as seen through each of its further weights and tables, so that the one pipeline can examine each."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sdcaudit.arrays import IntArray
from sdcaudit.columns import cell_codes, find_column
from sdcaudit.errors import DataError, UsageError, listing
from sdcaudit.release.release import Release
from sdcaudit.release.study import Study
from sdcaudit.replication.weighting.reweight import own_calibration


@dataclass(frozen=True, eq=False)
class View:
    """A further weight or table. It `shows_more` if its replicates hold ratios that the main weight's do not."""

    name: str
    study: Study
    release: Release
    shows_more: bool = False


def further_views(study: Study, release: Release) -> Iterator[View]:
    """Yield each extra weight as if it were the main one, and then each linked table."""
    for weight, replicates in release.extra.items():
        assert release.replicates is not None
        main, used = release.replicates, replicates.weight > 0
        is_same = replicates.factors is main.factors and bool((main.weight[used] > 0).all())
        seen = replace(release, weight=weight, replicates=replicates, extra={}, written=None)
        yield View(f"weight {weight}", _weighted_by(study, weight), seen, shows_more=not is_same)
    for name, table in release.linked.items():
        yield View(f"table {name}", study.linked[name], table)


def _weighted_by(study: Study, weight: str) -> Study:
    def derive() -> Study:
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

    return study.once(f"weight {weight}", derive)


def where_keys_meet(study: Study) -> tuple[Study, IntArray | None]:
    """Return the records whose risk counts, and their main rows if they are a linked table's.

    They are those of the first table that holds all the keys, once an outsider has joined the others to it.
    """
    return study.once("keys", lambda: _joined_for_keys(study)) if study.linked else (study, None)


def _joined_for_keys(main: Study) -> tuple[Study, IntArray | None]:
    assert main.plan.risk is not None
    wanted = main.plan.risk.columns
    if all(_holds(main, name) for name in wanted):
        return main, None
    for table in (main, *main.linked.values()):
        row = table.link.row if table.link else np.arange(len(main.data))
        reached = [(table, np.arange(len(row))), (main, row), *_single_rows(main, row)]
        found = {name: next((each for each in reached if _holds(each[0], name)), None) for name in wanted}
        if all(found.values()):
            data = pd.DataFrame({name: _column(*each, name) for name, each in found.items() if each})
            data[table.weight] = table.published[table.weight]
            joined = Study(main.plan, main.seed, data, data, table.weight, (), notes=main.notes)
            if table.link:
                main.notes.append(f"The risk is that of the {len(row):,} rows of {table.link.name}.")
            return joined, row if table.link else None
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


def _column(table: Study, rows: IntArray, name: str) -> pd.Series:
    return table.published[find_column(table.published.columns, name)].reindex(rows).reset_index(drop=True)
