"""The output folder, with its two halves: public/ and confidential/.

A run's files appear together or not at all. What becomes of the files already there:

- A run that writes a release clears all that sdcaudit wrote before, so the key always fits the release. An earlier
  release moves to confidential/earlier/1/, 2/ and so on, with its key and its seed.
- Any other run leaves a release alone. A file of that release that is in its way gets "release-" before its name.
- A rejected release goes to confidential/rejected/, and counts as no release. Its key and seed are kept likewise.
- An input stays where it is. A file that sdcaudit did not write, or that was edited since, is never deleted: if it
  is in the way, it moves to confidential/ with "kept-" before its name.
"""

import errno
import filecmp
import json
import os
import re
from collections.abc import Collection, Iterable
from contextlib import suppress
from itertools import count
from pathlib import Path
from traceback import clear_frames
from types import TracebackType
from typing import Self

from sdcaudit.errors import DataError, listing
from sdcaudit.files.limits import is_out_of_memory
from sdcaudit.files.output.access import OPEN_NOTE, is_same_file, restrict
from sdcaudit.files.output.manifest import MANIFEST, ManifestEntry, Outcome, fingerprint, read_manifest
from sdcaudit.files.output.staging import Move, Staging, flush_to_disk
from sdcaudit.files.paths import with_home

_REJECTED = "confidential/rejected/"
_ARCHIVED: dict[Outcome, str] = {
    True: "earlier release, with its key and seed, is",
    "rejected": "earlier rejected release's key is",
}


class OutputFolder:
    """Use as `with OutputFolder(out, inputs=paths) as folder:`, around the work, so that a bad `out` fails first.

    Afterwards `written` lists the new files, and `notes` says what became of earlier ones.
    """

    def __init__(self, out: str | os.PathLike[str], *, inputs: Iterable[str | os.PathLike[str]] = ()) -> None:
        self.out = with_home(out)
        self.written: tuple[Path, ...] = ()
        self.notes: tuple[str, ...] = ()
        self._inputs = [Path(path) for path in inputs]
        self._staged: dict[str, Path] = {}
        self._given_out: set[str] = set()
        self._created: list[Path] = []

    def __enter__(self) -> Self:
        try:
            self._created = [path for path in (self.out, *self.out.parents) if not path.exists()]
            self.out.mkdir(parents=True, exist_ok=True)
            for half in (self.out / "public", self.out / "confidential"):
                _check_half(half)
            self._staging = Staging(self.out)
        except OSError as error:
            self._remove_created()
            raise write_error(self.out, error) from error
        self._earlier = read_manifest(self.out)
        return self

    def public(self, name: str) -> Path:
        """Return the path at which to write a file of public/. Ask before the work, since this may refuse."""
        for earlier in self._earlier:
            if earlier.startswith("public/") and self._is_input(earlier):
                raise self._input_in_the_way(earlier)
        return self._stage(f"public/{name}", keep_input=False)

    def confidential(self, name: str, *, keep_input: bool = False) -> Path:
        """Return the path at which to write a file of confidential/.

        An input of that name is an error, unless `keep_input` is set. Then the input stays, and the new file,
        if it differs, gets "new-" before its name.
        """
        return self._stage(f"confidential/{name}", keep_input=keep_input)

    def reject(self) -> None:
        """Send the files written for public/ to confidential/rejected/ instead."""
        for name in [name for name in self._staged if name.startswith("public/")]:
            path = self._staged.pop(name)
            self._staging.make_private(path, self._stage(_REJECTED + path.name, keep_input=False))

    def key(self, name: str) -> Path:
        """Return the path for a release's key. A rejected one's never takes the place of that of public/."""
        is_rejected = any(staged.startswith(_REJECTED) for staged in self._staged)
        is_taken = is_rejected and any((self.out / "public").glob("*"))
        return self.confidential(f"rejected/{name}" if is_taken else name)

    def __exit__(self, kind: object, error: BaseException | None, traceback: TracebackType | None) -> None:
        if is_out_of_memory(error):
            clear_frames(traceback)  # They hold the run's arrays, and clearing up needs a little memory too.
        try:
            try:
                if error is None:
                    self._commit()
            finally:
                self._staging.close()
                self._remove_created()
        except OSError as failure:
            raise write_error(self.out, failure) from failure
        if is_out_of_memory(error) and not isinstance(error, MemoryError):
            raise MemoryError from error
        if isinstance(error, OSError):
            raise write_error(self.out, error) from error

    def _stage(self, name: str, *, keep_input: bool) -> Path:
        if self._is_input(name) and not keep_input:
            raise self._input_in_the_way(name)
        self._staged[name] = self._staging.new_file(name, private=name.startswith("confidential/"))
        return self._staged[name]

    def _commit(self) -> None:
        new = self._new_files()
        if not new:
            return
        is_release = any(name.startswith("public/") for name in new)
        outcome: Outcome = "rejected" if any(name.startswith(_REJECTED) for name in new) else is_release
        moves, manifest = self._make_way(new, outcome)
        manifest |= {name: ManifestEntry(fingerprint(path), outcome) for name, path in new.items()}
        staged_manifest = self._staging.new_file(MANIFEST, private=True)
        staged_manifest.write_text(json.dumps(manifest, indent=1, sort_keys=True), encoding="utf-8")
        if (self.out / MANIFEST).exists():
            moves.append((self.out / MANIFEST, self._staging.bin_for(MANIFEST)))
        (self.out / "confidential").mkdir(mode=0o700, exist_ok=True)
        self._restrict(self.out / "confidential", 0o700)
        # The old release leaves first and the new one comes last, so neither ever stands beside the other's key.
        for name, path in sorted((new | {MANIFEST: staged_manifest}).items()):
            flush_to_disk(path)
            if name.startswith("confidential/"):
                self._restrict(path, 0o600)
            moves.append((path, self.out / name))
        self._staging.move_all(moves)
        with suppress(OSError):  # It stays if it holds anything.
            (self.out / _REJECTED).rmdir()
        self.written = tuple(self.out / name for name in new)
        others = sorted(path.name for path in (self.out / "public").glob("*") if f"public/{path.name}" not in new)
        if others and outcome is True:
            self.notes += (f"public/ also holds {listing(others)}, which this run did not write or check.",)
        elif others and outcome:
            self.notes += ("public/ holds an earlier run's release, which this run left as it was.",)

    def _new_files(self) -> dict[str, Path]:
        """Return the files that were written, by the names that they will have."""
        new = {}
        for name, path in self._staged.items():
            if not path.exists() or not path.stat().st_size:
                continue
            if not self._is_input(name):
                new[name] = path
            elif not filecmp.cmp(path, self.out / name, shallow=False):
                other = f"confidential/new-{path.name}"
                other = self._free_name("new", name) if self._is_input(other) else other
                new[other] = path
                self.notes += (f"{name} is an input and was left as it is. This run's version is {other}.",)
        return new

    def _make_way(self, new: Collection[str], outcome: Outcome) -> tuple[list[Move], dict[str, ManifestEntry]]:
        """Plan the moves that clear the earlier files, and return them with the entries of the files that remain."""
        cleared = {name for name, entry in self._earlier.items() if _clears(outcome, entry.of_release)}
        archives = self._archives(cleared, new)
        moves, remaining = [], dict(self._earlier)
        for name in sorted({*new, *cleared}, reverse=True):
            path, target = self.out / name, None
            if not path.exists() or self._is_input(name):
                continue
            entry = remaining.pop(name, None)
            if entry is None or not path.is_file() or entry.fingerprint != fingerprint(path):
                target = self._free_name("kept", name)
                self.notes += (f"{name} was not as sdcaudit wrote it, and is kept as {target}.",)
            elif entry.of_release and name not in cleared:
                whose = "release" if entry.of_release is True else "rejected"
                target = self._free_name(whose, name)
                remaining[target] = entry
                owner = "release in public/" if entry.of_release is True else "rejected release"
                self.notes += (f"{name} belonged to the {owner}, and is now {target}.",)
            elif entry.of_release in archives and (not name.startswith(_REJECTED) or _is_key(name)):
                target = f"{archives[entry.of_release]}/{path.name}"
            moves.append((path, self.out / target if target else self._staging.bin_for(name)))
        return moves, remaining

    def _archives(self, cleared: set[str], new: Collection[str]) -> dict[Outcome, str]:
        """Choose a folder for each earlier release, unless this run has made the very same one again."""
        places = (f"confidential/earlier/{number}" for number in count(1))
        free = (place for place in places if not (self.out / place).exists())
        archives: dict[Outcome, str] = {}
        for outcome in _ARCHIVED:
            names = [name for name in cleared if self._earlier[name].of_release == outcome]
            own = [name for name in names if name.startswith(("public/", _REJECTED)) or _is_key(name)]
            if not all(name in new and self._is_unchanged(name) for name in own):
                archives[outcome] = next(free)
                self.notes += (f"The {_ARCHIVED[outcome]} now in {archives[outcome]}/.",)
        return archives

    def _is_unchanged(self, name: str) -> bool:
        return filecmp.cmp(self._staged[name], self.out / name, shallow=False)

    def _restrict(self, path: Path, mode: int) -> None:
        if not restrict(path, mode) and OPEN_NOTE not in self.notes:
            self.notes += (OPEN_NOTE,)

    def _free_name(self, prefix: str, name: str) -> str:
        names = (f"confidential/{prefix}{'' if n == 1 else n}-{Path(name).name}" for n in count(1))
        free = next(name for name in names if name not in self._given_out and not (self.out / name).exists())
        self._given_out.add(free)
        return free

    def _is_input(self, name: str) -> bool:
        path = self.out / name
        return path.exists() and any(given.exists() and is_same_file(given, path) for given in self._inputs)

    def _input_in_the_way(self, name: str) -> DataError:
        return DataError(f"{self.out / name} is an input, and this run would replace it.", "Choose another --out.")

    def _remove_created(self) -> None:
        for path in self._created:
            with suppress(OSError):  # A folder that holds anything stays.
                path.rmdir()


def write_error(path: Path, error: OSError) -> DataError:
    """Explain why `path` could not be written."""
    if error.errno in (errno.ENOSPC, errno.EFBIG, getattr(errno, "EDQUOT", errno.ENOSPC)):
        return DataError(f"There is no room left for {path}.", "Free some space, or choose another --out.")
    if isinstance(error, FileExistsError | NotADirectoryError):
        return DataError(f"{path} cannot be a folder, because a file is in the way.", "Choose another --out.")
    return DataError(
        f"{path} cannot be written: {str(error.strerror or error).rstrip('.')}.",
        "Close its files in other programs and check its permissions, or choose another --out.",
    )


def _clears(outcome: Outcome, earlier: Outcome) -> bool:
    """A release clears all earlier files, and a rejected one those of an earlier rejected one."""
    return outcome is True or outcome == earlier == "rejected"


def _is_key(name: str) -> bool:
    return bool(re.fullmatch(r"confidential/(.*[-/])?key(_.*)?\.parquet", name))


def _check_half(half: Path) -> None:
    if not half.exists():
        return
    if not (half.is_dir() and os.access(half, os.W_OK)):
        raise OSError(errno.EACCES, f"{half.name} there is not a folder that may be written to")
    if half.stat().st_dev != half.parent.stat().st_dev:  # Files could not be renamed into it.
        raise OSError(errno.EXDEV, f"{half.name} there lies on another drive")
