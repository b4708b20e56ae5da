"""Stata's dictionaries, for infile or infix."""

import re
from collections.abc import Iterator

from sdcaudit.files.layouts.layout import Layout, LayoutField
from sdcaudit.files.layouts.statements import (
    NUMBER,
    Statement,
    Token,
    layout_error,
    scan,
)

_TOKENS = re.compile(
    rf"""///[^\n]*+\n? | //[^\n]*+ | /\*.*?(?:\*/|\Z) | ^[ \t]*+(?P<star>\*[^\n]*+)
    | (?P<text>`"(?:(?!"')[^\n])*+(?:"')?|"[^"\n]*+"?) | (?P<format>%[^\s";}}]++) | (?P<word>[^\W\d]\w*+|\.[a-z]\b)
    | (?P<number>{NUMBER}) | (?P<sign>[=!~<>]=|[\S\n])""",
    re.VERBOSE | re.DOTALL | re.MULTILINE,
)
_TYPE = re.compile(r"byte|int|long|float|double|str\d*|strl")


def is_dictionary(text: str) -> bool:
    return bool(re.search(r"(?im)^[ \t]*+((infile|infix)[ \t]++)?dictionary\b[^{\n]*+\s*+\{", text))


def tokens_of(text: str, name: str) -> Iterator[Token]:
    """Yield the tokens of Stata's language, with line ends, and with comments that start with a star."""
    for token in scan(_TOKENS, text):
        if token.kind == "text":
            opening, closing = ('`"', "\"'") if token.text[0] == "`" else ('"', '"')
            if not token.text[len(opening) :].endswith(closing):
                raise layout_error(name, token.line, "a quotation mark is not closed")
            token = token._replace(text=token.text[len(opening) : -len(closing)])
        yield token


def read_dictionary(text: str, name: str, layout: Layout) -> list[LayoutField]:
    """Return a dictionary's columns, and put its labels into `layout`."""
    tokens = [token for token in tokens_of(text, name) if token.kind != "star" and token.text != "\n"]
    statement = Statement(tokens or [Token("sign", "", 1)])
    with statement.explained(name):
        is_infix = statement.peek() == "infix"
        while not statement.accept("{"):
            statement.take()
        columns = read_infix(statement, layout, "}") if is_infix else _infile(statement, layout)
        statement.expect("}")
    return columns


def _storage(statement: Statement) -> str:
    return statement.take().lower() if _TYPE.fullmatch(statement.peek()) and statement.kind(1) == "word" else ""


def _infile(statement: Statement, layout: Layout) -> list[LayoutField]:
    """Read entries such as `_column(5) long weight :labels %8.2f "Weight"`."""
    columns, line, at = Layout(), 0, 0
    while statement.peek() != "}":
        pointer = statement.accept(
            "_column", "_skip", "_line", "_newline", "_lines", "_lrecl", "_firstlineoffile", "_first"
        )
        if pointer:
            number = 1
            if statement.accept("("):
                number = statement.integer()
                statement.expect(")")
            moves = {"_column": (line, number - 1), "_skip": (line, at + number), "_line": (number - 1, 0)}
            line, at = (moves | {"_newline": (line + number, 0)}).get(pointer, (line, at))
            layout.lines_per_record = max(layout.lines_per_record, number if pointer == "_lines" else line + 1)
            layout.skip = max(0, number - 1) if pointer.startswith("_first") else layout.skip
            continue
        is_text, name = _storage(statement).startswith("str"), statement.take("word")
        if statement.accept(":"):
            layout.uses[name.casefold()] = statement.take("word")
        format = re.fullmatch(r"%(\d{1,9})(?:\.(\d{1,9}))?([fges])", statement.peek(), re.ASCII)
        if format is None:
            statement.fail(f"a format with the width of {name}, such as %5f,")
        columns.add(
            column := LayoutField(name, at, int(format[1]), line, is_text or format[3] == "s", int(format[2] or 0))
        )
        statement.take()
        at = column.end
        if statement.kind() == "text":
            layout.describe(name, label=statement.take())
    return list(columns.records.get("", {}).values())


def read_infix(statement: Statement, layout: Layout, end: str) -> list[LayoutField]:
    """Read entries such as `str name 2: 5-9`."""
    columns, line = Layout(), 0
    while statement.peek() != end:
        if statement.accept("/"):
            line += 1
        elif statement.kind() == "number":
            number, word = statement.integer(), statement.expect(":", "lines", "line", "firstlineoffile", "first")
            if word == ":":
                line = number - 1
            elif word.startswith("line"):
                layout.lines_per_record = max(layout.lines_per_record, number)
            else:
                layout.skip = max(0, number - 1)
        else:
            is_text, name = _storage(statement).startswith("str"), statement.take("word")
            if statement.peek(1) == ":":
                line = statement.integer() - 1
                statement.take()
            columns.add(LayoutField(name, *statement.columns(), line, is_text))
    return list(columns.records.get("", {}).values())
