"""Opening a file that may be compressed. Its first bytes tell how, and nothing is ever unpacked to disk."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import IO, Any

import pyarrow as pa

from sdcaudit.errors import DataError, counted, listing
from sdcaudit.files.limits import check_memory
from sdcaudit.files.paths import reading

ZIP_SIGNATURE = rb"PK\x03\x04"

_OPENERS: dict[bytes, Callable[[Path], Any]] = {
    rb"\x1f\x8b": gzip.GzipFile,
    rb"BZh[1-9]1AY&SY": bz2.BZ2File,
    rb"\xfd7zXZ\x00": lzma.LZMAFile,
    rb"\x28\xb5\x2f\xfd": lambda path: io.BufferedReader(pa.input_stream(str(path), compression="zstd")),
}
# What lies beside the data in an archive. A .txt file is the data only if nothing else can be.
_DOCUMENTS = r"(?i)\.(pdf|docx?|rtf|html?|md|json|xml|log|png|jpe?g|r|py|do|dct|sas|sps|sas7bcat)$|^[^.]*$"


def is_compressed(path: Path) -> bool:
    return _opener(path) is not None


def open_bytes(path: Path) -> IO[bytes]:
    """Open a file's content, decompressing it on the way."""
    return opener(path) if (opener := _opener(path)) else path.open("rb")


def seekable(path: Path) -> IO[bytes]:
    """Open a file's content for a reader that jumps about in it."""
    return io.BytesIO(unpacked(path)) if is_compressed(path) else path.open("rb")


def unpacked(path: Path) -> bytes:
    """Return a file's whole content."""
    content = io.BytesIO()
    with reading(path, "a compressed file"), open_bytes(path) as file:
        while chunk := file.read(1 << 24):
            content.write(chunk)
            check_memory(2 * content.tell(), f"Unpacking {path.name}", "Unpack it first.")
    return content.getvalue()


def _opener(path: Path) -> Callable[[Path], IO[bytes]] | None:
    """Return the function that opens a compressed file. A workbook is a zip archive too, but does not count."""
    with path.open("rb") as file:
        start = file.read(16)
    if re.match(ZIP_SIGNATURE, start):
        return None if _is_workbook(path) else _open_data_in_zip
    return next((opener for signature, opener in _OPENERS.items() if re.match(signature, start)), None)


def _is_workbook(path: Path) -> bool:
    """A workbook's parts may lie anywhere in the archive. Its list of content types says what it is."""
    with zipfile.ZipFile(path) as archive:
        if "[Content_Types].xml" not in archive.namelist():
            return False
        with archive.open("[Content_Types].xml") as types:
            return bool(re.search(rb"spreadsheetml|ms-excel\.(sheet|template)\.macroEnabled", types.read(1 << 20)))


def _open_data_in_zip(path: Path) -> IO[bytes]:
    """Pick an archive's one data file from among its documents and the hidden files that macOS adds."""
    with zipfile.ZipFile(path) as archive:
        files = [item for item in archive.infolist() if not item.is_dir()]
        files = [item for item in files if PurePosixPath(item.filename).name[0] != "."]
        for ending in (_DOCUMENTS, r"(?i)\.txt$"):
            files = [item for item in files if not re.search(ending, PurePosixPath(item.filename).name)] or files
        if len(files) != 1:
            names = listing(item.filename for item in files)
            cause = f"{path.name} is a zip archive of {counted(len(files), 'file')} ({names})."
            raise DataError(cause, "Unpack it and name one file.")
        if files[0].flag_bits & 1 or files[0].compress_type == 9:  # A password, or Windows' Deflate64.
            raise DataError(f"{path.name} has a password, or a compression that Python lacks.", "Unpack it first.")
        return archive.open(files[0])
