"""The stages that make a release, or read one that was made elsewhere."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from sdcaudit.audit.stage import Run, stage
from sdcaudit.columns import full_weight
from sdcaudit.files.source import Source, checksums_of
from sdcaudit.plan.view import NAMED_COLUMNS
from sdcaudit.release.existing import read_release
from sdcaudit.release.making import build_release, prepare_masking
from sdcaudit.release.output.table import write_release_table
from sdcaudit.release.prepare import columns_to_read, prepare_study
from sdcaudit.release.release import Release
from sdcaudit.release.shuffle import shuffle_records
from sdcaudit.release.study import Study
from sdcaudit.replication.weighting.summary import WeightingResult, summarise_weighting
from sdcaudit.seeds import digest_of, keyed

STUDY = (
    *("design", "linked", "existing", "series", "weighting", "release", "risk", "protection", "precision"),
    *("attack.clusters", "attack.public_strata", NAMED_COLUMNS),
)
"""What a study is made from, and so what a later stage finds in `study.plan`."""
MASKING = (*STUDY, "masking", "replication")


def confidential_study(run: Run, source: Source, seed: int, *, new_weights: bool = True) -> tuple[Study, int]:
    """Return the study, and the secret from which its release draws: the seed, keyed by the confidential input.

    Only protection draws from it here. So without any, all seeds share the study and what is measured on it.
    """
    data, digest = _read(run, source, _columns(run, source, new_weights))
    digest = keyed(digest, _linked_digests(run, source))
    secret = keyed(seed, digest)
    return _study(run, source, data, secret if run.plan.protection else digest, new_weights), secret


@stage("design.weight", NAMED_COLUMNS)
def _columns(run: Run, source: Source, new_weights: bool) -> tuple[str, ...]:
    return tuple(columns_to_read(source, run.plan, new_weights=new_weights))


@stage(share=0.05)
def _read(run: Run, source: Source, names: tuple[str, ...]) -> tuple[pd.DataFrame, int]:
    run.progress("Reading the data", 0.0)
    data = source.read(names)
    return data, digest_of(data)


@stage("linked")
def _linked_digests(run: Run, source: Source) -> list[str]:
    return sorted({each for table in run.plan.linked for each in checksums_of(table.file, table)})


@stage(*STUDY, share=0.1)
def _study(run: Run, source: Source, data: pd.DataFrame, seed: int, new_weights: bool) -> Study:
    return prepare_study(source, run.plan, seed, run.progress, new_weights=new_weights, data=data)


@stage(*MASKING, share=0.6, bulky=True)
def _prepared_masking(run: Run, study: Study) -> object:
    return prepare_masking(study, run.plan, run.progress)


@stage(*MASKING, share=0.15)
def masked_release(run: Run, study: Study, secret: int) -> Release:
    run.note(*study.design_notes)
    return build_release(study, run.plan, secret, run.progress, _prepared_masking(run, study))


@stage()
def protected_records(run: Run, study: Study, secret: int) -> Release:
    """The protected records in a random order, with any replicate weights that they came with."""
    run.note("protect does not mask the design: use mask or audit for that.")
    return shuffle_records(study, secret)


@stage(*STUDY, "attack.cross", share=0.1)
def existing_release(run: Run, source: Source, seed: int) -> tuple[Study, Release]:
    return read_release(source, run.plan, seed, run.progress)


@stage(share=0.05)
def stored_release(run: Run, study: Study, release: Release) -> Release:
    """The release with its values as they would be written."""
    return written_release(run, study, release, None)


@stage()
def weighting_of(run: Run, study: Study) -> WeightingResult | None:
    if not study.plan.weighting.columns:
        return None
    before = full_weight(study.data, study.weight)
    return summarise_weighting(before, *study.for_weighting(), withheld=study.withheld)


def written_release(run: Run, study: Study, release: Release, target: Path | None) -> Release:
    """Write the main table to `target`, and the linked ones beside it. Return them as stored."""
    main = write_release_table(release, study, target, run.progress)
    linked = {
        name: write_release_table(own, study.linked[name], target and target.with_stem(name), run.progress)
        for name, own in release.linked.items()
    }
    return replace(main, linked=linked)
