"""Writing a table, whole or not at all, in the format that its file name asks for."""

import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import pyarrow as pa

from sdcaudit.errors import DataError, listing
from sdcaudit.files.formats.registry import writer_for
from sdcaudit.files.formats.text.spelling import write_for_people
from sdcaudit.files.labels import Labels
from sdcaudit.files.limits import check_size, is_out_of_memory
from sdcaudit.files.outgoing import Outgoing
from sdcaudit.files.output.folder import write_error


def write_outgoing(path: Path, table: Outgoing) -> tuple[str, ...]:
    """Write a table, and return notes on whatever its format could not hold as it was."""
    writer = writer_for(path)
    check_size(len(table.order), max((len(each.names) for each in table.weights), default=0))
    with _whole(path) as draft:
        notes = writer.write(draft, table)
    if not writer.declares_missing and (coded := [name for name, item in table.labels.items() if item.missing]):
        notes.append(
            f"The user-missing codes of {listing(coded)} are kept, but only a sav file tells other programs that "
            "they mean missing."
        )
    return tuple(notes)


def write_table(path: Path, blocks: Iterable[pd.DataFrame], *, labels: Labels | None = None) -> tuple[str, ...]:
    """Write blocks of rows as one file, like `write_outgoing`."""
    frames = list(blocks)
    frame = frames[0] if len(frames) == 1 else pd.concat(frames, ignore_index=True)
    return write_outgoing(path, Outgoing.of(frame, labels))


def write_people_table(path: Path, frame: pd.DataFrame) -> None:
    """Write a CSV file that is safe to open in a spreadsheet. It changes text, so it is not for released data."""
    with _whole(path) as draft:
        write_for_people(draft, frame)


@contextmanager
def _whole(path: Path) -> Iterator[Path]:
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
