"""What the languages of Stata, SAS and SPSS share: statements made of words, numbers, quoted texts and signs."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple, NoReturn

from sdcaudit.files.labels import Code
from sdcaudit.files.layouts.layout import Layout, NotUnderstoodError, Ranges, as_number, check_depth
from sdcaudit.files.limits import MAX_COLUMNS

QUOTED = r"""(?P<text>"(?:[^"]++|"")*+"|'(?:[^']++|'')*+') | (?P<unclosed>["'])"""
"""Text in SAS and SPSS, in which a doubled quotation mark stands for one."""

_EQUALS = ("=", "==", "eq")
_AT_LEAST, _AT_MOST = (">=", "ge"), ("<=", "le")
_ABOVE, _BELOW = (">", "gt"), ("<", "lt")


class Token(NamedTuple):
    """`kind` is word, number, text, sign or, in Stata and SAS, format. A text comes without its quotation marks."""

    kind: str
    text: str
    line: int


def scan(pattern: re.Pattern[str], text: str, line: int = 1) -> Iterator[Token]:
    """Cut text into the tokens that a pattern's named groups match. What it matches outside a group is passed over."""
    for match in pattern.finditer(text):
        if match.lastgroup == "unclosed":
            raise NotUnderstoodError("a quotation mark is not closed", line)
        if kind := match.lastgroup:
            yield Token(kind, _unquoted(match[kind]) if kind == "text" else match[kind], line)
        line += match[0].count("\n")


def _unquoted(text: str) -> str:
    mark = text[0]
    return text[2:-2] if mark == "`" else text[1:-1].replace(2 * mark, mark)  # Stata also has `"these"'.


class Statement:
    """Tokens, taken from left to right. Words are compared in lower case."""

    def __init__(self, tokens: list[Token]) -> None:
        self.tokens, self.at = tokens, 0

    def __bool__(self) -> bool:
        return self.at < len(self.tokens)

    @property
    def line(self) -> int:
        """The line that the statement has come to."""
        return self.tokens[min(self.at, len(self.tokens) - 1)].line if self.tokens else 1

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

    def expect_all(self, *words: str) -> None:
        for word in words:
            self.expect(word)

    def skip(self, *choices: str) -> None:
        while self.accept(*choices):
            pass

    def rest(self) -> list[str]:
        return [token.text for token in self.tokens[self.at :]]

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

    def codes_to(self, end: str) -> Ranges:
        """Take a list of single codes, and the sign that ends it."""
        codes = []
        while not self.accept(end):
            self.accept(",")
            codes.append(self.code())
        return [(code, code) for code in codes]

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


def follow(statements: Iterable[Statement], read: Callable[[Statement], None]) -> None:
    """Read each statement. Whatever is not understood gets the line that the statement had come to."""
    for statement in statements:
        try:
            read(statement)
        except NotUnderstoodError as problem:
            raise NotUnderstoodError(str(problem), statement.line) from None


def read_range(statement: Statement, layout: Layout, signs: Mapping[str, Callable[[str, str], list[str]]]) -> list[str]:
    """Take one name, or two with one of the `signs` between them, whose function gives the names of the range."""
    first, sign = statement.take("word"), statement.accept(*signs)
    names = signs[sign](first, statement.take("word")) if sign else [first]
    layout.count(len(names))
    return names


def code_range(first: Code, last: Code) -> tuple[Code, Code]:
    """Return a range as its lowest and highest code. Stata and SPSS let it run downwards, as in -1/-9."""
    if isinstance(first, str) or isinstance(last, str):
        return first, last
    return min(first, last), max(first, last)


def numbered(first: str, last: str) -> list[str]:
    """Return the names that a range such as q01 to q12 stands for."""
    (stem, low), (other, high) = ((base := name.rstrip("0123456789"), name[len(base) :]) for name in (first, last))
    if stem.casefold() != other.casefold() or not all(0 < len(end) < 10 for end in (low, high)):
        raise NotUnderstoodError(f"{first} to {last} is no range of numbered names")
    if not 0 <= int(high) - int(low) < MAX_COLUMNS:
        raise NotUnderstoodError(f"{first} to {last} runs backwards, or past the limit of {MAX_COLUMNS:,} columns")
    return [f"{stem}{number:0{len(low)}}" for number in range(int(low), int(high) + 1)]


def read_condition(statement: Statement, depth: int = 0) -> tuple[str, Ranges]:
    """Take a condition on one column, such as `x = 9 or x >= 97`. Return the column and the ranges that meet it."""
    check_depth(depth, "brackets")
    names: set[str] = set()
    ranges: Ranges = []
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


def _comparison(statement: Statement) -> tuple[str, Ranges]:
    is_list = statement.peek(1) == "(" and statement.accept("inlist", "any") and statement.expect("(")
    name = statement.take("word")
    if is_list or (statement.accept("in") and statement.expect("(")):
        return name, statement.codes_to(")")
    sign, code = statement.expect(*_EQUALS, *_AT_LEAST, *_AT_MOST, *_ABOVE, *_BELOW), statement.code()
    if sign in _EQUALS:
        return name, [(code, code)]
    if isinstance(code, str):
        raise NotUnderstoodError("text can only be compared for equality")
    if sign in _AT_LEAST + _ABOVE:
        return name, [(code if sign in _AT_LEAST else math.nextafter(code, math.inf), math.inf)]
    return name, [(-math.inf, code if sign in _AT_MOST else math.nextafter(code, -math.inf))]


def type_codes(statement: Statement, ranges: Ranges) -> list[str]:
    """Return the codes of a condition that chooses types of record."""
    if not ranges or any(low != high for low, high in ranges):
        statement.refuse()
    return [str(low).strip() for low, _ in ranges]


def read_division(statement: Statement, layout: Layout, codes: list[str] | None = None) -> None:
    """Follow `x = x / 100` or `x = x * 0.01`, for the types of record with these codes, or for all."""
    name = statement.peek()
    if (statement.peek(1), statement.peek(2)) != ("=", name) or statement.peek(3) not in ("/", "*"):
        statement.refuse()
    statement.at += 3
    sign, number = statement.take(), as_number(statement.take("number"))
    statement.finish()
    layout.divide(name, number if sign == "/" or not number else float(f"{1 / number:.12g}"), codes)
