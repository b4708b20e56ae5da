"""The text of a statistic: splitting it into parts, and arithmetic on statistics. Nothing is passed to `eval`."""

import operator
import re
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from sdcaudit.arrays import FloatArray
from sdcaudit.errors import UsageError

Program = tuple[tuple[str, float], ...]
"""A formula in postfix order. ("total", j) takes the j-th statistic and ("number", x) a constant; others operate."""

_BINARY: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
}
_UNARY: dict[str, Callable[[Any], Any]] = {"negate": operator.neg, "log": np.log, "exp": np.exp, "sqrt": np.sqrt}
_MAX_SYMBOLS = 200  # Keeps the parser far from Python's limit on recursion.


def split_call(text: str) -> tuple[str, str] | None:
    """Split "name(inner)" into the name, in lower case, and the inner text."""
    call = re.fullmatch(r"\s*([A-Za-z_]+)\s*\((.*)\)\s*", text, flags=re.DOTALL)
    return (call[1].lower(), call[2].strip()) if call else None


def split_outside(text: str, separator: str) -> list[str]:
    """Split at each `separator` that lies outside brackets and backticks."""
    parts, start, depth, is_quoted = [], 0, 0, False
    for place, character in enumerate(text):
        is_quoted ^= character == "`"
        if not is_quoted:
            depth += (character == "(") - (character == ")")
            if character == separator and depth == 0:
                parts.append(text[start:place].strip())
                start = place + 1
    return [*parts, text[start:].strip()]


def is_arithmetic(text: str, kinds: Iterable[str]) -> bool:
    """Whether a text joins statistics of these kinds by signs, as in quantile(x, 0.9) / quantile(x, 0.1)."""
    has_signs = any(len(split_outside(text, sign)) > 1 for sign in _BINARY)
    return has_signs and re.search(rf"\b(?:{'|'.join(kinds)})\s*\(", text) is not None


def parse_formula(text: str, kinds: Iterable[str]) -> tuple[Program, list[str]]:
    """Read arithmetic, log, exp and sqrt on statistics of these kinds. Return the text of each statistic too."""
    call = rf"(?:{'|'.join(kinds)})\s*\((?:`[^`]*`|[^()`]|\([^()]*\))*\)"
    tokens = re.findall(rf"{call}|(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|[A-Za-z_]+|\S", text)
    parser = _FormulaParser(text, tokens[::-1])
    if len(tokens) > _MAX_SYMBOLS:
        raise parser.error(f"it has more than {_MAX_SYMBOLS} symbols")
    parser.expression()
    if parser.tokens:
        raise parser.error(f"{parser.tokens[-1]} is not expected there")
    if not parser.terms:
        raise parser.error("it has no total or other statistic")
    return tuple(parser.program), parser.terms


def run(program: Program, totals: Any) -> Any:
    """Apply a formula to an array with a row per total."""
    stack: list[Any] = []
    for name, value in program:
        if name in _BINARY:
            right = stack.pop()
            stack.append(_BINARY[name](stack.pop(), right))
        elif name in _UNARY:
            stack.append(_UNARY[name](stack.pop()))
        else:
            stack.append(totals[int(value)] if name == "total" else np.float64(value))
    return stack[0]


def gradient(program: Program, totals: FloatArray) -> FloatArray:
    """Return a formula's derivative by each total.

    A tiny imaginary step carries the derivative through the arithmetic beside the value, exactly, as CLAN's rules do.
    """
    step = 1e-100
    return run(program, totals[:, None] + 1j * step * np.eye(len(totals))).imag / step


class _FormulaParser:
    """Recursive descent over a stack of tokens."""

    def __init__(self, text: str, tokens: list[str]) -> None:
        self.text, self.tokens = text, tokens
        self.program: list[tuple[str, float]] = []
        self.terms: list[str] = []

    def error(self, problem: str) -> UsageError:
        return UsageError(
            f"The formula {self.text[:200]} cannot be read: {problem}.",
            "Write it like total(a) / (total(b) - total(c)) or median(a) / mean(a), with + - * /, log, exp and sqrt.",
        )

    def expression(self) -> None:
        self._chain(("+", "-"), lambda: self._chain(("*", "/"), self._operand))

    def _chain(self, signs: tuple[str, str], part: Callable[[], None]) -> None:
        part()
        while self.tokens and self.tokens[-1] in signs:
            sign = self.tokens.pop()
            part()
            self.program.append((sign, 0))

    def _operand(self) -> None:
        if not self.tokens:
            raise self.error("it ends too early")
        token = self.tokens.pop()
        if token in ("-", "log", "exp", "sqrt"):
            self._operand()
            self.program.append(("negate" if token == "-" else token, 0))
        elif token == "(":
            self.expression()
            if not self.tokens or self.tokens.pop() != ")":
                raise self.error("a bracket is not closed")
        elif call := split_call(token):
            self._total(f"total({call[1]})" if call[0] in ("total", "mean") else token)
            if call[0] == "mean":
                self._total("total(1)")
                self.program.append(("/", 0))
        elif re.match(r"\.?\d", token):
            self.program.append(("number", float(token)))
        else:
            raise self.error(f"{token} is not expected there")

    def _total(self, term: str) -> None:
        if term not in self.terms:
            self.terms.append(term)
        self.program.append(("total", self.terms.index(term)))
