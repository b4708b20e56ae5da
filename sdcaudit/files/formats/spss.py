"""SPSS's sav and zsav files."""

from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from sdcaudit.errors import listing
from sdcaudit.files.formats.format import Format, ImportLines, Writer
from sdcaudit.files.formats.labelled.fitting import ProgramLimits, fit_table, lost_labels, shorten
from sdcaudit.files.formats.labelled.reading import read_labelled
from sdcaudit.files.formats.labelled.writing import cut_short, explained, fix_time, whole_frame
from sdcaudit.files.labels import Code, ColumnLabels
from sdcaudit.files.outgoing import Outgoing
from sdcaudit.files.values.arrow import is_text

_LIMITS = ProgramLimits(
    "SPSS",
    forbidden=r"[^\w.@#$]|\.$",
    name_length=64,
    reserved=r"(?i)all|and|by|eq|ge|gt|le|lt|ne|not|or|to|with|[_.#$@].*",
    ignores_case=True,
    text_length=32767,
    label_length=255,
)


def write_spss(path: Path, table: Outgoing) -> list[str]:
    """Write a sav file with each column's format, measurement level, labels and missing codes."""
    import pyreadstat

    table, notes = fit_table(table, _LIMITS)
    labels = table.labels
    values = {name: _value_labels(table.columns[name], item) for name, item in labels.items()}
    declared = {name: _declarable(table.columns[name], item) for name, item in labels.items()}
    missing: dict[str, Any] = {
        name: [{"lo": _stored(low), "hi": _stored(high)} for low, high in ranges or ()]
        for name, ranges in declared.items()
    }
    if undeclared := [name for name, ranges in declared.items() if ranges is None]:
        notes.append(f"The missing codes of {listing(undeclared)} are kept, but are too many for SPSS to declare.")
    with explained(_LIMITS):
        pyreadstat.write_sav(
            whole_frame(table, _LIMITS, widest=_LIMITS.text_length),
            path,
            column_labels={name: item.label for name, item in labels.items() if item.label},
            variable_value_labels=values,  # type: ignore[arg-type]
            missing_ranges=missing,
            variable_format={name: _format(table.columns[name], item) for name, item in labels.items()},
            variable_measure={name: item.measure for name, item in labels.items()},
            variable_display_width={name: item.display_width for name, item in labels.items()},
        )
    try:
        is_whole = len(pyreadstat.read_sav(path, row_offset=len(table.order) - 1, disable_datetime_conversion=True)[0])
    except pyreadstat.ReadstatError:
        is_whole = False
    if not is_whole:
        raise cut_short()
    fix_time(path, rb"\d\d \w{3} \d{4}:\d\d:\d\d", b"01 Jan 7000:00:00", 160)
    if tagged := [name for name, item in labels.items() if item.tagged]:
        notes.append(f"SPSS has no .a to .z, so they are system-missing in {listing(tagged)}. A dta file keeps them.")
    return notes + lost_labels(table, values, "SPSS")


def _stored(code: Code) -> Code:
    return code if isinstance(code, str) else float(code)


def _value_labels(column: pa.Array, labels: ColumnLabels) -> dict[Code, str]:
    """Return the labels of the codes that have the column's type, cut to the 120 bytes that SPSS allows."""
    fitting = (code for code in labels.values if isinstance(code, str) == is_text(column.type))
    return {_stored(code): shorten(labels.values[code], 120) for code in fitting}


def _declarable(column: pa.Array, labels: ColumnLabels) -> list[tuple[Code, Code]] | None:
    """Fit missing codes to SPSS's three codes, or one range and one code. Return None if they do not fit.

    If there are too many, only those that the column holds need to be covered.
    """
    ranges = [pair for pair in labels.missing if isinstance(pair[0], str) == is_text(column.type)]
    n_spans = sum(low != high for low, high in ranges)
    are_short = all(len(low.encode()) <= 8 for low, _ in ranges if isinstance(low, str))
    if are_short and n_spans <= 1 and len(ranges) + n_spans <= 3:
        return ranges
    is_missing = ColumnLabels(missing=tuple(ranges)).is_missing
    values = sorted(value for value in column.unique().to_pylist() if value is not None and value == value)
    used = [value for value in values if is_missing(value)]
    if len(used) <= 3 and are_short:
        return [(code, code) for code in used]
    for span, single in ((used, []), (used[1:], used[:1]), (used[:-1], used[-1:])) if not is_text(column.type) else ():
        if all(is_missing(value) for value in values if span[0] <= value <= span[-1]):
            return [(span[0], span[-1]), *((code, code) for code in single)]
    return None


def _format(column: pa.Array, labels: ColumnLabels) -> str:
    """Return the input's display format for numbers. Text gets the one that fits its width."""
    if is_text(column.type):
        return ""
    if "SPSS" in labels.display or pa.types.is_floating(column.type):
        return labels.display.get("SPSS", "")
    return f"F{max(8, *(len(str(end)) for end in pc.min_max(column).as_py().values()))}.0"


_IMPORT_LINES = ImportLines(
    r="as.data.frame(haven::zap_labels(haven::read_sav({file})))",
    r_package="haven",
    python="pyreadstat.read_sav({file})[0]",
    stata='import spss using "{stem}.sav", clear',
    sas='proc import datafile="{stem}.sav" out=release dbms=sav replace;\nrun;',
)
_WRITER = Writer(write_spss, lambda path: _IMPORT_LINES, tags="", pads_text=True, declares_missing=True)
SAV = Format("SPSS", ("sav", "zsav"), rb"\$FL[23]", partial(read_labelled, "sav"), _WRITER)
