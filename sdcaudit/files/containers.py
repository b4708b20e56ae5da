"""Opening a file through its compression, and telling its kind from its content."""

import bz2
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, TypeVar, cast

import pyarrow as pa

from sdcaudit.errors import DataError, counted, listing, nearest
from sdcaudit.files.limits import check_memory, is_out_of_memory

T = TypeVar("T")

_COMPRESSIONS = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9]1AY&SY",
    "xz": rb"\xfd7zXZ\x00",
    "zstd": rb"\x28\xb5\x2f\xfd",
    "zip": rb"PK\x03\x04",
}
# What lies beside the data in an archive. A .txt file is the data only if nothing else can be.
_DOCUMENTS = r"(?i)\.(pdf|docx?|rtf|html?|md|json|xml|log|png|jpe?g|r|py|do|dct|sas|sps|sas7bcat)$|^[^.]*$"
_DAMAGE = (pa.ArrowException, zipfile.BadZipFile, lzma.LZMAError, zlib.error, EOFError, OSError, ValueError)

KNOWN_FORMATS = "CSV, Parquet, Stata, SPSS, SAS (sas7bdat or xpt), R (rds or rda) or xlsx"


@contextmanager
def reading(path: Path, kind: str, *faults: type[Exception]) -> Iterator[None]:
    """Turn a library's failure to read `path` into a DataError."""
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
            f"{path.name} cannot be read as {kind}: {reason}.",
            "It may be damaged or cut short. Copy or save it again.",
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

    def order(path: Path) -> list[str]:
        return [re.sub(r"\d+", lambda digits: digits[0].zfill(20), name) for name in path.parts]

    found = (path for path in folder.rglob("*") if not path.is_dir())
    return sorted(
        (path for path in found if all(name[0] not in "._" for name in path.relative_to(folder).parts)), key=order
    )


def one_ahead(blocks: Iterator[T]) -> Iterator[T]:
    """Yield the blocks, making each next one while the caller works."""
    with ThreadPoolExecutor(1) as worker:
        coming = worker.submit(next, blocks, None)
        while (block := coming.result()) is not None:
            coming = worker.submit(next, blocks, None)
            yield block


def compression_of(path: Path) -> str | None:
    """Return how a file is compressed, if it is. A workbook is a zip archive too, but does not count."""
    with path.open("rb") as file:
        compression = first_match(_COMPRESSIONS, file.read(16))
    if compression == "zip":
        with zipfile.ZipFile(path) as archive:
            return None if _is_workbook(archive) else compression
    return compression


def open_bytes(path: Path) -> IO[bytes]:
    """Open a file's content, decompressing it on the way."""
    compression = compression_of(path)
    if compression == "zip":
        with zipfile.ZipFile(path) as archive:
            return archive.open(_data_member(path, archive))
    if compression == "zstd":
        return io.BufferedReader(pa.input_stream(str(path), compression="zstd"))
    if compression is None:
        return path.open("rb")
    opener = {"gzip": gzip.GzipFile, "bzip2": bz2.BZ2File, "xz": lzma.LZMAFile}[compression]
    return cast("IO[bytes]", opener(path))


def seekable(path: Path) -> IO[bytes]:
    """Open a file for a reader that jumps about in it. A compressed one is unpacked in memory, never to disk."""
    return io.BytesIO(unpacked(path)) if compression_of(path) else path.open("rb")


def unpacked(path: Path) -> bytes:
    """Return the content of a compressed file."""
    content = io.BytesIO()
    with reading(path, "a compressed file"), open_bytes(path) as file:
        while chunk := file.read(1 << 24):
            content.write(chunk)
            check_memory(2 * content.tell(), f"Unpacking {path.name}", "Unpack it first.")
    return content.getvalue()


def first_match(signatures: dict[str, bytes], start: bytes) -> str | None:
    return next((name for name, signature in signatures.items() if re.match(signature, start)), None)


def _is_workbook(archive: zipfile.ZipFile) -> bool:
    """A workbook's parts may lie anywhere in the archive. Its list of content types says what it is."""
    if "[Content_Types].xml" not in archive.namelist():
        return False
    with archive.open("[Content_Types].xml") as types:
        return bool(re.search(rb"spreadsheetml|ms-excel\.(sheet|template)\.macroEnabled", types.read(1 << 20)))


def _data_member(path: Path, archive: zipfile.ZipFile) -> zipfile.ZipInfo:
    """Pick an archive's one data file from among its documents and the hidden files that macOS adds."""
    files = [item for item in archive.infolist() if not item.is_dir() and PurePosixPath(item.filename).name[0] != "."]
    for ending in (_DOCUMENTS, r"(?i)\.txt$"):
        files = [item for item in files if not re.search(ending, PurePosixPath(item.filename).name)] or files
    if len(files) != 1:
        names = listing(item.filename for item in files)
        raise DataError(
            f"{path.name} is a zip archive of {counted(len(files), 'file')} ({names}).",
            f"Unpack it and name one file, in {KNOWN_FORMATS}.",
        )
    if files[0].flag_bits & 1 or files[0].compress_type == 9:  # A password, or Windows' Deflate64.
        raise DataError(f"{path.name} has a password, or a compression that Python lacks.", "Unpack it first.")
    return files[0]
