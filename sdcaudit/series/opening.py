"""From a plan's [series] section to the earlier releases, each linked to the present records and PSUs."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from sdcaudit.arrays import BoolArray, IntArray
from sdcaudit.columns import find_column, find_columns
from sdcaudit.errors import counted
from sdcaudit.plan.plan import Plan
from sdcaudit.replication.design_settings import build_design
from sdcaudit.results import Progress
from sdcaudit.series.digests import Digests, digests_of, positions
from sdcaudit.series.same_psus import check_codes, check_overlap, design_codes, psu_keys
from sdcaudit.series.same_records import check_ids, check_layout, earlier_ids, link_by_values, respondent_ids
from sdcaudit.series.same_tables import earlier_names
from sdcaudit.series.stored.folder import MAIN, ReleaseFolder, followed_folders
from sdcaudit.series.stored.published import PublishedRelease, PublishedTable, read_published


@dataclass(frozen=True, eq=False)
class FollowedRelease:
    """An earlier `release` of the series, linked to the records and PSUs of the new one.

    `partner` gives each new record's row in the earlier public file, or −1. `psu_numbers` gives each earlier PSU its
    number in the whole series, where the `n_present` PSUs of the new design come first. `table_names` gives the name
    that each table of the new release had there, if any.
    """

    name: str
    release: PublishedRelease
    partner: IntArray
    table_names: Mapping[str, str]
    psu_numbers: IntArray
    n_present: int

    def table(self, name: str) -> PublishedTable | None:
        """Return the earlier form of a table of the new release, if it had one."""
        return self.release.tables[self.table_names[name]] if name in self.table_names else None

    def new_columns(self, name: str, columns: Iterable[str], other: PublishedTable) -> list[str]:
        """Return those columns of a table that neither its earlier form nor an `other` earlier table showed."""
        tables = [other, self.table(name) or other]
        return [column for column in columns if all(each.spelling(column) not in each.public for each in tables)]

    @property
    def folder(self) -> ReleaseFolder:
        return self.release.folder

    @property
    def plan(self) -> Plan:
        return self.folder.plan

    @property
    def file(self) -> Path:
        """The main public file."""
        return self.folder.file(MAIN)

    @property
    def weight(self) -> str:
        """The name of the main weight in that file."""
        return str(self.folder.variance["weight"])

    @property
    def n_shared(self) -> int:
        """The number of respondents who are in both releases."""
        return int((self.partner >= 0).sum())

    @property
    def psu(self) -> IntArray:
        """For each row of the earlier file, its PSU in the new design, or −1."""
        return np.where(self.psu_numbers < self.n_present, self.psu_numbers, -1)[self.release.design.psu]


@dataclass(frozen=True, eq=False)
class Series:
    """The releases that a plan follows, the oldest first. `id` names the columns on which records were linked."""

    earlier: Sequence[FollowedRelease]
    id: Sequence[str]
    linking_notes: Sequence[str] = ()

    @cached_property
    def is_seen(self) -> BoolArray:
        """Whether each new record is in an earlier release."""
        return np.any([each.partner >= 0 for each in self.earlier], axis=0)

    @property
    def overlapping(self) -> list[FollowedRelease]:
        """The earlier releases that hold some of the same respondents."""
        return [each for each in self.earlier if each.n_shared]

    @property
    def notes(self) -> list[str]:
        without_id = (
            f"[series] names no id, so records were linked by their values: {int(self.is_seen.sum()):,} of "
            f"{counted(len(self.is_seen), 'record')} were found in an earlier release. If more are the same "
            "respondents, name their id."
        )
        return [*self.linking_notes, *([] if self.id else [without_id])]


def open_series(
    plan: Plan,
    data: pd.DataFrame,
    near: Sequence[Path],
    progress: Progress,
    tables: Sequence[tuple[str, pd.DataFrame, IntArray]] = (),
) -> Series | None:
    """Read the releases that the plan follows, and link the confidential `data` to them. Nothing is written.

    A folder without series.json needs the input that it was made from, which is looked for in the folders `near` too.
    `tables` gives the name and the input of each linked table, and the main record of each of its rows.
    """
    if not plan.series.follows:
        return None
    folders, n = followed_folders(plan.series.follows), len(data)
    id_columns = find_columns(data.columns, plan.series.id)
    ids = respondent_ids(data, id_columns) if id_columns else np.arange(n, dtype=np.uint64)
    values = data.drop(columns=[*find_columns(data.columns, plan.design.columns), *id_columns])

    def digests(name: str) -> Digests:
        return digests_of(data[find_column(data.columns, name)])

    codes, design = design_codes(digests, plan.design, n), build_design(data, plan.design)[0]
    keys = [psu_keys(design, codes, digests(plan.design.ssu) if plan.design.ssu else ids)]
    linked, earlier_codes, notes = [], [], []
    for number, (title, folder) in enumerate(folders.items()):
        progress("Reading the earlier releases", number / len(folders))
        release = read_published(folder, near)
        table, ssu = release.main, folder.plan.design.ssu
        their_codes = design_codes(table.digests, folder.plan.design, len(table.kept))
        if id_columns:
            their_ids = earlier_ids(table, id_columns, title)
            partner = positions(ids, their_ids)
            check_ids(values, table, np.r_[codes, their_codes], partner, title)
        else:
            partner = link_by_values(values, table, np.r_[codes, their_codes])
            if (partner < 0).all():  # The same respondents may be there under other design codes.
                partner = link_by_values(values, table, np.zeros(n + len(table.kept), dtype=np.uint64))
            # A linked record takes its partner's id, and the others get ids that no other release has.
            their_ids = np.arange(len(table.kept), dtype=np.uint64) + np.uint64((number + 1) << 40)
            their_ids[partner[partner >= 0]] = ids[partner >= 0]
        for name, own, row in [(MAIN, values, np.arange(n)), *tables]:
            is_new = partner[row] < 0
            check_layout(name, own[is_new], codes[row[is_new]], release, their_codes, title)
        notes += check_codes(codes, their_codes, partner, title)
        keys.append(psu_keys(release.design, their_codes, table.digests(ssu) if ssu else their_ids))
        linked.append((title, release, partner, earlier_names({name: own for name, own, _ in tables}, release, title)))
        earlier_codes.append(their_codes)
    check_overlap(codes, earlier_codes)

    psu_numbers = np.split(pd.factorize(np.concatenate(keys))[0], np.cumsum([len(each) for each in keys])[:-1])
    earlier = [FollowedRelease(*each, own, design.n_psus) for each, own in zip(linked, psu_numbers[1:], strict=True)]
    return Series(earlier, id_columns, notes)
