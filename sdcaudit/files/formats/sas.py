"""SAS's data sets (sas7bdat), which are only read, and its transport files (xpt)."""

import re
from functools import partial
from pathlib import Path

import pandas as pd

from sdcaudit.errors import listing
from sdcaudit.files.formats.format import Format, ImportLines, Writer
from sdcaudit.files.formats.labelled.fitting import ProgramLimits, fit_table, longest_text, lost_labels
from sdcaudit.files.formats.labelled.reading import read_labelled
from sdcaudit.files.formats.labelled.transport import RecordBytes
from sdcaudit.files.formats.labelled.writing import cut_short, explained, fix_time, whole_frame
from sdcaudit.files.labels import tags_of
from sdcaudit.files.outgoing import Outgoing
from sdcaudit.files.values.arrow import is_text
from sdcaudit.files.values.times import clock_of

_LIMITS = ProgramLimits(
    "SAS",
    forbidden=r"[^A-Za-z0-9_]",
    name_length=32,
    reserved=r"(?i)_n_|_error_|_numeric_|_character_|_all_",
    ignores_case=True,
    text_length=32767,
    label_length=255,
    smallest=1e-78,
    largest=1e75,
)
_BUILT_IN = r"(?i)(\$|\$CHAR|\$F|BESTD?|COMMAX?|DOLLARX?|EUROX?|NUMX|PERCENTN?|NEGPAREN|HEX|[DEFZ])?[\d.]*"


def write_transport(path: Path, table: Outgoing) -> list[str]:
    """Write a transport file of version 5 if the data fits in one, and else of version 8."""
    import pyreadstat

    table, notes = fit_table(table, _LIMITS)
    labels = table.labels
    fits_version_5 = (
        all(len(name) <= 8 for name in table.names)
        and all(longest_text(column) <= 200 for column in table.columns.values())
        and all(len(item.label.encode()) <= 40 for item in labels.values())
        and len(table.names) < 10_000
    )
    frame = whole_frame(table, _LIMITS, widest=200 if fits_version_5 else _LIMITS.text_length)
    formats = {name: item.display["SAS"] for name, item in labels.items() if "SAS" in item.display}
    custom = [name for name in formats if not clock_of(labels[name]) and not re.fullmatch(_BUILT_IN, formats[name])]
    usable = [name for name in formats if formats[name].startswith("$") == is_text(table.columns[name].type)]
    with explained(_LIMITS):
        pyreadstat.write_xport(
            frame,
            path,
            table_name="RELEASE",
            file_format_version=5 if fits_version_5 else 8,
            column_labels={name: item.label for name, item in labels.items() if item.label},
            variable_format={name: formats[name] for name in usable if name not in custom},
        )
    _add_tags(path, frame)
    fix_time(path, rb"\d\d[A-Z]{3}\d\d(:\d\d){3}", b"01JAN70:00:00:00", 560)
    if custom:
        notes.append(f"The formats of {listing(custom)} were left out, since SAS would stop without their catalogue.")
    if not fits_version_5:
        notes.append("Long names, labels or text need transport version 8, which SAS reads with %xpt2loc.")
    return notes + lost_labels(table, {}, "a transport file")


def _add_tags(path: Path, frame: pd.DataFrame) -> None:
    """Put the letters of special missing values into a written file, which must be whole."""
    try:
        records = RecordBytes.of(path, writable=True)
    except (EOFError, ValueError):
        raise cut_short() from None
    if not records.is_whole or len(records.data) < len(frame):
        raise cut_short()
    for position, (_, column) in enumerate(frame.items()):
        records.set_tags(position, tags_of(column))


def _import_lines(path: Path) -> ImportLines:
    with path.open("rb") as file:
        version = 8 if b"LIBV8" in file.read(80) else 5
    return ImportLines(
        r="as.data.frame(haven::zap_labels(haven::read_xpt({file})))",
        r_package="haven",
        python="pyreadstat.read_xport({file})[0]",
        stata=f'import sasxport{version} "{{stem}}.xpt", clear\nrename *, lower',
        lower_case=True,
        sas="%xpt2loc(filespec='{stem}.xpt', libref=work);\ndata release;\n  set _last_;\nrun;",
    )


_WRITER = Writer(write_transport, _import_lines, pads_text=True)
XPT = Format("SAS", ("xpt",), rb"HEADER RECORD\*{7}LIB", partial(read_labelled, "xpt"), _WRITER)
SAS7BDAT = Format("SAS", ("sas7bdat",), rb"\x00{12}\xc2\xea\x81\x60", partial(read_labelled, "sas7bdat"))
