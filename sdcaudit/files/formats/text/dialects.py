"""How a delimited file is laid out: its delimiter, its header and its quoting."""

import csv
import io
import re
from collections import Counter
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path
from statistics import median_high

from sdcaudit.errors import DataError, UsageError
from sdcaudit.files.compression import open_bytes
from sdcaudit.files.formats.text.cells import MISSING_SIGNS, is_number
from sdcaudit.files.formats.text.encodings import find_encoding, stated_encoding
from sdcaudit.files.formats.text.grids import SAMPLE_ROWS, Rows, filled, find_header
from sdcaudit.files.limits import check_width
from sdcaudit.files.paths import reading

_NAMED_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";", "pipe": "|"}
BLOCK_BYTES = 1 << 23


@dataclass(frozen=True)
class Dialect:
    """Where a file's table lies. `sample` holds its first records, and `lines_above` counts the lines before them.

    A file that puts all its text in quotes, as R does, has the positions of its text columns in `quoted`.
    """

    encoding: str
    delimiter: str
    header: list[str]
    lines_above: int
    sample: Rows
    notes: tuple[str, ...]
    quoted: set[int] | None


def first_lines(path: Path, encoding: str | None = None, n_lines: int = SAMPLE_ROWS) -> list[str]:
    """Return the start of a text file, with its line ends. What the encoding does not fit is replaced."""
    with reading(path, "text"):
        with open_bytes(path) as file:
            encoding = stated_encoding(file.read(4096), encoding) or "utf-8"
        with io.TextIOWrapper(open_bytes(path), encoding, errors="replace", newline="") as text:
            lines = list(islice(iter(partial(text.readline, BLOCK_BYTES), ""), n_lines)) or [""]
    return [lines[0].removeprefix("\ufeff"), *lines[1:]]


def looks_fixed_width(lines: list[str]) -> bool:
    """Tell whether the lines have no delimiter but spaces, and the first one is a record like the others."""
    lines = [line.rstrip("\r\n") for line in lines if line.strip()]
    if not lines or any(2 * sum(sign in line for line in lines) > len(lines) for sign in ",;\t|"):
        return False
    starts = [line[:2000].replace(" ", "") for line in lines[:20]]
    digit_shares = [sum(map(str.isdecimal, start)) / max(1, len(start)) for start in starts]
    has_number = bool(re.search(r"\d{5}|(?<!\S)\d", lines[0]))
    return has_number and digit_shares[0] >= 0.6 * median_high(digit_shares)


def find_dialect(path: Path, encoding: str | None, delimiter: str | None, header_row: int | None) -> Dialect:
    """Find from a file's first lines whatever the user has not given."""
    encoding, notes = find_encoding(path, encoding)
    lines = first_lines(path, encoding, SAMPLE_ROWS + (header_row or 0))
    if not delimiter and not header_row and looks_fixed_width(lines):
        raise DataError(
            f"{path.name} has no row of column names, and looks like a fixed-width file.",
            "Give its Stata dictionary, SAS or SPSS setup file, or DDI codebook with --layout.",
        )
    declared = re.fullmatch(r'"?sep=(.)"?', lines[0].strip("\r\n"))  # Excel's way to name the delimiter.
    if declared:
        lines[0] = "\n"
    delimiter = _check_delimiter(delimiter) if delimiter else declared[1] if declared else _find_delimiter(lines)
    check_width(len(next(csv.reader(lines, delimiter=delimiter))))
    reader = csv.reader(lines, delimiter=delimiter)
    rows, line_numbers = zip(*((row, reader.line_num) for row in reader), strict=True)
    index, title_notes = find_header(rows, header_row, path.name)
    header, records = rows[index], [row for row in rows[index + 1 :] if filled(row)]
    if not records:
        raise DataError(f"{path.name} has no records.", "Check that this is the right file.")
    width = Counter(map(len, records)).most_common(1)[0][0]
    sample = [row for row in records if len(row) == width]
    header = _fit_header(header, sample, is_quoted=lines[line_numbers[index] - 1].startswith('"'))
    sample = sample if width == len(header) else []
    quoted = _quoted_columns(lines[line_numbers[index] - 1 :], delimiter)
    return Dialect(encoding, delimiter, header, line_numbers[index], sample, (*notes, *title_notes), quoted)


def _quoted_columns(lines: list[str], delimiter: str) -> set[int] | None:
    """Return the columns that hold text, if the file quotes all text whether it needs it or not, and no numbers."""
    text = "".join(lines)
    if '"' not in text:
        return None
    # The csv module does not say which cells it unquoted, so each gets the mark \x01 first.
    marked = re.sub(rf'(?<![^{re.escape(delimiter)}\r\n])"((?:[^"]|"")*)"', '"\x01\\1"', text)
    header, *records = csv.reader(io.StringIO(marked, newline=""), delimiter=delimiter)
    cells = {(n, cell) for row in records for n, cell in enumerate(row) if cell.strip() not in MISSING_SIGNS}
    bare = {(n, cell.strip()) for n, cell in cells if cell[0] != "\x01"}
    has_needless_quotes = any(re.fullmatch(r"\x01(?!NA$)\w+", cell) for cell in (*header, *(cell for _, cell in cells)))
    has_bare_text = not all(is_number(cell) or cell in ("TRUE", "FALSE") or cell[:4].isdecimal() for _, cell in bare)
    if not has_needless_quotes or has_bare_text:
        return None
    return {n for n, _ in cells} - {n for n, _ in bare} if bare else set()


def _fit_header(header: list[str], records: Rows, *, is_quoted: bool) -> list[str]:
    """Allow for a delimiter at the end of the header or of each record, and for R's row names."""
    width = len(records[0])
    if width < len(header) and not filled(header[width:]):
        return header[:width]
    if width == len(header) + 1 and not any(row[-1].strip() for row in records):
        return [*header, ""]
    # R quotes its names. Without that sign the extra field may lie anywhere, and shifting the names is not safe.
    if width == len(header) + 1 and is_quoted and len({row[0] for row in records}) == len(records):
        return ["", *header]
    return header


def _check_delimiter(name: str) -> str:
    delimiter = _NAMED_DELIMITERS.get(name.casefold(), name)
    if len(delimiter) != 1 or not delimiter.isascii() or delimiter in '"\r\n\0':
        raise UsageError(f"The delimiter cannot be {name!r}.", "Give one plain character, or the word tab or space.")
    return delimiter


def _find_delimiter(lines: list[str]) -> str:
    """Return the delimiter that cuts the most rows to one width. The comma loses a tie, as it may be a decimal mark."""

    def even_rows(delimiter: str) -> int:
        widths = Counter(len(row) for row in csv.reader(lines, delimiter=delimiter) if len(row) > 1)
        return max(widths.values(), default=0)

    best = max("\t;|,", key=even_rows)
    if even_rows(best) * 2 > sum(bool(line.strip()) for line in lines):
        return best
    return max(",\t;| ", key=even_rows)
