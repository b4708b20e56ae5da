"""Stata's dictionaries, for infile or infix."""

import re

from sdcaudit.files.layouts.layout import NUMBER, Layout, LayoutField
from sdcaudit.files.layouts.pointer import InputFormat, Move, MoveKind, Pointer
from sdcaudit.files.layouts.statements import Statement, follow, scan

STATA_TOKENS = re.compile(
    rf"""///[^\n]*+\n? | //[^\n]*+ | /\*.*?(?:\*/|\Z) | ^[ \t]*+(?P<star>\*[^\n]*+)
    | (?P<text>`"(?:(?!"')[^\n])*+"'|"[^"\n]*+") | (?P<unclosed>`?") | (?P<format>%[^\s";}}]++)
    | (?P<word>[^\W\d]\w*+|\.[a-z]\b) | (?P<number>{NUMBER}) | (?P<sign>[=!~<>]=|[\S\n])""",
    re.VERBOSE | re.DOTALL | re.MULTILINE,
)
_STORAGE = re.compile(r"byte|int|long|float|double|str\d*|strl")
_MOVES: dict[str, MoveKind] = {
    "_column": "to column",
    "_skip": "skip columns",
    "_line": "to line",
    "_newline": "skip lines",
}


def is_dictionary(text: str) -> bool:
    return bool(re.search(r"(?im)^[ \t]*+((infile|infix)[ \t]++)?dictionary\b[^{\n]*+\s*+\{", text))


def read_dictionary(text: str, layout: Layout) -> None:
    """Put a dictionary's columns and labels into `layout`. The whole dictionary is one statement."""

    def read(statement: Statement) -> None:
        is_infix = statement.peek() == "infix"
        while not statement.accept("{"):
            statement.take()
        if is_infix:
            read_infix(statement, layout, end="}")
        else:
            _read_infile(statement, layout)

    tokens = [token for token in scan(STATA_TOKENS, text) if token.kind != "star" and token.text != "\n"]
    follow([Statement(tokens)], read)


def read_infix(statement: Statement, layout: Layout, *, end: str) -> None:
    """Read entries such as `str name 2: 5-9`."""
    line = 0
    while statement.peek() != end:
        if statement.accept("/"):
            line += 1
        elif statement.kind() == "number":
            number, word = statement.integer(), statement.expect(":", "lines", "line", "firstlineoffile", "first")
            if word == ":":
                line = number - 1
            elif word.startswith("line"):
                layout.has_lines(number)
            else:
                layout.skip = max(0, number - 1)
        else:
            name, is_text = _typed_name(statement)
            if statement.peek(1) == ":":
                line = statement.integer() - 1
                statement.take()
            layout.add(LayoutField(name, *statement.columns(), line, is_text))


def _read_infile(statement: Statement, layout: Layout) -> None:
    """Read entries such as `_column(5) long weight :labels %8.2f "Weight"`."""
    pointer = Pointer()
    while statement.peek() != "}":
        if word := statement.accept(*_MOVES, "_lines", "_lrecl", "_firstlineoffile", "_first"):
            number = _number_in_brackets(statement)
            if word in _MOVES:
                pointer.move(Move(_MOVES[word], number))
            elif word.startswith("_first"):
                layout.skip = max(0, number - 1)
            layout.has_lines(number if word == "_lines" else pointer.line + 1)
            continue
        name, is_text = _typed_name(statement)
        if statement.accept(":"):
            layout.use_values([name], statement.take("word"))
        format = re.fullmatch(r"%(\d{1,9})(?:\.(\d{1,9}))?([fges])", statement.peek(), re.ASCII)
        if format is None:
            statement.fail(f"a format with the width of {name}, such as %5f,")
        layout.add(pointer.read(name, InputFormat(int(format[1]), is_text or format[3] == "s", int(format[2] or 0))))
        statement.take()
        if statement.kind() == "text":
            layout.describe([name], label=statement.take())


def _number_in_brackets(statement: Statement) -> int:
    if not statement.accept("("):
        return 1
    number = statement.integer()
    statement.expect(")")
    return number


def _typed_name(statement: Statement) -> tuple[str, bool]:
    """Take a name, with its storage type if it has one. Return it, and whether that type is text."""
    storage = statement.take().lower() if _STORAGE.fullmatch(statement.peek()) and statement.kind(1) == "word" else ""
    return statement.take("word"), storage.startswith("str")
