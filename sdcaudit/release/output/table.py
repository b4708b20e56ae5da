"""Writing one table of a release with the input's own values, and reading it back to be sure."""

from dataclasses import replace
from pathlib import Path

import pandas as pd
import pyarrow as pa

from sdcaudit.errors import DataError, listing
from sdcaudit.files.outgoing import Outgoing, WeightSet
from sdcaudit.files.read_back import ReadBack, compare_written
from sdcaudit.files.values.analysis import with_times
from sdcaudit.files.writing import write_outgoing
from sdcaudit.release.output.stored_values import as_stored
from sdcaudit.release.release import Release
from sdcaudit.release.study import Study
from sdcaudit.results import Progress


def write_release_table(release: Release, study: Study, target: Path | None, progress: Progress) -> Release:
    """Write one table to `target`, if there is one, and return it with its values as they are stored."""
    replicates = {release.weight: release.replicates, **release.extra}
    weights = [
        WeightSet(name, names, each.expand)
        for name, names in release.replicate_sets.items()
        if (each := replicates[name])
    ]
    reserved = {name.casefold() for each in weights for name in each.names}
    if taken := [name for name in release.data.columns if name.casefold() in reserved]:
        raise DataError(
            f"The data has a column {listing(taken)}, and a replicate weight would get the same name.",
            "Rename it, or name it under drop.",
        )
    stored = as_stored(release, study, progress)
    read_back = None
    if target is not None:
        table = Outgoing.of(pd.DataFrame(stored.columns, copy=False), stored.labels)
        table = replace(table, order=release.order, weights=weights, types=stored.types, progress=progress)
        notes = write_outgoing(target, table)
        names = compare_written(target, table, release.key()["release_row"].to_numpy())
        codes = stored.missing_codes(study.meanings)
        read_back = replace(ReadBack.of(target, table, names, stored.changed), notes=notes, missing_codes=codes)
    pa.default_memory_pool().release_unused()
    data = {name: with_times(column, stored.labels[name]) for name, column in stored.columns.items()}
    return replace(release, data=pd.DataFrame(data, copy=False), read_back=read_back)
