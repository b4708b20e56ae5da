"""The list by which sdcaudit knows the files that it wrote in an output folder."""

import hashlib
import json
from pathlib import Path
from typing import Literal, NamedTuple

from sdcaudit.files.output.staging import is_inside

MANIFEST = "confidential/.sdcaudit-files.json"

Outcome = bool | Literal["rejected"]
"""What the run that wrote a file made: a release (True), a rejected one, or none (False)."""


class ManifestEntry(NamedTuple):
    """What the manifest remembers of a file that sdcaudit wrote."""

    fingerprint: str
    of_release: Outcome


def read_manifest(out: Path) -> dict[str, ManifestEntry]:
    """Return the entries of the files that are still there."""
    try:
        entries = json.loads((out / MANIFEST).read_text(encoding="utf-8")).items()
        return {name: ManifestEntry(*entry) for name, entry in entries if is_inside(name) and (out / name).exists()}
    except (OSError, ValueError, TypeError, AttributeError):
        return {}  # Then no file counts as sdcaudit's own, and none is deleted.


def fingerprint(path: Path) -> str:
    """Return enough of a file to notice an edit, without reading gigabytes: its size, its start and its end."""
    size, part = path.stat().st_size, 1 << 22
    with path.open("rb") as file:
        start = file.read(part)
        file.seek(max(len(start), size - part))
        return f"{size}:{hashlib.sha256(start + file.read()).hexdigest()}"
