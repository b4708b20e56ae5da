"""A text file as a grid of characters, a row for each line."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from sdcaudit.arrays import BoolArray, IntArray
from sdcaudit.files.compression import unpacked
from sdcaudit.files.formats.text.encodings import find_encoding
from sdcaudit.files.limits import check_memory, check_size

_SPACE = ord(" ")
_WIDE = "utf-32-le"
_SAMPLE = 1 << 20


@dataclass(frozen=True)
class Lines:
    """Some lines of a file: where each `starts` among its `units`, its length, and its number, counted from 1.

    A unit is a byte in `encoding`, or a whole character where that is UTF-32.
    """

    units: NDArray[Any]
    encoding: str
    starts: IntArray
    lengths: IntArray
    numbers: IntArray

    def __len__(self) -> int:
        return len(self.starts)

    def take(self, rows: slice | BoolArray | IntArray) -> "Lines":
        return replace(self, starts=self.starts[rows], lengths=self.lengths[rows], numbers=self.numbers[rows])

    def cells(self, start: int, width: int) -> pa.DictionaryArray:
        """Return a field of each line, without the spaces around it. A short line counts as filled with spaces."""
        width = max(1, min(width, int(self.lengths.max(initial=0)) - start))
        check_memory(3 * len(self) * width * self.units.itemsize, "Reading a column of the fixed-width file")
        windows = sliding_window_view(self.units, width)
        grid = windows[np.minimum(self.starts + start, len(windows) - 1)]
        if len(short := np.flatnonzero(self.lengths < start + width)):
            grid[short] = np.where(np.arange(width) < self.lengths[short, None] - start, grid[short], _SPACE)
        raw = pa.FixedSizeBinaryArray.from_buffers(
            pa.binary(width * grid.itemsize), len(grid), [None, pa.py_buffer(grid)]
        )
        coded = raw.dictionary_encode()
        distinct = coded.dictionary.cast(pa.large_binary())
        if self.encoding == "utf-8":
            texts = distinct.cast(pa.large_string())
        else:
            texts = pa.array([cell.decode(self.encoding) for cell in distinct.to_pylist()], pa.large_string())
        return pa.DictionaryArray.from_arrays(coded.indices, pc.utf8_trim_whitespace(texts), safe=False)

    def is_blank(self, after: int = 0) -> BoolArray:
        """Tell for each line whether it has only spaces after its first `after` units."""
        blank = np.ones(len(self), dtype=bool)
        rows, position = np.flatnonzero(self.lengths > after), after
        while len(rows):  # Most lines drop out at their first characters.
            filled = self.units[self.starts[rows] + position] > _SPACE
            blank[rows[filled]] = False
            position += 1
            rows = rows[~filled & (self.lengths[rows] > position)]
        return blank


def read_lines(path: Path, given: str | None, ends: set[int]) -> tuple[Lines, list[str]]:
    """Read a file into memory. `ends` are the lengths that the layout gives its lines. Return notes too."""
    encoding, found = find_encoding(path, given)
    content, notes = unpacked(path), list(found)
    counts_characters: bool | None = encoding.startswith(("utf-16", "utf-32"))
    if counts_characters:
        content, encoding = content.decode(encoding).encode(), "utf-8"
    content = content.removeprefix(b"\xef\xbb\xbf").rstrip(b"\x1a")
    if content.isascii():
        encoding = "utf-8"
    elif counts_characters or (counts_characters := _counts_characters(content, encoding, ends)):
        check_memory(9 * len(content), f"Reading {path.name}")
        content, encoding = content.decode(encoding).encode(_WIDE), _WIDE
    elif counts_characters is None:
        notes.append(
            f"Some letters in {path.name} take several bytes. Its columns were counted in bytes, as SAS and Stata do."
        )
    units = np.frombuffer(content, dtype="<u4" if encoding == _WIDE else np.uint8)
    starts, stops = _split(units, ends)
    check_size(len(starts))
    lengths = stops - starts
    # With this margin, a field that the last line lacks can be cut out like any other.
    units = np.concatenate([units, np.full(int(lengths.max(initial=0)) + 1, _SPACE, units.dtype)])
    return Lines(units, encoding, starts, lengths, np.arange(1, len(starts) + 1)), notes


def _split(units: NDArray[Any], ends: set[int]) -> tuple[IntArray, IntArray]:
    """Return where each line starts and stops. Lines end as on Unix, Windows or old Macs, or not at all."""
    breaks = np.flatnonzero(units == ord("\n"))
    breaks = breaks if len(breaks) else np.flatnonzero(units == ord("\r"))
    if not len(breaks) and len(ends) == 1 and len(units) % max(ends) == 0:
        starts = np.arange(0, len(units), max(ends))
        return starts, starts + max(ends)
    starts, stops = np.append(0, breaks + 1), np.append(breaks, len(units))
    if starts[-1] == stops[-1]:
        starts, stops = starts[:-1], stops[:-1]
    for _ in range(2):  # A file that went through Windows twice has two carriage returns.
        stops = stops - ((stops > starts) & (units[stops - 1] == ord("\r")))
    return starts, stops


def _counts_characters(content: bytes, encoding: str, ends: set[int]) -> bool | None:
    """Tell from the lengths of lines whether columns count characters, as after saving in an editor, or bytes.

    The lines around the first letter beyond ASCII decide. Return None if they do not show it.
    """
    first = int(np.argmax(np.frombuffer(content, np.uint8) > 127))
    lines = content[max(0, first - _SAMPLE) : first + _SAMPLE].splitlines()
    lines = lines[int(first > _SAMPLE) : len(lines) - int(first + _SAMPLE < len(content))]
    sizes = [(len(line), len(line.decode(encoding, errors="replace"))) for line in lines]
    if all(n_bytes == n_characters for n_bytes, n_characters in sizes):
        return False
    lengths = [[size[side] for size in sizes] for side in (0, 1)]
    are_regular = [len(set(each) - {0}) <= len(ends) < len(each) for each in lengths]
    n_as_in_layout = [sum(length in ends for length in each) for each in lengths]
    for in_bytes, in_characters in (are_regular, n_as_in_layout):
        if in_bytes != in_characters:
            return in_characters > in_bytes
    return None
