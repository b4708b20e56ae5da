"""What the languages of Stata, SAS and SPSS share: statements made of words, numbers, quoted texts and signs."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple, NoReturn

from sdcaudit.errors import DataError
from sdcaudit.files.labels import Code
from sdcaudit.files.layouts.layout import Layout, NotUnderstoodError, as_number, check_depth
from sdcaudit.files.limits import MAX_COLUMNS

NUMBER = r"(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]{1,3}(?!\w))?"

_EQUALS = ("=", "==", "eq")
_AT_LEAST, _AT_MOST = (">=", "ge"), ("<=", "le")
_ABOVE, _BELOW = (">", "gt"), ("<", "lt")


class Token(NamedTuple):
    """`kind` is word, number, text, sign or, in Stata and SAS, format. A text comes without its quotation marks."""

    kind: str
    text: str
    line: int


def layout_error(name: str, line: int, problem: object) -> DataError:
    return DataError(
        f"Line {line:,} of {name} cannot be followed: {problem}.",
        "A layout is read, never run. Mend that line, or remove it from a copy if the data does not need it.",
    )


def scan(pattern: re.Pattern[str], text: str, line: int = 1) -> Iterator[Token]:
    """Cut text into the tokens that a pattern's named groups match. What it matches outside a group is passed over."""
    for match in pattern.finditer(text):
        if match.lastgroup:
            yield Token(match.lastgroup, match[match.lastgroup], line)
        line += match[0].count("\n")


def unquoted(token: Token) -> Token:
    """Take the quotation marks off a text of SAS or SPSS, in which a doubled mark stands for one."""
    if token.kind != "text":
        return token
    mark = token.text[0]
    return token._replace(text=token.text[1:-1].replace(2 * mark, mark))


class Statement:
    """Tokens, taken from left to right. Words are compared in lower case."""

    def __init__(self, tokens: list[Token]) -> None:
        self.tokens, self.at = tokens, 0

    def __bool__(self) -> bool:
        return self.at < len(self.tokens)

    @contextmanager
    def explained(self, name: str) -> Iterator[None]:
        """Give whatever is not understood the line that the statement has come to."""
        try:
            yield
        except NotUnderstoodError as problem:
            raise layout_error(name, self.tokens[min(self.at, len(self.tokens) - 1)].line, problem) from None

    def kind(self, ahead: int = 0) -> str:
        return self.tokens[self.at + ahead].kind if self.at + ahead < len(self.tokens) else ""

    def peek(self, ahead: int = 0) -> str:
        """Return a coming token in lower case, or nothing for a quoted text or the end."""
        return "" if self.kind(ahead) in ("", "text") else self.tokens[self.at + ahead].text.casefold()

    def accept(self, *choices: str) -> str:
        """Take the next token if it is one of the choices."""
        found = self.peek() if self.peek() in choices else ""
        self.at += bool(found)
        return found

    def expect(self, *choices: str) -> str:
        return self.accept(*choices) or self.fail(" or ".join(choices))

    def take(self, *kinds: str) -> str:
        """Take the next token, which must be of one of the kinds if any are given."""
        if not self or (kinds and self.kind() not in kinds):
            self.fail({"word": "a name", "text": "quoted text"}.get(kinds[0], f"a {kinds[0]}") if kinds else "more")
        self.at += 1
        return self.tokens[self.at - 1].text

    def integer(self) -> int:
        if not re.fullmatch(r"[0-9]{1,9}", self.peek()):
            self.fail("a whole number")
        return int(self.take())

    def columns(self) -> tuple[int, int]:
        """Take 5-9, or 5 alone, and return the start counted from 0 and the width."""
        first = self.integer()
        return first - 1, (self.integer() if self.accept("-") else first) - first + 1

    def code(self) -> Code:
        """Take a quoted text, or a number with its sign."""
        if self.kind() == "text":
            return self.take().rstrip()
        return as_number(self.accept("-", "+") + self.take("number"))

    def skip_brackets(self) -> None:
        """Pass over options in brackets, if any come next."""
        if self.accept("("):
            while not self.accept(")"):
                self.take()

    def finish(self) -> None:
        if self:
            self.fail("the statement's end")

    def fail(self, expected: str) -> NoReturn:
        found = repr(self.tokens[self.at].text[:40]) if self else "the statement's end"
        raise NotUnderstoodError(f"{expected} was expected, and {found} came")

    def refuse(self) -> NoReturn:
        shown = " ".join(token.text for token in self.tokens[:8])[:60]
        self.at = 0
        raise NotUnderstoodError(f"{shown!r} is not among the statements that describe a file")


def numbered(first: str, last: str) -> list[str]:
    """Return the names that a range such as q01 to q12 stands for."""
    (stem, low), (other, high) = ((base := name.rstrip("0123456789"), name[len(base) :]) for name in (first, last))
    if stem.casefold() != other.casefold() or not all(0 < len(end) < 10 for end in (low, high)):
        raise NotUnderstoodError(f"{first} to {last} is no range of numbered names")
    if not 0 <= int(high) - int(low) < MAX_COLUMNS:
        raise NotUnderstoodError(f"{first} to {last} runs backwards, or past the limit of {MAX_COLUMNS:,} columns")
    return [f"{stem}{number:0{len(low)}}" for number in range(int(low), int(high) + 1)]


def type_code(code: Code) -> str:
    return str(code).strip()


def read_condition(statement: Statement, depth: int = 0) -> tuple[str, list[tuple[Code, Code]]]:
    """Take a condition on one column, such as `x = 9 or x >= 97`. Return the column and the ranges that meet it."""
    check_depth(depth, "brackets")
    names: set[str] = set()
    ranges: list[tuple[Code, Code]] = []
    while not names or statement.accept("or", "|"):
        if statement.accept("("):
            name, more = read_condition(statement, depth + 1)
            statement.expect(")")
        else:
            name, more = _comparison(statement)
        names.add(name.casefold())
        ranges += more
    if len(names) > 1:
        raise NotUnderstoodError("the condition is on more than one column")
    return names.pop(), ranges


def _comparison(statement: Statement) -> tuple[str, list[tuple[Code, Code]]]:
    is_list = statement.peek(1) == "(" and statement.accept("inlist", "any") and statement.expect("(")
    name = statement.take("word")
    if is_list or (statement.accept("in") and statement.expect("(")):
        codes = []
        while not statement.accept(")"):
            statement.accept(",")
            codes.append(statement.code())
        return name, [(code, code) for code in codes]
    sign, code = statement.expect(*_EQUALS, *_AT_LEAST, *_AT_MOST, *_ABOVE, *_BELOW), statement.code()
    if sign in _EQUALS:
        return name, [(code, code)]
    if isinstance(code, str):
        raise NotUnderstoodError("text can only be compared for equality")
    if sign in _AT_LEAST + _ABOVE:
        return name, [(code if sign in _AT_LEAST else math.nextafter(code, math.inf), math.inf)]
    return name, [(-math.inf, code if sign in _AT_MOST else math.nextafter(code, -math.inf))]


def read_type_codes(statement: Statement, layout: Layout, name: str, ranges: list[tuple[Code, Code]]) -> list[str]:
    """Take a condition as the choice of a type of record, and return that type's codes."""
    if not ranges or any(low != high for low, high in ranges):
        statement.refuse()
    layout.set_type_field(layout.find(name))
    return [type_code(low) for low, _ in ranges]


def read_division(statement: Statement, layout: Layout) -> None:
    """Follow `x = x / 100` or `x = x * 0.01`, by which setup files put in a decimal point."""
    name = statement.peek()
    if (statement.peek(1), statement.peek(2)) != ("=", name) or statement.peek(3) not in ("/", "*"):
        statement.refuse()
    statement.at += 3
    sign, number = statement.take(), as_number(statement.take("number"))
    statement.finish()
    layout.divide(name, number if sign == "/" or not number else float(f"{1 / number:.12g}"))
