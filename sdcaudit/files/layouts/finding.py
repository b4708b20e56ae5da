"""Finding the layout that lies beside a fixed-width file."""

from pathlib import Path

from sdcaudit.errors import SdcauditError
from sdcaudit.files.formats.delimited import CSV
from sdcaudit.files.formats.fixed.reading import counter_name, read_fixed
from sdcaudit.files.formats.format import ReadOptions
from sdcaudit.files.formats.registry import format_of
from sdcaudit.files.formats.text.dialects import first_lines, looks_fixed_width
from sdcaudit.files.layouts.reading import ENDINGS, read_layout

_MOST_TRIED = 8  # Each try reads the whole file.


def find_layout(data: Path) -> Path | None:
    """Return the layout of a fixed-width file, if one in its folder reads it. Other files have none.

    Layouts with the file's name come first. If none of those reads it, the first is returned, to show its error.
    Of layouts with other names, one is taken only if it reads each line to its end, and no rival does.
    """
    if not data.is_file() or format_of(data) is not CSV or not looks_fixed_width(first_lines(data)):
        return None
    beside = [path for ending in ENDINGS for path in sorted(data.parent.iterdir()) if path.suffix.lower() == ending]
    named = [path for path in beside if _stem(path) == _stem(data)]
    if len(named) == 1:
        return named[0]
    if named:
        return next((path for path in named if _can_read(path, data, exactly=False)), named[0])
    beside.sort(key=lambda path: not _stem(path).startswith(_stem(data).removesuffix("data")))
    fitting = [path for path in beside[:_MOST_TRIED] if _can_read(path, data, exactly=True)]
    return fitting[0] if len(set(map(_stem, fitting))) == 1 else None


def record_types(layout: Path, data: Path | None = None) -> dict[str, list[str]]:
    """Return the columns of each type of record by its code, or nothing for a file of one type."""
    parsed = read_layout(layout, data_name=data.name if data else "")
    counter = [name] if (name := counter_name(parsed)) else []
    types = {code: [field.name for field in fields.values()] + counter for code, fields in parsed.records.items()}
    return types if len(types) > 1 else {}


def _stem(path: Path) -> str:
    return path.name.partition(".")[0].casefold()


def _can_read(layout_file: Path, data: Path, *, exactly: bool) -> bool:
    """Tell whether a layout reads records from a file, and if `exactly`, whether their lines end where it does."""
    try:
        layout = read_layout(layout_file, data_name=data.name)
        if not layout.records:
            return False
        table, fits = read_fixed(data, layout, ReadOptions(record_type=next(iter(layout.records)) or None))
    except SdcauditError:
        return False
    return table.n_records > 0 and (fits or not exactly)
