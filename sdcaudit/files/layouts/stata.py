"""Stata's do-files that read a fixed-width file and label it."""

import re
from collections.abc import Callable, Iterator

from sdcaudit.files.labels import Code
from sdcaudit.files.layouts.layout import Layout, LayoutField, NotUnderstoodError
from sdcaudit.files.layouts.stata_dictionary import is_dictionary, read_dictionary, read_infix, tokens_of
from sdcaudit.files.layouts.statements import (
    Statement,
    Token,
    read_condition,
    read_division,
    read_type_codes,
)

_PREFIXES = ("quietly", "quiet", "qui", "capture", "cap", "noisily", "noi", ":")
_HARMLESS = re.compile(
    r"set|clear|cd|pwd|log|version|more|save|saveold|compress|recast|format|notes?|char|sort|order|use|append|erase|rm"
    r"|tempfile|exit|describe|desc?|d|display|di|summarize|sum?|tabulate|tab|codebook|list|count|svyset"
)

Companion = Callable[[str], tuple[str, str]]
"""A function that returns the name and the text of the dictionary that a do-file refers to."""


def read_stata_layout(text: str, name: str, companion: Companion) -> Layout:
    """Read a dictionary or a do-file."""
    layout = Layout()
    if is_dictionary(text):
        for column in read_dictionary(text, name, layout):
            layout.add(column)
        return layout
    script = _DoFile(layout, companion)
    for statement in _statements(text, name):
        with statement.explained(name):
            script.follow(statement)
    script.keep([""])
    return layout


def _statements(text: str, name: str) -> Iterator[Statement]:
    """Cut a do-file at the ends of its lines or, after #delimit ;, at semicolons."""
    end, in_comment = "\n", False
    tokens: list[Token] = []
    for token in tokens_of(text + "\n", name):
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
    """A mixed file is read once for each type of record, so columns are `pending` until it is known whose they are."""

    def __init__(self, layout: Layout, companion: Companion) -> None:
        self.layout, self.companion = layout, companion
        self.pending: list[LayoutField] = []
        self.macros: dict[str, str] = {}
        self.helpers: set[str] = set()

    def follow(self, statement: Statement) -> None:
        while statement.accept(*_PREFIXES):
            pass
        command = statement.take("word").lower()
        if command in ("infix", "infile"):
            self._read(statement)
        elif command in ("local", "global"):
            name = statement.take()
            self.macros[name] = "".join(token.text for token in statement.tokens[statement.at :]).lstrip("=")
        elif len(command) > 1 and "label".startswith(command):
            self._label(statement)
        elif command in ("keep", "drop") and statement.accept("if"):
            self._select(statement, is_negated=command == "drop")
        elif command == "replace":
            self._replace(statement)
        elif command == "mvdecode":
            self._decode(statement)
        elif command in ("gen", "generate") and statement.tokens[-1].text == "_n":  # To put records back in order.
            self.helpers.add(statement.tokens[-3].text.casefold())
        elif not _HARMLESS.fullmatch(command) and not (
            command == "drop" and statement.peek() in ("_all", *self.helpers)
        ):
            statement.refuse()

    def keep(self, codes: list[str]) -> None:
        for code in codes:
            for column in self.pending:
                self.layout.add(column, code)
        self.pending = []

    def _read(self, statement: Statement) -> None:
        if self.pending or "" in self.layout.records:
            raise NotUnderstoodError("a second file is read, or one file twice with no choice of its records")
        if statement.accept("using"):
            named = ""
            while statement and statement.peek() not in (",", "if"):
                named += statement.take()
            named = re.sub(r"`(\w+)'|\$\{?(\w+)\}?", lambda macro: self.macros.get(macro[1] or macro[2], ""), named)
            name, text = self.companion(named)
            self.pending = read_dictionary(text, name, self.layout)
        else:
            self.pending = read_infix(statement, self.layout, "using")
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
        read = Layout({"": {column.name.casefold(): column for column in self.pending}})
        codes = read_type_codes(statement, read, name, ranges)
        self.layout.set_type_field(read.find(name))
        self.keep(codes)

    def _label(self, statement: Statement) -> None:
        kind = statement.take("word").lower()
        if len(kind) > 2 and "variable".startswith(kind):
            name = statement.take("word")
            self.layout.describe(name, label=" ".join(token.text for token in statement.tokens[statement.at :]))
        elif len(kind) > 2 and "values".startswith(kind):
            names = self._names(statement)
            self.layout.uses |= dict.fromkeys(map(str.casefold, names[:-1]), names[-1] if names else "")
        elif len(kind) > 1 and "define".startswith(kind):
            values = self.layout.value_sets.setdefault(statement.take("word"), {})
            while statement and statement.peek() != ",":
                code: Code = statement.take() if re.fullmatch(r"\.[a-z]", statement.peek()) else statement.code()
                values[code] = statement.take()

    def _names(self, statement: Statement) -> list[str]:
        """Take a list of columns, which may have ranges and stars."""
        self.keep([""])
        names: list[str] = []
        while statement.kind() == "word":
            name = statement.take()
            if statement.accept("-"):
                names += self.layout.between(name, statement.take("word"))
            elif name == "_all" or statement.accept("*"):
                known = [key for fields in self.layout.records.values() for key in fields]
                self.layout.count(len(known))
                names += [key for key in known if name == "_all" or key.startswith(name.casefold())]
            else:
                names.append(name)
        return names

    def _replace(self, statement: Statement) -> None:
        self.keep([""])
        if statement.peek(3) != "if" or not re.fullmatch(r"\.[a-z]?", statement.peek(2)):
            read_division(statement, self.layout)
            return
        name = statement.peek()
        statement.at += 4
        tested, ranges = read_condition(statement)
        statement.finish()
        if tested != name:
            statement.refuse()
        self.layout.add_missing(name, ranges)

    def _decode(self, statement: Statement) -> None:
        """Follow `mvdecode x y, mv(8 9 97/99)`."""
        names, ranges = self._names(statement), []
        for word in (",", "mv", "("):
            statement.expect(word)
        while not statement.accept(")"):
            if statement.accept("="):
                statement.take()
            elif not statement.accept("\\", ","):
                low = statement.code()
                ranges.append((low, statement.code() if statement.accept("/") else low))
        for name in names:
            self.layout.add_missing(name, ranges)
