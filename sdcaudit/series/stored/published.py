"""A published release: its public files, and beside them the true values that its folder kept."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from sdcaudit.arrays import FloatArray, IntArray
from sdcaudit.columns import find_column, full_weight, with_columns
from sdcaudit.columns.meaning import Meaning, read_meanings
from sdcaudit.design import Design, Replicates
from sdcaudit.files.source import Source, open_source
from sdcaudit.masking.tables import ReleasedTable
from sdcaudit.replication.design_settings import build_design
from sdcaudit.replication.weighting.reweight import Weighting, allow_for_second_phase, fit_weighting, own_calibration
from sdcaudit.series.digests import Digests, digests_of
from sdcaudit.series.stored.folder import MAIN, ReleaseFolder
from sdcaudit.series.stored.kept import BLUR, DIGEST, MAIN_ROW, VALUE, KeptTables, read_kept
from sdcaudit.series.stored.older_folders import rebuild_kept


@dataclass(frozen=True, eq=False)
class PublishedTable:
    """One public file, with the confidential columns that were `kept` for its rows.

    Columns go by the names that they had in the input; `names` gives those that differ in the file. `weights` gives
    the replicate columns of each weight, the table's main one first.
    """

    source: Source
    kept: pd.DataFrame
    weights: Mapping[str, list[str]]
    names: Mapping[str, str]

    @cached_property
    def public(self) -> pd.DataFrame:
        """The released values, without the replicate weights."""
        replicates = {name for names in self.weights.values() for name in names}
        data = self.source.read([name for name in self.source.columns if name not in replicates])
        return data.rename(columns={theirs: own for own, theirs in self.names.items()})

    @cached_property
    def true(self) -> pd.DataFrame:
        """The columns that were kept as they were in the input."""
        names = [name for name in self.kept.columns if name.startswith(VALUE)]
        return self.kept[names].rename(columns=lambda name: name.removeprefix(VALUE))

    @property
    def main_row(self) -> IntArray:
        """Each row's record in the main table."""
        return self.kept[MAIN_ROW].to_numpy() if MAIN_ROW in self.kept else np.arange(len(self.kept))

    @cached_property
    def header(self) -> dict[str, str]:
        """Every column of the input, by its name in lower case."""
        hidden = [name.removeprefix(DIGEST) for name in self.kept.columns if name.startswith(DIGEST)]
        return {name.strip().casefold(): name for name in (*self.public.columns, *hidden, *self.true.columns)}

    def meanings(self, missing_codes: Sequence[str]) -> Mapping[str, Meaning]:
        own = {theirs: own for own, theirs in self.names.items()}
        labels = {own.get(name, name): each for name, each in self.source.labels.items()}
        return read_meanings(self.public, labels=labels, missing_codes=missing_codes)

    def spelling(self, name: str) -> str | None:
        """Return how this table spelled a column's name, or None if it had no such column."""
        return name if name in self.public else self.header.get(name.strip().casefold())

    def has_truth(self, name: str) -> bool:
        """Say whether a column's true values or their digests were kept. One that protection added has none."""
        return DIGEST + name in self.kept or VALUE + name in self.kept

    def digests(self, name: str) -> Digests:
        """Return the digests of a column's true values."""
        name = self.spelling(name) or name
        if DIGEST + name in self.kept:
            return self.kept[DIGEST + name].to_numpy(dtype=np.uint64)
        return digests_of(self.true[name] if name in self.true else self.public[name])

    def factors(self, weight: str) -> FloatArray:
        """Return the replicate weights over the full weight. They are 1 where that is 0."""
        full, names = full_weight(self.public, weight), self.weights[weight]
        factors = np.ones((len(full), len(names)), dtype=np.float32)
        for place, column in enumerate(self.source.weight_columns(names)):
            np.divide(column, full, out=factors[:, place], where=full > 0, casting="same_kind")
        return factors


@dataclass(frozen=True, eq=False)
class PublishedRelease:
    """The release in a `folder`. Its `tables` are by name, and every array is in the order of the public files."""

    folder: ReleaseFolder
    kept: KeptTables
    tables: Mapping[str, PublishedTable]
    _replicates: dict[int, Replicates] = field(default_factory=dict, init=False)

    @property
    def main(self) -> PublishedTable:
        return self.tables[MAIN]

    @cached_property
    def design(self) -> Design:
        """The true design."""
        plan = self.folder.plan
        return allow_for_second_phase(build_design(self.main.true, plan.design)[0], self.main.true, plan.weighting)

    @cached_property
    def companions(self) -> dict[tuple[str, str], ReleasedTable]:
        """Every weight with its table, by the table's name and the weight's. The main weight comes first."""
        main, plan = self.main, self.folder.plan
        weighting = plan.weighting
        found: dict[tuple[str, str], ReleasedTable] = {}
        for name in main.weights:
            before, steps = full_weight(main.true, name), own_calibration(weighting) if found else weighting
            weight, unblurred = full_weight(main.public, name), self._unblurred(MAIN, name)
            found[MAIN, name] = ReleasedTable(main.public, weight, None, (), before, (main.true, steps), unblurred)
        for title, table in list(self.tables.items())[1:]:
            name, row = next(iter(table.weights)), table.main_row
            weight = full_weight(table.public, name)
            found[title, name] = ReleasedTable(
                table.public, weight, row, weighting=self._calibration(title), unblurred=self._unblurred(title, name)
            )
        meanings = {
            name: each.meanings(plan.missing_codes(name, each.public.columns)) for name, each in self.tables.items()
        }
        return {key: replace(each, meanings=meanings[key[0]]) for key, each in found.items()}

    def replicates(self, number: int) -> Replicates:
        """Return the replicates of one of the `companions`."""
        if number not in self._replicates:
            table, weight = list(self.companions)[number]
            full, factors = self.companions[table, weight].weight, self.tables[table].factors(weight)
            self._replicates[number] = self.folder.replicates(full, factors, np.arange(len(full)))
        return self._replicates[number]

    def _calibration(self, title: str) -> tuple[pd.DataFrame, Weighting] | None:
        """Return a linked table's margins with their values, unless its folder has not kept a withheld one."""
        table = self.tables[title]
        margins = next(each.calibration for each in self.folder.plan.linked if each.name == title)
        values = with_columns(table.public, table.true)
        return (values, margins) if all(table.spelling(name) in values for name in margins.columns) else None

    def _unblurred(self, title: str, name: str) -> FloatArray | None:
        """Return a table's weight as it was before `weight_noise`, or None if the plan had none."""
        table, plan = self.tables[title], self.folder.plan
        if not plan.release.weight_noise:
            return None
        if BLUR + name in table.kept:
            return full_weight(table.public, name) / table.kept[BLUR + name].to_numpy()
        if name not in table.true:  # A linked table that has the weight of its main record.
            main = self._unblurred(MAIN, next(iter(self.main.weights)))
            return None if main is None else main[table.main_row]
        is_main = title == MAIN and name == find_column(table.true.columns, plan.design.weight)
        return fit_weighting(full_weight(table.true, name), table.true, plan.weighting if is_main else None).weight


def read_published(folder: ReleaseFolder, near: Sequence[Path]) -> PublishedRelease:
    """Open a folder's tables. A release that kept nothing needs its input, which may lie in the folders `near`."""
    kept, spec = read_kept(folder) if folder.index else rebuild_kept(folder, near), folder.variance
    weights = {MAIN: [spec, *spec.get("extra_weights", ())]} | {each["name"]: [each] for each in spec.get("linked", ())}
    tables = {}
    for name, entries in weights.items():
        names = kept.names.get(name, {})
        own = {theirs: own for own, theirs in names.items()}
        sets = {own.get(entry["weight"], entry["weight"]): entry["replicates"] for entry in entries}
        tables[name] = PublishedTable(open_source(folder.file(name)), kept.tables[name], sets, names)
    return PublishedRelease(folder, kept, tables)
