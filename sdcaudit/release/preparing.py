"""From a confidential file to the values that a release will have: weighted, protected, and without the design."""

from collections.abc import Sequence

import pandas as pd

from sdcaudit.arrays import FloatArray
from sdcaudit.columns import find_column, find_columns, full_weight
from sdcaudit.errors import DataError
from sdcaudit.files.replicate_columns import detect_replicate_sets
from sdcaudit.files.source import Source
from sdcaudit.plan.plan import Plan
from sdcaudit.protection.links import Link
from sdcaudit.protection.protect import Context, protect_data
from sdcaudit.protection.settings import Protection
from sdcaudit.release.known_keys import visible_columns
from sdcaudit.release.linked.opening import open_linked
from sdcaudit.release.study import Study, columns_without
from sdcaudit.release.weighting_values import released_weighting
from sdcaudit.release.withholding import choose_withheld
from sdcaudit.replication.weighting.reweight import fit_weighting
from sdcaudit.results import Progress
from sdcaudit.seeds import stream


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
    withheld = choose_withheld(data, plan, labels=source.labels, new_weights=new_weights)
    study = Study(plan, seed, data, data.copy(deep=False), weight, withheld.columns, source=source)
    study.notes += [
        f"The input's own replicate weights, {names[0]} to {names[-1]}, are left out of the release."
        for names in (_own_replicates(source, plan) if new_weights else [])
        if {*names} - {*data.columns}
    ] + list(withheld.notes)
    if plan.weighting.columns:
        study.published[weight] = fit_weighting(full_weight(data, weight), data, plan.weighting).weight
    if plan.protection:
        _protect(study, source, plan.protection, progress)
    study.linked = open_linked(study, progress)
    return study


def _own_replicates(source: Source, plan: Plan) -> list[list[str]]:
    return detect_replicate_sets(source.columns, find_column(source.columns, plan.design.weight), source=source)


def _protect(study: Study, source: Source, rules: Protection, progress: Progress) -> None:
    """Change the published values, and weight them again from what is left of them."""
    plan, data, provisional = study.plan, study.data, full_weight(study.published, study.weight)

    def reweigh(coarse: pd.DataFrame, protected: pd.DataFrame, links: Sequence[Link]) -> FloatArray:
        study.weighting = released_weighting(data, coarse, protected, links, plan.weighting, provisional)
        return fit_weighting(full_weight(data, study.weight), *study.weighting).weight

    context = Context(
        labels=source.labels,
        visible=visible_columns(study),
        as_they_are=find_columns(data.columns, plan.release.publish),
        withheld=study.withheld,
        reweigh=reweigh if plan.weighting.columns else None,
    )
    rng = stream(study.seed, "protection")
    result = protect_data(study.published, study.weight, plan.risk, rules, rng, context=context, progress=progress)
    if not result.target_met:
        raise DataError(
            f"{result.headline} Nothing was released.",
            "Recode the keys more coarsely, keep fewer of them from suppression, or ask for less.",
        )
    study.protection, study.published = result, result.data
    followers = {link.column for link in result.links}.difference(result.after.keys if result.after else ())
    emptied = [name for name in result.changed if name in followers and result.data[name].isna().all()]
    study.withheld = tuple(dict.fromkeys([*study.withheld, *emptied]))
