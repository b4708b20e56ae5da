"""From a plan's [series] section to the earlier releases, each linked to the present records and PSUs."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from sdcaudit.arrays import BoolArray, IntArray
from sdcaudit.columns import find_column, find_columns
from sdcaudit.errors import DataError, UsageError, counted, listing
from sdcaudit.plan.plan import Plan
from sdcaudit.replication.design_settings import build_design
from sdcaudit.results import Progress
from sdcaudit.series.digests import Digests, digests_of, positions
from sdcaudit.series.folder import MAIN, ReleaseFolder, open_folder
from sdcaudit.series.linking import check_ids, earlier_ids, link_by_values, respondent_ids
from sdcaudit.series.psus import check_codes, check_overlap, coded_places, psu_keys
from sdcaudit.series.published import Published, read_published


@dataclass(frozen=True, eq=False)
class Earlier:
    """An earlier `release`, and how it lies to the present one.

    `partner` gives each present record's row in its public file, or −1. `psu_numbers` numbers its PSUs in a list for
    the whole series, which begins with the `n_present` PSUs of the present design.
    """

    name: str
    release: Published
    partner: IntArray
    psu_numbers: IntArray
    n_present: int

    @property
    def file(self) -> Path:
        """The main public file."""
        return self.release.folder.file(MAIN)

    @property
    def weight(self) -> str:
        """The name of the main weight in that file."""
        return str(self.release.folder.variance["weight"])

    @property
    def psu(self) -> IntArray:
        """Each row's PSU in the present design, or −1."""
        return np.where(self.psu_numbers < self.n_present, self.psu_numbers, -1)[self.release.design.psu]


@dataclass(frozen=True, eq=False)
class Series:
    """The releases that a plan follows, the oldest first. `id` names the columns on which records were linked."""

    earlier: Sequence[Earlier]
    id: Sequence[str]
    notes: list[str] = field(default_factory=list)

    @cached_property
    def is_seen(self) -> BoolArray:
        """Whether each present record is in an earlier release."""
        return np.any([each.partner >= 0 for each in self.earlier], axis=0)


def open_series(plan: Plan, data: pd.DataFrame, near: Sequence[Path], progress: Progress) -> Series | None:
    """Read the releases that the plan follows, and link the confidential `data` to them. Nothing is written.

    A release from before there were series needs its input, which is looked for in the folders `near` too.
    """
    if not plan.series.follows:
        return None
    folders, n = followed_folders(plan.series.follows), len(data)
    names = find_columns(data.columns, plan.series.id)
    ids = respondent_ids(data, names) if names else np.arange(n, dtype=np.uint64)

    def own(name: str) -> Digests:
        return digests_of(data[find_column(data.columns, name)])

    place, design = coded_places(own, plan.design, n), build_design(data, plan.design)[0]
    keys = [psu_keys(design, place, own(plan.design.ssu) if plan.design.ssu else ids)]
    others = data.columns.difference(find_columns(data.columns, plan.design.columns), sort=False)
    found, places, notes = [], [], []
    for number, (title, folder) in enumerate(folders.items()):
        progress("Reading the earlier releases", number / len(folders))
        release = read_published(folder, near)
        table, settings = release.main, folder.plan.design
        places.append(coded_places(table.digests, settings, len(table.kept)))
        if names:
            their_ids = earlier_ids(table, names, title)
            partner = positions(ids, their_ids)
            check_ids(data[others.difference(names, sort=False)], table, np.r_[place, places[-1]], partner, title)
        else:
            partner = link_by_values(data, table, np.r_[place, places[-1]], list(others))
            if (partner < 0).all():  # The same respondents may be there under other design codes.
                partner = link_by_values(data, table, np.zeros(n + len(table.kept), dtype=np.uint64), list(others))
            their_ids = np.arange(len(table.kept), dtype=np.uint64) + np.uint64((number + 1) << 40)
            their_ids[partner[partner >= 0]] = ids[partner >= 0]
        notes += check_codes(place, places[-1], partner, title)
        keys.append(psu_keys(release.design, places[-1], table.digests(settings.ssu) if settings.ssu else their_ids))
        found.append((title, release, partner))
    check_overlap(place, places)

    numbers = np.split(pd.factorize(np.concatenate(keys))[0], np.cumsum([len(each) for each in keys])[:-1])
    earlier = [Earlier(*each, own, design.n_psus) for each, own in zip(found, numbers[1:], strict=True)]
    series = Series(earlier, names, notes)
    if not names:
        notes.append(
            f"[series] names no id, so records were linked by their values: {int(series.is_seen.sum()):,} of "
            f"{counted(n, 'record')} were found in an earlier release. If more are the same respondents, name their id."
        )
    return series


def followed_folders(paths: Sequence[Path]) -> dict[str, ReleaseFolder]:
    """Open the named folders and those that they followed. Return them by a short name, the oldest first."""
    named = {folder.checksum: folder for folder in map(open_folder, paths)}
    folders: dict[str, ReleaseFolder] = {}

    def add(folder: ReleaseFolder) -> None:
        for entry in folder.index["follows"] if folder.index else ():
            if entry["release"] not in folders:
                add(named.get(entry["release"]) or _ancestor(folder, entry))
        folders.setdefault(folder.checksum, folder)

    for folder in sorted(named.values(), key=lambda folder: str(folder.result["created"])):
        add(folder)
    return dict(zip(_short_names([folder.path for folder in folders.values()]), folders.values(), strict=True))


def check_out(out: Path, plan: Plan) -> None:
    """Refuse an output folder that is, or lies in, one that the plan follows."""
    for folder in followed_folders(plan.series.follows).values():
        if out.resolve().is_relative_to(folder.path.resolve()):
            raise UsageError(
                f"The output would go into {folder.path}, which holds a release that the plan follows.",
                "Choose another --out. The folder of a published release is never written to.",
            )


def _ancestor(child: ReleaseFolder, entry: Mapping[str, str]) -> ReleaseFolder:
    """Find a release that another followed, by its checksum. A later run in its folder may have moved it aside."""
    homes = [Path(os.path.normpath(child.path.resolve() / entry["folder"])), Path(entry["absolute"])]
    fault = None
    for path in (*homes, *(moved for home in homes for moved in sorted(home.glob("confidential/earlier/*")))):
        try:
            if path.is_dir() and (folder := open_folder(path)).checksum == entry["release"]:
                return folder
        except DataError as error:
            fault = fault or error
    raise fault or DataError(
        f"The release in {child.path} followed one that is no longer in {listing(dict.fromkeys(homes))}.",
        "Under follows, name the folder where that release is now, as well.",
    )


def _short_names(paths: Sequence[Path]) -> list[str]:
    """Return the shortest endings of the paths that tell them apart. A name without a number gets its parent's too."""
    parts = [path.resolve().parts for path in paths]
    length = 1 if all(any(map(str.isdigit, each[-1])) for each in parts) else 2
    while len({each[-length:] for each in parts}) < len(set(parts)):
        length += 1
    return [Path(*each[-length:]).as_posix() for each in parts]
