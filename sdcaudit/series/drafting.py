"""The plan for the next release of a series, drafted from the folder of the last one."""

import textwrap
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from sdcaudit.errors import listing
from sdcaudit.files.replicate_columns import detect_replicate_sets
from sdcaudit.files.source import Source
from sdcaudit.plan.drafting.draft import TO_DO
from sdcaudit.plan.plan import Plan
from sdcaudit.plan.plan_file import plan_text
from sdcaudit.series.stored.folder import open_folder
from sdcaudit.series.stored.published import PublishedRelease, read_published

_OPENING = (
    "A plan for `sdcaudit audit`, drafted from that of the release that it follows. Paths are relative to this file. "
    "Keep the masking and the rules of protection as they are, so that the releases fit together."
)


def following_plan_text(source: Source, data: Mapping[str, Any], last: Path, folder: Path) -> str:
    """Return the plan of the release in `last`, for a file in `folder`, with the [data] section of a new `source`.

    It has no seed. What needs a decision is marked as a task.
    """
    release = read_published(open_folder(last), [path.parent for path in source.paths])
    content = release.folder.plan.to_dict() | {"seed": None, "frontier": None, "data": dict(data)}
    content["series"] = {"follows": [last], "id": release.folder.plan.series.id}
    plan = Plan.from_dict(content)
    body = plan_text(plan, folder).split("\n\n", 1)[1]
    tasks = ["".join(char if char.isprintable() else " " for char in task) for task in _tasks(plan, source, release)]
    opening = [f"# {line}" for line in textwrap.wrap(_OPENING, 110)]
    return "\n".join([*opening, *(TO_DO + task for task in tasks), "", body])


def _tasks(plan: Plan, source: Source, release: PublishedRelease) -> Iterator[str]:
    header = {name.strip().casefold(): name for name in source.columns}
    if absent := dict.fromkeys(name for _, name in plan.named_columns() if name.strip().casefold() not in header):
        yield f"The new file has no column {listing(absent, most=20)}. Rename each below, or take it out."
    sets = detect_replicate_sets(source.columns, header.get(plan.design.weight.casefold()), source=source)
    replicates = {name for names in sets for name in names}
    if new := [name for name in source.columns if release.main.spelling(name) is None and name not in replicates]:
        yield f"These columns are new, and will be released unless you name them under drop: {listing(new, most=50)}."
    if not plan.series.id:
        yield "If some respondents are in both releases, add the column that names them under [series], as id."
    if plan.weighting.totals:
        yield "The control totals under [weighting] are the last release's. Bring them up to date."
    if plan.linked:
        yield "The files under [[linked]] are the last release's. Name the new ones."
