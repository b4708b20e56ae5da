"""Finding the files of a release in its output folder, and making sure that they are the ones that were audited."""

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from sdcaudit.arrays import FloatArray, IntArray
from sdcaudit.design import Replicates
from sdcaudit.errors import DataError, SdcauditError, UsageError, listing
from sdcaudit.files.checksums import sha256_of
from sdcaudit.plan.plan import Plan

MAIN = "release"
"""The name of the main table, as of its public file."""
INDEX = "series.json"
FORMAT_VERSION = 1

_FORMULA = ("scale", "rscales", "df", "method", "center")
RESTORE = "Restore the folder as it was when the release was published."


@dataclass(frozen=True, eq=False)
class ReleaseFolder:
    """The output folder of a release, with the content of its result.json as `result`.

    If a later run moved the release to confidential/earlier/, then `public` and `confidential` are the same folder.
    """

    path: Path
    public: Path
    confidential: Path
    result: dict[str, Any]

    @cached_property
    def plan(self) -> Plan:
        return Plan.from_dict(self.result["settings"])

    @property
    def checksum(self) -> str:
        """The SHA-256 of the main public file, by which later releases know this one."""
        return str(self.result["outputs"][self.file(MAIN).name])

    def file(self, table: str) -> Path:
        return self.public / f"{table}.{self.plan.release.format}"

    @cached_property
    def variance(self) -> dict[str, Any]:
        """The content of variance.json."""
        return self.read_json(self.public / "variance.json")

    def replicates(self, weight: FloatArray, factors: FloatArray, unit: IntArray) -> Replicates:
        """Return replicates with these factors, and the variance formula of this release."""
        scale, rscales, df, method, center = map(self.variance.__getitem__, _FORMULA)
        return Replicates(weight, weight, factors, unit, scale, np.array(rscales, dtype=float), df, method, center)

    @cached_property
    def index(self) -> dict[str, Any] | None:
        """The content of series.json, or None if the folder was written by a version that had no series."""
        if not (self.confidential / INDEX).exists():
            return None
        index = self.read_json(self.confidential / INDEX)
        if not {"format_version", "release", "follows", "files", "protected", "names"} <= {*index}:
            raise DataError(f"{self.confidential / INDEX} is not as sdcaudit wrote it.", RESTORE)
        if index["format_version"] != FORMAT_VERSION:
            raise DataError(f"The release in {self.path} was made by a newer sdcaudit.", "Upgrade sdcaudit.")
        if index["release"] != self.checksum:
            raise DataError(f"{self.confidential / INDEX} belongs to another release.", RESTORE)
        return index

    def check(self, path: Path, checksum: str) -> None:
        """Stop unless a file is there, and has the SHA-256 that was recorded for it."""
        if not path.is_file():
            raise DataError(f"The release in {self.path} lacks {path.name}.", RESTORE)
        if sha256_of(path) != checksum:
            raise DataError(f"{path} was altered after the release was made.", RESTORE)

    @staticmethod
    def read_json(path: Path) -> dict[str, Any]:
        try:
            return dict(json.loads(path.read_text(encoding="utf-8")))
        except (OSError, ValueError, TypeError):
            raise DataError(f"{path} is missing, or is not as sdcaudit wrote it.", RESTORE) from None


def open_folder(path: Path) -> ReleaseFolder:
    """Open an output folder that holds a release with replicate weights, which did not fail its audit."""
    if not path.is_dir():
        raise DataError(
            f"There is no folder {path}, which the plan follows.",
            "Under follows, name the output folder of each release that was published. Paths are relative to the plan.",
        )
    is_whole = (path / "confidential").is_dir()
    public, confidential = (path / "public", path / "confidential") if is_whole else (path, path)
    folder = ReleaseFolder(path, public, confidential, result_of(confidential))
    if (verdict := folder.result.get("verdict")) not in (None, "pass"):
        raise DataError(
            f"The release in {path} did not pass its audit (the verdict is {verdict}), so it cannot be followed.",
            "Name the folder of the release that was published. If this one was published all the same, name its "
            "public file under [attack] earlier_releases.",
        )
    if "variance.json" not in folder.result["outputs"]:
        raise DataError(
            f"The release in {path} has no replicate weights from sdcaudit, so there are none to follow.",
            "Name its public file under [attack] earlier_releases instead.",
        )
    try:
        tables = [MAIN, *(table.name for table in folder.plan.linked)]
        files = {file: folder.result["outputs"][file.name] for file in map(folder.file, tables)}
    except (KeyError, TypeError, SdcauditError):
        raise DataError(f"The plan in the result.json of {path} cannot be read.", RESTORE) from None
    for file, checksum in (files | {public / "variance.json": folder.result["outputs"]["variance.json"]}).items():
        folder.check(file, checksum)
    return folder


def result_of(confidential: Path) -> dict[str, Any]:
    """Return the result of the run that made the release. A later run that made none renamed its file."""
    for file in (confidential / "release-result.json", confidential / "result.json"):
        if file.exists() and (result := ReleaseFolder.read_json(file)).get("outputs"):
            return result
    path = confidential.parent if confidential.name == "confidential" else confidential
    raise DataError(
        f"{path} holds no release: there is no result.json of a run that wrote one.",
        "Name the folder that audit or mask was given as --out, with both its public/ and its confidential/.",
    )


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
