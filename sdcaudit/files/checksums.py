"""The SHA-256 by which a report names its input and its released files."""

import hashlib
import threading
from concurrent.futures import Future
from pathlib import Path

from sdcaudit.files.paths import files_in, reading


def sha256_of(path: Path) -> str:
    """Return the SHA-256 of a file, or of the names and contents of a folder's files."""
    digest, buffer = hashlib.sha256(), memoryview(bytearray(1 << 22))  # Large, as each read must win the GIL back.
    for part in files_in(path) if path.is_dir() else [path]:
        digest.update(b"" if part == path else part.relative_to(path).as_posix().encode())
        with part.open("rb", buffering=0) as file:
            while size := file.readinto(buffer):
                digest.update(buffer[:size])
    return digest.hexdigest()


def checksum_in_background(path: Path) -> Future[str]:
    """Start on `sha256_of`. The thread is a daemon, so that an error elsewhere need not wait for it."""
    future: Future[str] = Future()

    def work() -> None:
        try:
            with reading(path, "a file"):
                future.set_result(sha256_of(path))
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    return future
