"""Writing a table, whole or not at all, in the format that its file name asks for."""

import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path

import pandas as pd
import pyarrow as pa

from sdcaudit.errors import DataError, UsageError, listing
from sdcaudit.files.formats.labelled.fitting import OTHER_FORMAT, RULES, fit_names, fit_values
from sdcaudit.files.formats.registry import FORMATS as ALL_FORMATS
from sdcaudit.files.formats.text.spelling import write_for_people
from sdcaudit.files.labels import Labels
from sdcaudit.files.limits import check_memory, check_size
from sdcaudit.files.output.folder import write_error

FORMATS = {format.name: format.write for format in ALL_FORMATS if format.write}

_BYTES_PER_VALUE = 24  # What writing through pyreadstat takes: the blocks, their union and its own copy.


def check_writable(format: str, frame: pd.DataFrame, *, weight: str | None = None, n_replicates: int = 0) -> None:
    """Refuse, before the work, a release of `frame` and its replicates that `write_table` could not write.

    Other columns are renamed where the format demands it, but `weight` is not, because the variance file names it.
    """
    _check_format(format)
    check_size(len(frame), n_replicates)
    if format not in RULES:
        return
    rules = RULES[format]
    needed = _BYTES_PER_VALUE * len(frame) * (frame.shape[1] + n_replicates)
    check_memory(
        needed, f"Writing the release for {rules.program}", "Choose --format parquet or csv, which go in blocks."
    )
    names = fit_names([*frame.columns, *(f"repw{number + 1}" for number in range(n_replicates))], rules)
    if weight is not None and names.get(weight, weight) != weight:
        raise DataError(
            f"{rules.program} cannot have a column named {weight}.",
            f"Rename the weight, to {names[weight]} for instance, {OTHER_FORMAT}.",
        )
    fit_values(frame, rules)


def write_table(path: Path, blocks: Iterable[pd.DataFrame], *, labels: Labels | None = None) -> tuple[str, ...]:
    """Write blocks of rows as one file, and return notes on whatever its format could not hold as it was.

    Only the blocks' columns, and the labels of those columns, reach the file: no index, and no other metadata.
    """
    format = path.suffix.removeprefix(".").lower()
    _check_format(format)
    bare = map(_bare, blocks)
    first = next(bare, None)
    if first is None:
        raise DataError(f"There is nothing to write to {path.name}.", "Give at least one block of rows.")
    kept = {name: labels[name] for name in first.columns if labels and name in labels}
    with _whole(path) as draft:
        notes = FORMATS[format](draft, chain([first], bare), kept)
    if format != "sav" and (coded := [name for name, item in kept.items() if item.missing]):
        notes.append(
            f"The user-missing codes of {listing(coded)} are kept, but only a sav file tells other programs that "
            "they mean missing."
        )
    return tuple(notes)


def write_people_table(path: Path, frame: pd.DataFrame) -> None:
    """Write a CSV file that is safe to open in a spreadsheet. It changes text, so it is not for released data."""
    with _whole(path) as draft:
        write_for_people(draft, frame)


def _check_format(format: str) -> None:
    if format not in FORMATS:
        raise UsageError(f"sdcaudit does not write {format or 'such'} files.", f"Choose from {listing(FORMATS)}.")


def _bare(block: pd.DataFrame) -> pd.DataFrame:
    """Leave behind a block's index and attributes, which can tell of withheld columns or of the input's order."""
    bare = block.reset_index(drop=True).set_axis([str(name) for name in block.columns], axis=1)
    bare.attrs = {}
    return bare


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
    except OSError as error:
        raise write_error(Path(path.name), error) from error
    except (pa.ArrowException, UnicodeEncodeError) as error:
        reason = "; ".join(map(str, error.args[-2:])) if isinstance(error, pa.ArrowException) else error.reason
        raise DataError(
            f"The data cannot be written to {path.name}: {reason}.", "Give each column values of one plain type."
        ) from error
