"""SPSS setup files: DATA LIST or GET DATA, FILE TYPE for mixed records, labels and missing values."""

import math
import re
from collections.abc import Callable, Iterator

from sdcaudit.files.labels import NO_LABELS
from sdcaudit.files.layouts.layout import NUMBER, Layout, LayoutField, NotUnderstoodError, Ranges
from sdcaudit.files.layouts.pointer import Pointer
from sdcaudit.files.layouts.spss_input import read_data_list, read_get_data, read_place
from sdcaudit.files.layouts.statements import (
    QUOTED,
    Statement,
    Token,
    code_range,
    follow,
    read_condition,
    read_division,
    read_range,
    scan,
)

_TOKENS = re.compile(
    rf"""/\*.*?(?:\*/|$) | {QUOTED} | (?P<word>(?:[^\W\d]|[@\#$])(?:[\w@\#$]|\.++(?=\w))*+)
    | (?P<number>{NUMBER}) | (?P<sign>[<>~]=|\S)""",
    re.VERBOSE,
)
_HARMLESS = (
    *("file handle", "end file type", "execute", "save", "xsave", "export", "set", "show", "cd", "title", "subtitle"),
    *("formats", "print formats", "write formats", "variable level", "variable width", "variable alignment"),
    *("variable role", "dataset", "cache", "new file", "display", "descriptives", "frequencies", "list", "weight"),
    *("file label", "document", "add document", "preserve", "restore", "finish", "sort cases"),
)


def read_spss_layout(text: str) -> Layout:
    """Read a syntax file."""
    syntax = _Syntax()
    follow(_statements(text), syntax.read)
    return syntax.layout


def _command(statement: Statement) -> str | None:
    """Return the command that a statement starts with. Each of its words may be cut to three letters."""
    given = [statement.peek(n) for n in range(3)]
    for command in (*_COMMANDS, *_HARMLESS):
        pairs = zip(command.split(), given, strict=False)
        if all(word.startswith(short) and len(short) >= min(3, len(word)) for word, short in pairs):
            return command
    return None


def _statements(text: str) -> Iterator[Statement]:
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
        after_blank = not line
        if ends := bool(more) and more[-1].kind != "text" and more[-1].text.endswith("."):
            last = more.pop()
            more += [last._replace(text=last.text[:-1])] if last.text != "." else []
        tokens += more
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
    """What has been read so far of a syntax file, with a method for each command."""

    def __init__(self) -> None:
        self.layout = Layout()
        self.codes = [""]  # The types of record that the next DATA LIST describes.
        self.common: list[LayoutField] = []  # The columns that FILE TYPE gives every type.

    def read(self, statement: Statement) -> None:
        command = _command(statement) or statement.refuse()
        statement.at = len(command.split())
        if command in _COMMANDS:
            _COMMANDS[command](self, statement)

    def add(self, columns: list[LayoutField]) -> None:
        if any(code in self.layout.records for code in self.codes):
            raise NotUnderstoodError("the same records are described a second time")
        own = {column.name.casefold() for column in columns}
        for code in self.codes:
            for column in [*(column for column in self.common if column.name.casefold() not in own), *columns]:
                self.layout.add(column, code)

    def file_type(self, statement: Statement) -> None:
        statement.expect("mixed", "nested")
        while statement:
            if not (key := statement.accept("record", "case")):
                statement.take()
                continue
            statement.accept("=")
            name = statement.take() if statement.kind() == "word" else "#"
            (column,) = read_place(statement, [name], Pointer())
            self.common += [] if name.startswith("#") else [column]
            if key == "record":
                self.layout.set_type_field(column)

    def record_type(self, statement: Statement) -> None:
        if self.layout.type_field is None:
            raise NotUnderstoodError("no FILE TYPE with a RECORD comes before this")
        self.codes = []
        while statement.kind() in ("text", "number") or (not self.codes and statement.peek() != "other"):
            self.codes.append(str(statement.code()).strip())
            statement.accept(",")

    def variable_labels(self, statement: Statement) -> None:
        for names in self._lists(statement):
            self.layout.describe(names, label=_text(statement))

    def value_labels(self, statement: Statement) -> None:
        adds = statement.tokens[0].text.lower() == "add"
        for names in self._lists(statement):
            values = {}
            while statement and statement.peek() != "/" and statement.kind() != "word":
                code = statement.code()
                values[code] = _text(statement)
                statement.accept(",")
            for name in names:
                before = self.layout.labels.get(name.casefold(), NO_LABELS).values if adds else {}
                self.layout.describe([name], values={**before, **values})

    def missing_values(self, statement: Statement) -> None:
        for names in self._lists(statement):
            self.layout.describe(names, missing=tuple(_ranges(statement, ")")))

    def recode(self, statement: Statement) -> None:
        """Follow `RECODE x (8, 9 = SYSMIS)`."""
        for names in self._lists(statement):
            while statement.peek() == "(":
                self.layout.add_missing(names, _ranges(statement, "="))
                statement.expect_all("sysmis", ")")
            if statement:
                statement.expect("/")

    def condition(self, statement: Statement) -> None:
        """Follow `IF (x = 9) x = $SYSMIS`."""
        name, ranges = read_condition(statement)
        statement.expect_all(name, "=", "$sysmis")
        self.layout.add_missing([name], ranges)

    def _lists(self, statement: Statement) -> Iterator[list[str]]:
        """Yield each list of columns in a command. The caller takes what follows the list."""
        while statement:
            if statement.accept("/"):
                continue
            names: list[str] = []
            while not names or statement.kind() == "word":
                if statement.accept("all"):
                    names += self.layout.names() or ["all"]
                else:
                    names += read_range(statement, self.layout, {"to": self.layout.between})
                statement.accept(",")
            yield names


_COMMANDS: dict[str, Callable[[_Syntax, Statement], None]] = {
    "data list": lambda syntax, statement: syntax.add(read_data_list(statement, syntax.layout)),
    "get data": lambda syntax, statement: syntax.add(read_get_data(statement, syntax.layout)),
    "file type": _Syntax.file_type,
    "record type": _Syntax.record_type,
    "variable labels": _Syntax.variable_labels,
    "value labels": _Syntax.value_labels,
    "add value labels": _Syntax.value_labels,
    "missing values": _Syntax.missing_values,
    "compute": lambda syntax, statement: read_division(statement, syntax.layout),
    "recode": _Syntax.recode,
    "if": _Syntax.condition,
}


def _text(statement: Statement) -> str:
    """Take a quoted text, which may be continued with +."""
    parts = [statement.take("text")]
    while statement.kind(1) == "text" and statement.accept("+"):
        parts.append(statement.take())
    return "".join(parts)


def _ranges(statement: Statement, end: str) -> Ranges:
    statement.expect("(")
    ranges: Ranges = []
    while not statement.accept(end):
        low = high = -math.inf if statement.accept("lo", "lowest") else statement.code()
        if statement.accept("thru"):
            high = math.inf if statement.accept("hi", "highest") else statement.code()
        ranges.append(code_range(low, high))
        statement.accept(",")
    return ranges
