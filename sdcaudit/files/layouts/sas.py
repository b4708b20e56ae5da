"""SAS setup programs: a DATA step with its INPUT statements, and the value labels of PROC FORMAT."""

import re
from collections.abc import Iterator
from dataclasses import replace

from sdcaudit.files.labels import Code
from sdcaudit.files.layouts.layout import NUMBER, Layout, NotUnderstoodError, Ranges, check_depth
from sdcaudit.files.layouts.pointer import Pointer
from sdcaudit.files.layouts.sas_input import read_input, read_names
from sdcaudit.files.layouts.statements import (
    QUOTED,
    Statement,
    Token,
    follow,
    read_condition,
    read_division,
    scan,
    type_codes,
)

_GAP = r"\s++|/\*.*?(?:\*/|\Z)"
# A comment that starts with a star can only begin a statement, and may hold stray quotation marks.
_TOKENS = re.compile(
    rf"""(?P<end>;|\A)(?:{_GAP}|%?\*[^;]*+;?)*+ | {_GAP} | {QUOTED} | (?P<format>(?:\$?[^\W\d]\w*+|\$\d++)\.\d*+)
    | (?P<word>[%&]?[^\W\d]\w*+|\.[A-Za-z_](?!\w)) | (?P<number>{NUMBER}) | (?P<sign>[<>^~]=|--|@@|\S)""",
    re.VERBOSE | re.DOTALL,
)
# Statements and procedures that change no value.
_ANYWHERE = re.compile(r"libname|filename|options?|%let|%put|ods|dm|endsas|page|skip|(title|footnote)\d*")
_IN_DATA_STEP = ("retain", "output", "return")
_PROCEDURES = re.compile(r"format|contents|print|printto|freq|means|summary|univariate|datasets|sort|export")


def read_sas_layout(text: str) -> Layout:
    """Read a program's first DATA step that has an INPUT statement, and all its formats and labels."""
    program = _SasProgram()
    follow(_statements(text), program.read)
    layout = program.layout
    if layout.type_field and len(layout.records) > 1:  # What is read before the type is known belongs to every type.
        common = layout.records.pop("", {})
        layout.records = {code: common | fields for code, fields in layout.records.items()}
    return layout


def format_name(display: str) -> str:
    """Return the name of a format as it is used, such as SEXF for sexf8."""
    return display.partition(".")[0].rstrip("0123456789").casefold()


def _statements(text: str) -> Iterator[Statement]:
    tokens: list[Token] = []
    for token in scan(_TOKENS, text):
        if token.kind != "end":
            tokens.append(token)
        elif tokens:
            yield Statement(tokens)
            tokens = []
    if tokens:
        raise NotUnderstoodError("the statement has no semicolon, so the file may be cut short", tokens[0].line)


class _SasProgram:
    """What has been read so far of a SAS program."""

    def __init__(self) -> None:
        self.layout, self.pointer = Layout(), Pointer()
        self.procedure = ""  # The PROC that is open.
        self.selected = ""  # The column of the last SELECT.
        self.blocks: list[list[str]] = []  # For each open DO or SELECT, the types of record that it is for.
        self.texts: set[str] = set()  # Columns that were declared as text before INPUT.
        self.is_delimited = False  # Then the file has a header, and only the labels matter.

    def read(self, statement: Statement) -> None:
        word = "" if statement.peek(1) == "=" else statement.peek()
        declarations = {"label": self._label, "format": self._format, "attrib": self._attrib}
        declarations |= {"length": self._length, "informat": self._length}
        if _ANYWHERE.fullmatch(word):
            return
        if word in ("run", "quit", "data", "proc"):
            self.procedure = statement.peek(1) if word == "proc" else ""
            if word == "proc" and not _PROCEDURES.fullmatch(self.procedure):
                statement.refuse()
        elif word in ("%include", "%inc"):
            self.layout.note("The layout includes another program, which was not read. It may hold value labels.")
        elif word in declarations:
            statement.take()
            while statement:
                declarations[word](statement)
        elif self.procedure == "format" and statement.accept("value"):
            _read_value_labels(statement, self.layout)
        elif not self.procedure and word not in _IN_DATA_STEP:
            self._data_step(statement, self.blocks[-1] if self.blocks else [""])

    def _data_step(self, statement: Statement, codes: list[str]) -> None:
        if statement.peek(1) == "=":
            read_division(statement, self.layout, None if codes == [""] else codes)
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
            self.layout.special_missing += "".join(statement.rest()).lower()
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
                self.is_delimited = True

    def _input(self, statement: Statement, codes: list[str]) -> None:
        if self.is_delimited:
            return
        # Each type of record goes on from where the columns that all types share have ended.
        pointer = self.pointer if codes == [""] else replace(self.pointer)
        for field in read_input(statement, pointer):
            for code in codes:
                self.layout.add(replace(field, is_text=field.is_text or field.name.casefold() in self.texts), code)
        if codes == [""]:
            self.layout.has_lines(pointer.line)
        elif self.pointer.line or pointer.line > 1:
            raise NotUnderstoodError("records of several types must have one line each, held with a final @")

    def _when(self, statement: Statement) -> None:
        if self.selected:
            statement.expect("(")
            self._then(statement, self.selected, statement.codes_to(")"))
        else:
            self._then(statement, *read_condition(statement))

    def _if(self, statement: Statement, name: str, ranges: Ranges) -> None:
        if statement:
            statement.expect("then")
            self._then(statement, name, ranges)
        elif list(self.layout.records) == [""]:  # A bare IF keeps these records alone.
            self.blocks = [type_codes(statement, ranges)]
            self.layout.assign_types(name, self.blocks[0])
        else:
            statement.refuse()

    def _then(self, statement: Statement, name: str, ranges: Ranges) -> None:
        if statement.peek() == name and statement.peek(1) == "=" and re.fullmatch(r"\.\w?", statement.peek(2)):
            statement.at += 3
            statement.finish()
            self.layout.add_missing([name], ranges)
        elif action := statement.accept("do", "input"):
            codes = type_codes(statement, ranges)
            self.layout.set_type_field(self.layout.find(name))
            if action == "input":
                self._input(statement, codes)
            else:
                statement.finish()
                self._open(codes)
        elif not (statement.accept("output") and self.layout.type_field):
            statement.refuse()

    def _open(self, codes: list[str]) -> None:
        self.blocks.append(codes)
        check_depth(len(self.blocks), "blocks")

    def _label(self, statement: Statement) -> None:
        name, _, words = statement.take("word"), statement.expect("="), []
        while statement and statement.peek(1) != "=":
            words.append(statement.take())
        self.layout.describe([name], label=" ".join(words).strip())

    def _format(self, statement: Statement) -> None:
        names = read_names(statement, self.layout)
        self.layout.use_values(names, format_name(statement.take("format", "number") if statement else ""))

    def _length(self, statement: Statement) -> None:
        """A column whose length or informat has a $ is text, even if INPUT does not say so again."""
        names = read_names(statement, self.layout)
        if statement and statement.take().startswith("$"):
            self.texts.update(map(str.casefold, names))

    def _attrib(self, statement: Statement) -> None:
        names = read_names(statement, self.layout)
        if statement.peek(1) != "=":
            statement.fail("an attribute such as label=")
        while statement.peek(1) == "=":
            key, _, value = statement.take().lower(), statement.take(), statement.accept("$") + statement.take()
            if key == "label":
                self.layout.describe(names, label=value)
            elif value.startswith("$"):
                self.texts.update(map(str.casefold, names))
            if key == "format":
                self.layout.use_values(names, format_name(value))


def _read_value_labels(statement: Statement, layout: Layout) -> None:
    """Read a VALUE statement. Only the labels of single codes have a counterpart in other programs."""
    name = (statement.accept("$") + statement.take("word")).casefold()
    values = layout.value_sets[name] = {}
    if statement.accept("("):  # Options.
        while not statement.accept(")"):
            statement.take()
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
                layout.note("The layout's labels for ranges of values, and for OTHER, were left out.")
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
