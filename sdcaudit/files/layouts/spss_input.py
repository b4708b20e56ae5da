"""The places of columns in SPSS's DATA LIST and GET DATA."""

import re

from sdcaudit.files.layouts.layout import Layout, LayoutField, NotUnderstoodError, check_count, check_depth
from sdcaudit.files.layouts.pointer import InputFormat, Move, Pointer
from sdcaudit.files.layouts.statements import Statement, numbered, read_range

_FORMAT = re.compile(r"([a-z]+)([0-9]{0,9})(?:\.([0-9]{1,9}))?")
_NUMBERS = ("f", "n", "e", "comma", "dollar")
_TEXTS = ("a", "date", "adate", "edate", "sdate", "jdate", "moyr", "qyr", "time", "datetime", "ymdhms")


def read_data_list(statement: Statement, layout: Layout) -> list[LayoutField]:
    """Return the columns of a DATA LIST. A list of delimited values has none."""
    while statement.peek() != "/" or (statement.peek(1) in ("file", "records") and statement.peek(2) == "="):
        if statement.accept("free", "list"):
            return []
        if key := statement.accept("records", "record", "skip"):
            statement.accept("=")
            if key == "skip":
                layout.skip = statement.integer()
            else:
                layout.has_lines(statement.integer())
        else:
            statement.take()
    fields: list[LayoutField] = []
    pointer = Pointer(line=-1)
    while statement:
        if statement.accept("/"):
            pointer.move(Move("to line", statement.integer()) if statement.kind() == "number" else Move("skip lines"))
            layout.has_lines(pointer.line + 1)
            continue
        names = _new_names(statement, layout)
        fields += (_read_formats if statement.peek() == "(" else read_place)(statement, names, pointer)
        check_count(len(fields))
        statement.accept(",")
    return fields


def read_place(statement: Statement, names: list[str], pointer: Pointer) -> list[LayoutField]:
    """Read `5-12 (2)`, `(A)` or `(F, 2)`. Several names share the columns evenly."""
    start, width = statement.columns()
    kind, decimals = "f", 0
    if statement.accept("("):
        kind = statement.take().lower() if statement.kind() == "word" else kind
        statement.accept(",")
        decimals = statement.integer() if statement.kind() == "number" else 0
        statement.expect(")")
    each, spare = divmod(width, len(names))
    if spare:
        raise NotUnderstoodError(f"{len(names)} names cannot share {width} columns evenly")
    pointer.column = start
    return [pointer.read(name, InputFormat(each, _is_text(kind), decimals)) for name in names]


def read_get_data(statement: Statement, layout: Layout) -> list[LayoutField]:
    """Return the columns of a GET DATA. It counts them from 0, and implies no decimals."""
    is_fixed = False
    while statement and not statement.accept("variables"):
        key = statement.take().lower()
        if key == "firstcase" and statement.accept("="):
            layout.skip = max(0, statement.integer() - 1)
        elif key == "fixcase" and statement.accept("="):
            layout.has_lines(statement.integer())
        is_fixed = is_fixed or key == "fixed"
    statement.accept("=")
    fields, line = [], 0
    while statement and is_fixed:
        if statement.accept("/"):
            line = statement.integer() - 1 if statement.kind() == "number" else line
            continue
        name, (start, width) = statement.take("word"), statement.columns()
        fields.append(LayoutField(name, start + 1, width, line, _is_text(_format(statement)[0])))
    return fields


def _new_names(statement: Statement, layout: Layout) -> list[str]:
    names: list[str] = []
    while not names or statement.kind() == "word":
        names += read_range(statement, layout, {"to": numbered})
        check_count(len(names))
        statement.accept(",")
    return names


def _is_text(kind: str) -> bool:
    if kind not in _NUMBERS + _TEXTS:
        raise NotUnderstoodError(f"{kind.upper()[:40]} is no format for plain numbers, text or dates")
    return kind in _TEXTS


def _format(statement: Statement) -> tuple[str, int, int]:
    """Take a format, and return its letters, its width and its decimals."""
    format = _FORMAT.fullmatch(statement.peek())
    if format is None:
        statement.fail("a format such as F8.2")
    statement.take()
    return format[1], int(format[2] or 0), int(format[3] or 0)


def _read_formats(statement: Statement, names: list[str], pointer: Pointer) -> list[LayoutField]:
    steps = _steps(statement)
    if sum(isinstance(step, InputFormat) for step in steps) != len(names):
        raise NotUnderstoodError(f"the formats are not one for each of the {len(names):,} names")
    fields = pointer.read_each(names, remaining := iter(steps))
    for move in remaining:
        assert isinstance(move, Move)
        pointer.move(move)
    return fields


def _steps(statement: Statement, depth: int = 0) -> list[Move | InputFormat]:
    """Read a FORTRAN-like list such as `(F3.1, 2X, 2(A1, F2))`, with its repeats written out."""
    check_depth(depth, "brackets")
    statement.expect("(")
    steps: list[Move | InputFormat] = []
    while not statement.accept(")"):
        times = statement.integer() if statement.kind() == "number" else 1
        if sign := statement.accept("x", "/"):
            steps.append(Move("skip columns" if sign == "x" else "skip lines", times))
        else:
            repeated = _steps(statement, depth + 1) if statement.peek() == "(" else [_step(*_format(statement))]
            check_count((len(steps) + times * len(repeated)) // 2)  # Each format may have a move beside it.
            steps += repeated * times
        statement.accept(",")
    return steps


def _step(kind: str, width: int, decimals: int) -> Move | InputFormat:
    if kind in ("t", "x"):
        return Move("to column" if kind == "t" else "skip columns", width)
    return InputFormat(width, _is_text(kind), decimals)
