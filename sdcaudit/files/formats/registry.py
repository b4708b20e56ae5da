"""The list of file formats. A file is of the first format whose signature it starts with."""

import re
from pathlib import Path

from sdcaudit.errors import DataError, UsageError, listing
from sdcaudit.files.compression import open_bytes
from sdcaudit.files.formats import delimited, parquet, sas, spss, stata, workbooks
from sdcaudit.files.formats.format import Format, Writer
from sdcaudit.files.formats.r.reading import RDS
from sdcaudit.files.paths import reading

FORMATS = (
    parquet.PARQUET,
    stata.DTA,
    spss.SAV,
    sas.SAS7BDAT,
    sas.XPT,
    RDS,
    workbooks.XLSX,
    delimited.CSV,  # It has no signature, so it comes last.
)
WRITABLE = {format.name: format.writer for format in FORMATS if format.writer}

_UNREADABLE = {
    "an Excel 97 or password-protected workbook": rb"\xd0\xcf\x11\xe0",
    "a SAS CPORT file": rb"\*\*COMPRESSED\*\*",
    "a Feather file": rb"ARROW1",
    "a PDF document": rb"%PDF-",
    "an HTML or XML document": rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype|html|\?xml)",
    "a JSON document": rb'\s*(\[\s*)?\{\s*"',
    "a tar archive": rb"(?s).{257}ustar",
}


def format_of(path: Path) -> Format:
    """Tell a file's format from its content. Its ending plays no part."""
    if path.is_dir():
        return parquet.PARQUET
    with reading(path, "a compressed file or a workbook"), open_bytes(path) as file:
        start = file.read(512)
    for kind, signature in _UNREADABLE.items():
        if re.match(signature, start):
            readable = ", ".join(format.name for format in FORMATS)
            raise DataError(f"{path.name} is {kind}, which sdcaudit does not read.", f"Save it as one of {readable}.")
    return next(format for format in FORMATS if re.match(format.signature, start))


def writer_for(path: Path) -> Writer:
    """Return the writer that a file's ending asks for."""
    ending = path.suffix.removeprefix(".").lower()
    if ending not in WRITABLE:
        raise UsageError(f"sdcaudit does not write {ending or 'such'} files.", f"Choose from {listing(WRITABLE)}.")
    return WRITABLE[ending]
