"""Opening one file as a table, by its own format or through a layout."""

import re
from pathlib import Path

import pandas as pd

from sdcaudit.errors import DataError, UsageError
from sdcaudit.files.containers import with_home
from sdcaudit.files.formats.delimited import CSV
from sdcaudit.files.formats.fixed.reading import read_fixed
from sdcaudit.files.formats.format import ReadOptions
from sdcaudit.files.formats.registry import format_of
from sdcaudit.files.formats.text.dialects import first_lines, looks_fixed_width
from sdcaudit.files.layouts.labelling import add_labels
from sdcaudit.files.layouts.layout import Layout
from sdcaudit.files.layouts.reading import read_layout
from sdcaudit.files.tables import FrameTable, Table


def open_table(path: Path, options: ReadOptions) -> tuple[Table, str]:
    """Return a file's table and the name of its format. A layout labels a file that has column names of its own."""
    format = format_of(path)
    if options.layout is None:
        if options.record_type is not None:
            raise UsageError("A type of record is named, but no layout.", "Give --layout too.")
        return format.read(path, options), format.name
    layout = read_layout(with_home(options.layout), data_name=path.name, encoding=options.encoding)
    lines = first_lines(path, options.encoding) if format is CSV else []
    if lines and not options.delimiter and not _has_header(lines[layout.skip if layout.records else 0 :], layout):
        if layout.records:
            return read_fixed(path, layout, options), "fixed-width"
        if looks_fixed_width(lines):
            raise DataError(
                f"{options.layout.name} has labels, but does not say where the columns of {path.name} lie.",
                "Give the layout that has the positions, such as the dictionary or the program with INPUT.",
            )
    table = format.read(path, options)
    add_labels(table, layout, options.layout.name)
    return table, format.name


def open_frame(frame: pd.DataFrame, options: ReadOptions) -> Table:
    """Return a DataFrame as a table, with the labels of a layout if there is one."""
    table = FrameTable(frame)
    if options.layout:
        add_labels(table, read_layout(with_home(options.layout), encoding=options.encoding), options.layout.name)
    return table


def _has_header(lines: list[str], layout: Layout) -> bool:
    """Tell whether one of the first lines consists mostly of the layout's names, or the first of delimited names."""
    if lines and re.fullmatch(r'("?[^\W\d][\w.]*"?[,;\t|])+"?[^\W\d][\w.]*"?\s*', lines[0]):
        return True
    names = {*layout.labels, *(name for fields in layout.records.values() for name in fields)}
    rows = (re.findall(r'[^\s,;|"]+', line.casefold()) for line in lines[:20])
    return any(sum(cell in names for cell in row) > max(1, min(len(row), len(names)) / 2) for row in rows)
