"""Two releases of one sample that were masked apart, as when a plan is run again on a corrected input."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import combinations
from pathlib import Path
from typing import Any

import pandas as pd

from sdcaudit.columns import columns_among
from sdcaudit.errors import DataError, counted
from sdcaudit.files.replicate_columns import detect_replicate_sets
from sdcaudit.files.source import open_source
from sdcaudit.plan.plan import Plan
from sdcaudit.series.digests import digests_of
from sdcaudit.series.same_records import MOST_COLUMNS, count_corrected
from sdcaudit.series.same_tables import same_tables
from sdcaudit.series.stored.folder import MAIN, ReleaseFolder, followed_folders, open_folder, result_of
from sdcaudit.series.stored.published import PublishedRelease, read_published


def unfollowed_runs(
    out: Path, plan_files: Sequence[Path], plan: Plan, inputs: Mapping[str, str]
) -> list[ReleaseFolder]:
    """Return the releases from other `inputs` that the plan does not follow: in `out`, or where the plan was stored."""
    stored_in = [file.resolve().parents[1] for file in plan_files if file.resolve().parent.name == "confidential"]
    followed = {each.checksum for each in followed_folders(plan.series.follows).values()}
    found = []
    for path in dict.fromkeys([out.resolve(), *stored_in]):
        with suppress(DataError):  # It holds no release that could have been published.
            folder = open_folder(path)
            # A result that lists no libraries is older than the keyed draws, so its plan now makes another release.
            is_same = (
                sorted(folder.result["inputs"].values()) == sorted(inputs.values()) and "libraries" in folder.result
            )
            if not is_same and folder.checksum not in followed:
                found.append(folder)
    return found


def earlier_run_notes(unfollowed: Sequence[ReleaseFolder]) -> list[str]:
    """Warn of each of the `unfollowed_runs`. The output folder has its own note on where that release is now."""
    return [
        f"The folder {folder.path.name} held a release from another input or an older sdcaudit. If that release "
        "was published, do not publish this one: name its folder under [series] follows, and run again. Two maskings "
        "of one sample give more away than either, and their standard errors do not pool."
        for folder in unfollowed
    ]


def corrected_editions(
    tables: Mapping[str, pd.DataFrame], released: pd.DataFrame, files: Sequence[Path]
) -> tuple[str, ...]:
    """Warn of each public file with replicate weights that holds the same sample, but for a few records.

    Blind replicates give each edition's true covariance. The difference between the two is then made by the corrected
    records alone, and shows which of them share a PSU. No intruder here tries that.

    Protection and weight noise differ from run to run. So where the file's folder kept the true values, they are
    compared with those of all `tables`. Otherwise the file is compared with the `released` values of the main one.
    """
    warnings = []
    for file in files:
        release = _release_of(file.resolve())
        if count := _count_in_tables(tables, release) if release else _count_in_file(released, file):
            warnings.append(
                f"This is a corrected edition of {Path(*file.resolve().parts[-3:])}, with {counted(count, 'record')} "
                "changed, but it was masked afresh. Together the two can show which of those records share a PSU. If "
                "that file was published, name its output folder under [series] follows; if not, keep it out of the "
                "plan and of --out."
            )
    return tuple(warnings)


def _release_of(file: Path) -> PublishedRelease | None:
    """Return the release of which this is the main file, if its folder kept the true values."""
    for path in (file.parent.parent, file.parent):
        with suppress(DataError):
            if (folder := open_folder(path)).index and folder.file(MAIN) == file:
                return read_published(folder, ())
    return None


def _count_in_tables(tables: Mapping[str, pd.DataFrame], release: PublishedRelease) -> int | None:
    counts = {}
    for name, titles in same_tables(tables, release).items():
        for table in map(release.tables.__getitem__, titles[:1]):
            counts[name] = count_corrected(tables[name], table.header.values(), table.digests)
    return None if counts[MAIN] is None else sum(filter(None, counts.values()))


def _count_in_file(released: pd.DataFrame, file: Path) -> int | None:
    source = open_source(file)
    if not detect_replicate_sets(source.columns, None, source=source):
        return None
    earlier = source.read(columns_among(source.columns, released.columns)[:MOST_COLUMNS])
    return count_corrected(released, earlier.columns, lambda name: digests_of(earlier[name]))


def carried_draws(files: Sequence[Path]) -> tuple[str, ...]:
    """Warn if two public files of one sample may share their random draws, which no intruder here can exploit.

    An older sdcaudit drew from the seed alone. Run again on an input with one record fewer, it gave each record its
    neighbour's draws, and that puts the records back in the order of the input.
    """
    by_folder = {file.resolve().parent: file.resolve() for file in files}
    runs = {file: run for file in by_folder.values() if (run := _old_run(file)) is not None}
    for (first, one), (second, other) in combinations(runs.items(), 2):
        both = f"{Path(*first.parts[-3:])} and {Path(*second.parts[-3:])} were made by an older sdcaudit"
        harm = "each record has its neighbour's random draws, which can give nearly all PSUs away"
        if not (one and other):
            remedy = "To have their seeds compared, name each file in its output folder, beside confidential/."
            return (f"{both}. If that was from one seed and different inputs, {harm}. {remedy}",)
        if one["seed"] == other["seed"] and sorted(one["inputs"].values()) != sorted(other["inputs"].values()):
            remedy = "If both were published, treat the PSUs of these records as known."
            return (f"{both}, from one seed and different inputs. So {harm}. {remedy}",)
    return ()


def _old_run(file: Path) -> dict[str, Any] | None:
    """Return the result of the run that made a public file, if it drew from the seed alone. It is empty if lost."""
    for confidential in (file.parent.parent / "confidential", file.parent):
        with suppress(DataError):
            if file.name in (result := result_of(confidential))["outputs"]:
                return None if "libraries" in result else result
    has_codebook, has_variance = ((file.parent / name).exists() for name in ("codebook.xml", "variance.json"))
    return {} if has_variance and not has_codebook else None
