"""The starting folder, outside which the workbench opens and writes nothing."""

import os
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from sdcaudit.errors import DataError, UsageError
from sdcaudit.files.formats.registry import FORMATS

STATE_SUFFIX = ".workbench"
"""Ends the name of the folder beside a plan that holds its history and its results."""

_KIND_OF = {
    ".toml": "Plan",
    **{f".{ending}": format.title for format in FORMATS for ending in format.endings},
    **dict.fromkeys((".gz", ".zip", ".bz2", ".xz", ".zst"), "Compressed"),
}


class OutsideFolderError(UsageError):
    """A path that leaves the starting folder."""


@dataclass(frozen=True)
class ListedFile:
    """A file or folder in a listing. `path` is relative to the starting folder, and `kind` is empty if unknown."""

    path: str
    name: str
    kind: str
    size: int
    changed: datetime


class StartingFolder:
    """The starting folder."""

    def __init__(self, root: Path) -> None:
        self.root = root.resolve()

    def inside(self, path: str | Path) -> Path:
        """Return the place that a path means, with links followed, or refuse it."""
        with suppress(OSError, ValueError, RuntimeError):
            # The first test comes before any look at the disk, where a Windows path could name another machine.
            joined = Path(os.path.normpath(self.root / path))
            if joined.is_relative_to(self.root) and (place := (self.root / path).resolve()).is_relative_to(self.root):
                return place
        raise OutsideFolderError(
            f"{path} lies outside the folder in which the workbench was started.",
            "Copy it into that folder, or start the workbench in a folder that holds it.",
        )

    def spell(self, path: Path) -> str:
        """Return a path as the pages show it."""
        return (path.relative_to(self.root) if path.is_relative_to(self.root) else path).as_posix()

    def entries(self, folder: Path) -> list[ListedFile]:
        """List a folder by name, without hidden files and links that lead outside."""
        try:
            paths = sorted(folder.iterdir(), key=lambda path: path.name.casefold())
        except OSError as error:
            raise DataError(f"The folder cannot be read: {error.strerror}.", "Choose another folder.") from None
        entries = []
        for path in paths:
            if not path.name.startswith((".", "~$")) and path.suffix != STATE_SUFFIX and path.name.isprintable():
                with suppress(OSError, OutsideFolderError):
                    status, kind = self.inside(path).stat(), _KIND_OF.get(path.suffix.lower(), "")
                    kind = "Folder" if path.is_dir() and kind != "Parquet" else kind
                    changed = datetime.fromtimestamp(status.st_mtime)
                    entries.append(ListedFile(self.spell(path), path.name, kind, status.st_size, changed))
        return entries


def write_whole(path: Path, text: str, mode: int = 0o600) -> None:
    """Replace a file's text in one step. By default only its owner can read it."""
    part = path.with_name(f".{path.name}.part")
    try:
        path.parent.mkdir(mode=0o700, exist_ok=True)
        part.unlink(missing_ok=True)
        part.touch(0o600, exist_ok=False)
        part.write_text(text, encoding="utf-8", newline="")
        part.chmod(mode)
        part.replace(path)
    except OSError as error:
        with suppress(OSError):
            part.unlink()
        remedy = "Nothing was changed. Make room on the disk, or work in a folder that you may write to."
        raise DataError(f"{path.name} cannot be saved: {error.strerror}.", remedy) from None
