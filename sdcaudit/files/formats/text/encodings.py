"""Finding the encoding of a text file."""

import codecs
import re
from pathlib import Path

from sdcaudit.errors import DataError, UsageError
from sdcaudit.files.compression import open_bytes
from sdcaudit.files.limits import check_memory

WINDOWS_NOTE = (
    "{name} is not UTF-8, and was read as Windows-1252 (Western European). "
    "If its accented letters look wrong, give --encoding."
)

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # Before UTF-16, whose mark is the start of this one.
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CHUNK = 1 << 22
REMEDY = "Give --encoding, such as cp1252, cp1250, cp1251, cp932 or gbk, or mend that place and save the file as UTF-8."


def check_encoding(name: str) -> str:
    """Return Python's own name for a text encoding."""
    try:
        "a".encode(name)
        return codecs.lookup(name).name
    except (LookupError, ValueError):
        raise UsageError(f"There is no encoding named {name}.", "Use a name such as utf-8, utf-16 or cp1252.") from None


def find_encoding(path: Path, given: str | None) -> tuple[str, tuple[str, ...]]:
    """Return an encoding in which the whole file can be read, and a note if it is a guess."""
    with open_bytes(path) as file:
        start = file.read(4096)
    known = stated_encoding(start, given)
    if known is None and b"\0" in start:
        raise DataError(
            f"{path.name} holds zero bytes, so it is damaged text or a kind of file that sdcaudit does not read.",
            "Copy it again, or save it as CSV.",
        )
    fault = _first_fault(path, known or "utf-8")
    if fault is None:
        return known or "utf-8", ()
    if known is None and looks_western(fault.object) and _first_fault(path, "cp1252") is None:
        return "cp1252", (WINDOWS_NOTE.format(name=path.name),)
    near = fault.object[max(0, fault.start - 20) : fault.end + 20].decode(fault.encoding, errors="replace")
    raise DataError(f"{path.name} is not {known or 'UTF-8'} text, at {near!r}.", REMEDY)


def stated_encoding(start: bytes, given: str | None = None) -> str | None:
    """Return the encoding that a file's first bytes show, or that the user has given."""
    marked = next((name for mark, name in _MARKS.items() if start.startswith(mark)), None)
    return marked or (check_encoding(given) if given else _unmarked_utf16(start))


def _unmarked_utf16(start: bytes) -> str | None:
    """Recognise UTF-16 by the zero byte that every digit and Latin letter has on one side."""
    zeros = [start[side::2].count(0) / max(1, len(start) // 2) for side in (0, 1)]
    if max(zeros) > 0.6 and min(zeros) < 0.05:
        return "utf-16-be" if zeros[0] > zeros[1] else "utf-16-le"
    return None


def _first_fault(path: Path, encoding: str) -> UnicodeDecodeError | None:
    """Decode the whole file. This is also where a compressed file's true size first shows."""
    decoder, size = codecs.getincrementaldecoder(encoding)(), 0
    with open_bytes(path) as file:
        try:
            while chunk := file.read(_CHUNK):
                size += len(decoder.decode(chunk))
                check_memory(size, f"Reading {path.name}", "Save it as Parquet, which is read in blocks.")
            decoder.decode(b"", final=True)
        except UnicodeDecodeError as fault:
            return fault
    return None


def looks_western(chunk: bytes) -> bool:
    """Accents come one or two at a time. Longer runs are another script, and UTF-8 among them is a damaged file."""
    high_bytes = len(re.findall(rb"[\x80-\xff]", chunk))
    in_long_runs = sum(map(len, re.findall(rb"[\x80-\xff]{4,}", chunk)))
    in_utf8 = len(re.findall(rb"[\x80-\xff]", chunk.decode(errors="ignore").encode()))
    return max(in_long_runs, in_utf8) < high_bytes / 2
