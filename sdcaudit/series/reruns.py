"""Noticing that a plan was run again: now, to make a different release, or earlier, with draws that carried over."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import combinations
from pathlib import Path
from typing import Any

from sdcaudit.errors import DataError
from sdcaudit.plan.plan import Plan
from sdcaudit.series.stored.folder import ReleaseFolder, followed_folders, open_folder, result_of


def earlier_run_notes(out: Path, plan_files: Sequence[Path], plan: Plan, inputs: Mapping[str, str]) -> list[str]:
    """Warn of a different release that the plan does not follow: in `out`, or where the plan was stored."""
    stored_in = [file.resolve().parents[1] for file in plan_files if file.resolve().parent.name == "confidential"]
    notes = []
    for path in dict.fromkeys([out.resolve(), *stored_in]):
        with suppress(DataError):  # It holds no release that could have been published.
            if _is_left_out(open_folder(path), plan, inputs):
                moved = ", which is now under confidential/earlier/," if path == out.resolve() else ""
                notes.append(
                    f"The folder {path.name} held a release from another input or an older sdcaudit. If that "
                    f"release{moved} was published, do not publish this one: name its folder under [series] follows, "
                    "and run again. Two maskings of one sample give more away than either, and their standard errors "
                    "do not pool."
                )
    return notes


def _is_left_out(folder: ReleaseFolder, plan: Plan, inputs: Mapping[str, str]) -> bool:
    # A result that lists no libraries is older than the keyed draws, so its plan now makes another release.
    if sorted(folder.result["inputs"].values()) == sorted(inputs.values()) and "libraries" in folder.result:
        return False
    return folder.checksum not in {each.checksum for each in followed_folders(plan.series.follows).values()}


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
