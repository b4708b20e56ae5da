"""SAS's INPUT statement, with columns (`age 5-7`) or with pointers and informats (`@5 age 3.`)."""

import re
from itertools import cycle

from sdcaudit.files.layouts.layout import Layout, LayoutField, NotUnderstoodError, check_count
from sdcaudit.files.layouts.pointer import InputFormat, Move, MoveKind, Pointer
from sdcaudit.files.layouts.statements import Statement, numbered, read_range
from sdcaudit.files.limits import MAX_COLUMNS

_MOVES: dict[str, MoveKind] = {"@": "to column", "+": "skip columns", "#": "to line", "/": "skip lines"}
_INFORMAT = re.compile(r"(\$?(?:[a-z]8601)?[a-z]*)([0-9]{1,9})\.([0-9]{0,9})")
_NUMBERS = re.compile(r"|f|d|e|best|comma|dollar")
_TEXTS = re.compile(r"\$(char|f|ascii)?|yymmdd|mmddyy|ddmmyy|yymmn|date|datetime|time|monyy|julian|[be]8601[a-z]+")


def read_names(statement: Statement, layout: Layout) -> list[str]:
    """Take a list of columns, which may have ranges such as q1-q5 or age--sex."""
    names: list[str] = []
    while statement.kind() == "word" and statement.peek(1) != "=":
        names += read_range(statement, layout, {"-": numbered, "--": layout.between})
    return names


def read_input(statement: Statement, pointer: Pointer) -> list[LayoutField]:
    """Return the fields that a statement reads. It leaves the pointer at the next line, unless it ends with @."""
    fields: list[LayoutField] = []
    last_line = pointer.line
    while statement:
        if statement.peek() == "@" and not statement.kind(1):
            return fields
        if statement.peek() in _MOVES:
            pointer.move(_move(statement))
        else:
            fields += _group(statement, pointer) if statement.accept("(") else [_field(statement, pointer)]
        last_line = max(last_line, pointer.line)
        check_count(len(fields))
    pointer.line, pointer.column = last_line + 1, 0
    return fields


def _move(statement: Statement) -> Move:
    sign = statement.take()
    return Move(_MOVES[sign], 1 if sign == "/" else statement.integer())


def _field(statement: Statement, pointer: Pointer) -> LayoutField:
    name = statement.take("word")
    statement.skip("?")
    dollar = statement.accept("$")
    if "." in statement.peek():
        return pointer.read(name, _informat(dollar + statement.take()))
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
    pointer.move(Move("to column", first))
    return pointer.read(name, InputFormat(int(last) - first + 1, bool(dollar), int(decimals or 0)))


def _informat(text: str) -> InputFormat:
    parts = _INFORMAT.fullmatch(text := text.lower())
    if parts is None or not (_NUMBERS.fullmatch(parts[1]) or _TEXTS.fullmatch(parts[1])):
        raise NotUnderstoodError(f"{text[:40]} is no informat for plain numbers, text or dates, with a width")
    return InputFormat(int(parts[2]), not _NUMBERS.fullmatch(parts[1]), int(parts[3] or 0))


def _group(statement: Statement, pointer: Pointer) -> list[LayoutField]:
    """Read `(w1-w80) (9.4 +1)`, whose informats are used again and again until each name has one."""
    names = read_names(statement, Layout())
    statement.expect_all(")", "(")
    steps: list[Move | InputFormat] = []
    while not statement.accept(")") and len(steps) <= MAX_COLUMNS:
        if statement.peek() in _MOVES:
            steps.append(_move(statement))
        elif not statement.accept(","):
            times = statement.integer() if statement.peek(1) == "*" else 1
            statement.accept("*")
            steps += [_informat(statement.accept("$") + statement.take("format", "number"))] * min(times, MAX_COLUMNS)
    n_informats = sum(isinstance(step, InputFormat) for step in steps)
    if not names or not n_informats or len(steps) > 10 * n_informats or len(names) > MAX_COLUMNS:
        raise NotUnderstoodError("a list of names in brackets needs a list of informats")
    return pointer.read_each(names, cycle(steps))
