"""Hold each protected table to what its rules promised."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from sdcaudit.audit.stage import Run, stage
from sdcaudit.columns import full_weight
from sdcaudit.files.formats.format import ReadOptions
from sdcaudit.files.labels import ColumnLabels
from sdcaudit.files.source import open_source
from sdcaudit.protection.verifying.promises import verify
from sdcaudit.protection.verifying.table import Promise, WrittenTable
from sdcaudit.release.release import Release
from sdcaudit.release.study import Study

_AS_WRITTEN = ReadOptions(encoding="utf-8", delimiter=",", decimal=".", header_row=1)


@stage()
def promises_in_memory(run: Run, study: Study) -> tuple[Promise, ...]:
    """Verify the values and labels that would be written."""
    return promises_in_files(study, None, None)


def promises_in_files(study: Study, stored: Release | None, path: Path | None) -> tuple[Promise, ...]:
    """Verify the main table as it was written to `path`, and the linked ones beside it."""
    promises = list(_verified(study, stored, path))
    for name, table in study.linked.items():
        own = _verified(table, stored and stored.linked[name], path and path.with_stem(name))
        promises += [replace(each, variable=f"{name}.{each.variable}") for each in own]
    return tuple(promises)


def _verified(table: Study, stored: Release | None, path: Path | None) -> tuple[Promise, ...]:
    if (result := table.protection) is None:
        return ()
    named = {*result.changed, *result.loss["variable"]}
    names = [name for name in table.public_columns if name in named]
    written, labels = table.published[names], {**table.labels, **result.labels}
    if stored and path and names:
        written, labels = _read(stored, path, names)
    weight = full_weight(table.published, table.weight)
    others = table.published[[name for name in table.public_columns if name not in table.not_analysed]]
    labels = {name: each for name, each in labels.items() if name not in table.withheld}
    follows = bool(table.main.plan.series)
    return verify(WrittenTable(written, labels, table.data, table.labels, weight, result, follows, others))


def _read(stored: Release, path: Path, names: list[str]) -> tuple[pd.DataFrame, dict[str, ColumnLabels]]:
    """Return these columns of a written file in the input's order, under the input's names, and all labels."""
    assert stored.read_back is not None
    source = open_source(path, _AS_WRITTEN)
    in_file = {stored.read_back.names[name]: name for name in names}
    columns = source.read(list(in_file)).rename(columns=in_file).take(np.argsort(stored.order))
    labels = {name: source.labels[own] for name, own in stored.read_back.names.items() if own in source.labels}
    return columns.reset_index(drop=True), labels
