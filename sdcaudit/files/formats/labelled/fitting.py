"""Fitting names and values to what Stata, SPSS and SAS can hold. Whatever has to change is reported or refused."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sdcaudit.columns import describe_rows
from sdcaudit.errors import DataError, listing
from sdcaudit.files.tables import as_text

OTHER_FORMAT = "or choose --format parquet or csv"


@dataclass(frozen=True)
class Rules:
    """A program's limits. Lengths are in bytes of UTF-8, and `smallest` and `largest` bound a number's size."""

    program: str
    forbidden: str
    name_length: int
    reserved: str
    ignores_case: bool
    text_length: int
    label_length: int
    smallest: float = 0.0
    largest: float = np.inf


RULES = {
    "dta": Rules(
        "Stata",
        forbidden=r"\W",
        name_length=32,
        reserved=r"_all|_b|_coef|_cons|_n|_N|_pi|_pred|_rc|_se|_skip|byte|double|float|if|in|int|long|str\d+|strL"
        r"|using|with",
        ignores_case=False,
        text_length=2045,
        label_length=80,
        largest=8.988e307,
    ),
    "sav": Rules(
        "SPSS",
        forbidden=r"[^\w.@#$]|\.$",
        name_length=64,
        reserved=r"(?i)all|and|by|eq|ge|gt|le|lt|ne|not|or|to|with|[_.#$].*",
        ignores_case=True,
        text_length=32767,
        label_length=255,
    ),
    "xpt": Rules(
        "SAS",
        forbidden=r"[^A-Za-z0-9_]",
        name_length=32,
        reserved=r"(?i)_n_|_error_|_numeric_|_character_|_all_",
        ignores_case=True,
        text_length=32767,
        label_length=255,
        smallest=1e-78,
        largest=1e75,
    ),
}


def fit_names(names: Iterable[str], rules: Rules) -> dict[str, str]:
    """Return the name that each column will have, refusing names that would become the same."""
    fitted = {name: _fit_name(name, rules) for name in names}
    keys = {name: new.casefold() if rules.ignores_case else new for name, new in fitted.items()}
    counts = Counter(keys.values())
    if alike := [name for name, key in keys.items() if counts[key] > 1]:
        raise DataError(
            f"For {rules.program}, the columns {listing(alike)} would not have names of their own.",
            f"Rename them, {OTHER_FORMAT}.",
        )
    return fitted


def fit_values(frame: pd.DataFrame, rules: Rules) -> tuple[dict[str, pd.Series], list[str]]:
    """Return the columns as numbers, dates or text, and a note on those that had to become text."""
    columns, turned = {}, []
    for name in frame.columns:
        column = frame[name]
        if isinstance(column.dtype, pd.CategoricalDtype):
            column = column.astype(object).infer_objects()
        kind = pd.api.types.infer_dtype(column)
        if kind in ("floating", "mixed-integer-float", "decimal", "boolean") or _is_exact_integer(column, kind):
            column = _numbers(column, kind, rules)
        elif kind not in ("date", "time", "datetime64") or isinstance(column.dtype, pd.DatetimeTZDtype):
            turned += [] if kind in ("string", "empty") else [name]
            column = _text(column, rules)
        columns[name] = column
    note = f"{rules.program} has no type that holds {listing(turned)} exactly, so the values are text there."
    return columns, [note] if turned else []


def shorten(text: str, n_bytes: int) -> str:
    """Cut text to a length in bytes, between characters."""
    return text.encode()[:n_bytes].decode(errors="ignore")


def _fit_name(name: str, rules: Rules) -> str:
    if re.search(rules.forbidden, name):
        unaccented = "".join(char for char in unicodedata.normalize("NFKD", name) if not unicodedata.combining(char))
        name = re.sub(rules.forbidden, "_", unaccented)
    if not name or name[0].isdigit() or re.fullmatch(rules.reserved, name):
        name = f"v{name}" if name.startswith("_") else f"v_{name}"
    return shorten(name, rules.name_length)


def _is_exact_integer(column: pd.Series, kind: str) -> bool:
    return kind == "integer" and bool(column.dropna().between(-(2**53), 2**53).all())


def _numbers(column: pd.Series, kind: str, rules: Rules) -> pd.Series:
    numbers = column if column.dtype == np.float64 else pd.Series(column.to_numpy(np.float64, na_value=np.nan))
    size = np.abs(numbers.to_numpy())
    if (bad := (size >= rules.largest) | ((size > 0) & (size < rules.smallest))).any():
        raise DataError(
            f"Column {column.name} holds {numbers[bad].iloc[0]}, which {rules.program} cannot store "
            f"({describe_rows(bad)}).",
            f"Replace such values, {OTHER_FORMAT}.",
        )
    if kind in ("integer", "boolean") and not (size > 2e9).any():  # Stata's long ends a little above that.
        return numbers.astype("Int32" if numbers.hasnans else "int32")
    return numbers


def _text(column: pd.Series, rules: Rules) -> pd.Series:
    texts = as_text(column).where(column.notna(), "")  # These programs know no missing text but the empty one.
    if longest_text(texts) > rules.text_length:
        raise DataError(
            f"Column {column.name} holds text of more than {rules.text_length:,} bytes, "
            f"which cannot be written for {rules.program}.",
            f"Shorten it or leave the column out, {OTHER_FORMAT}.",
        )
    return texts


def longest_text(column: pd.Series) -> int:
    """Return the bytes of the longest text in a column, and 0 for a column of numbers."""
    values = column.unique() if column.dtype == object else ()
    return max((len(value.encode()) for value in values if isinstance(value, str)), default=0)
