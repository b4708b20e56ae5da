"""SAS's INPUT statement, with columns (`age 5-7`) or with pointers and informats (`@5 age 3.`)."""

import re
from dataclasses import dataclass, replace
from itertools import cycle

from sdcaudit.files.layouts.layout import Layout, LayoutField, NotUnderstoodError, check_count
from sdcaudit.files.layouts.statements import Statement, numbered
from sdcaudit.files.limits import MAX_COLUMNS

_INFORMAT = re.compile(r"(\$?(?:[a-z]8601)?[a-z]*)([0-9]{1,9})\.([0-9]{0,9})")
_NUMBERS = re.compile(r"|f|d|e|best|comma|dollar")
_TEXTS = re.compile(r"\$(char|f|ascii)?|yymmdd|mmddyy|ddmmyy|yymmn|date|datetime|time|monyy|julian|[be]8601[a-z]+")


@dataclass(frozen=True)
class Pointer:
    """Where the next INPUT statement starts to read."""

    line: int = 0
    at: int = 0
    is_delimited: bool = False


def read_names(statement: Statement, layout: Layout) -> list[str]:
    """Take a list of columns, which may have ranges such as q1-q5 or age--sex."""
    names: list[str] = []
    while statement.kind() == "word" and statement.peek(1) != "=":
        name = statement.take()
        dash = statement.accept("-", "--")
        more = (numbered if dash == "-" else layout.between)(name, statement.take("word")) if dash else [name]
        layout.count(len(more))
        names += more
    return names


def read_input(statement: Statement, start: Pointer) -> tuple[list[LayoutField], Pointer]:
    """Return the columns that a statement reads, and where it leaves the pointer."""
    columns: list[LayoutField] = []
    pointer, last_line = start, start.line
    while statement:
        if statement.peek() == "@" and not statement.kind(1):
            return columns, pointer
        if statement.peek() in ("@", "+", "#", "/"):
            pointer = _moved(pointer, *_move(statement))
        else:
            more = _group(statement, pointer) if statement.accept("(") else [_column(statement, pointer)]
            columns += more
            pointer = Pointer(more[-1].line, more[-1].end)
        last_line = max(last_line, pointer.line)
        check_count(len(columns))
    return columns, Pointer(last_line + 1)


def _move(statement: Statement) -> tuple[str, int]:
    sign = statement.take()
    return sign, 1 if sign == "/" else statement.integer()


def _moved(pointer: Pointer, sign: str, number: int) -> Pointer:
    if sign in "#/":
        return Pointer(number - 1 if sign == "#" else pointer.line + 1)
    return replace(pointer, at=number - 1 if sign == "@" else pointer.at + number)


def _column(statement: Statement, pointer: Pointer) -> LayoutField:
    name = statement.take("word")
    while statement.accept("?"):
        pass
    is_text = bool(statement.accept("$"))
    if "." in statement.peek():
        return _formatted(name, "$" * is_text + statement.take().lower(), pointer)
    if statement.kind() != "number":
        statement.fail(f"the columns of {name}, or an informat with a width,")
    first, decimals = statement.integer(), ""
    last = str(first)
    if statement.accept("-"):
        last, _, decimals = statement.take("number").partition(".")  # 5-9.2 has two decimals, as has 5-9 .2.
    if re.fullmatch(r"\.[0-9]+", statement.peek()):
        decimals = statement.take()[1:]
    if not re.fullmatch(r"[0-9]{1,9} [0-9]{0,9}", f"{last} {decimals}"):
        raise NotUnderstoodError(f"the columns of {name} are not whole numbers")
    return LayoutField(name, first - 1, int(last) - first + 1, pointer.line, is_text, int(decimals or 0))


def _formatted(name: str, informat: str, pointer: Pointer) -> LayoutField:
    parts = _INFORMAT.fullmatch(informat)
    if parts is None or not (_NUMBERS.fullmatch(parts[1]) or _TEXTS.fullmatch(parts[1])):
        raise NotUnderstoodError(f"{informat[:40]} is no informat for plain numbers, text or dates, with a width")
    return LayoutField(
        name, pointer.at, int(parts[2]), pointer.line, not _NUMBERS.fullmatch(parts[1]), int(parts[3] or 0)
    )


def _group(statement: Statement, pointer: Pointer) -> list[LayoutField]:
    """Read `(w1-w80) (9.4 +1)`, whose informats are used again and again until each name has one."""
    names = read_names(statement, Layout())
    statement.expect(")")
    statement.expect("(")
    steps: list[str | tuple[str, int]] = []
    while not statement.accept(")") and len(steps) <= MAX_COLUMNS:
        if statement.peek() in ("@", "+", "#", "/"):
            steps.append(_move(statement))
        elif not statement.accept(","):
            times = statement.integer() if statement.peek(1) == "*" else 1
            statement.accept("*")
            steps += [statement.accept("$") + statement.take("format", "number").lower()] * min(times, MAX_COLUMNS)
    n_informats = sum(isinstance(step, str) for step in steps)
    if not names or not n_informats or len(steps) > 10 * n_informats or len(names) > MAX_COLUMNS:
        raise NotUnderstoodError("a list of names in brackets needs a list of informats")
    columns: list[LayoutField] = []
    for step in cycle(steps):
        if len(columns) == len(names):
            break
        if isinstance(step, str):
            columns.append(_formatted(names[len(columns)], step, pointer))
            pointer = replace(pointer, at=columns[-1].end)
        else:
            pointer = _moved(pointer, *step)
    return columns
