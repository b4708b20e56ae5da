"""Writing a table, whole or not at all, in the format that its file name asks for."""

import csv
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import pyarrow as pa

from sdcaudit.errors import DataError, listing
from sdcaudit.files.formats.registry import writer_for
from sdcaudit.files.limits import check_size, is_out_of_memory
from sdcaudit.files.outgoing import Outgoing
from sdcaudit.files.output.folder import write_error

_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


def write_outgoing(path: Path, table: Outgoing) -> tuple[str, ...]:
    """Write a table, and return notes on whatever its format could not hold as it was."""
    writer = writer_for(path)
    check_size(len(table.order), max((len(each.names) for each in table.weights), default=0))
    with _drafted(path) as draft:
        notes = writer.write(draft, table)
    if not writer.declares_missing and (coded := [name for name, item in table.labels.items() if item.missing]):
        notes.append(
            f"The user-missing codes of {listing(coded)} are kept, but only a sav file tells other programs that "
            "they mean missing."
        )
    return tuple(notes)


def write_table(path: Path, frame: pd.DataFrame) -> None:
    """Write a frame's columns, without its index."""
    write_outgoing(path, Outgoing.of(frame))


def write_people_table(path: Path, frame: pd.DataFrame) -> None:
    """Write a CSV file that is safe to open in a spreadsheet. It changes text, so it is not for released data."""
    safe = frame.astype(object).apply(lambda column: pd.Series(map(_no_formula, column), column.index, dtype=object))
    with _drafted(path) as draft:
        # Excel needs the byte-order mark. Quotes keep a semicolon or a tab inside text from starting a new cell.
        safe.rename(columns=_no_formula).to_csv(draft, index=False, encoding="utf-8-sig", quoting=csv.QUOTE_NONNUMERIC)


def _no_formula(value: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run."""
    would_run = isinstance(value, str) and (value.lstrip().startswith(_FORMULA_STARTS) or value[:1] in ("\t", "\r"))
    return f"'{value}" if would_run else value


@contextmanager
def _drafted(path: Path) -> Iterator[Path]:
    """Give a draft to write, which takes the place of `path` only if all goes well."""
    draft = path.with_name(f".{path.name}.part")
    try:
        try:
            draft.touch()
            if path.exists():
                shutil.copymode(path, draft)
            yield draft
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except (OSError, pa.ArrowException) as error:
        if is_out_of_memory(error):
            raise MemoryError from error
        if isinstance(error, OSError):
            raise write_error(Path(path.name), error) from error
        raise DataError(
            f"The data cannot be written to {path.name}: {'; '.join(map(str, error.args[-2:]))}.",
            "Give each column values of one plain type.",
        ) from error
