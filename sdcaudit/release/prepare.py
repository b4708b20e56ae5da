"""From a confidential file to the values that a release will have: weighted, protected, and without the design."""

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from sdcaudit.columns import find_column, find_columns, full_weight, with_columns
from sdcaudit.errors import listing
from sdcaudit.files.replicate_columns import detect_replicate_sets
from sdcaudit.files.source import Source
from sdcaudit.plan.drafting.weights import other_weights
from sdcaudit.plan.plan import Plan
from sdcaudit.release.linked.tables import open_linked
from sdcaudit.release.protected.tables import protect_study
from sdcaudit.release.study import Study, columns_without
from sdcaudit.release.withheld.columns import choose_withheld
from sdcaudit.replication.weighting.reweight import fit_weighting
from sdcaudit.results import Progress
from sdcaudit.series.carry_over.protected_values import EarlierProtection
from sdcaudit.series.opening import open_series


def columns_to_read(source: Source, plan: Plan, *, new_weights: bool = True) -> list[str]:
    """Return the columns of the input. A release that gets `new_weights` leaves out the file's own replicates."""
    return columns_without(source, plan, _own_replicates(source, plan) if new_weights else [])


def prepare_study(
    source: Source,
    plan: Plan,
    seed: int,
    progress: Progress,
    *,
    new_weights: bool = True,
    data: pd.DataFrame | None = None,
) -> Study:
    """Decide what is withheld, and protect the keys. `data` holds the `columns_to_read`, if they have been read."""
    data = source.read(columns_to_read(source, plan, new_weights=new_weights)) if data is None else data
    study = _main_table(source, plan, seed, data, new_weights)
    study = study.with_tables(open_linked(study, progress))
    study.require_columns()
    tables = [(name, table.data, table.main_row) for name, table in study.linked.items()]
    series = open_series(plan, study.data, [path.parent for path in source.paths], progress, tables)
    repeat = EarlierProtection(series, study.data, plan.protection, study.withheld) if series else None
    if plan.protection:
        study = protect_study(study, progress, repeat)
    elif repeat:
        for name, table in study.linked.items():  # This refuses to show what an earlier release protected.
            repeat.for_table(name, table.data, table.withheld, table.main_row)
    if repeat:
        study = replace(
            study, series=series, notes=(*study.notes, *repeat.series.notes, *repeat.notes(study.published))
        )
    main, *linked = (
        replace(table, notes=(*_spare_weight_notes(table), *table.notes)) if new_weights else table
        for table in study.tables
    )
    return main.with_tables(linked)


def _main_table(source: Source, plan: Plan, seed: int, data: pd.DataFrame, new_weights: bool) -> Study:
    """Return the main table with its final weight and its withheld columns, before any protection."""
    weight = find_column(source.columns, plan.design.weight)
    blank = [name for name in find_columns(data.columns, plan.release.extra_weights) if data[name].hasnans]
    zeroed = {name: data[name].fillna(0) for name in blank if name != weight and data[name].dtype.kind in "iuf"}
    data = with_columns(data, zeroed) if zeroed else data
    study = Study(plan, seed, data, data, weight, source=source)
    withheld, withheld_notes = choose_withheld(data, study.meanings, plan, new_weights=new_weights)
    published = data.copy(deep=False)
    if plan.weighting.columns:
        published[weight] = fit_weighting(full_weight(data, weight), data, plan.weighting).weight
    unread = [names for names in (_own_replicates(source, plan) if new_weights else []) if {*names} - {*data.columns}]
    notes = (
        *(f"The input's own replicate weights, {x[0]} to {x[-1]}, are left out of the release." for x in unread),
        *withheld_notes,
        *(f"The extra weight {name} is released as 0 where it is blank." for name in zeroed),
    )
    return replace(study, published=published, withheld=withheld, notes=notes)


def _own_replicates(source: Source, plan: Plan) -> list[list[str]]:
    return detect_replicate_sets(source.columns, find_column(source.columns, plan.design.weight), source=source)


def _spare_weight_notes(table: Study) -> Iterator[str]:
    """Point out released columns that look like weights but get no replicates."""
    columns = table.published_meanings
    found = other_weights([columns[name] for name in table.public_columns], columns[table.weight])
    if spare := [name for name in found if name not in table.not_analysed]:
        remedy = "Link the table once for each weight" if table.link else "Name it under extra_weights"
        yield (
            f"{listing(spare)} {'looks' if len(spare) == 1 else 'each look'} like a weight, but is released "
            f"without replicates, so analysts get no standard errors with it. {remedy}, or drop it."
        )
