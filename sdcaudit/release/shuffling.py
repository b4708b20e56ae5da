"""The public tables without their replicate weights: rows in a random order, and ids renumbered."""

from dataclasses import replace

import numpy as np

from sdcaudit.release.ids import NewColumns, new_ids, public_id
from sdcaudit.release.release import Release
from sdcaudit.release.study import Study
from sdcaudit.seeds import keyed, stream


def shuffle_records(study: Study, seed: int) -> Release:
    """Draw the order of each table's rows, and new numbers for the ids that the plan names."""
    if study.series:  # Topic files of one input and seed must not come in one order.
        seed = keyed(seed, *(each.release.folder.checksum for each in study.series.earlier))
    rng = stream(seed, "order")
    order = rng.permutation(len(study.data))
    own, of_tables, notes = new_ids(study, rng)
    linked = {}
    for name, table in study.linked.items():
        release = _table(table, rng.permutation(len(table.data)), of_tables[name])
        linked[name] = replace(release, id=public_id(table), main_row=table.main_row)
    return replace(_table(study, order, own), linked=linked, notes=notes)


def _table(study: Study, order: np.ndarray, ids: NewColumns) -> Release:
    data, weight = study.published[study.public_columns].copy(deep=False), study.weight
    for name, numbers in ids.items():
        data[name] = numbers
    is_stored = study.data[weight].equals(data[weight]) and (not study.source or weight in study.source.columns)
    changed = frozenset([*ids] if is_stored else [*ids, weight])
    stored = study.source.finer if study.source else {}
    finer = {name: codes for name, codes in stored.items() if name in data and name not in changed}
    return Release(data, weight, order, changed=changed, finer=finer)
