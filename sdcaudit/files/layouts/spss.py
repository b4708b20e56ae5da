"""SPSS setup files: DATA LIST or GET DATA, FILE TYPE for mixed records, labels and missing values."""

import math
import re
from collections.abc import Iterator

from sdcaudit.files.labels import NO_LABELS, Code
from sdcaudit.files.layouts.layout import Layout, LayoutField, NotUnderstoodError
from sdcaudit.files.layouts.spss_input import read_data_list, read_get_data, read_place
from sdcaudit.files.layouts.statements import (
    NUMBER,
    Statement,
    Token,
    layout_error,
    read_condition,
    read_division,
    scan,
    type_code,
    unquoted,
)

_TOKENS = re.compile(
    rf"""/\*.*?(?:\*/|$) | (?P<text>"(?:[^"]++|"")*+"|'(?:[^']++|'')*+')
    | (?P<word>(?:[^\W\d]|[@\#$])(?:[\w@\#$]|\.++(?=\w))*+) | (?P<number>{NUMBER}) | (?P<sign>[<>~]=|\S)""",
    re.VERBOSE,
)
_COMMANDS = {
    "data list": "data_list",
    "get data": "get_data",
    "file type": "file_type",
    "record type": "record_type",
    "variable labels": "variable_labels",
    "value labels": "value_labels",
    "add value labels": "value_labels",
    "missing values": "missing_values",
    "compute": "compute",
    "recode": "recode",
    "if": "condition",
}
_HARMLESS = (
    *("file handle", "end file type", "execute", "save", "xsave", "export", "set", "show", "cd", "title", "subtitle"),
    *("formats", "print formats", "write formats", "variable level", "variable width", "variable alignment"),
    *("variable role", "dataset", "cache", "new file", "display", "descriptives", "frequencies", "list", "weight"),
    *("file label", "document", "add document", "preserve", "restore", "finish", "sort cases"),
)


def read_spss_layout(text: str, name: str) -> Layout:
    """Read a syntax file."""
    syntax = _Syntax()
    for statement in _statements(text, name):
        with statement.explained(name):
            command = _command(statement)
            if command is None:
                statement.refuse()
            statement.at = len(command.split())
            if command in _COMMANDS:
                getattr(syntax, _COMMANDS[command])(statement)
    return syntax.layout


def _command(statement: Statement) -> str | None:
    """Return the command that a statement starts with. Each of its words may be cut to three letters."""
    given = [statement.peek(n) for n in range(3)]
    for command in (*_COMMANDS, *_HARMLESS):
        pairs = zip(command.split(), given, strict=False)
        if all(word.startswith(short) and len(short) >= min(3, len(word)) for word, short in pairs):
            return command
    return None


def _statements(text: str, name: str) -> Iterator[Statement]:
    """A command ends with a full stop at the end of a line, or with an empty line before the next command."""
    tokens: list[Token] = []
    in_comment, after_blank = False, True
    for number, line in enumerate(text.split("\n"), start=1):
        line = line.strip()
        if in_comment or ((after_blank or not tokens) and re.match(r"(?i)\*|comment\b", line)):
            in_comment = bool(line) and not line.endswith(".")
            continue
        more = list(scan(_TOKENS, line, number))
        if tokens and more and after_blank and more[0].kind == "word" and _starts_command(more):
            yield Statement(tokens)
            tokens = []
        if any(token.kind == "sign" and token.text in "\"'" for token in more):
            raise layout_error(name, number, "a quotation mark is not closed")
        after_blank = not line
        ends = bool(more) and more[-1].text.endswith(".")
        if ends:
            more[-1] = more[-1]._replace(text=more[-1].text[:-1])
        tokens += [unquoted(token) for token in more if token.text]
        if ends and tokens:
            yield Statement(tokens)
            tokens = []
    if tokens:
        yield Statement(tokens)


def _starts_command(tokens: list[Token]) -> bool:
    """A command of one word could as well be a column's name, unless it is written out."""
    command = _command(Statement(tokens))
    return command is not None and (" " in command or tokens[0].text.lower() in ("execute", "save", "formats"))


class _Syntax:
    """A method for each command. `codes` are those of the type of record that is being described."""

    def __init__(self) -> None:
        self.layout = Layout()
        self.codes = [""]
        self.common: list[LayoutField] = []

    def data_list(self, statement: Statement) -> None:
        self._add(read_data_list(statement, self.layout))

    def get_data(self, statement: Statement) -> None:
        self._add(read_get_data(statement, self.layout))

    def _add(self, columns: list[LayoutField]) -> None:
        if any(code in self.layout.records for code in self.codes):
            raise NotUnderstoodError("the same records are described a second time")
        own = {column.name.casefold() for column in columns}
        for code in self.codes:
            for column in [*(column for column in self.common if column.name.casefold() not in own), *columns]:
                self.layout.add(column, code)

    def file_type(self, statement: Statement) -> None:
        statement.expect("mixed", "nested")
        while statement:
            key = statement.accept("record", "case")
            if not key:
                statement.take()
                continue
            statement.accept("=")
            name = statement.take() if statement.kind() == "word" else "#"
            (column,) = read_place(statement, [name], 0)
            self.common += [] if name.startswith("#") else [column]
            if key == "record":
                self.layout.set_type_field(column)

    def record_type(self, statement: Statement) -> None:
        if self.layout.type_field is None:
            raise NotUnderstoodError("no FILE TYPE with a RECORD comes before this")
        self.codes = []
        while statement.kind() in ("text", "number") or (not self.codes and statement.peek() != "other"):
            self.codes.append(type_code(statement.code()))
            statement.accept(",")

    def variable_labels(self, statement: Statement) -> None:
        while statement:
            if not statement.accept("/"):
                names, label = self._names(statement), _text(statement)
                for name in names:
                    self.layout.describe(name, label=label)

    def value_labels(self, statement: Statement) -> None:
        adds = statement.tokens[0].text.lower() == "add"
        while statement:
            if statement.accept("/"):
                continue
            names, values = self._names(statement), {}
            while statement and statement.peek() != "/" and statement.kind() != "word":
                code = statement.code()
                values[code] = _text(statement)
                statement.accept(",")
            for name in names:
                before = self.layout.labels.get(name.casefold(), NO_LABELS).values if adds else {}
                self.layout.describe(name, values={**before, **values})

    def missing_values(self, statement: Statement) -> None:
        while statement:
            if not statement.accept("/"):
                names = self._names(statement)
                ranges = tuple(_ranges(statement, ")"))
                for name in names:
                    self.layout.describe(name, missing=ranges)

    def compute(self, statement: Statement) -> None:
        read_division(statement, self.layout)

    def recode(self, statement: Statement) -> None:
        """Follow `RECODE x (8, 9 = SYSMIS)`."""
        while statement:
            names = self._names(statement)
            while statement.peek() == "(":
                ranges = _ranges(statement, "=")
                statement.expect("sysmis")
                statement.expect(")")
                for name in names:
                    self.layout.add_missing(name, ranges)
            if statement:
                statement.expect("/")

    def condition(self, statement: Statement) -> None:
        """Follow `IF (x = 9) x = $SYSMIS`."""
        name, ranges = read_condition(statement)
        for word in (name, "=", "$sysmis"):
            statement.expect(word)
        self.layout.add_missing(name, ranges)

    def _names(self, statement: Statement) -> list[str]:
        names: list[str] = []
        while not names or statement.kind() == "word":
            if statement.accept("all"):
                more = [name for fields in self.layout.records.values() for name in fields] or ["all"]
            else:
                first = statement.take("word")
                more = self.layout.between(first, statement.take("word")) if statement.accept("to") else [first]
            self.layout.count(len(more))
            names += more
            statement.accept(",")
        return names


def _text(statement: Statement) -> str:
    """Take a quoted text, which may be continued with +."""
    parts = [statement.take("text")]
    while statement.kind(1) == "text" and statement.accept("+"):
        parts.append(statement.take())
    return "".join(parts)


def _ranges(statement: Statement, end: str) -> list[tuple[Code, Code]]:
    statement.expect("(")
    ranges: list[tuple[Code, Code]] = []
    while not statement.accept(end):
        low = high = -math.inf if statement.accept("lo", "lowest") else statement.code()
        if statement.accept("thru"):
            high = math.inf if statement.accept("hi", "highest") else statement.code()
        ranges.append((low, high))
        statement.accept(",")
    return ranges
