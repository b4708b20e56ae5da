"""The places of columns in SPSS's DATA LIST and GET DATA."""

import re

from sdcaudit.files.layouts.layout import Layout, LayoutField, NotUnderstoodError, check_count, check_depth
from sdcaudit.files.layouts.statements import Statement, numbered

_FORMAT = re.compile(r"([a-z]+)([0-9]{0,9})(?:\.([0-9]{1,9}))?")
_NUMBERS = ("f", "n", "e", "comma", "dollar")
_TEXTS = ("a", "date", "adate", "edate", "sdate", "jdate", "moyr", "qyr", "time", "datetime", "ymdhms")

_Step = tuple[str, int, int]
"""A FORTRAN-like format: its letters, its width and its decimals."""


def read_data_list(statement: Statement, layout: Layout) -> list[LayoutField]:
    """Return the columns of a DATA LIST. A list of delimited values has none."""
    while statement.peek() != "/" or (statement.peek(1) in ("file", "records") and statement.peek(2) == "="):
        if statement.accept("free", "list"):
            return []
        key = statement.accept("records", "record", "skip")
        if not key:
            statement.take()
            continue
        statement.accept("=")
        if key == "skip":
            layout.skip = statement.integer()
        else:
            layout.lines_per_record = max(1, statement.integer())
    columns: list[LayoutField] = []
    line, at = -1, 0
    while statement:
        if statement.accept("/"):
            line, at = statement.integer() - 1 if statement.kind() == "number" else line + 1, 0
            layout.lines_per_record = max(layout.lines_per_record, line + 1)
            continue
        names = _new_names(statement)
        if statement.peek() == "(":
            more, line, at = _lay_out(names, _steps(statement), line, at)
        else:
            more = read_place(statement, names, line)
            at = more[-1].end
        columns += more
        check_count(len(columns))
        statement.accept(",")
    return columns


def read_place(statement: Statement, names: list[str], line: int) -> list[LayoutField]:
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
    return [LayoutField(name, start + n * each, each, line, _is_text(kind), decimals) for n, name in enumerate(names)]


def read_get_data(statement: Statement, layout: Layout) -> list[LayoutField]:
    """Return the columns of a GET DATA. It counts them from 0, and implies no decimals."""
    is_fixed = False
    while statement and not statement.accept("variables"):
        key = statement.take().lower()
        if key in ("firstcase", "fixcase") and statement.accept("="):
            number = max(1, statement.integer())
            layout.skip, layout.lines_per_record = (
                (number - 1, layout.lines_per_record) if key == "firstcase" else (layout.skip, number)
            )
        is_fixed = is_fixed or key == "fixed"
    statement.accept("=")
    columns, line = [], 0
    while statement and is_fixed:
        if statement.accept("/"):
            line = statement.integer() - 1 if statement.kind() == "number" else line
            continue
        name, (start, width) = statement.take("word"), statement.columns()
        columns.append(LayoutField(name, start + 1, width, line, _is_text(_step(statement)[0])))
    return columns


def _new_names(statement: Statement) -> list[str]:
    names: list[str] = []
    while not names or statement.kind() == "word":
        first = statement.take("word")
        names += numbered(first, statement.take("word")) if statement.accept("to") else [first]
        check_count(len(names))
        statement.accept(",")
    return names


def _is_text(kind: str) -> bool:
    if kind not in _NUMBERS + _TEXTS:
        raise NotUnderstoodError(f"{kind.upper()[:40]} is no format for plain numbers, text or dates")
    return kind in _TEXTS


def _step(statement: Statement) -> _Step:
    format = _FORMAT.fullmatch(statement.peek())
    if format is None:
        statement.fail("a format such as F8.2")
    statement.take()
    return format[1], int(format[2] or 0), int(format[3] or 0)


def _steps(statement: Statement, depth: int = 0) -> list[_Step]:
    """Read a list such as `(F3.1, 2X, 2(A1, F2))`, with its repeats written out."""
    check_depth(depth, "brackets")
    statement.expect("(")
    steps: list[_Step] = []
    while not statement.accept(")"):
        times = statement.integer() if statement.kind() == "number" else 1
        if statement.accept("x"):
            more, times = [("x", times, 0)], 1
        elif statement.accept("/"):
            more = [("/", 0, 0)]
        else:
            more = _steps(statement, depth + 1) if statement.peek() == "(" else [_step(statement)]
        check_count((len(steps) + times * len(more)) // 2)
        steps += more * times
        statement.accept(",")
    return steps


def _lay_out(names: list[str], steps: list[_Step], line: int, at: int) -> tuple[list[LayoutField], int, int]:
    """Return the columns, and the line and the position that the formats end at."""
    if sum(kind not in ("x", "t", "/") for kind, _, _ in steps) != len(names):
        raise NotUnderstoodError(f"the formats are not one for each of the {len(names):,} names")
    columns: list[LayoutField] = []
    for kind, width, decimals in steps:
        if kind not in ("x", "t", "/"):
            columns.append(LayoutField(names[len(columns)], at, width, line, _is_text(kind), decimals))
        line, at = (line + 1, 0) if kind == "/" else (line, width - 1 if kind == "t" else at + width)
    return columns, line, at
