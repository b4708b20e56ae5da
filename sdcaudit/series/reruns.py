"""Noticing that a plan which has made a release before is making a different one."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from sdcaudit.errors import DataError
from sdcaudit.plan.plan import Plan
from sdcaudit.series.folder import ReleaseFolder, open_folder
from sdcaudit.series.opening import followed_folders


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
