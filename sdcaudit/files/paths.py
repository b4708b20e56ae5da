"""The paths that users give, and the errors that they get when one cannot be read."""

import lzma
import os
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pyarrow as pa

from sdcaudit.columns.names import natural_order
from sdcaudit.errors import DataError, listing, nearest
from sdcaudit.files.limits import is_out_of_memory

_DAMAGE = (pa.ArrowException, zipfile.BadZipFile, lzma.LZMAError, zlib.error, EOFError, OSError, ValueError)


@contextmanager
def reading(path: Path, kind: str, *faults: type[Exception]) -> Iterator[None]:
    """Turn a failure to read `path` as this `kind` of file into a DataError. `faults` are a library's own errors."""
    try:
        yield
    except PermissionError:
        raise DataError(f"{path} may not be read.", "Check its permissions, and close it in other programs.") from None
    except Exception as error:
        if is_out_of_memory(error):
            remedy = "Use fewer columns, or a larger machine. Of all formats, Parquet takes the least."
            raise DataError(f"The memory ran out while {path.name} was read.", remedy) from None
        if not isinstance(error, _DAMAGE + faults):
            raise
        reason = str(error).partition("\n")[0].rstrip(".")[:200] or type(error).__name__
        raise DataError(
            f"{path.name} cannot be read as {kind}: {reason}.", "It may be damaged or cut short. Copy or save it again."
        ) from error


def with_home(path: str | os.PathLike[str]) -> Path:
    """Return a path with its ~ replaced by the home folder. In a name such as ~survey.csv, it is only a character."""
    if "\0" in str(path):
        raise DataError(f"{str(path)!r} cannot be a path, since it has a zero byte.", "Write Windows paths with /.")
    return Path(os.path.expanduser(path))  # noqa: PTH111 - pathlib raises an error where no user has that name.


def check_exists(path: Path) -> None:
    """Refuse a path that is neither a folder nor a file with something in it."""
    with reading(path, "a file"):
        if path.is_dir():
            return
        if not path.exists():
            close = nearest(path.name, (other.name for other in path.parent.glob("*")))
            remedy = f"The nearest names there are {listing(close)}." if close else "Check the path."
            raise DataError(f"There is no file {path}.", remedy)
        if not path.is_file():
            raise DataError(f"{path} is a pipe or a device.", "Save the data to a file, and name that.")
        if not path.stat().st_size:
            raise DataError(f"{path} is empty.", "Check that this is the right file.")


def files_in(folder: Path) -> list[Path]:
    """Return the files in and below a folder, with part-2 before part-10. Names that start with . or _ are no data."""
    found = (path for path in folder.rglob("*") if not path.is_dir())
    data = (path for path in found if all(name[0] not in "._" for name in path.relative_to(folder).parts))
    return sorted(data, key=lambda path: list(map(natural_order, path.parts)))
