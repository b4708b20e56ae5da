"""A release as seen through each extra weight and linked table, so that the same stages can examine each."""

from dataclasses import replace
from typing import NamedTuple

from sdcaudit.arrays import IntArray
from sdcaudit.audit.stage import Run, stage
from sdcaudit.columns import with_columns
from sdcaudit.errors import listing
from sdcaudit.release.linked.keys import join_keys
from sdcaudit.release.release import Release
from sdcaudit.release.study import Study
from sdcaudit.replication.weighting.reweight import own_calibration
from sdcaudit.series.joining import keys_shown_before


class View(NamedTuple):
    """An extra weight or a linked table, as if it were the main one.

    It `shows_more` if its replicates hold ratios that the main weight's do not. Then it needs an attack of its own.
    """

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
    return replace(study, plan=plan, weight=weight, weighting=weighting, notes=())


@stage()
def where_keys_meet(run: Run, main: Study) -> tuple[Study, IntArray | None]:
    """Return the records whose risk counts, and their main rows if they are a linked table's.

    They are those of the first table that holds all the keys, once an outsider has joined the others to it.
    In a series, the outsider also joins on the keys that only earlier releases showed.
    """
    study, row = _in_one_table(run, main)
    shown = [name for table in (main, *main.linked.values()) for name in table.public_columns]
    if not main.series or not (risk := study.risk) or (more := keys_shown_before(main.series, shown)).empty:
        return study, row
    run.note(f"The risk also counts {listing(more.columns)}, which earlier releases show as keys of these respondents.")
    more = more if row is None else more.take(row)
    data = with_columns(study.published, more.set_axis(study.published.index))
    risk = risk.model_copy(update={"keys": (*risk.keys, *more)})
    return study.for_risk(data, risk, (name for name in study.withheld if name not in more)), row


def _in_one_table(run: Run, main: Study) -> tuple[Study, IntArray | None]:
    if not main.linked or (main.protection and main.protection.after):
        return main, None
    joined = join_keys(main)
    if link := joined.table.link:
        run.note(f"The risk is that of the {len(joined.table.data):,} rows of {link.name}.")
    return (joined.as_study(), link.row if link else None) if len(joined.reached) > 1 else (main, None)
