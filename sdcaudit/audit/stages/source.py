"""The stage that opens the input. It is redone when any file that the plan names has changed on disk."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from sdcaudit.audit.stage import Run, stage
from sdcaudit.columns import columns_among
from sdcaudit.errors import listing
from sdcaudit.files.paths import files_in
from sdcaudit.files.source import Source
from sdcaudit.plan import inputs
from sdcaudit.plan.plan import Plan


def open_plan(run: Run, frame: Any, *, name_keys: bool) -> tuple[Source, Plan]:
    """Return the input, and the plan with each column of a linked table named in that table's section.

    A missing column is an error, which names the plan's key if asked to.
    """
    read = [path for path in run.plan.paths() if path != run.plan.frontier]
    source = _open(run, frame, tuple(map(_stamp, read)))
    plan = inputs.with_columns_placed(run.plan, source)
    inputs.require_columns(plan, source, name_keys=name_keys)
    plan = _with_joining_ids_renumbered(plan, source)
    return source, _without_dropped_domains(run, plan) if name_keys else plan


def _with_joining_ids_renumbered(plan: Plan, source: Source) -> Plan:
    """A linked table takes its id from the main file, so to renumber it there is to renumber it in the main file."""
    ids = [
        in_main
        for table in plan.linked
        for own, in_main in zip(table.id, table.main_id or table.id, strict=True)
        if columns_among([own], table.renumber)
    ]
    renumber = tuple(dict.fromkeys([*plan.release.renumber, *columns_among(source.columns, ids)]))
    return replace(plan, release=plan.release.model_copy(update={"renumber": renumber})) if ids else plan


def _without_dropped_domains(run: Run, plan: Plan) -> Plan:
    """A remedy may drop a column that is named as a domain, and blind replicates steer only what is released."""
    dropped = {name.casefold() for name in plan.release.drop}
    gone = [name for name in plan.precision.domains if name.casefold() in dropped]
    if not (gone and any(step.kind.makes_replicates for step in plan.masking)):
        return plan
    run.note(f"Dropped, and so no longer a domain: {listing(gone)}.")
    domains = tuple(name for name in plan.precision.domains if name not in gone)
    return replace(plan, precision=plan.precision.model_copy(update={"domains": domains}))


@stage("data", "existing", share=0.02)
def _open(run: Run, frame: Any, stamps: tuple[Any, ...]) -> Source:
    return inputs.open_data(run.plan, frame)


def _stamp(path: Path) -> tuple[Any, ...]:
    try:
        found = [each.stat() for each in (files_in(path) if path.is_dir() else [path])]
    except OSError:  # Whoever opens it says what is wrong.
        return ()
    return tuple((each.st_ino, each.st_size, each.st_mtime_ns, each.st_ctime_ns) for each in found)
