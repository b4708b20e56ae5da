"""Opening data through a layout, which either places its columns or only labels them."""

import re
from dataclasses import replace
from pathlib import Path

import pandas as pd

from sdcaudit.errors import DataError
from sdcaudit.files.formats.delimited import CSV
from sdcaudit.files.formats.fixed.reading import read_fixed
from sdcaudit.files.formats.format import ReadOptions
from sdcaudit.files.formats.registry import format_of
from sdcaudit.files.formats.text.dialects import first_lines, looks_fixed_width
from sdcaudit.files.layouts.labelling import with_labels
from sdcaudit.files.layouts.layout import Layout
from sdcaudit.files.layouts.reading import read_layout
from sdcaudit.files.tables import Table, frame_table


def open_with_layout(data: Path | pd.DataFrame, layout_file: Path, options: ReadOptions) -> Table:
    """Read a fixed-width file through its layout. Data with column names of its own only gets labels."""
    if isinstance(data, pd.DataFrame):
        return with_labels(frame_table(data), read_layout(layout_file, encoding=options.encoding), layout_file.name)
    format = format_of(data)
    layout = read_layout(layout_file, data_name=data.name, encoding=options.encoding)
    lines = first_lines(data, options.encoding) if format is CSV else []
    if lines and not options.delimiter and not _has_header(lines[layout.skip if layout.records else 0 :], layout):
        if layout.records:
            return replace(read_fixed(data, layout, options)[0], format="fixed-width")
        if looks_fixed_width(lines):
            raise DataError(
                f"{layout_file.name} has labels, but does not say where the columns of {data.name} lie.",
                "Give the layout that has the positions, such as the dictionary or the program with INPUT.",
            )
    return with_labels(format.open(data, options), layout, layout_file.name)


def _has_header(lines: list[str], layout: Layout) -> bool:
    """Tell whether one of the first lines consists mostly of the layout's names, or the first of delimited names."""
    if lines and re.fullmatch(r'("?[^\W\d][\w.]*"?[,;\t|])+"?[^\W\d][\w.]*"?\s*', lines[0]):
        return True
    names = {*layout.labels, *(name for fields in layout.records.values() for name in fields)}
    rows = (re.findall(r'[^\s,;|"]+', line.casefold()) for line in lines[:20])
    return any(sum(cell in names for cell in row) > max(1, min(len(row), len(names)) / 2) for row in rows)
