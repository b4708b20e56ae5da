"""Finding the quotation marks that would make a CSV parser merge records or drop characters without a word."""

import csv
import re
from itertools import islice
from typing import IO

from sdcaudit.errors import DataError
from sdcaudit.files.formats.text.cells import is_number

_CHUNK = 1 << 22
_QUOTED = re.compile(r'"(?:[^"]++|"")*+"')


def check_quotes(file: IO[str], name: str, delimiter: str, width: int, lines_above: int) -> None:
    """Refuse a field whose quotation mark is not closed, closes in mid-field, or closes in another record.

    The records have `width` fields, and start after `lines_above`. The file must be opened to translate line ends.
    """
    ends = rf"{re.escape(delimiter)}\n"
    closed = re.compile(rf" *(?:[{ends}\x1a]|$)")
    # Text outside quotes, a quotation mark in mid-field, or a field in quotes on one line.
    harmless = re.compile(rf'(?:[^"]++|(?<=[^{ends}])"|"(?:[^"\n]++|"")*+"(?={closed.pattern}))*+')
    line = sum(1 for _ in islice(file, lines_above)) + 1
    while text := file.read(_CHUNK) + file.readline():
        at = 0 if '"' in text else len(text)
        while (found := harmless.match(text, at)) and (at := found.end()) < len(text):
            field = _QUOTED.match(text, at)
            if field is None:  # It may close in the next chunk. No parser takes a longer field.
                text += file.read(_CHUNK) + file.readline()
                field = _QUOTED.match(text, at)
            if field is None or _joins_records(text, field, delimiter, width):
                fault = "is not closed"
            elif not closed.match(text, field.end()):
                fault = "is not closed at the end of its field"
            else:
                at = field.end()
                continue
            line += text.count("\n", 0, at)
            raise DataError(
                f"A quotation mark in line {line:,} of {name} {fault}: {text[at : at + 40]!r}.",
                'Close it or remove it. Inside a quoted field, write a quotation mark twice: "". '
                "If the file was cut short, copy it again.",
            )
        line += text.count("\n")


def _joins_records(text: str, field: re.Match[str], delimiter: str, width: int) -> bool:
    """Tell whether the lines that a field spans would be whole records without its quotation marks."""
    before = text[text.rfind("\n", 0, field.start()) + 1 : field.start()]
    after = text[field.end() : text.find("\n", field.end()) % (len(text) + 1)]
    lines = (before + field[0].replace('"', "") + after).split("\n")
    first, *others = (next(csv.reader([line], delimiter=delimiter), []) for line in lines)
    return len(first) == width > 1 and any(len(row) == width and any(map(is_number, row)) for row in others)
