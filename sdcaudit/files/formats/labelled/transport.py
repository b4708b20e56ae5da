"""The records of a SAS transport (xpt) file, for the two things that pyreadstat does not do there.

It neither reads nor writes the special missing values .A to .Z, and it takes a file that was cut short for a whole
one. The layout is that of SAS's technical paper TS-140: cards of 80 bytes, a description of each column, and then
the records end to end.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import IO

import numpy as np
from numpy.typing import NDArray

_CARD = 80


@dataclass(frozen=True)
class RecordBytes:
    """The bytes of a file's records, a row each, and where each column starts in a row."""

    data: NDArray[np.uint8]
    starts: list[int]
    is_whole: bool

    @classmethod
    def of(cls, file: IO[bytes] | Path, *, writable: bool = False) -> "RecordBytes":
        """Map a file, or view the content of one that is in memory."""
        if hasattr(file, "getvalue"):
            content = np.frombuffer(file.getvalue(), dtype=np.uint8)
        else:
            content = np.memmap(file, mode="r+" if writable else "r")
        description_size = int(content[3 * _CARD + 74 : 3 * _CARD + 78].tobytes())
        n_columns = int(content[7 * _CARD + 48 : 7 * _CARD + 58].tobytes())
        descriptions = content[8 * _CARD :][: n_columns * description_size].reshape(n_columns, description_size)
        widths = [int.from_bytes(description[4:6].tobytes()) for description in descriptions]
        body = content[_after_header(content) :]
        n_rows, spare = divmod(len(body), sum(widths))
        is_whole = len(content) % _CARD == 0 and bool(np.isin(body[len(body) - spare :], list(b" \0")).all())
        data = body[: n_rows * sum(widths)].reshape(n_rows, sum(widths))
        return cls(data, np.cumsum([0, *widths[:-1]]).tolist(), is_whole)

    def tags(self, column: int, rows: NDArray[np.intp]) -> NDArray[np.uint8]:
        """Return the letters of missing numbers, in lower case, and 0 for plain ones. The first byte holds them."""
        first = self.data[rows, self.starts[column]]
        is_letter = (first >= ord("A")) & (first <= ord("Z"))
        return np.where(is_letter, first + 32, np.where(first == ord("_"), first, 0)).astype(np.uint8)

    def set_tags(self, column: int, tags: NDArray[np.uint8]) -> None:
        """Put letters on numbers that were written as plain missing values."""
        rows = np.flatnonzero(tags)
        self.data[rows, self.starts[column]] = np.frombuffer(tags[rows].tobytes().upper(), dtype=np.uint8)


def _after_header(content: NDArray[np.uint8]) -> int:
    for start in range(8 * _CARD, len(content), _CARD):
        if content[start : start + 23].tobytes() == b"HEADER RECORD*******OBS":
            return start + _CARD
    raise EOFError("it has no records")
