"""Plausible values and multiple imputations: several columns that are draws of one variable."""

import re
from collections.abc import Iterable, Mapping
from fnmatch import fnmatchcase
from typing import Annotated, Any

from pydantic import BeforeValidator

from sdcaudit.columns import find_column, split_names
from sdcaudit.errors import DataError, UsageError, listing

Draws = dict[str, tuple[str, ...]]
"""For each imputed variable, its columns in the order of the draws."""

_FORMS = "Write each variable's name and its columns, as in math=PV*MATH, math=PV1MATH-PV5MATH or income=inc1,inc2,inc3"


def read_declared(value: Any) -> Draws:
    """Read a table of names and columns, or texts such as "math=PV*MATH, income=inc1,inc2"."""
    if isinstance(value, Mapping):
        if not all(isinstance(columns, str | list | tuple) and columns for columns in value.values()):
            raise ValueError(_FORMS)
        return {
            str(name): split_names(each if isinstance(each, str) else [*map(str, each)]) for name, each in value.items()
        }
    declared: Draws = {}
    name = None
    for part in re.split("[,;]", ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value or "")):
        opening, is_named, columns = (text.strip() for text in part.rpartition("="))
        if is_named and opening in declared:
            raise ValueError(f"Declare {opening} once")
        name = opening if is_named else name
        if part.strip():
            if not name or not columns:
                raise ValueError(_FORMS)
            declared[name] = (*declared.get(name, ()), columns)
    return declared


Imputations = Annotated[dict[str, tuple[str, ...]], BeforeValidator(read_declared)]
"""A setting that declares imputed variables. Their columns may be globs (PV*MATH) or ranges (PV1MATH-PV5MATH)."""


def find_draws(header: Iterable[str], declared: Mapping[str, Iterable[str]]) -> Draws:
    """Return the columns of each declared variable, as the header spells them."""
    header = [str(name) for name in header]
    draws = {
        name: tuple(dict.fromkeys(column for part in parts for column in _expand(part, header, name)))
        for name, parts in declared.items()
    }
    for name, columns in draws.items():
        if len(columns) < 2:
            raise UsageError(f"The imputed variable {name} has only one column, {columns[0]}.", f"{_FORMS}.")
        if name in header and name not in columns:
            raise UsageError(
                f"The imputed variable {name} has the name of another column.", f"Call it {name}_imputed, for instance."
            )
    return draws


def _expand(part: str, header: list[str], variable: str) -> list[str]:
    if part in header:
        return [part]
    if ends := re.fullmatch(r"(.*?)(\d+)(\D*)-\1(\d+)\3", part, flags=re.IGNORECASE):
        numbered = (re.fullmatch(rf"{re.escape(ends[1])}(\d+){re.escape(ends[3])}", name, re.I) for name in header)
        found = [match[0] for match in numbered if match and int(ends[2]) <= int(match[1]) <= int(ends[4])]
        if len(found) != int(ends[4]) - int(ends[2]) + 1 or not found:
            raise DataError(
                f"The range {part} of {variable} is not all there: the data has {listing(found) or 'none of it'}.",
                "Name the columns that exist.",
            )
    elif "*" in part or "?" in part:
        found = [name for name in header if fnmatchcase(name.casefold(), part.casefold())]
        if not found:
            raise DataError(f"No column fits {part}, the pattern of {variable}.", f"{_FORMS}.")
    else:
        return [find_column(header, part)]
    return sorted(found, key=lambda name: [int(number) for number in re.findall(r"\d+", name)])
