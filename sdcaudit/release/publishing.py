"""Writing a release with the input's own values, labels and missing codes."""

from dataclasses import replace
from pathlib import Path

from sdcaudit.errors import DataError, listing
from sdcaudit.files.source import Source, open_source
from sdcaudit.files.writing import check_writable, write_table
from sdcaudit.release.release import Release
from sdcaudit.release.stored_values import as_stored
from sdcaudit.release.study import Study
from sdcaudit.results import Progress
from sdcaudit.seeds import GUESSABLE

_GUESSABLE_NOTE = (
    "The seed is small enough to guess, and it gives the input's row order and the masking away. "
    "For a real release, leave it out: a fresh one is drawn and kept under confidential/."
)


def publish(
    release: Release, source: Source, study: Study, target: Path | None, progress: Progress
) -> tuple[Release, Release]:
    """Write the release to `target`, if there is one. Return it as stored, and as the intruders are to find it."""
    plan, names = study.plan, release.replicate_names
    if taken := [name for name in release.data.columns if name.casefold() in names]:
        raise DataError(
            f"The data has a column {listing(taken)}, and a replicate weight would get the same name.",
            "Rename it, or name it under drop.",
        )
    stored, labels = as_stored(release, source, plan, study.protection)
    if plan.seed is not None and plan.seed < GUESSABLE:
        study.notes.append(_GUESSABLE_NOTE)
    if target is None:
        return stored, release
    check_writable(plan.release.format, stored.data, n_replicates=len(names), weight=release.weight)
    study.notes += write_table(target, stored.blocks(progress), labels=labels)
    return stored, replace(release, written=open_source(target)) if names else release
