"""A private folder in which files are made, and from which they are moved into place all together or not at all."""

import errno
import json
import os
import shutil
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO

from sdcaudit.errors import DataError

Move = tuple[Path, Path]


class Staging:
    """The hidden working folder of one run. Opening it takes a lock, and clears up after a run that was killed."""

    def __init__(self, out: Path) -> None:
        self._out = out
        self.path = out / ".sdcaudit-staging"
        self._journal = self.path / "journal.json"
        # On Windows mkdir's mode sets an access list that files inherit and keep when moved, so public files must not
        # be made below such a folder. chmod sets none.
        self.path.mkdir(exist_ok=True)
        with suppress(OSError):
            self.path.chmod(0o700)
        self._lock = (self.path / "lock").open("ab")
        if not _take_lock(self._lock):
            self._lock.close()
            raise DataError(f"Another run is writing to {out}.", "Wait for it to end, or choose another --out.")
        try:
            self._undo()
            for leftover in filter(Path.is_dir, self.path.iterdir()):
                shutil.rmtree(leftover)
        except BaseException:
            self._lock.close()
            raise

    def new_file(self, name: str, *, private: bool) -> Path:
        """Create an empty file to write to."""
        half = self.path / ("private" if private else "open")
        half.mkdir(mode=0o700 if private else 0o777, exist_ok=True)
        path = half / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch(mode=0o600 if private else 0o666)
        return path

    def make_private(self, path: Path, private: Path) -> None:
        """Put a file's content in the place of a private file. On Windows a moved file would keep its access list."""
        if sys.platform == "win32":
            shutil.copyfile(path, private)
        else:
            path.replace(private)

    def bin_for(self, name: str) -> Path:
        """Return where to move a file so that it is deleted if the run succeeds, and put back if not."""
        return self.path / "old" / name

    def move_all(self, moves: Sequence[Move]) -> None:
        """Rename files in the given order. They are listed first, so that even a killed run can be undone."""
        draft = self.new_file("journal.json", private=True)
        relative = [[path.relative_to(self._out).as_posix() for path in move] for move in moves]
        draft.write_text(json.dumps(relative), encoding="utf-8")
        flush_to_disk(draft)
        draft.replace(self._journal)
        for origin, target in moves:
            target.parent.mkdir(parents=True, exist_ok=True)
            origin.rename(target)
        self._journal.unlink()

    def close(self) -> None:
        """Undo an unfinished `move_all`, and remove the folder. If undoing fails, it stays for the next run."""
        try:
            self._undo()
            for folder in filter(Path.is_dir, self.path.iterdir()):
                shutil.rmtree(folder, ignore_errors=True)
        finally:
            self._lock.close()
        with suppress(OSError):  # The next run may have moved in already.
            (self.path / "lock").unlink()
            self.path.rmdir()

    def _undo(self) -> None:
        if not self._journal.exists():
            return
        for origin_name, target_name in reversed(json.loads(self._journal.read_text(encoding="utf-8"))):
            origin, target = self._out / origin_name, self._out / target_name
            if is_inside(origin_name) and is_inside(target_name) and target.exists() and not origin.exists():
                target.rename(origin)
        self._journal.unlink()


def is_inside(name: str) -> bool:
    """Tell whether a name read back from the output folder stays inside that folder."""
    return not Path(name).anchor and ".." not in Path(name).parts


def flush_to_disk(path: Path) -> None:
    """Wait until a file is stored. Network drives report a full disk only now."""
    with path.open("ab") as file:
        os.fsync(file.fileno())


def _take_lock(file: IO[bytes]) -> bool:
    """Lock a file until it is closed or the process ends. A file system without locks counts as unlocked."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno not in (errno.EACCES, errno.EAGAIN)
    return True
