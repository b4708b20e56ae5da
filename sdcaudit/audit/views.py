"""A release as seen through each of its further weights and tables, so that the one pipeline can examine each."""

from dataclasses import replace
from typing import NamedTuple

from sdcaudit.arrays import IntArray
from sdcaudit.audit.stage import Run, stage
from sdcaudit.release.linked.keys import join_keys
from sdcaudit.release.release import Release
from sdcaudit.release.study import Study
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
        precision=plan.precision.without_listed(),
    )
    weighting = study.weighting and (study.weighting[0], own_calibration(study.weighting[1]))
    return replace(study, plan=plan, weight=weight, weighting=weighting, notes=[])


@stage()
def where_keys_meet(run: Run, main: Study) -> tuple[Study, IntArray | None]:
    """Return the records whose risk counts, and their main rows if they are a linked table's.

    They are those of the first table that holds all the keys, once an outsider has joined the others to it.
    """
    if not main.linked or (main.protection and main.protection.after):
        return main, None
    joined = join_keys(main)
    if link := joined.table.link:
        run.note(f"The risk is that of the {len(joined.table.data):,} rows of {link.name}.")
    return (joined.as_study(), link.row if link else None) if len(joined.reached) > 1 else (main, None)
