"""SAS setup programs: a DATA step with its INPUT statements, and the value labels of PROC FORMAT."""

import re
from collections.abc import Iterator
from dataclasses import replace

from sdcaudit.files.labels import Code
from sdcaudit.files.layouts.layout import Layout, NotUnderstoodError, check_depth
from sdcaudit.files.layouts.sas_input import Pointer, read_input, read_names
from sdcaudit.files.layouts.statements import (
    NUMBER,
    Statement,
    Token,
    layout_error,
    read_condition,
    read_division,
    read_type_codes,
    unquoted,
)

_TOKEN = re.compile(
    rf"""(?P<text>"(?:[^"]++|"")*+"|'(?:[^']++|'')*+') | (?P<format>(?:\$?[^\W\d]\w*+|\$\d++)\.\d*+)
    | (?P<word>[%&]?[^\W\d]\w*+|\.[A-Za-z_](?!\w)) | (?P<number>{NUMBER}) | (?P<sign>[<>^~]=|--|@@|\S)""",
    re.VERBOSE,
)
_SPACE = re.compile(r"(?:\s++|/\*.*?(?:\*/|\Z))*+", re.DOTALL)
_COMMENT = re.compile(r"%?\*[^;]*+")
_ANYWHERE = re.compile(r"libname|filename|options?|%let|%put|ods|dm|endsas|page|skip|(title|footnote)\d*")
_IN_DATA_STEP = ("retain", "output", "return")
_PROCEDURES = re.compile(r"format|contents|print|printto|freq|means|summary|univariate|datasets|sort|export")


def read_sas_layout(text: str, name: str) -> Layout:
    """Read a program's first DATA step that has an INPUT statement, and all its formats and labels."""
    program = _Program()
    for statement in _statements(text, name):
        with statement.explained(name):
            program.follow(statement)
    layout = program.layout
    if layout.type_field and len(layout.records) > 1:  # What is read before the type is known belongs to every type.
        common = layout.records.pop("", {})
        layout.records = {code: common | fields for code, fields in layout.records.items()}
    return layout


def format_name(display: str) -> str:
    """Return the name of a format as it is used, such as SEXF for sexf8."""
    return display.partition(".")[0].rstrip("0123456789").casefold()


def _statements(text: str, name: str) -> Iterator[Statement]:
    """Cut a program at its semicolons. A comment that starts with a star may hold stray quotation marks."""
    tokens: list[Token] = []
    at, line = 0, 1
    while (space := _SPACE.match(text, at)) and space.end() < len(text):
        line += space[0].count("\n")
        match = (not tokens and _COMMENT.match(text, space.end())) or _TOKEN.match(text, space.end())
        assert match is not None
        if match[0] in "\"'":
            raise layout_error(name, line, "a quotation mark is not closed")
        if match[0] == ";" and tokens:
            yield Statement(tokens)
            tokens = []
        elif match.lastgroup and match[0] != ";":
            tokens.append(unquoted(Token(match.lastgroup, match[0], line)))
        at, line = match.end(), line + match[0].count("\n")
    if tokens:
        raise layout_error(name, tokens[0].line, "the statement has no semicolon, so the file may be cut short")


class _Program:
    """`blocks` holds, for each open DO or SELECT, the codes of the records that it is for."""

    def __init__(self) -> None:
        self.layout = Layout()
        self.procedure = self.selected = ""
        self.blocks: list[list[str]] = []
        self.pointer = Pointer()
        self.texts: set[str] = set()

    def follow(self, statement: Statement) -> None:
        word = "" if statement.peek(1) == "=" else statement.peek()
        if _ANYWHERE.fullmatch(word):
            return
        if word in ("run", "quit", "data", "proc"):
            self.procedure = statement.peek(1) if word == "proc" else ""
            if word == "proc" and not _PROCEDURES.fullmatch(self.procedure):
                statement.refuse()
        elif word in ("%include", "%inc"):
            self.layout.note("The layout includes another program, which was not read. It may hold value labels.")
        elif word in ("label", "format", "attrib", "length", "informat"):
            getattr(self, f"_{statement.take().lower()}")(statement)
        elif self.procedure == "format" and statement.accept("value"):
            self._value(statement)
        elif not self.procedure and word not in _IN_DATA_STEP:
            self._data_step(statement, self.blocks[-1] if self.blocks else [""])

    def _data_step(self, statement: Statement, codes: list[str]) -> None:
        if statement.peek(1) == "=":
            read_division(statement, self.layout)
        elif statement.accept("infile"):
            self._infile(statement)
        elif statement.accept("input"):
            self._input(statement, codes)
        elif statement.accept("if") or (statement.peek(1) == "if" and statement.accept("else") and statement.take()):
            self._if(statement, *read_condition(statement))
        elif statement.accept("select"):
            self.selected = statement.peek(1)
            self._open(codes)
        elif statement.accept("when"):
            self._when(statement)
        elif statement.accept("missing"):
            self.layout.special_missing += "".join(token.text.lower() for token in statement.tokens[1:])
        elif statement.accept("end") and self.blocks:
            self.blocks.pop()
        elif not (statement.accept("otherwise", "else") and statement.peek() in ("", "delete")):
            is_relabelling = statement.peek() == "set" and len(statement.tokens) <= 3
            if not is_relabelling:
                statement.refuse()

    def _infile(self, statement: Statement) -> None:
        while statement:
            option = statement.take().lower()
            if option == "firstobs" and statement.accept("="):
                self.layout.skip = max(0, statement.integer() - 1)
            elif option in ("dlm", "delimiter", "dsd"):
                self.pointer = Pointer(is_delimited=True)

    def _input(self, statement: Statement, codes: list[str]) -> None:
        if self.pointer.is_delimited:  # The file has a header, and only the labels matter.
            return
        columns, after = read_input(statement, self.pointer)
        for code in codes:
            for column in columns:
                self.layout.add(replace(column, is_text=column.is_text or column.name.casefold() in self.texts), code)
        if codes == [""]:
            self.pointer = after
            self.layout.lines_per_record = max(self.layout.lines_per_record, after.line)
        elif self.pointer.line or after.line > 1:
            raise NotUnderstoodError("records of several types must have one line each, held with a final @")

    def _when(self, statement: Statement) -> None:
        if not self.selected:
            self._then(statement, *read_condition(statement))
            return
        codes: list[Code] = []
        while statement.expect("(", ",", ")") != ")":
            codes.append(statement.code())
        self._then(statement, self.selected, [(code, code) for code in codes])

    def _if(self, statement: Statement, name: str, ranges: list[tuple[Code, Code]]) -> None:
        if statement:
            statement.expect("then")
            self._then(statement, name, ranges)
            return
        codes = read_type_codes(statement, self.layout, name, ranges)  # A bare IF keeps these records alone.
        if list(self.layout.records) != [""]:
            statement.refuse()
        self.layout.records = {code: dict(self.layout.records[""]) for code in codes}
        self.blocks = [codes]

    def _then(self, statement: Statement, name: str, ranges: list[tuple[Code, Code]]) -> None:
        if statement.peek() == name and statement.peek(1) == "=" and re.fullmatch(r"\.\w?", statement.peek(2)):
            statement.at += 3
            statement.finish()
            self.layout.add_missing(name, ranges)
        elif statement.accept("do"):
            statement.finish()
            self._open(read_type_codes(statement, self.layout, name, ranges))
        elif statement.accept("input"):
            self._input(statement, read_type_codes(statement, self.layout, name, ranges))
        elif not (statement.accept("output") and self.layout.type_field):
            statement.refuse()

    def _open(self, codes: list[str]) -> None:
        self.blocks.append(codes)
        check_depth(len(self.blocks), "blocks")

    def _label(self, statement: Statement) -> None:
        while statement:
            name, _, words = statement.take("word"), statement.expect("="), []
            while statement and statement.peek(1) != "=":
                words.append(statement.take())
            self.layout.describe(name, label=" ".join(words).strip())

    def _format(self, statement: Statement) -> None:
        while statement:
            names = read_names(statement, self.layout)
            self._use(names, statement.take("format", "number") if statement else "")

    def _length(self, statement: Statement) -> None:
        """A column whose length or informat has a $ is text, even if INPUT does not say so again."""
        while statement:
            names = read_names(statement, self.layout)
            if statement and statement.take().startswith("$"):
                self.texts.update(map(str.casefold, names))

    _informat = _length

    def _attrib(self, statement: Statement) -> None:
        while statement:
            names = read_names(statement, self.layout)
            if statement.peek(1) != "=":
                statement.fail("an attribute such as label=")
            while statement.peek(1) == "=":
                key, _, value = statement.take().lower(), statement.take(), statement.accept("$") + statement.take()
                if key != "label" and value.startswith("$"):
                    self.texts.update(map(str.casefold, names))
                if key == "format":
                    self._use(names, value)
                for name in names if key == "label" else ():
                    self.layout.describe(name, label=value)

    def _use(self, names: list[str], format: str) -> None:
        self.layout.uses |= dict.fromkeys(map(str.casefold, names), format_name(format))

    def _value(self, statement: Statement) -> None:
        """Read a format's labels. Only single codes have a counterpart in other programs."""
        name = (statement.accept("$") + statement.take("word")).casefold()
        values = self.layout.value_sets[name] = {}
        statement.skip_brackets()
        while statement:
            items: list[list[Token]] = [[]]
            while not statement.accept("="):
                if statement.accept(","):
                    items.append([])
                else:
                    statement.take()
                    items[-1].append(statement.tokens[statement.at - 1])
            label = statement.take("text", "word", "number")
            while statement.kind() == "text" and statement.peek(1) not in ("=", ",", "-", "<"):
                label += statement.take()
            for code in (_single_code(item, name.startswith("$")) for item in items):
                if code is None:
                    self.layout.note("The layout's labels for ranges of values, and for OTHER, were left out.")
                elif code != ".":
                    values[code] = label


def _single_code(tokens: list[Token], is_text: bool) -> Code | None:
    if len(tokens) == 1 and tokens[0].kind != "text" and tokens[0].text.lower() == "other":
        return None
    if len(tokens) == 1 and (is_text or re.fullmatch(r"\.[A-Za-z_]?", tokens[0].text)):
        return tokens[0].text.rstrip() if is_text else tokens[0].text.lower()
    if tokens and tokens[-1].kind in ("number", "text") and [token.text for token in tokens[:-1]] in ([], ["-"]):
        return Statement(tokens).code()
    return None
