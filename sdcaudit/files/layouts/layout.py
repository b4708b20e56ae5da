"""What a layout says, in whichever language it was written, and the limits that keep a hostile one harmless."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Any

from sdcaudit.errors import DataError
from sdcaudit.files.labels import NO_LABELS, Code, ColumnLabels, as_code
from sdcaudit.files.limits import MAX_COLUMNS

MAX_BYTES = 32_000_000
MAX_DEPTH = 50
MAX_POSITION = 1_000_000
MAX_DECIMALS = 30
MAX_ENTRIES = 5_000_000

NUMBER = r"(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]{1,3}(?!\w))?"

Ranges = list[tuple[Code, Code]]
"""Runs of codes, each as its lowest and its highest. A single code is both."""


class NotUnderstoodError(Exception):
    """A part of a layout that cannot be followed. Whoever knows its `line` fills that in."""

    def __init__(self, problem: str, line: int = 0) -> None:
        super().__init__(problem)
        self.line = line


@contextmanager
def explained(file_name: str) -> Iterator[None]:
    """Turn what is not understood in this file into a DataError."""
    try:
        yield
    except NotUnderstoodError as problem:
        raise DataError(
            f"Line {problem.line:,} of {file_name} cannot be followed: {problem}.",
            "A layout is read, never run. Mend that line, or remove it from a copy if the data does not need it.",
        ) from None


@dataclass(frozen=True)
class LayoutField:
    """A column's place: its `start` in a `line` of its record, both counted from 0, and its `width`.

    `decimals` are implied where a number has no point. Any number is then divided by 10 to the power `divided`.
    """

    name: str
    start: int
    width: int
    line: int = 0
    is_text: bool = False
    decimals: int = 0
    divided: int = 0

    def __post_init__(self) -> None:
        if self.start < 0 or self.width < 1 or self.line < 0:
            raise NotUnderstoodError(f"{self.name} starts before column 1, or ends before it starts")
        if max(self.end, self.line) > MAX_POSITION:
            raise NotUnderstoodError(f"{self.name} lies past the limit of {MAX_POSITION:,} characters or lines")
        if not 0 <= self.decimals <= self.decimals + self.divided <= MAX_DECIMALS:
            raise NotUnderstoodError(f"{self.name} has more than {MAX_DECIMALS} implied decimals")

    @property
    def end(self) -> int:
        return self.start + self.width


@dataclass
class Layout:
    """A parsed layout. Columns go by their names in lower case throughout.

    `records` holds the columns of each type of record, under the code that its lines have in `type_field`. A file
    with one type has the code "". `value_sets` holds the named sets of value labels, and `uses` each column's set.
    `special_missing` are the letters that stand for missing numbers, and `skip` counts the lines above the records.
    """

    records: dict[str, dict[str, LayoutField]] = field(default_factory=dict)
    type_field: LayoutField | None = None
    lines_per_record: int = 1
    skip: int = 0
    special_missing: str = ""
    labels: dict[str, ColumnLabels] = field(default_factory=dict)
    value_sets: dict[str, dict[Code, str]] = field(default_factory=dict)
    uses: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    _n_entries: int = 0

    def add(self, column: LayoutField, code: str = "") -> None:
        self.count(1)
        fields = self.records.setdefault(code, {})
        if fields.setdefault(column.name.casefold(), column) != column:
            raise NotUnderstoodError(f"{column.name} is given two places")
        check_count(len(fields))
        self.has_lines(column.line + 1)

    def has_lines(self, at_least: int) -> None:
        self.lines_per_record = max(self.lines_per_record, at_least)

    def count(self, n_entries: int) -> None:
        """Count names and labels, since a few ranges in a small file could stand for billions."""
        self._n_entries += n_entries
        if self._n_entries > MAX_ENTRIES:
            raise NotUnderstoodError(f"there are more names and labels than the limit of {MAX_ENTRIES:,}")

    def find(self, name: str) -> LayoutField:
        """Return a column of any type of record."""
        for fields in self.records.values():
            if name.casefold() in fields:
                return fields[name.casefold()]
        raise NotUnderstoodError(f"{name} has not been given a place")

    def names(self) -> list[str]:
        """Return the columns of all types of record."""
        self.count(sum(map(len, self.records.values())))
        return [name for fields in self.records.values() for name in fields]

    def between(self, first: str, last: str) -> list[str]:
        """Return the names from one column to another, in the layout's order."""
        for fields in self.records.values():
            if first.casefold() in fields and last.casefold() in fields:
                names = list(fields)
                self.count(len(names) // 10)
                return names[names.index(first.casefold()) : names.index(last.casefold()) + 1]
        raise NotUnderstoodError(f"{first} and {last} are not columns of one record")

    def set_type_field(self, column: LayoutField) -> None:
        if self.type_field and (self.type_field.start, self.type_field.width) != (column.start, column.width):
            raise NotUnderstoodError("records are told apart by more than one column")
        if column.divided:  # Its codes would no longer be those in the file.
            raise NotUnderstoodError(f"records are chosen by {column.name} after it was divided")
        self.type_field = column

    def assign_types(self, name: str, codes: list[str]) -> None:
        """Say that the columns read so far without a type are those of the records in which `name` has these codes."""
        fields = self.records.pop("", {})
        self.set_type_field(Layout({"": fields}).find(name))
        for code in codes:
            for column in fields.values():
                self.add(column, code)

    def describe(self, names: Iterable[str], **parts: Any) -> None:
        """Set fields of these columns' `ColumnLabels`."""
        for name in map(str.casefold, names):
            self.count(1 + len(parts.get("values", ())) + len(parts.get("missing", ())))
            self.labels[name] = replace(self.labels.get(name, NO_LABELS), **parts)

    def add_missing(self, names: Iterable[str], ranges: Ranges) -> None:
        for name in map(str.casefold, names):
            self.describe([name], missing=(*self.labels.get(name, NO_LABELS).missing, *ranges))

    def use_values(self, names: Iterable[str], value_set: str) -> None:
        self.uses |= dict.fromkeys(map(str.casefold, names), value_set)

    def divide(self, name: str, divisor: float, codes: list[str] | None) -> None:
        """Follow a statement that puts the decimal point into a column, in some types of record or in all."""
        _, digits, power = Decimal(str(divisor)).normalize().as_tuple()
        if digits != (1,) or not isinstance(power, int) or divisor < 1 or self.find(name).is_text:
            raise NotUnderstoodError("a column can only be divided by 10, 100, 1000 and so on")
        key, ranges = name.casefold(), self.labels_of(name).missing
        holders = {code for code, fields in self.records.items() if key in fields}
        if not holders.issuperset(codes or ()):
            raise NotUnderstoodError(f"{name} is divided for a type of record that does not read it itself")
        if ranges and holders != set(codes or holders):
            raise NotUnderstoodError(f"the missing codes of {name} would differ between the types of record")
        for fields in (self.records[code] for code in set(codes or holders)):
            fields[key] = replace(fields[key], divided=fields[key].divided + power)
        self.describe([name], missing=tuple((shifted(low, power), shifted(high, power)) for low, high in ranges))

    def labels_of(self, name: str) -> ColumnLabels:
        own = self.labels.get(name.casefold(), NO_LABELS)
        return replace(own, values={**self.value_sets.get(self.uses.get(name.casefold(), ""), {}), **own.values})

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)


def check_count(n_columns: int) -> None:
    if n_columns > MAX_COLUMNS:
        raise NotUnderstoodError(f"there are more columns than the limit of {MAX_COLUMNS:,}")


def check_depth(depth: int, parts: str) -> None:
    if depth > MAX_DEPTH:
        raise NotUnderstoodError(f"{parts} are nested more than {MAX_DEPTH} deep")


def shifted(code: Code, decimals: int) -> Code:
    """Move a code's decimal point to the left."""
    return code if isinstance(code, str) or not decimals else float(Decimal(repr(code)).scaleb(-decimals))


def as_number(text: str) -> int | float:
    """Return a code as a number, and as an integer if it is whole."""
    if len(text) > 40:
        raise NotUnderstoodError("a number is too long")
    return int(text) if text.lstrip("+-").isdecimal() else as_code(float(text))
