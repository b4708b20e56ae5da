"""From a confidential file to the values that a release will have: weighted, protected, and without the design."""

import pandas as pd

from sdcaudit.columns import find_column, find_columns, full_weight
from sdcaudit.files.replicate_columns import detect_replicate_sets
from sdcaudit.files.source import Source
from sdcaudit.plan.plan import Plan
from sdcaudit.release.linked.opening import open_linked
from sdcaudit.release.protecting import protect_study
from sdcaudit.release.study import Study, columns_without
from sdcaudit.release.withholding import choose_withheld
from sdcaudit.replication.weighting.reweight import fit_weighting
from sdcaudit.results import Progress
from sdcaudit.series.opening import open_series
from sdcaudit.series.repeating import Repeater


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
    weight = find_column(source.columns, plan.design.weight)
    data = source.read(columns_to_read(source, plan, new_weights=new_weights)) if data is None else data
    blank = [name for name in find_columns(data.columns, plan.release.extra_weights) if data[name].hasnans]
    zeroed = {name: data[name].fillna(0) for name in blank if name != weight and data[name].dtype.kind in "iuf"}
    data = data.assign(**zeroed) if zeroed else data
    study = Study(plan, seed, data, data.copy(deep=False), weight, (), source=source)
    study.withheld, notes = choose_withheld(data, study.meanings, plan, new_weights=new_weights)
    study.notes += [
        f"The input's own replicate weights, {names[0]} to {names[-1]}, are left out of the release."
        for names in (_own_replicates(source, plan) if new_weights else [])
        if {*names} - {*data.columns}
    ] + notes
    study.notes += [f"The extra weight {name} is released as 0 where it is blank." for name in zeroed]
    if plan.weighting.columns:
        study.published[weight] = fit_weighting(full_weight(data, weight), data, plan.weighting).weight
    study.linked = open_linked(study, progress)
    study.series = open_series(plan, data, [path.parent for path in source.paths], progress)
    repeat = Repeater(study.series, data, plan.protection, study.withheld) if study.series else None
    if plan.protection:
        protect_study(study, plan.protection, progress, repeat)
    elif repeat:
        for name, table in study.linked.items():  # This refuses to show what an earlier release protected.
            repeat.for_table(name, table.data, table.withheld, table.main_row)
    if repeat:
        study.notes += [*repeat.series.notes, *repeat.notes(study.published)]
    return study


def _own_replicates(source: Source, plan: Plan) -> list[list[str]]:
    return detect_replicate_sets(source.columns, find_column(source.columns, plan.design.weight), source=source)
