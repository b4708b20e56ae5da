"""Two things that differ between systems and drives: keeping a file private, and knowing a file under two names."""

import filecmp
import sys
from pathlib import Path

OPEN_NOTE = (
    "This drive or this version of Python would not restrict confidential/ to its owner. Protect the folder another "
    "way. On Windows it takes Python 3.11.10, 3.12.4 or later."
)


def restrict(path: Path, mode: int) -> bool:
    """Keep a file or a folder to its owner, and tell whether that worked."""
    try:
        path.chmod(mode)
    except OSError:
        return False
    if sys.platform == "win32":  # There chmod sets no access list; mkdir does, in these versions.
        return sys.version_info[:3] >= (3, 12, 4) or (3, 11, 10) <= sys.version_info[:3] < (3, 12)
    return not path.stat().st_mode & 0o077  # Some shared drives accept any mode, and keep none.


def is_same_file(one: Path, other: Path) -> bool:
    """Tell whether two paths lead to one file.

    WebDAV and some other drives give all their files one number, by which Python takes them all for the same.
    """
    if one.resolve() == other.resolve():
        return True
    return one.samefile(other) and filecmp.cmp(one, other)
