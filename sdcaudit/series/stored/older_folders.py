"""Rebuild the kept tables of a folder that has no series.json, from the release's input and its key.parquet."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from sdcaudit.arrays import IntArray
from sdcaudit.columns import find_column, find_columns
from sdcaudit.errors import DataError, SdcauditError
from sdcaudit.files.join import id_codes
from sdcaudit.files.replicate_columns import detect_replicate_sets
from sdcaudit.files.source import ReadOptions, open_source
from sdcaudit.plan.plan import Plan
from sdcaudit.plan.plan_file import load_plan
from sdcaudit.series.stored.folder import MAIN, RESTORE, ReleaseFolder
from sdcaudit.series.stored.kept import MAIN_ROW, MASKED_PSU, MASKED_STRATUM, KeptTables, design_values, kept_table


def rebuild_kept(folder: ReleaseFolder, near: Sequence[Path]) -> KeptTables:
    """Find the release's inputs by their checksums, where its plan says or in the folders `near`, and read them."""
    plan = folder.plan
    data = _read_input(folder, plan.data, plan.design.weight, near)
    key = _read_key(folder, "key.parquet", len(data))
    row = key["release_row"].to_numpy()
    codes = {name: key[name].array for name in (MASKED_STRATUM, MASKED_PSU) if key[name].notna().all()}
    values = design_values(data.columns, plan)
    tables = {MAIN: kept_table(data, np.argsort(row), values=values, hidden=data.columns, more=codes)}
    names = {MAIN: _renamed(folder, MAIN, list(data.columns))}
    for settings in plan.linked:
        table = _read_input(folder, settings, settings.weight, near)
        order = np.argsort(_read_key(folder, f"key_{settings.name}.parquet", len(table))["release_row"].to_numpy())
        ids = table[find_columns(table.columns, settings.id)]
        main_row = row[_first_with(data[find_columns(data.columns, settings.id)], ids)]
        weight = [find_column(table.columns, settings.weight)] if settings.weight else []
        tables[settings.name] = kept_table(table, order, values=weight, hidden=table.columns, more={MAIN_ROW: main_row})
        names[settings.name] = _renamed(folder, settings.name, list(table.columns))
    return KeptTables(tables, {MAIN: _protected(folder, list(data.columns))}, names)


def _read_input(folder: ReleaseFolder, options: ReadOptions, weight: str | None, near: Sequence[Path]) -> pd.DataFrame:
    """Read the first file of the right name whose checksum the result recorded, without any replicate weights."""
    if (file := getattr(options, "file", None)) is None:
        raise DataError(
            f"The release in {folder.path} was made from a DataFrame by an older sdcaudit, which kept neither the data "
            "nor a checksum, so it cannot be followed.",
            "Name its public file under [attack] earlier_releases instead.",
        )
    for path in _candidate_files(folder, file, near):
        second = options.replicate_file and next(
            _candidate_files(folder, options.replicate_file, [path.parent, *near]), None
        )
        with suppress(SdcauditError):
            source = open_source(path, options.model_copy(update={"replicate_file": second}))
            if {*source.checksums().values()} <= {*folder.result["inputs"].values()}:
                own = weight and find_column(source.columns, weight)
                sets = detect_replicate_sets(source.columns, own, source=source)
                unread = {name for names in sets for name in names}.difference(folder.plan.release.extra_weights)
                return source.read([name for name in source.columns if name not in unread])
    raise DataError(
        f"The release in {folder.path} was made by an older sdcaudit, so following it needs its input, {file.name}. "
        "No file of that name with the recorded checksum was found.",
        f"Put a copy of it, unchanged, in {folder.confidential}.",
    )


def _candidate_files(folder: ReleaseFolder, file: Path, near: Sequence[Path]) -> Iterator[Path]:
    """Yield the files that may be the input. result.json gives its path, but not the folder that this starts from."""
    stored: Plan | None = None
    with suppress(SdcauditError):
        stored = load_plan(folder.confidential / "plan.toml")
    planned = [path for path in (stored.paths() if stored else ()) if path.name == file.name]
    folders = [folder.confidential, folder.path, *list(folder.path.resolve().parents)[:2], *near]
    places = [*planned, file, *(each / file for each in folders), *(each / file.name for each in folders)]
    return (path for path in dict.fromkeys(place.resolve() for place in places) if path.exists())


def _read_key(folder: ReleaseFolder, name: str, n_rows: int) -> pd.DataFrame:
    with suppress(OSError, ValueError, KeyError):
        key = pd.read_parquet(folder.confidential / name)
        if np.array_equal(np.sort(key["release_row"]), np.arange(n_rows)):
            return key
    raise DataError(f"{folder.confidential / name} is missing, or is not the key of that release.", RESTORE)


def _first_with(main: pd.DataFrame, ids: pd.DataFrame) -> IntArray:
    """Return the first main record with each row's id."""
    own, theirs = id_codes(main, ids)
    distinct, first = np.unique(own, return_index=True)
    return first[np.searchsorted(distinct, theirs)]


def _renamed(folder: ReleaseFolder, table: str, header: list[str]) -> dict[str, str]:
    """Pair the columns whose names the file's format changed. The public file keeps the order of the input."""
    prefix, public = "" if table == MAIN else f"{table}.", open_source(folder.file(table)).columns
    released = [name for name in header if prefix + name not in folder.result["withheld"]]
    pairs = zip(released, public, strict=False)
    return {own: theirs for own, theirs in pairs if own not in public and theirs not in header}


def _protected(folder: ReleaseFolder, header: list[str]) -> list[str]:
    """Return the columns that protection may have changed, apart from the weights and the ids."""
    plan = folder.plan
    if not plan.protection:
        return []
    named = find_columns(header, [*plan.protection.columns, *(plan.risk.keys if plan.risk else ())])
    set_by_run = [name for table in folder.result.get("read_back", [])[:1] for name in table["changed"]]
    others = find_columns(header, [plan.design.weight, *plan.release.extra_weights, *plan.release.renumber])
    return [name for name in dict.fromkeys([*named, *set_by_run]) if name not in others]
