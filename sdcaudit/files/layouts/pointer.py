"""Placing columns by their widths. SAS, SPSS and Stata all do so with a pointer that moves through the record."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

from sdcaudit.files.layouts.layout import LayoutField

MoveKind = Literal["to column", "skip columns", "to line", "skip lines"]


class Move(NamedTuple):
    """A move of the pointer. Columns and lines count from 1 here, as in the layout."""

    kind: MoveKind
    number: int = 1


class InputFormat(NamedTuple):
    """How a field is read, such as 8.2 in SAS, F8.2 in SPSS or %8.2f in Stata."""

    width: int
    is_text: bool = False
    decimals: int = 0


@dataclass
class Pointer:
    """The `line` of the record and the `column` where the next field starts, both from 0."""

    line: int = 0
    column: int = 0

    def move(self, move: Move) -> None:
        if move.kind in ("to line", "skip lines"):
            self.line, self.column = move.number - 1 if move.kind == "to line" else self.line + move.number, 0
        else:
            self.column = move.number - 1 if move.kind == "to column" else self.column + move.number

    def read(self, name: str, format: InputFormat) -> LayoutField:
        """Return the field that starts here, and move past it."""
        field = LayoutField(name, self.column, format.width, self.line, format.is_text, format.decimals)
        self.column = field.end
        return field

    def read_each(self, names: list[str], steps: Iterator[Move | InputFormat]) -> list[LayoutField]:
        """Follow moves and formats until each name has had a format."""
        fields: list[LayoutField] = []
        while len(fields) < len(names):
            if isinstance(step := next(steps), Move):
                self.move(step)
            else:
                fields.append(self.read(names[len(fields)], step))
        return fields
