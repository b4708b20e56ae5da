"""Whether the public files of a folder are still those that its report was written for."""

import json
from dataclasses import dataclass
from pathlib import Path

from sdcaudit.errors import DataError, counted
from sdcaudit.files.checksums import sha256_of
from sdcaudit.report.saving import NOT_PASSED

_REMEDY = "Give the folder that a run wrote with --out, which holds public/ and confidential/."


@dataclass(frozen=True)
class Verification:
    """The `faults` found in setting the `files` of public/ beside the `report`, and the `verdict` that it gives."""

    report: Path
    files: tuple[str, ...]
    faults: tuple[str, ...]
    verdict: str | None

    @property
    def matches(self) -> bool:
        return not self.faults

    def __str__(self) -> str:
        if self.faults:
            return "\n".join([f"The public files are NOT those of {self.report}. Do not publish them.", *self.faults])
        judged = {"pass": "The release passed its audit.", None: "The release has not been audited."}
        said = judged.get(self.verdict, "But the release did NOT pass its audit. Do not publish it.")
        return f"public/ holds the {counted(len(self.files), 'file')} of {self.report}, unchanged. {said}"


def verify_folder(folder: Path) -> Verification:
    """Compare every file under public/ with the checksums that result.json and the report both give."""
    # A later run that made no release puts "release-" before the names of the release's own files.
    prefix = "release-" if (folder / "confidential" / "release-result.json").exists() else ""
    stored, report = (folder / "confidential" / (prefix + name) for name in ("result.json", "report.html"))
    try:
        result, page = json.loads(stored.read_text(encoding="utf-8")), report.read_text(encoding="utf-8")
        expected, verdict = {str(name): str(digest) for name, digest in result["outputs"].items()}, result["verdict"]
        paths = [path for path in sorted((folder / "public").rglob("*")) if not path.is_dir() or path.is_symlink()]
        found = {path.relative_to(folder / "public").as_posix(): path.is_file() and sha256_of(path) for path in paths}
    except OSError as error:
        raise DataError(f"{error.filename} cannot be read: {error.strerror}.", _REMEDY) from None
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise DataError(
            f"{stored} or the report beside it is damaged.", "Restore it, or run the audit again."
        ) from None
    if not expected:
        raise DataError(f"The run in {folder} wrote no release, so there is nothing to verify.", _REMEDY)
    if verdict not in (None, "pass"):
        found.pop(NOT_PASSED, None)
        if not found.keys() & expected.keys():
            return Verification(
                report, tuple(expected), ("The release did not pass, so it is not in public/.",), verdict
            )
    faults = [f"{name} is missing." for name in expected if name not in found]
    faults += [f"{name} has been changed." for name in expected if found.get(name, expected[name]) != expected[name]]
    faults += [f"{name} is not in the report." for name in found if name not in expected]
    faults += [
        f"The report and {stored.name} disagree about {name}." for name in expected if expected[name] not in page
    ]
    return Verification(report, tuple(expected), tuple(faults), verdict)
