"""Stata's do-files that read a fixed-width file and label it."""

import re
from collections.abc import Callable, Iterator

from sdcaudit.files.labels import Code
from sdcaudit.files.layouts.layout import Layout, NotUnderstoodError, explained
from sdcaudit.files.layouts.stata_dictionary import STATA_TOKENS, is_dictionary, read_dictionary, read_infix
from sdcaudit.files.layouts.statements import (
    Statement,
    Token,
    code_range,
    follow,
    read_condition,
    read_division,
    read_range,
    scan,
    type_codes,
)

_PREFIXES = ("quietly", "quiet", "qui", "capture", "cap", "noisily", "noi", ":")
_HARMLESS = re.compile(
    r"set|clear|cd|pwd|log|version|more|save|saveold|compress|recast|format|notes?|char|sort|order|erase|rm"
    r"|tempfile|exit|describe|desc?|d|display|di|summarize|sum?|tabulate|tab|codebook|list|count|svyset"
)

FindDictionary = Callable[[str], tuple[str, str]]
"""A function that returns the name and the text of the dictionary that a do-file refers to."""


def read_stata_layout(text: str, find_dictionary: FindDictionary) -> Layout:
    """Read a dictionary or a do-file."""
    layout = Layout()
    if is_dictionary(text):
        read_dictionary(text, layout)
    else:
        follow(_statements(text), _DoFile(layout, find_dictionary).read)
    return layout


def _statements(text: str) -> Iterator[Statement]:
    """Cut a do-file at the ends of its lines or, after #delimit ;, at semicolons."""
    end, in_comment = "\n", False
    tokens: list[Token] = []
    for token in scan(STATA_TOKENS, text + "\n"):
        is_directive = len(tokens) > 1 and tokens[0].text == "#" and "delimit".startswith(tokens[1].text)
        if is_directive and token.text == "\n":
            end, tokens = ";" if tokens[-1].text == ";" else "\n", []
        elif token.kind == "star":  # Under #delimit ; such a comment lasts until the next semicolon.
            in_comment = end == ";" and not tokens and ";" not in token.text
        elif token.kind == "sign" and token.text == end and not is_directive:
            if tokens and not in_comment and tokens[0].text != "*":
                yield Statement(tokens)
            tokens, in_comment = [], False
        elif token.text != "\n":
            tokens.append(token)
    if tokens and not in_comment:
        yield Statement(tokens)


class _DoFile:
    """What has been read so far of a do-file. A mixed file is read once for each type, which `keep if` then names."""

    def __init__(self, layout: Layout, find_dictionary: FindDictionary) -> None:
        self.layout, self.find_dictionary = layout, find_dictionary
        self.in_memory: list[str] | None = None  # The types of record that Stata would hold now, or None for all.
        self.macros: dict[str, str] = {}
        self.droppable = {"_all"}  # Also the row numbers that a do-file makes to put records back in order.

    def read(self, statement: Statement) -> None:
        statement.skip(*_PREFIXES)
        command = statement.take("word").lower()
        if command in ("infix", "infile"):
            self._infile(statement)
        elif command in ("local", "global"):
            name = statement.take()
            self.macros[name] = "".join(statement.rest()).lstrip("=")
        elif len(command) > 1 and "label".startswith(command):
            self._label(statement)
        elif command in ("keep", "drop") and statement.accept("if"):
            self._select(statement, is_negated=command == "drop")
        elif command == "replace":
            self._replace(statement)
        elif command in ("use", "append"):
            self.in_memory = None
        elif command == "mvdecode":
            self._decode(statement)
        elif command in ("gen", "generate") and statement.tokens[-1].text == "_n":
            self.droppable.add(statement.tokens[-3].text.casefold())
        elif not (_HARMLESS.fullmatch(command) or (command == "drop" and statement.peek() in self.droppable)):
            statement.refuse()

    def _infile(self, statement: Statement) -> None:
        if "" in self.layout.records:
            raise NotUnderstoodError("a second file is read, or one file twice with no choice of its records")
        self.in_memory = [""]
        if statement.accept("using"):
            named = ""
            while statement and statement.peek() not in (",", "if"):
                named += statement.take()
            named = re.sub(r"`(\w+)'|\$\{?(\w+)\}?", lambda macro: self.macros.get(macro[1] or macro[2], ""), named)
            name, text = self.find_dictionary(named)
            with explained(name):
                read_dictionary(text, self.layout)
        else:
            read_infix(statement, self.layout, end="using")
        while statement and not (statement.peek() == "in" and statement.kind(1) == "number"):
            if statement.accept("if"):
                self._select(statement, is_negated=False)
            else:
                statement.take()
        statement.finish()

    def _select(self, statement: Statement, *, is_negated: bool) -> None:
        """Follow `keep if type == "H"` or `drop if type != "H"`."""
        if is_negated:
            name, _, code = statement.take("word"), statement.expect("!=", "~="), statement.code()
            ranges = [(code, code)]
        else:
            name, ranges = read_condition(statement)
        if statement.peek() != ",":
            statement.finish()
        self.in_memory = type_codes(statement, ranges)
        self.layout.assign_types(name, self.in_memory)

    def _label(self, statement: Statement) -> None:
        kind = statement.take("word").lower()
        if len(kind) > 2 and "variable".startswith(kind):
            name = statement.take("word")
            self.layout.describe([name], label=" ".join(statement.rest()))
        elif len(kind) > 2 and "values".startswith(kind):
            names = self._names(statement)
            self.layout.use_values(names[:-1], names[-1] if names else "")
        elif len(kind) > 1 and "define".startswith(kind):
            values = self.layout.value_sets.setdefault(statement.take("word"), {})
            while statement and statement.peek() != ",":
                code: Code = statement.take() if re.fullmatch(r"\.[a-z]", statement.peek()) else statement.code()
                values[code] = statement.take()

    def _names(self, statement: Statement) -> list[str]:
        """Take a list of columns, which may have ranges and stars."""
        names: list[str] = []
        while statement.kind() == "word":
            if statement.accept("_all"):
                names += self.layout.names()
            elif statement.peek(1) == "*":
                start, _ = statement.take().casefold(), statement.take()
                names += [name for name in self.layout.names() if name.startswith(start)]
            else:
                names += read_range(statement, self.layout, {"-": self.layout.between})
        return names

    def _replace(self, statement: Statement) -> None:
        """Follow `replace x = x / 100` or `replace x = . if x == 9`."""
        if statement.peek(3) != "if" or not re.fullmatch(r"\.[a-z]?", statement.peek(2)):
            read_division(statement, self.layout, self.in_memory)
            return
        name = statement.peek()
        statement.at += 4
        tested, ranges = read_condition(statement)
        statement.finish()
        if tested != name:
            statement.refuse()
        self.layout.add_missing([name], ranges)

    def _decode(self, statement: Statement) -> None:
        """Follow `mvdecode x y, mv(8 9 97/99)`."""
        names, ranges = self._names(statement), []
        statement.expect_all(",", "mv", "(")
        while not statement.accept(")"):
            if statement.accept("="):
                statement.take()
            elif not statement.accept("\\", ","):
                low = statement.code()
                ranges.append(code_range(low, statement.code() if statement.accept("/") else low))
        self.layout.add_missing(names, ranges)
