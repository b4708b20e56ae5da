"""What writing through pyreadstat takes: all rows at once, a look at the file's end, and a fixed time of writing."""

import errno
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd

from sdcaudit.errors import DataError
from sdcaudit.files.formats.labelled.fitting import OTHER_FORMAT, ProgramLimits
from sdcaudit.files.limits import check_memory
from sdcaudit.files.outgoing import Outgoing
from sdcaudit.files.values.arrow import exact_numbers, is_text

_BYTES_PER_VALUE = 24  # The columns, their shuffled copy, and pyreadstat's own.


def whole_frame(table: Outgoing, limits: ProgramLimits, *, widest: int) -> pd.DataFrame:
    """Return a fitted table's rows as floats and text. Text keeps its declared width, up to `widest`."""
    needed = _BYTES_PER_VALUE * len(table.order) * len(table.names)
    check_memory(needed, f"Writing the release for {limits.program}", "Choose --format parquet, which goes in blocks.")
    frame = {}
    for name, column in zip(table.names, table.take(slice(None)), strict=True):
        if is_text(column.type):
            texts = np.array(column.to_pylist(), dtype=object)
            # pyreadstat takes the width from the longest value, and the file pads the others with spaces anyway.
            texts[0] += " " * (min(table.labels[name].width, widest) - len(texts[0].encode()))
            frame[name] = pd.Series(texts, dtype=object)
        else:
            frame[name] = pd.Series(exact_numbers(column))
    return pd.DataFrame(frame, copy=False)


@contextmanager
def explained(limits: ProgramLimits) -> Iterator[None]:
    """Turn pyreadstat's failure to write into a DataError, or into the OSError of a full disk."""
    import pyreadstat

    try:
        yield
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError) as error:
        if "Unable to write data" in str(error):
            raise cut_short() from None
        raise DataError(
            f"The data cannot be written for {limits.program}: {str(error).rstrip('.')}.", f"Mend that, {OTHER_FORMAT}."
        ) from error


def cut_short() -> OSError:
    """pyreadstat does not always notice a full disk, so each writer looks at the end of its file."""
    return OSError(errno.ENOSPC, "the file was cut short")


def fix_time(path: Path, pattern: bytes, fixed: bytes, header_length: int) -> None:
    """Replace the time of writing, so that the same data gives the same bytes."""
    with path.open("r+b") as file:
        header = re.sub(pattern, fixed, file.read(header_length))
        file.seek(0)
        file.write(header)
