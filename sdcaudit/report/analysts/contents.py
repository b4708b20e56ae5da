"""What every script is written from: the public tables, under the names that their files give."""

import re
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import Literal

from sdcaudit.files.formats.format import ImportLines

MOST_CLEANED = 20
"""The scripts blank the missing-value codes of this many columns, which shows analysts how to do the others."""

# Words that cannot name a variable in R or in Stata.
_RESERVED = {
    *("if", "else", "repeat", "while", "function", "for", "in", "next", "break", "true", "false", "null", "inf"),
    *("nan", "na", "byte", "double", "float", "int", "long", "strl", "using", "with"),
}


@dataclass(frozen=True)
class PublicTable:
    """One public file. `weights` gives each weight's replicate columns, the main weight first.

    `variable` is the example. `draws` are the columns of an imputed variable to show Rubin's rules on, if it has one.
    `missing` pairs the numeric columns that the lines clean with the numbers that stand for no answer in them. A column
    with none has tags such as .a, which a text file spells out.
    """

    file: PurePath
    weights: Mapping[str, list[str]]
    variable: str
    n_columns: int
    import_lines: ImportLines
    draws: tuple[str, ...] = ()
    missing: Sequence[tuple[list[str], list[float]]] = ()

    @property
    def weight(self) -> str:
        return next(iter(self.weights))

    @property
    def stem(self) -> str:
        return self.file.stem if re.fullmatch(r"\w+", self.file.stem, re.ASCII) else "release"


@dataclass(frozen=True)
class Contents:
    """The tables, the main one first, and the variance formula that they share."""

    tables: tuple[PublicTable, ...]
    scale: float
    rscales: list[float]
    center: Literal["full", "mean"]
    df: int
    has_negative: bool
    is_blind: bool

    @property
    def coefficients(self) -> list[float]:
        """Scale × rscales: one number if it is the same for all replicates."""
        values = [self.scale * rscale for rscale in self.rscales]
        return values[:1] if len(set(values)) == 1 else values


@dataclass
class PlainNames:
    """Placeholders for the names that Stata and SAS change on import, and that could not be quoted safely."""

    taken: dict[str, str] = field(default_factory=dict)

    def __call__(self, name: str, role: str) -> str:
        if is_plain(name):
            return name
        others = sum(placeholder.startswith(role) for placeholder in self.taken.values())
        return self.taken.setdefault(name, f"{role}_NAME{others + 1 if others else ''}")

    @property
    def advice(self) -> list[str]:
        return [f"Replace {name} with the name that the column has after import." for name in self.taken.values()]


def is_plain(name: str) -> bool:
    """Say whether every package takes a name as it stands."""
    return re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,31}", name) is not None and name.casefold() not in _RESERVED


def numbered_prefix(names: list[str]) -> str | None:
    """Return the text that 1, 2, ... follow in the names, if they are of that form."""
    prefix = names[0].removesuffix("1")
    return prefix if names == [f"{prefix}{number}" for number in range(1, len(names) + 1)] else None


def conversion(table: PublicTable) -> list[str]:
    """Return a comment on how to make the file readable for Stata and SAS, if it needs converting."""
    return [line.format(stem=table.stem) for line in [table.import_lines.conversion] if line]


def prose(text: str) -> str:
    return textwrap.fill(text, 110, break_on_hyphens=False, break_long_words=False)


def wrapped(items: Sequence[str | float], separator: str, line_break: str) -> str:
    """Join numbers, or texts without spaces, into lines of moderate length."""
    text = separator.join(map(str, items))
    return line_break.join(textwrap.wrap(text, 100, break_on_hyphens=False, break_long_words=False))
